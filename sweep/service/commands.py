"""The service's commands."""

import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.errors import InputError
from ...results.text import format_table
from .. import terminal
from ..options import JobArgument, Settings

if TYPE_CHECKING:
    from .client import Client

app = typer.Typer()

Server = Annotated[str, typer.Option(metavar="URL", envvar="ORBITSWEEP_SERVER", help="The service.")]
TokenFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Holds the token; by default it is ORBITSWEEP_TOKEN.")
]
JobId = Annotated[str, typer.Argument(metavar="ID", help="What submit printed.")]


def _client(server: str, token_file: Path | None) -> "Client":
    from .client import Client

    try:
        return Client(server, token_file.read_text() if token_file else None)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot be read ({error}). Give the service's token file.", "--token-file") from None


def _print_jobs(jobs: list[dict[str, Any]]) -> None:
    print(format_table({key: [job[key] for job in jobs] for key in ("id", "state", "cases_done", "cases", "name")}))
    for job in (job for job in jobs if job["error"]):
        print(f"{job['id']}: {job['error']}")


def print_status(server: str, token_file: Path | None, job_id: str | None) -> None:
    client = _client(server, token_file)
    _print_jobs([client.status(job_id)] if job_id else client.jobs())


@app.command()
def serve(
    root: Annotated[Path, typer.Option(metavar="DIR", help="Where the queue, the runs and the token are kept.")],
    host: Annotated[str, typer.Option(metavar="H")] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="P", min=0, max=65535, help="0 takes any free one.")] = 8470,
    address: Annotated[str | None, typer.Option(metavar="RAY_ADDRESS", help="Join this Ray cluster.")] = None,
    allow_code: Annotated[bool, typer.Option("--allow-code", help="Run the Python code of submitted jobs.")] = False,
    max_queue: Annotated[int, typer.Option(metavar="N", min=1, help="The most jobs waiting or running.")] = 1000,
    max_cases: Annotated[int, typer.Option(metavar="N", min=1, help="The most cases of one job.")] = 10**10,
) -> None:
    """Run a shared queue, with a web page and an HTTP API."""
    from .server import serve as run_service

    terminal.show_log(quiet=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run_service(root, host, port, address, allow_code, max_queue, max_cases)


@app.command()
def submit(
    job: JobArgument,
    server: Server,
    settings: Settings = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for the answer, and print it.")] = False,
    key: Annotated[str | None, typer.Option(help="Sent again with the same key, the job runs once.")] = None,
    token_file: TokenFile = None,
) -> None:
    """Send a job to a service, and print its id."""
    client = _client(server, token_file)
    print(job_id := client.submit(job, settings or (), key)["id"], flush=True)
    if wait:
        summary = client.wait(job_id)
        print(summary["answer"])
        terminal.print_warnings(summary.get("warnings", []))
        raise typer.Exit(0 if summary["succeeded"] else 1)


@app.command()
def cancel(job_id: JobId, server: Server, token_file: TokenFile = None) -> None:
    """Stop a submitted job, and keep what it has stored."""
    _print_jobs([_client(server, token_file).cancel(job_id)])


@app.command()
def resume(job_id: JobId, server: Server, token_file: TokenFile = None) -> None:
    """Queue a cancelled or failed job again."""
    _print_jobs([_client(server, token_file).resume(job_id)])


@app.command()
def fetch(
    job_id: JobId,
    server: Server,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="By default runs/<id>.")] = None,
    token_file: TokenFile = None,
) -> None:
    """Copy a submitted job's run folder here."""
    run = _client(server, token_file).fetch(job_id, out)
    terminal.warn_if_unfinished(run)
    print(run.store.label)
