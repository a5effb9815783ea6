"""Arguments that local and remote commands share."""

import glob
import os
from typing import Annotated

import typer


def complete_example(incomplete: str) -> list[str]:
    from ..jobs.examples import example_files

    return [name for name in example_files() if name.startswith(incomplete)]


def _complete_job(incomplete: str) -> list[str]:
    paths = glob.glob(glob.escape(incomplete) + "*")
    jobs = [path for path in paths if path.lower().endswith((".toml", ".json"))]
    folders = [path + os.sep for path in paths if os.path.isdir(path)]
    examples = complete_example(incomplete)
    return sorted(jobs + folders + examples) if examples else []  # with none, the shell completes a path itself


JobArgument = Annotated[
    str,
    typer.Argument(
        metavar="JOB", help="A TOML or JSON file, a run folder, or an example's name.", autocompletion=_complete_job
    ),
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="PATH=VALUE", help='Change a field: study.depart.step="0.5 d".')
]
