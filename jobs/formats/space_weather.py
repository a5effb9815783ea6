"""Space weather: CelesTrak's SW-All.csv and SW-All.txt, and Schatten's forecasts."""

import csv
import functools
import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.forces.space_weather import MOST_FLUX, USUAL_AP, SpaceWeather
from ...core.sky.timescales import mjd
from ..schema.files import InputFile, TableFile, decode_ascii
from .date_columns import read_dates
from .sheet_files import Wanted, read_sheet

_COLUMNS = ("date", "f10_7_obs", "f10_7_obs_center81", "ap_avg")
_KIND = "f10_7_data_type"
_MJD_ZERO = date(1858, 11, 17).toordinal()
_LEAST_FLUX = 40.0  # solar flux units: well below the quiet Sun's, so a lower value is a mistake
_MOST_AP = 400.0  # the top of its scale
_LONGEST_FORECAST_GAP = 100  # days


class _Day(NamedTuple):
    line: int
    mjd: int
    flux: float
    mean_flux: float
    ap: float  # NaN in the monthly forecast
    is_forecast: bool


@functools.cache
def built_in_weather() -> SpaceWeather:
    """Each worker reads it, so it skips the care that a user's spreadsheet needs."""
    from ssa_data_core import read_text

    rows = csv.reader(io.StringIO(read_text("environment/space_weather/SW-All.csv")))
    titles = [title.lower().replace(".", "_") for title in next(rows)]
    day, flux, mean, ap, kind = map(titles.index, (*_COLUMNS, _KIND))
    return _daily(
        _Day(line, _mjd_of(row[day]), float(row[flux]), float(row[mean]), float(row[ap] or "nan"), row[kind][0] == "P")
        for line, row in enumerate(rows, 2)
    )


@functools.lru_cache(maxsize=4)
def read_space_weather(file: InputFile) -> SpaceWeather:
    text = decode_ascii(file.content)
    if "BEGIN OBSERVED" in text:
        days = _fixed_columns(text)
    else:
        days = _schatten(text) if "NOMINAL TIMING" in text else _table(file)
    return replace(_daily(days), around=built_in_weather())


def _mjd_of(text: str) -> int:
    return date.fromisoformat(text).toordinal() - _MJD_ZERO


def _table(file: InputFile) -> Iterator[_Day]:
    wanted = "DATE, F10.7_OBS, F10.7_OBS_CENTER81 and AP_AVG, as in CelesTrak's SW-All.csv"
    sheet = read_sheet(TableFile(file), Wanted(set(_COLUMNS).issubset, wanted))
    (dates, *others), kind = (sheet.find(name) or 0 for name in _COLUMNS), sheet.find(_KIND)
    flux, mean, ap = (sheet.numbers(column).tolist() for column in others)
    kinds = ["OBS"] * len(sheet) if kind is None else sheet.text(kind)
    days = np.floor(mjd(read_dates(sheet, dates, scale="TDB")))
    for row in np.flatnonzero(np.isnan(days)):
        sheet.complain(int(row), "it has no date")
    sheet.require_sound()
    for row, day in enumerate(days.tolist()):
        yield _Day(sheet.lines[row], day, flux[row], mean[row], ap[row], kinds[row].upper()[:1] == "P")


def _schatten(text: str) -> Iterator[_Day]:
    """GMAT's file of Schatten's forecast: its mean, at its nominal timing."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip()[:1].isdigit():
            try:
                month, year, flux, _, _, ap = map(int, line.split()[:6])
                yield _Day(number, date(year, month, 1).toordinal() - _MJD_ZERO, flux, flux, ap, True)
            except (ValueError, OverflowError):
                raise InputError(f"line {number} is not: MONTH YEAR F10.7 HIGH LOW AP. Correct it.") from None


def _fixed_columns(text: str) -> Iterator[_Day]:
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith(("BEGIN", "END")):
            section = line.split()[-1] * line.startswith("BEGIN")
        elif section in ("OBSERVED", "DAILY_PREDICTED", "MONTHLY_PREDICTED") and line.strip():
            try:
                day = date(int(line[:4]), int(line[4:7]), int(line[7:10])).toordinal() - _MJD_ZERO
                values = float(line[112:118]), float(line[118:124]), float(line[78:82].strip() or "nan")
            except ValueError:
                raise InputError(f"line {number} is not in CelesTrak's columns. Use its SW-All.csv instead.") from None
            yield _Day(number, day, *values, section != "OBSERVED")


def _daily(rows: Iterable[_Day]) -> SpaceWeather:
    """The forecast's months are joined by straight lines."""
    table = np.array(sorted(rows, key=lambda day: day.mjd), float).reshape(-1, len(_Day._fields))
    if not len(table):
        raise InputError("has no days. Give the whole file.")
    lines, days, flux, mean, ap, is_forecast = table.T
    gaps = np.diff(days, prepend=days[0] - 1)
    faults = {
        "repeats a date": gaps == 0,
        "follows a gap in the dates": gaps > np.where(is_forecast, _LONGEST_FORECAST_GAP, 1),
        f"needs an F10.7 and its mean, of {_LEAST_FLUX:g} at least": ~(np.minimum(flux, mean) >= _LEAST_FLUX)
        | (mean > MOST_FLUX),
        f"needs an Ap from 0 to {_MOST_AP:g}": (ap < 0) | (ap > _MOST_AP) | (np.isnan(ap) & (is_forecast == 0)),
    }
    for fault, found in faults.items():
        if found.any():
            raise InputError(f"line {lines[found.argmax()]:.0f} {fault}. Correct it.")
    every, has_ap = np.arange(days[0], days[-1] + 1), np.isfinite(ap)
    measured_until, has_ap_until = (int(days[each].max(initial=days[0] - 1)) + 1 for each in (is_forecast == 0, has_ap))
    daily_ap = np.where(every < has_ap_until, np.interp(every, days, np.where(has_ap, ap, USUAL_AP)), USUAL_AP)
    fluxes = (np.interp(every, days, each) for each in (np.where(flux > MOST_FLUX, mean, flux), mean))
    return SpaceWeather(int(days[0]), np.column_stack([*fluxes, daily_ap]), measured_until, has_ap_until)
