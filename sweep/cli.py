"""The command line. Each command imports what it needs, so that --help is quick."""

import gc
import io
import json
import os
import shlex
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError, RunError
from ..results.text import format_table
from . import terminal
from .engines.allocator import keep_freed_memory
from .options import JobArgument, Settings, complete_example
from .service import commands as service
from .slurm import UNDER_SBATCH

app = typer.Typer(
    help="Parameter sweeps and optimisation for spacecraft trajectories. Start with: orbitsweep run mars-2028",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.add_typer(service.app)

RunArgument = Annotated[str, typer.Argument(metavar="RUN", help="A run folder or its URI.")]
Out = Annotated[str | None, typer.Option(metavar="DIR", help="A folder or URI; by default runs/<name>.")]
ShardTimeout = Annotated[float | None, typer.Option(metavar="SECONDS", help="When a shard counts as hung.")]
RetryFailed = Annotated[bool, typer.Option("--retry-failed", help="Run the stored failed rows again.")]
StoreFaults = Annotated[
    bool, typer.Option("--store-faults", help="Store a case that lacks memory or a module as failed.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip report.html.")]
TableOption = Annotated[str | None, typer.Option(help="The table; by default the run's main one.")]
Where = Annotated[str | None, typer.Option(metavar="EXPR", help='Keep rows such as "c3_km2_s2 < 10 and type == 1".')]
Columns = Annotated[str | None, typer.Option(metavar="A,B", help="Keep these columns alone.")]


def _listed(names: str | None) -> list[str] | None:
    return [name.strip() for name in names.split(",")] if names else None


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"orbitsweep {version('orbitsweep')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None: ...


@app.command()
def run(
    job: JobArgument,
    out: Out = None,
    settings: Settings = None,
    engine: Annotated[str, typer.Option(metavar="auto|inline|ray", help="Where the shards run.")] = "auto",
    workers: Annotated[int | None, typer.Option(metavar="N", help="At most; by default one a CPU.")] = None,
    address: Annotated[str | None, typer.Option(metavar="RAY_ADDRESS", help="Join this Ray cluster.")] = None,
    shard_timeout: ShardTimeout = None,
    retry_failed: RetryFailed = False,
    store_faults: StoreFaults = False,
    no_report: NoReport = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace any run that the folder holds.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print the answer alone.")] = False,
) -> None:
    """Run a job, or resume it."""
    terminal.show_log(quiet)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        from .runner import run as run_job

        options = {"settings": settings or (), "report": not no_report, "shard_timeout": shard_timeout}
        options |= {"retry_failed": retry_failed, "store_faults": store_faults, "overwrite": overwrite}
        done = run_job(job, out, engine, workers, address, progress=not quiet, **options)
    except (KeyboardInterrupt, SystemExit):  # while it starts, Ray turns SIGTERM into SystemExit
        command = shlex.join(["orbitsweep", *(word for word in sys.argv[1:] if word != "--overwrite")])
        how = "" if os.environ.get(UNDER_SBATCH) else f" To resume, run:\n  {command}"
        print(f"Interrupted. What is stored is safe.{how}", file=sys.stderr)
        raise typer.Exit(130) from None
    terminal.print_answer(done, quiet, not no_report)
    raise typer.Exit(0 if done.summary["succeeded"] else 1)


@app.command()
def sbatch(
    job: JobArgument,
    options: Annotated[
        list[str] | None, typer.Argument(metavar="[-- SBATCH_OPTION...]", help="Such as --nodes=4.")
    ] = None,
    out: Out = None,
    settings: Settings = None,
    only_print: Annotated[bool, typer.Option("--print", help="Print the batch script, and submit nothing.")] = False,
    shard_timeout: ShardTimeout = None,
    retry_failed: RetryFailed = False,
    store_faults: StoreFaults = False,
    no_report: NoReport = False,
) -> None:
    """Submit a job to Slurm. It requeues itself at its time limit, and resumes."""
    from .dispatch import Placement
    from .slurm import submit

    Placement(shard_timeout=shard_timeout)  # which checks it
    flags = {"--retry-failed": retry_failed, "--store-faults": store_faults, "--no-report": no_report}
    flags[f"--shard-timeout={shard_timeout}"] = shard_timeout is not None
    submit.sbatch(job, out, settings or (), [flag for flag in flags if flags[flag]], options or (), not only_print)


@app.command()
def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", autocompletion=complete_example)] = None,
    to: Annotated[Path | None, typer.Option(metavar="DIR", help="Copy it here, with the files that it names.")] = None,
) -> None:
    """List the shipped jobs, or print or copy one."""
    from ..jobs.examples import copy_example, example_files, find_example

    if name is None and to is not None:
        raise InputError("needs an example's name. Give one: orbitsweep examples mars-2028 --to DIR", "--to")
    if name is None:
        for key, path in example_files().items():
            print(f"{key:<22}{path.read_text('utf-8').partition(chr(10))[0].removeprefix('# ')}")
    elif to is None:
        print(find_example(name).read_text("utf-8"), end="")
    else:
        print(*copy_example(name, to), sep="\n")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a job, with which an editor completes and checks job files."""
    from ..jobs.json_schema import job_schema

    print(json.dumps(job_schema(), indent=1))


@app.command()
def check(
    job: JobArgument,
    settings: Settings = None,
    no_timing: Annotated[bool, typer.Option("--no-timing", help="Guess the time, and compute no case.")] = False,
) -> None:
    """Validate a job, and say how long it takes and how many cores it can use."""
    from .check import print_check

    terminal.show_log(quiet=False)
    print_check(job, settings or (), not no_timing)


@app.command()
def status(
    run: Annotated[
        str | None, typer.Argument(metavar="[RUN]", help="A run folder; or, with --server, a job's id.")
    ] = None,
    server: Annotated[str | None, typer.Option(metavar="URL", help="Ask a service, about one job or all.")] = None,
    token_file: service.TokenFile = None,
) -> None:
    """Show a run's progress, its failures and what is left."""
    is_folder = run is not None and ("://" in run or os.path.exists(run))
    if server := server or (None if is_folder else os.environ.get("ORBITSWEEP_SERVER")):
        service.print_status(server, token_file, run)
        return
    if run is None:
        raise InputError("needs a run folder, or --server. Give one.", "status")
    from ..results.run import open_run

    terminal.print_status(open_run(run))


