"""The command that runs a picked case alone, as pieces of text and the columns whose values go between them."""

import shlex
import tomllib
from typing import Any

from ...run import Run

Command = list[str | dict[str, str]]


def _running(run: Run, settings: Command, suffix: Command) -> Command:
    folder = run.store.label.rstrip("/")
    folder = shlex.quote(f"./{folder}" if "/" not in folder or folder.startswith("-") else folder)
    return [f"orbitsweep run {folder}", *settings, f" --out {folder}-", *suffix]


def replaying(run: Run, key: str = "study.replay") -> Command:
    return _running(run, [f" --set {key}=", {"column": "case"}], ["case-", {"column": "case"}])


def with_values(run: Run, fields: dict[str, list[str]], more: tuple[str, ...] = ()) -> Command:
    """`fields` has the key and the unit of each column. The folder is named by the row's number."""
    settings: Command = [f" --set {shlex.quote(each)}" for each in ('study={kind="single"}', *more)]
    for column, (key, unit) in fields.items():
        before, after = ("MJD ", " TDB") if unit == "mjd tdb" else ("", f" {unit}".rstrip())
        settings += [" --set " + shlex.quote(f" {key}={before}").replace("' ", "'", 1)[:-1], {"column": column}]
        settings.append(f"{after}'")
    return _running(run, settings, ["point-", {"column": "row"}])


def one_transfer(run: Run, summary: dict[str, Any]) -> Command | None:
    """None for a target from a catalogue, which the model alone does not know."""
    study = tomllib.loads(run.job_text).get("study", {})
    fields = {"depart_mjd_tdb": ["model.depart", "mjd tdb"], "flight_time_d": ["model.flight_time", "d"]}
    target = (f"model.target={summary['pictured']}",) if "targets" in study else ()
    return None if "catalog" in study else with_values(run, fields, target)


def one_tour(run: Run) -> Command:
    tour, folder = {"column": "tour"}, shlex.quote(run.store.label)
    export = [f"orbitsweep export {folder} --where 'tour == ", tour, "' --to tour-", tour, ".toml"]
    return [*export, " && orbitsweep run tour-", tour, ".toml"]
