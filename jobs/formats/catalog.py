"""A catalogue of small bodies: JPL's Small-Body Database's columns, or the Minor Planet Center's files.

Exports are often rounded, and say things twice. Each row takes the form that its rounding harms least.
"""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...core import frames
from ...core.bodies import AU, SUN
from ...core.conics.elements import Elements, state_from_elements, state_from_mean_anomaly
from ...core.errors import InputError
from ...core.sky import timescales
from ...results.filters import compute
from ..schema import units
from ..schema.dates import ORIGINS, SCALE_NAMES, on_scale
from ..schema.files import TableFile
from .date_columns import read_dates, title_words
from .mpc import read_mpc
from .sheet_files import Wanted, read_sheet, unpacked
from .sheets import Sheet, bare_name

_NAMES = ("full_name", "name", "pdes", "designation", "spkid", "id")
_NODE, _ARGUMENT, _ANOMALY = ("om", "node", "raan"), ("w", "peri", "argp"), ("ma", "m", "mean_anomaly")
_DATES = {"": "", "_jd": "JD", "_mjd": "MJD", "_cal": ""}
_HEADER = "the Small-Body Database's names: full_name, epoch, a (or q), e, i, om, w and ma (or tp)"
_TAKEN = {"equinox": ("2000", "J2000"), "frame": ("ecl", "the ecliptic"), "center": ("sun|helio|^10$", "the Sun")}
_COLUMNS = {
    *_NAMES,
    *_NODE,
    *_ARGUMENT,
    *_ANOMALY,
    *"aqei",
    *_TAKEN,
    *(name + end for name in ("epoch", "tp") for end in _DATES),
}
WANTED = Wanted(lambda names: {"e", "i"} <= names and bool(names & {"a", "q"}), _HEADER, _NAMES, _COLUMNS)

_CALENDAR = r"^(?P<year>-?\d{3,4})[-/ ] ?(?P<month>\d\d?)[-/ ] ?(?P<day>\d\d?(?:\.\d*)?)$"
_LIKE_A_SCALE = re.compile(r"UT|GMT|TAI|A1|GPS|TT|TDT|TC[BG]")  # other than TDB
_FIRST_SKIPPED_DAY, _FIRST_GREGORIAN_DAY = 15821005, 15821015  # as YYYYMMDD
_NO_SUCH_DAY = "is a day that its month does not have"
_VERY_ECCENTRIC = 0.9  # above which the passage of perihelion matters most, and below which the period does
_SLACK = 3.0  # times their roundings, by which two forms may differ and still agree
_SIZE_MARGIN = 10.0  # how many times less rounded the other of a and q must be, to replace the usual one
_SAME_PERIHELION, _SAME_ANOMALY = 1e-6, 1e-5  # relative, and radians: closer forms agree, however many digits they have
_NOTABLE_ERROR = 0.05  # of the perihelion, relative, that the rounding of e may cause without a warning
_CLOCK_ROUNDING = 30.0  # seconds: a time of day may be given to the minute only
_LARGEST_PERIHELION, _FARTHEST_EPOCH = 1e5 * AU, 1e11  # km, and seconds from J2000: beyond these a unit is wrong
_ROWS_AT_ONCE = 1 << 16


class Catalog(NamedTuple):
    names: list[str]
    epochs: np.ndarray
    states: np.ndarray  # about the Sun, on ICRF axes
    problems: dict[int, str]  # what is wrong with each row that cannot be used
    warnings: list[str]


class _Rounded(NamedTuple):
    value: np.ndarray
    error: np.ndarray


def read_catalog(table: TableFile) -> Catalog:
    """Heliocentric ecliptic elements in au, degrees and Julian dates (TDB), unless a title names another unit."""
    return catalog_of(_sheet_of(table))


def _sheet_of(table: TableFile) -> Sheet:
    table = replace(table, file=replace(table.file, content=unpacked(table.file.content)))
    sheet = None if table.sheet else read_mpc(table.file.content)
    return read_sheet(table, WANTED) if sheet is None else sheet


def was_misdated(table: TableFile) -> bool:
    """Whether it has a day such as 31 February, or a title that joins its scale to another word, as JD_UTC does.

    Before revision 4 of the numerics, the first ran on into the next month and the second was taken for TDB.
    """
    sheet = _sheet_of(table)
    columns = (sheet.find(name + ending) for name in ("epoch", "tp") for ending in _DATES)
    is_joined = any(
        _scale_of(sheet, column) != "TDB"
        and not SCALE_NAMES.keys() & re.findall(r"\w+", re.sub("M?JD", " ", sheet.unit(column).upper()))
        for column in columns
        if column is not None
    )
    return is_joined or any(text.endswith(_NO_SUCH_DAY) for text in catalog_of(sheet).problems.values())


