"""Arguments that local and remote commands share."""

from typing import Annotated

import typer

JobArgument = Annotated[str, typer.Argument(metavar="JOB", help="A TOML or JSON file, or a shipped example's name.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="PATH=VALUE", help='Change a field: study.depart.step="0.5 d".')
]
