"""The command that runs a picked case alone, as pieces of text and the columns whose values go between them."""

import json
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


def _setting(key: str, *value: str | dict[str, str]) -> Command:
    """The value's own text must have no single quote."""
    return [" --set " + shlex.quote(f"{key}= ")[:-2], *value, "'"]


def _quantity(column: str, unit: str) -> Command:
    return ["MJD ", {"column": column}, " TDB"] if unit == "mjd tdb" else [{"column": column}, f" {unit}".rstrip()]


def with_values(run: Run, fields: dict[str, list[str]]) -> Command:
    """`fields` has the key and the unit of each column. The folder is named by the row's number."""
    settings = [piece for column, (key, unit) in fields.items() for piece in _setting(key, *_quantity(column, unit))]
    return _running(run, [*_setting("study", '{kind="single"}'), *settings], ["point-", {"column": "row"}])


def one_transfer(run: Run, summary: dict[str, Any]) -> Command | None:
    """The same study on one cell, so that its limits choose the same arc. None for a target from a catalogue."""
    study, date = tomllib.loads(run.job_text)["study"], _quantity("depart_mjd_tdb", "mjd tdb")
    across = ("arrive", "arrive_mjd_tdb", "mjd tdb") if "arrive" in study else ("flight_time", "flight_time_d", "d")
    settings = _setting(f"study.{across[0]}", *_quantity(*across[1:]))
    if "periods" in run.tables:
        date = ['{start="', *date, '",stop="', *date, '",step="1 d"}']
        settings += _setting("study.period", "1 d") if "period" in study else []
        settings += [f" --set {shlex.quote('study.targets=' + json.dumps([summary['pictured']]))}"] * (
            "targets" in study
        )
    settings = [*_setting("study.depart", *date), *settings]
    return None if "catalog" in study else _running(run, settings, ["cell-", {"column": "row"}])


def one_tour(run: Run) -> Command:
    tour, folder = {"column": "tour"}, shlex.quote(run.store.label)
    export = [f"orbitsweep export {folder} --where 'tour == ", tour, "' --to tour-", tour, ".toml"]
    return [*export, " && orbitsweep run tour-", tour, ".toml"]