def catalog_of(sheet: Sheet) -> Catalog:
    sheet.stops_at_a_problem = False
    with np.errstate(all="ignore"):
        angles = (_required(sheet, names, units.ANGLE).value for names in (("i",), _NODE, _ARGUMENT))
        i, node, argument = map(np.radians, angles)
        e, e_error = _required(sheet, ("e",), units.NUMBER)
        periapsis, size_error = _periapsis(sheet, e, e_error)
        epochs, anomaly = _place(sheet, e, periapsis, size_error)
        states = np.empty((len(sheet), 6))
        for rows in (slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(sheet), _ROWS_AT_ONCE)):
            states[rows] = _states(
                Elements(periapsis[rows], e[rows], i[rows], node[rows], argument[rows], 0.0), anomaly[rows]
            )
    for wrong, problem in (
        (~(e >= 0), "e is negative"),
        (~((i >= 0) & (i <= np.pi)), "i is not between 0 and 180 deg"),
        (np.isnan(periapsis), "it has neither a nor q"),
        (~(periapsis > 0), "a, q and e make no orbit"),
        (periapsis > _LARGEST_PERIHELION, "the orbit is larger than 100,000 au (put any unit but au in the title)"),
        (np.isnan(epochs), "it has neither ma with epoch, nor tp"),
        (np.abs(epochs) > _FARTHEST_EPOCH, "its date is over 3,000 years away (epoch is a JD, and epoch_mjd an MJD)"),
        (~np.isfinite(states).all(axis=1), "its elements are not finite"),
        *(
            (_says_otherwise(sheet, name, pattern), f"its {name} is not {words}")
            for name, (pattern, words) in _TAKEN.items()
        ),
    ):
        for row in np.flatnonzero(wrong):
            sheet.complain(int(row), problem)
    if len(sheet.problems) == len(sheet):
        raise InputError(f"has no usable row; {sheet.problems[0]}. Correct it.")
    del i, node, argument, e, e_error, periapsis, size_error, anomaly  # free their memory before the names are made
    return Catalog(_names(sheet), epochs, states, dict(sorted(sheet.problems.items())), sheet.warnings)


def _states(orbits: Elements, anomaly: np.ndarray) -> np.ndarray:
    at_periapsis = state_from_elements(SUN.mu, orbits)
    return frames.ecliptic_to_icrf(
        np.where(anomaly[:, None] == 0, at_periapsis, state_from_mean_anomaly(SUN.mu, orbits, anomaly))
    )


def _says_otherwise(sheet: Sheet, name: str, pattern: str) -> np.ndarray:
    if (column := sheet.find(name)) is None:
        return np.zeros(0, bool)
    fits = compute.match_substring_regex(sheet.strings(column), f"^$|{pattern}", ignore_case=True)
    return ~fits.to_numpy(zero_copy_only=False)


def _optional(sheet: Sheet, names: tuple[str, ...], dimension: units.Dimension, unit: str = "") -> _Rounded:
    if (column := sheet.find(*names)) is None:
        return _Rounded(np.full(len(sheet), np.nan), np.full(1, np.nan))
    for other in {sheet.find(name) for name in names} - {None, column}:
        sheet.warnings.append(
            f"{sheet.titles[other or 0]} is not read, since {sheet.titles[column]} says the same thing"
        )
    values, errors = sheet.numbers(column, dimension, unit), sheet.rounding(column)
    sheet.release(column)
    return _Rounded(values, errors * sheet.per_unit(column, dimension, unit))


def _required(sheet: Sheet, names: tuple[str, ...], dimension: units.Dimension) -> _Rounded:
    if sheet.find(*names) is None:
        raise InputError(f"has no column {names[0]}. It needs {_HEADER}.")
    found = _optional(sheet, names, dimension)
    for row in np.flatnonzero(np.isnan(found.value)):
        sheet.complain(int(row), f"{names[0]} is empty")
    return found


