"""The columns of a table of input: their titles, their units, and numbers with either decimal mark."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.errors import InputError
from ..schema.sections import inside
from ..schema.units import Dimension

_TITLE = re.compile(r"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]])?", re.DOTALL)
_NUMERIC = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?", re.ASCII)
_CONTROLS = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f]")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 is a fraction in one country and thousands in another
_TYPED = str.maketrans({"\N{MINUS SIGN}": "-"})
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}(?!\d))")


def plain_name(title: str) -> str:
    """A column's title without its case, its unit in brackets or its kind of spaces."""
    return re.sub(r"[\s_.-]+", "_", _split_title(title)[0].lower())


def _split_title(title: str) -> tuple[str, str]:
    match = _TITLE.fullmatch(unicodedata.normalize("NFKC", title).strip().lstrip("#").strip())
    return (match[1], match[2] or "") if match else (title, "")


@dataclass
class Sheet:
    """Columns of cells. `problems` gathers what is wrong with each row, by its index, as columns are read."""

    titles: list[str]
    cells: list[Sequence[Any]]
    lines: Sequence[int]
    place: str = "line"
    separator: str = ","
    problems: dict[int, str] = field(default_factory=dict)
    _decimal_mark: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> int | None:
        """The column with the first of these plain names that is there."""
        plain = [plain_name(title) for title in self.titles]
        name = next((name for name in names if name in plain), None)
        if name is not None and plain.count(name) > 1:
            raise InputError(f'has two columns called "{name}". Keep one.')
        return None if name is None else plain.index(name)

    def complain(self, row: int, problem: str) -> None:
        self.problems.setdefault(row, f"{self.place} {self.lines[row]}: {problem}")

    def require_sound(self) -> None:
        if self.problems:
            raise InputError(f"{self.problems[min(self.problems)]}. Correct it.")

    def text(self, column: int) -> list[str]:
        return ["" if cell is None else " ".join(_CONTROLS.sub("", str(cell)).split()) for cell in self.cells[column]]

    def unit(self, column: int) -> str:
        """The unit in brackets after the column's name, if any."""
        return _split_title(self.titles[column])[1]

    def numbers(self, column: int, dimension: Dimension | None = None, unit: str = "") -> np.ndarray:
        """A column's numbers, NaN where a cell is empty or wrong.

        With a dimension they are put in its unit, from the one in the title or else from `unit`.
        """
        cells, title = self.cells[column], self.titles[column]
        if isinstance(cells, np.ndarray):
            values = cells.astype(float)
        else:
            values = np.array([self._number(text, row, title) for row, text in enumerate(self.text(column))])
        if dimension is None:
            return values
        unit = self.unit(column) or unit or dimension.unit
        with contextlib.suppress(InputError):
            return values * dimension.per(unit)
        with inside(f'column "{title}"'):
            return values * dimension.per(unit.lower() if unit.isupper() else unit)

    def _number(self, text: str, row: int, title: str) -> float:
        if not text:
            return math.nan
        if not _NUMERIC.fullmatch(text):
            text = _SPACED_THOUSANDS.sub("", unicodedata.normalize("NFKC", text).translate(_TYPED))
        mark = self._mark() if "," in text or (self.separator != "," and "." in text) else "."
        if not mark and _EITHER_WAY.fullmatch(text):
            where = f'{self.place} {self.lines[row]}: {title} is "{text}"'
            raise InputError(f"{where}, which could be a fraction or thousands. Save it without thousands separators.")
        whole, _, fraction = text.partition(mark or ("," if text.count(",") == 1 else "."))
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+", whole):
            whole = re.sub("[.,]", "", whole)
        try:
            if _NUMERIC.fullmatch(text):
                return float(f"{whole}.{fraction}" if fraction else whole)
        except ValueError:
            pass
        self.complain(row, f'{title} is "{text[:40]}", which is not a number')
        return math.nan

    def _mark(self) -> str:
        """The decimal mark of most numbers that can be read one way only, or "" if there is no telling."""
        if self._decimal_mark is None:
            votes = {".": 0, ",": 0}
            for cell in (str(cell).strip() for column in self.cells for cell in column[:2000]):
                last = cell[max(cell.rfind("."), cell.rfind(","))] if "." in cell or "," in cell else ""
                if last and _NUMERIC.fullmatch(cell) and cell.count(last) == 1 and not _EITHER_WAY.fullmatch(cell):
                    votes[last] += 1
            self._decimal_mark = "" if votes["."] == votes[","] else max(votes, key=votes.__getitem__)
        return self._decimal_mark
