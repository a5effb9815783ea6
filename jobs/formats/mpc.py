"""The Minor Planet Center's catalogues in fixed columns: MPCORB.DAT and CometEls.txt."""

import re

import numpy as np
import pyarrow as pa

from ...results.filters import compute
from ..schema.files import decode_text, unicode_encoding
from .sheet_files import require_few_enough
from .sheets import Sheet

_ASTEROID = re.compile(rb"^.{20}[I-K]\d\d[1-9A-C][1-9A-V] [ \d]{2}\d\.\d{5}  [ \d]{2}\d\.\d{5}  ", re.MULTILINE)
_COMET = re.compile(rb"^.{14}[- \d]{3}\d [ \d]\d [ \d]\d\.[ \d]{4} [ \d]\d\.\d{6}  \d\.\d{6}  ", re.MULTILINE)
_ANY_ORBIT = re.compile(rb"^.*?(?:\.\d{4,} +\d+){3}", re.MULTILINE)
_ASTEROIDS = {"name": (166, 194), "pdes": (0, 7), "epoch_cal": (20, 25), "ma": (26, 35), "w": (37, 46), "om": (48, 57)}
_ASTEROIDS |= {"i": (59, 68), "e": (70, 79), "a": (92, 103)}
_COMETS = {"name": (102, 158), "pdes": (0, 12), "tp_cal": (14, 29), "q": (30, 39), "e": (41, 49), "w": (51, 59)}
_COMETS |= {"om": (61, 69), "i": (71, 79)}
_LOOKED_AT, _BYTES_AT_ONCE = 1 << 16, 1 << 24


def read_mpc(content: bytes) -> Sheet | None:
    """Under the Small-Body Database's names, or None if the file is neither. Text above the first orbit is a title."""
    if unicode_encoding(content) != "utf-8":
        content = decode_text(content).encode()
    forms = (_ASTEROID, _ASTEROIDS), (_COMET, _COMETS)
    form, places = max(forms, key=lambda each: len(each[0].findall(content, 0, _LOOKED_AT)))
    if not (match := form.search(content, 0, _LOOKED_AT)):
        return None
    first = min(match.start(), (_ANY_ORBIT.search(content, 0, _LOOKED_AT) or match).start())
    letters = np.frombuffer(content, np.uint8)
    ends = (
        at + 1 + np.flatnonzero(letters[at : at + _BYTES_AT_ONCE] == ord("\n"))
        for at in range(first, len(content), _BYTES_AT_ONCE)
    )
    starts = np.concatenate([[first], *ends, [len(content)]]).astype(np.int32)
    lines = pa.Array.from_buffers(pa.binary(), len(starts) - 1, [None, pa.py_buffer(starts), pa.py_buffer(content)])
    filled = np.flatnonzero(compute.match_substring_regex(lines, r"[^\s\x1a]").to_numpy(zero_copy_only=False))
    require_few_enough(len(filled))
    cells = {name: _text(compute.binary_slice(lines, *span).take(filled)) for name, span in places.items()}
    if "epoch_cal" in cells:
        packed = cells["epoch_cal"].dictionary_encode()
        cells["epoch_cal"] = pa.array(map(_unpacked, packed.dictionary.to_pylist()), pa.string()).take(packed.indices)
    sheet = Sheet(list(cells), list(cells.values()), filled + content.count(b"\n", 0, first) + 1)
    fits = compute.match_substring_regex(lines, form.pattern.decode()).to_numpy(zero_copy_only=False)
    for row in np.flatnonzero(~fits[filled]).tolist():
        sheet.complain(row, "it is not in the fixed columns of the file's other orbits (look for lost spaces)")
    return sheet


def _text(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except pa.ArrowInvalid:
        return pa.array([cell.decode(errors="replace") for cell in cells.to_pylist()])


def _unpacked(date: str) -> str:
    """K205V is 2020-05-31. The century, the month and the day are digits to the base 36."""
    if not re.fullmatch(r"[A-Z]\d\d[1-9A-C][1-9A-V]", date):
        return date
    return f"{int(date[0], 36)}{date[1:3]}-{int(date[3], 36)}-{int(date[4], 36)}"
