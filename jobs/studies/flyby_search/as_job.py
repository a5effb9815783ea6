"""Writing a tour that a search found as a job that flies it."""

import math
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from ....core.errors import InputError
from ....results.run import Run
from ....results.store import write_atomically


def tour_as_job(run: Run, table: str | None = None, where: str | None = None) -> dict[str, Any]:
    """Of the table's best tour that passes the filter."""
    if "encounters" not in run.tables:
        raise InputError("has no tours. Only a search over a flyby-tour can be written as a job.", file=run.store.label)
    table, summary = table or run.tables[0], run.summary
    if not {"tour", summary["objective"]} <= set(run.columns(table)):
        raise InputError(f"is {table}, which has no row for each tour. Leave it out.", "--table")
    sort = "-" * (summary["outputs"][summary["objective"]]["better"] == "more") + summary["objective"]
    if not len(best := run.top(table, 1, sort, f"status == 'ok' and ({where})" if where else "status == 'ok'")):
        raise InputError(
            "leaves no tour. Widen it." if where else "has no tour to write.", "--where" if where else table
        )
    number = best["tour"][0].as_py()
    rows, searched = run.arrow("encounters", where=f"tour == {number}").to_pylist(), tomllib.loads(run.job_text)
    model = {key: value for key, value in searched["model"].items() if key != "max_revolutions"}
    ends, via = model["sequence"], searched["study"].get("via")
    stops = ends if via is None else [ends[0], *via, ends[-1]]
    model |= {"sequence": [stops[row["stop"]] for row in rows], "depart": f"MJD {rows[0]['epoch_mjd_tdb']!r} TDB"}
    model |= {"flight_times": [f"{row['leg_time_d']!r} d" for row in rows[:-1]], "legs": list(map(_leg, rows[:-1]))}
    for stay in model.get("stays", ()):
        row = next(row for row in rows[1:-1] if str(stay["at"]).lower() in (str(row["encounter"]), row["body"].lower()))
        stay["duration"] = f"{row['stay_d']!r} d"
    return {"name": f"{summary['name']}-tour-{number}", "model": model}


def _leg(row: dict[str, Any]) -> dict[str, Any]:
    leg = {"revolutions": int(row["revolutions"])} | ({"branch": row["branch"]} if row["branch"] else {})
    if not math.isnan(row["burn_share"]):
        leg |= {"vinf": f"{row['vinf_out_km_s']!r} km/s", "burn_share": row["burn_share"]}
        leg |= {name: f"{row[f'{name}_deg']!r} deg" for name in ("pump", "crank")}
    return leg


def write_tour(run: Run, table: str | None, path: Path, where: str | None) -> None:
    text = tomli_w.dumps(tour_as_job(run, table, where))
    try:
        write_atomically(path, text.encode())
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror or error}). Choose another --to.", file=str(path)
        ) from None