def _perihelion_column(sheet: Sheet, a: np.ndarray) -> _Rounded:
    """Q alone is the aphelion, unless the titles are all in capitals and the numbers do not say so."""
    q = _optional(sheet, ("q",), units.LENGTH, "au")
    if (column := sheet.find("q")) is None or bare_name(sheet.titles[column]) == "q":
        return q
    if np.isfinite(a).any():
        is_aphelion = np.count_nonzero(q.value > a) > np.count_nonzero((q.value < a) | (a < 0))
        return q._replace(value=q.value * np.nan) if is_aphelion else q
    if bare_name(sheet.titles[sheet.find("e") or 0]) == "e":
        raise InputError(
            "has Q, which is the aphelion, and neither a nor q. Add one; if Q is the perihelion, call it q."
        )
    return q


def _periapsis(sheet: Sheet, e: np.ndarray, e_error: np.ndarray) -> _Rounded:
    """From a or from q. Its `error` is the relative error of the semi-major axis."""
    a, a_error = _optional(sheet, ("a",), units.LENGTH, "au")
    q, q_error = _perihelion_column(sheet, a)
    a_share, q_share, through_e = a_error / np.abs(a), q_error / q, e_error / np.abs(1.0 - e)
    by_q = np.where(
        e > _VERY_ECCENTRIC,
        q_share < _SIZE_MARGIN * (a_share + through_e),
        _SIZE_MARGIN * (q_share + through_e) < a_share,
    )
    by_q = np.isnan(a) | (np.isfinite(q) & (by_q | ~(a * (1.0 - e) > 0)))
    allowed = _SLACK * (q_error + a_error * np.abs(1.0 - e) + np.abs(a) * e_error) + _SAME_PERIHELION * q
    sheet.warn(
        np.abs(a * (1.0 - e) - q) > allowed,
        "a, e and q disagree by more than their rounding, so one of a and q is wrong",
    )
    sheet.warn(
        ~by_q & (e > _VERY_ECCENTRIC) & (through_e > _NOTABLE_ERROR),
        "e is too rounded to give the perihelion from a. Add the column q",
    )
    return _Rounded(np.where(by_q, q, a * (1.0 - e)), np.where(by_q, q_share + through_e, a_share))


