"""A table's column of dates. Cells that are laid out alike are read together, so that millions take seconds."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...core.errors import InputError
from ...core.sky import timescales
from ...results.filters import compute
from ..schema.dates import DAY_FIRST, FIRST, LAST, MONTH_FIRST, ORIGINS, SCALE_NAMES, Layout, on_scale, read_date
from .sheets import Sheet

_WORDS = ("origin", "named", "joined", "scale")  # parts that may hold digits, and are no numbers
_OF_A_NUMBER = "Or end the title with (MJD) or (JD); if it is a spreadsheet's own count, format the column as dates"
_PATTERN = re.compile(r"[YMDHST:/. -]+")  # such as dd/mm/yyyy
_ZEROED = np.where((np.arange(256) >= ord("0")) & (np.arange(256) <= ord("9")), ord("0"), np.arange(256)).astype(
    np.uint8
)


class _Title(NamedTuple):
    """What a column's title says of its dates."""

    scale: str
    origin: float | None = None  # of a count of days
    order: str = ""


def title_words(unit: str) -> list[str]:
    """In capitals, and parted where other tools join them, as in JD_UTC and UTCModJulian."""
    return re.split(r"[\s,_]+", re.sub(r"(MODJULIAN|GREGORIAN|M?JD(?:2000)?)", r" \1 ", unit.upper()).strip())


def _read_title(unit: str, scale: str) -> _Title:
    title = _Title(scale)
    for word in title_words(unit):
        if word in SCALE_NAMES:
            title = title._replace(scale=SCALE_NAMES[word])
        elif word in ORIGINS:
            title = title._replace(origin=ORIGINS[word])
        elif _PATTERN.fullmatch(word) and word[0] in "DM" and "Y" in word:
            title = title._replace(order=DAY_FIRST if word[0] == "D" else MONTH_FIRST)
        elif word not in ("", "GREGORIAN", "ISO", "DATE") and not (_PATTERN.fullmatch(word) and len(word) > 3):
            raise InputError(
                f'"{unit}" is no form of date. Write a time scale, MJD, JD, dd/mm/yyyy or mm/dd/yyyy there.'
            )
    return title


def read_dates(sheet: Sheet, column: int, unit: str = "", scale: str = "UTC") -> np.ndarray:
    """In TDB, with NaN where a cell is empty or wrong. The `unit` and the `scale` serve where the sheet names none."""
    try:
        title, cells = _read_title(f"{unit} {sheet.unit(column)}".strip(), scale), sheet.cells[column]
    except InputError as error:
        raise error.inside(f'column "{sheet.titles[column]}"') from None
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        moments = cells.to_numpy(zero_copy_only=False).astype("datetime64[us]")
        readings = (moments - np.datetime64(timescales.J2000, "us")) / np.timedelta64(1, "s")
        return timescales.to_tdb(*on_scale(readings, "UTC" if getattr(cells.type, "tz", None) else title.scale))
    if title.origin is None:
        return _read_text(sheet, column, title)
    readings = (sheet.numbers(column) - title.origin) * timescales.DAY
    for row in np.flatnonzero(outside := (readings < FIRST) | (readings > LAST)):
        sheet.complain(int(row), f"{sheet.titles[column]} is outside the years 2 to 9998 (look for JD written as MJD)")
    return timescales.to_tdb(*on_scale(np.where(outside, np.nan, readings), title.scale))


def dates_of(texts: Sequence[str], scale: str) -> np.ndarray:
    """In TDB. Raises InputError if any is not a date."""
    sheet = Sheet(["the epoch"], [pa.array(texts, pa.string())], np.arange(1, len(texts) + 1), "state")
    dates = read_dates(sheet, 0, scale=scale) if texts else np.empty(0)
    sheet.require_sound()
    return dates


