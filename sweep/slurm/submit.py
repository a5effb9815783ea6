"""From a job file to a batch script, and from that to a Slurm job."""

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence

from ...core.errors import InputError
from ...jobs.isolation import host
from ...jobs.job import Job, load_job
from ...results.run import read_manifest
from ...results.store import Store
from ..runner import default_out
from ..same_job import as_begun, require_same_job
from ..terminal import print_warnings

WARNING_SECONDS = 90
"""Slurm signals the job this long before its time limit, or up to a minute sooner."""
_LEAST_MINUTES = 3

_SHARES_NODES = re.compile(r"-[cns]|--(cpus-per-task|ntasks|oversubscribe|mincpus)")
_REFUSED = {
    r"-a|--array": "would have several jobs write one run folder. Ask for more --nodes instead.",
    r"--wrap": "would replace the script. Remove it, or edit what --print gives.",
    r"--signal": "would replace the signal on which the job requeues itself. Remove it.",
}


def sbatch(
    source: str, out: str | None, settings: Sequence[str], flags: Sequence[str], options: Sequence[str], submits: bool
) -> None:
    """`flags` are for `orbitsweep run`, and `options` for Slurm's sbatch."""
    _check_options(options)
    job = load_job(source, settings)
    host.release()
    store = Store(default_out(source, job) if out is None else out)
    if (manifest := read_manifest(store)) is not None:  # now, and not after hours in the queue
        require_same_job(as_begun(job, manifest), store, manifest)
    print_warnings(job.warnings)
    arguments = [store.location, *(f"--set={each}" for each in settings), *flags, "--", source]
    if not submits:
        print(_script(job, arguments, options, _as_directives(options)), end="")
        return
    try:
        script = _script(job, arguments, options, [])
        reply = subprocess.run(["sbatch", *options], input=script, text=True, stderr=subprocess.PIPE, check=False)
    except FileNotFoundError:
        raise InputError("is not on this machine. Run this on a Slurm login node, or add --print.", "sbatch") from None
    if reply.returncode:
        raise InputError(f"Slurm did not take the job, or it failed: {' '.join(reply.stderr.split())}")
    print(f"{reply.stderr}To follow it: {shlex.join(['orbitsweep', 'status', store.label])}", file=sys.stderr)


def _check_options(options: Sequence[str]) -> None:
    if options and not options[0].startswith("-"):
        raise InputError(
            f'"{options[0]}" is no option of sbatch. Give one job, and those after --, as in -- --nodes=4.'
        )
    for option in options:
        for problem in (text for pattern, text in _REFUSED.items() if re.match(pattern, option)):
            raise InputError(problem, option)
        if not option.isprintable():
            raise InputError("has a control character. Remove it.", option)
    for directive in _as_directives(options):
        _check_time(directive)


def _check_time(directive: str) -> None:
    """Slurm takes minutes, minutes:seconds and hours:minutes:seconds; 0 is no limit."""
    limit = re.fullmatch(r"(?:-t ?|--time[= ])(?:0+:(?=\d+:))?(\d+)(?::(\d+))?", directive)
    if limit and 0 < int(limit[1]) + int(limit[2] or 0) / 60 < _LEAST_MINUTES:
        raise InputError("would be over before the job could start and stop. Give at least 5 minutes.", directive)


def _as_directives(options: Sequence[str]) -> list[str]:
    """A line for each option, with its value if that is a word of its own."""
    lines: list[str] = []
    for word in options:
        if word.startswith("-"):
            name, equals, value = word.partition("=")
            lines.append(name + equals + (shlex.quote(value) if equals else ""))
        else:
            lines[-1] += f" {shlex.quote(word)}"
    return lines


def _script(job: Job, arguments: list[str], options: Sequence[str], directives: list[str]) -> str:
    own = [f"--job-name={job.folder_name}", "--requeue", f"--signal=B:USR1@{WARNING_SECONDS}", "--open-mode=append"]
    own += ["--no-kill", *["--exclusive"] * (not any(map(_SHARES_NODES.match, options)))]
    lines = [
        "#!/bin/bash",
        *(f"#SBATCH {each}" for each in own + directives),
        "",
        f"cd {shlex.quote(os.getcwd())} || exit 1",
        "# This starts Ray on each node and runs the job. At the time limit it stops them, and requeues the job.",
        f"exec {shlex.join([sys.executable, '-P', '-m', f'{__package__}.allocation', *arguments])}",
    ]
    return "\n".join(lines) + "\n"