@app.command()
def show(
    run: RunArgument,
    table: TableOption = None,
    where: Where = None,
    columns: Columns = None,
    sort: Annotated[str | None, typer.Option(metavar="COL", help="Least first; -COL for greatest first.")] = None,
    top: Annotated[int, typer.Option(metavar="N", min=1, max=1_000_000, help="How many rows.")] = 10,
) -> None:
    """Print rows of a table."""
    from ..results.run import open_run

    opened = open_run(run)
    terminal.warn_if_unfinished(opened)
    print(format_table(opened.top(table or opened.tables[0], top, sort, where, _listed(columns)).to_pydict()))


@app.command()
def report(
    runs: Annotated[list[str], typer.Argument(metavar="RUN...", help="Run folders.")],
    formats: Annotated[
        list[str] | None, typer.Option("--format", metavar="svg|pdf", help="Write the figures in plots/ so too.")
    ] = None,
    levels: Annotated[
        list[str] | None, typer.Option(metavar="COL=A,B,...", help="A pork-chop's contours, such as c3=10,12,15,20.")
    ] = None,
) -> None:
    """Rebuild a run's report. Several runs are compared, in comparison.html in the first one's folder."""
    from ..results.report.levels import parse_levels
    from ..results.report.page import write_comparison, write_report
    from ..results.run import open_run

    terminal.show_log(quiet=True)
    opened = [open_run(run) for run in runs]
    if len(opened) > 1 and formats:
        raise InputError("is for the figures of one run. Give one folder.", "--format")
    chosen = parse_levels(levels or ())
    print(write_report(opened[0], formats or (), chosen) if len(opened) == 1 else write_comparison(opened, chosen))


@app.command()
def export(
    run: RunArgument,
    to: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="A .csv or .parquet file; .oem for a trajectory; or .toml for a job that flies a tour."
        ),
    ],
    table: TableOption = None,
    where: Where = None,
    columns: Columns = None,
    step: Annotated[str | None, typer.Option(metavar="DURATION", help='Between an OEM\'s states: "60 s".')] = None,
) -> None:
    """Write a table to one file."""
    from ..results.export import export as export_table
    from ..results.run import open_run

    terminal.show_log(quiet=True)
    opened = open_run(run)
    terminal.warn_if_unfinished(opened)
    if to.suffix.lower() == ".toml":
        from ..jobs.studies.flyby_search.as_job import write_tour

        if columns or step:
            raise InputError("is not for a job file. Remove it.", "--columns" if columns else "--step")
        write_tour(opened, table, to, where)
    else:
        export_table(opened, table, to, where, _listed(columns), None if step is None else _seconds(step))
    print(to)


def _seconds(duration: str) -> float:
    from ..jobs.schema.sections import inside
    from ..jobs.schema.units import SECONDS

    with inside("--step"):
        if (seconds := SECONDS.read(duration)) <= 0:
            raise InputError(f"is {duration}. Give a time above 0.")
    return seconds


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale cannot spell must not cost the answer
        sys.stdout.reconfigure(errors="backslashreplace")
    keep_freed_memory()
    gc.set_threshold(50_000)  # collecting while the large libraries load would add a fifth to the start
    try:
        app(prog_name="orbitsweep")
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # nor need the exit walk through them


if __name__ == "__main__":
    main()