def _alike(texts: pa.Array) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows whose texts differ only in their digits, and those texts as a matrix of bytes."""
    _, places, data = texts.buffers()
    starts, letters = np.frombuffer(places, np.int32)[texts.offset :], np.frombuffer(data or b"", np.uint8)
    shapes = pa.Array.from_buffers(
        pa.string(), len(texts), [None, places, pa.py_buffer(_ZEROED[letters])], offset=texts.offset
    )
    codes = shapes.dictionary_encode().indices.to_numpy()
    for rows in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
        if length := starts[rows[0] + 1] - starts[rows[0]]:
            yield rows, np.lib.stride_tricks.sliding_window_view(letters, length)[starts[rows]]


def _number(letters: np.ndarray, span: tuple[int, int]) -> np.ndarray:
    total = np.zeros(len(letters) if span[0] < span[1] else 1, np.int64)
    for place in range(*span):
        total = 10 * total + (letters[:, place] - ord("0"))
    return total


def _order(sheet: Sheet, column: int, groups: list[tuple[np.ndarray, np.ndarray, Layout | None]], stated: str) -> str:
    """That of the day and the month, if the title or any cell shows it."""
    shown = {stated: "its title"} if stated else {}
    for rows, letters, layout in groups:
        for order, name in ((DAY_FIRST, "first"), (MONTH_FIRST, "then")) if layout and "first" in layout.spans else ():
            if layout and (days := _number(letters, layout.spans[name]) > 12).any():
                shown.setdefault(order, f"{sheet.place} {sheet.lines[rows[days.argmax()]]}")
    marks = {each.text[each.spans["first"][1]] for _, _, each in groups if each and "first" in each.spans}
    if len(marks) > 1 and len(shown) == 1 and not stated:
        sheet.warnings.append(
            f"{sheet.titles[column]} has dates in several forms, and all are read {next(iter(shown))}"
        )
    if len(shown) > 1:
        problem = f"has the day first by {shown[DAY_FIRST]}, and the month first by {shown[MONTH_FIRST]}"
        raise InputError(f"{problem}. Write every date with its year first.", f'column "{sheet.titles[column]}"')
    return next(iter(shown), "")


def _read_text(sheet: Sheet, column: int, title: _Title) -> np.ndarray:
    texts, found = compute.ascii_upper(sheet.strings(column)), np.full(len(sheet), np.nan)
    groups = [(rows, letters, Layout.of(letters[0].tobytes().decode())) for rows, letters in _alike(texts)]
    order = _order(sheet, column, groups, title.order)
    for rows, letters, layout in groups:
        is_plain = np.zeros(len(rows), bool)
        if layout and len(layout.text) < 100:
            readings, is_plain = _readings(layout, letters, order)
            found[rows[is_plain]] = timescales.to_tdb(
                *on_scale(readings[is_plain], next(iter(layout.scales), title.scale))
            )
        for row in rows[~is_plain].tolist():
            try:
                found[row] = read_date(sheet.strings(column)[row].as_py(), order, title.scale).tdb
            except InputError as error:
                fix = "Or end the title with (dd/mm/yyyy) or (mm/dd/yyyy)" if layout and "first" in layout.spans else ""
                fix = fix or _OF_A_NUMBER * _is_number(letters[0])
                sheet.complain(row, f"{sheet.titles[column]}: {error} {fix}".strip().removesuffix("."))
                if sheet.stops_at_a_problem:
                    break
    return found


def _is_number(letters: np.ndarray) -> bool:
    return letters.tobytes().replace(b".", b"", 1).isdigit()


def _readings(layout: Layout, letters: np.ndarray, order: str) -> tuple[np.ndarray, np.ndarray]:
    """And which are plain: the others are wrong, or need a closer look as a leap second does."""
    if "days" in layout.spans:
        part, sign = layout.digits("part", 15), -1.0 if "minus" in layout.spans else 1.0
        days = sign * _number(letters, layout.spans["days"]) - layout.origin
        readings, is_plain = (days + sign * _number(letters, part) / 10.0 ** (part[1] - part[0])) * timescales.DAY, True
    else:
        microseconds, is_plain = layout.microseconds(lambda span: _number(letters, span), order)
        readings = microseconds / 10**6
    if "first" in layout.spans and not order:
        is_plain = is_plain & (_number(letters, layout.spans["first"]) == _number(letters, layout.spans["then"]))
    for span in (slice(*layout.spans[name]) for name in _WORDS if name in layout.spans):
        is_plain = is_plain & (letters[:, span] == letters[0, span]).all(axis=1)
    return readings, is_plain & (readings >= FIRST) & (readings <= LAST)