def _place(sheet: Sheet, e: np.ndarray, periapsis: np.ndarray, size_error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A date, and the mean anomaly then."""
    anomaly, anomaly_error = map(np.radians, _optional(sheet, _ANOMALY, units.ANGLE))
    epoch, (passage, passage_error) = _dates(sheet, "epoch").value, _dates(sheet, "tp")
    if np.isnan(anomaly + epoch).all() and np.isnan(passage).all() and not sheet.problems:
        raise InputError("gives no place in the orbits. Add the columns ma and epoch, or tp.")
    motion, is_eccentric = np.sqrt(SUN.mu * np.abs((1.0 - e) / periapsis) ** 3), e > _VERY_ECCENTRIC
    drift = 1.5 * size_error * np.abs(epoch - passage)  # the seconds that the period's error makes of the time between
    by_passage = 2.0 * (passage_error + drift * ~is_eccentric) < anomaly_error / motion + drift * is_eccentric
    by_anomaly = np.isfinite(anomaly + epoch) & (e != 1.0) & ~by_passage
    apart = motion * (epoch - passage) - anomaly
    apart = np.where(e < 1.0, (apart + math.pi) % math.tau - math.pi, apart)
    disagree = np.abs(apart) > _SLACK * (anomaly_error + motion * (passage_error + drift)) + _SAME_ANOMALY
    sheet.warn(disagree, "ma at the epoch and tp disagree by more than their rounding, so one of them is wrong")
    is_loose = by_anomaly & is_eccentric & (anomaly_error / motion > timescales.DAY)
    sheet.warn(is_loose, "ma is too rounded to give the day of perihelion. Add the column tp")
    return np.where(by_anomaly, epoch, passage), np.where(by_anomaly, anomaly, 0.0)


def _dates(sheet: Sheet, name: str) -> _Rounded:
    """The least rounded of the columns that give this date."""
    best, errors = np.full(len(sheet), np.nan), np.full(len(sheet), np.inf)
    for ending, unit in _DATES.items():
        if (column := sheet.find(name + ending)) is not None:
            dates, error = _date_column(sheet, column, unit)
            sheet.release(column)
            sheet.warn(
                np.abs(dates - best) > _SLACK * (error + errors) + 1.0, f"the columns of {name} give different dates"
            )
            is_better = np.isfinite(dates) & (error < errors)
            best, errors = np.where(is_better, dates, best), np.where(is_better, error, errors)
    return _Rounded(best, errors)


def _date_column(sheet: Sheet, column: int, unit: str) -> _Rounded:
    """On TDB, unless it says otherwise."""
    texts, error = sheet.strings(column), sheet.rounding(column) * timescales.DAY
    some, unit = [text for text in texts[:1000].to_pylist() if text], f"{unit} {sheet.unit(column)}".upper()
    are_numbers = 2 * sum(bool(re.fullmatch(r"[\d.,' E+]+", text.upper())) for text in some) >= len(some)
    scale = _scale_of(sheet, column)
    if bare_name(sheet.titles[column]).lower().endswith("cal") or not are_numbers:
        if scale == "TDB" and compute.match_substring_regex(texts, f"{_CALENDAR}|^$").false_count == 0:
            return _Rounded(_calendar_dates(sheet, column), error)
        has_time = compute.match_substring(texts, ":").to_numpy(zero_copy_only=False)
        return _Rounded(read_dates(sheet, column, scale="TDB"), np.where(has_time, _CLOCK_ROUNDING, error))
    origin = next((ORIGINS[name] for name in ("MJD2000", "MODJULIAN", "MJD") if name in unit), ORIGINS["JD"])
    return _Rounded(timescales.to_tdb(*on_scale((sheet.numbers(column) - origin) * timescales.DAY, scale)), error)


def _scale_of(sheet: Sheet, column: int) -> str:
    words = re.findall(r"\w+", " ".join(title_words(sheet.unit(column))))
    scales = {SCALE_NAMES.get(word) for word in words if word in SCALE_NAMES or _LIKE_A_SCALE.search(word)}
    if None in scales or len(scales) > 1:
        problem = f'"{sheet.unit(column)}" does not name one known time scale.'
        fix = f"Give the dates on one of {', '.join(timescales.SCALES)}, and name it as in (JD UTC)."
        raise InputError(f"{problem} {fix}", f'column "{sheet.titles[column]}"')
    return next(iter(scales), None) or "TDB"


def _calendar_dates(sheet: Sheet, column: int) -> np.ndarray:
    """As astronomers write them: with a year 0, and on the Julian calendar before 1582."""
    parts = compute.extract_regex(sheet.strings(column), _CALENDAR)
    year, month, day = (
        compute.struct_field(parts, k).cast(pa.float64()).to_numpy(zero_copy_only=False) for k in range(3)
    )
    for row in np.flatnonzero((month < 1) | (month > 12) | (day >= 32)):
        sheet.complain(int(row), f"{sheet.titles[column]} is not a date")
    dates, written = _days_from_j2000(year, month, day), 1e4 * year + 100 * month + day
    was_skipped = (written >= _FIRST_SKIPPED_DAY) & (written < _FIRST_GREGORIAN_DAY)
    for row in np.flatnonzero((day < 1) | (dates >= _days_from_j2000(year, month + 1, 1.0)) | was_skipped):
        sheet.complain(int(row), f"{sheet.titles[column]} {_NO_SUCH_DAY}")
    return dates * timescales.DAY


def _days_from_j2000(year: np.ndarray, month: np.ndarray, day: np.ndarray | float) -> np.ndarray:
    """By Meeus, Astronomical Algorithms, chapter 7. Month 13 is the next January."""
    is_gregorian = 1e4 * year + 100 * month + day >= _FIRST_GREGORIAN_DAY
    year, month = year - (month < 3), month + 12 * (month < 3)
    whole = (
        np.floor(365.25 * (year + 4716))
        + np.floor(30.6001 * (month + 1))
        + is_gregorian * (2 - year // 100 + year // 400)
    )
    return whole - 1524.5 - timescales.J2000_JD + day


def _names(sheet: Sheet) -> list[str]:
    """Each row's first name that is not empty, with its line if it has none or shares it."""
    given = pa.repeat("", len(sheet))
    for column in (column for column in map(sheet.find, _NAMES) if column is not None):
        given = compute.if_else(compute.equal(given, ""), sheet.strings(column), given)
        sheet.release(column)
    order = compute.sort_indices(given).to_numpy()  # which is stable
    in_order, is_first = given.take(order), np.ones(len(sheet), bool)
    is_first[order[1:]] = compute.not_equal(in_order[1:], in_order[:-1]).to_numpy(zero_copy_only=False)
    del in_order
    pa.default_memory_pool().release_unused()
    names = [
        name for first in range(0, len(given), _ROWS_AT_ONCE) for name in given[first:][:_ROWS_AT_ONCE].to_pylist()
    ]
    for row in np.flatnonzero(~is_first | compute.equal(given, "").to_numpy(zero_copy_only=False)).tolist():
        names[row] = f"{names[row]} ({sheet.where(row)})".strip()
    return names
