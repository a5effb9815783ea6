"""The columns of a table of input: their titles, their units, and numbers with either decimal mark."""

import contextlib
import math
import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ...core.errors import InputError
from ...results.filters import compute
from ..schema import units
from ..schema.sections import inside
from ..schema.units import Dimension

_TITLE = re.compile(r"(.*?)\s*(?:(\([^()]*\)\^?\d)|[(\[]\s*(.*?)\s*[)\]])?", re.DOTALL)
_NUMERIC = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?", re.ASCII)
PLAIN_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CONTROLS, _SPACES = r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f\x{200b}\x{feff}]", r"[\s\x0b\x1c-\x1f\x85\p{Z}]+"
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 is a fraction in one country and thousands in another
_TYPED = str.maketrans({"\N{MINUS SIGN}": "-"})
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_ROWS_THAT_VOTE = 2000  # on the decimal mark


def bare_name(title: str) -> str:
    """A column's title without its unit in brackets."""
    return _split_title(title)[0]


def plain_name(title: str) -> str:
    """The same without its letter case or its kind of spaces."""
    return re.sub(r"[\s_.-]+", "_", bare_name(title).lower())


def _split_title(title: str) -> tuple[str, str]:
    title = unicodedata.normalize("NFKC", title[:500]).replace("\ufeff", "").replace("\u200b", "")
    match = _TITLE.fullmatch(title.strip().lstrip("#'").strip())
    return (match[1], match[2] or match[3] or "") if match else (title, "")


def _matching(texts: pa.Array, pattern: str) -> np.ndarray:
    return compute.match_substring_regex(texts, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


@dataclass
class Sheet:
    """Columns of cells. `problems` gathers what is wrong with each row, by its index, as columns are read."""

    titles: list[str]
    cells: list[pa.Array]  # of text, or as a Parquet file types them
    lines: np.ndarray
    place: str = "line"
    separator: str = ","
    problems: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    stops_at_a_problem: bool = True  # so that only the first need be found
    _decimal_mark: str | None = None
    _tidied: set[int] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> int | None:
        """The column with the first of these plain names that is there. Of q and Q, it is the one in lower case."""
        for name in names:
            found = [k for k, title in enumerate(self.titles) if plain_name(title) == name]
            found = [k for k in found if bare_name(self.titles[k]) == name] or found
            if len(found) > 1:
                raise InputError(f'has two columns called "{name}". Keep one.')
            if found:
                return found[0]
        return None

    def where(self, row: int) -> str:
        return f"{self.place} {self.lines[row]}"

    def complain(self, row: int, problem: str) -> None:
        self.problems.setdefault(row, f"{self.where(row)}: {problem}")

    def warn(self, rows: np.ndarray, text: str) -> None:
        """Of the rows that this mask marks."""
        if count := int(np.count_nonzero(rows)):
            self.warnings.append(f"{self.where(int(rows.argmax()))}{f' and {count - 1:,} more' * (count > 1)}: {text}")

    def require_sound(self) -> None:
        if self.problems:
            raise InputError(f"{self.problems[min(self.problems)]}. Correct it.")

    def strings(self, column: int) -> pa.Array:
        """The cells as text, without control characters and stray spaces."""
        cells = self.cells[column]
        if column in self._tidied:
            return cells
        try:
            texts = compute.ascii_trim_whitespace(cells.cast(pa.string()).fill_null(""))
        except pa.ArrowException:
            raise InputError(
                f"holds {cells.type}. Give numbers, dates or text.", f'column "{self.titles[column]}"'
            ) from None
        if compute.any(compute.match_substring_regex(texts, "[^ -~]|  |^'")).as_py():
            texts = compute.replace_substring_regex(compute.replace_substring_regex(texts, _CONTROLS, ""), _SPACES, " ")
            texts = compute.replace_substring_regex(
                compute.ascii_trim_whitespace(texts), r"^'([=+\-@])", r"\1"
            )  # exports put an apostrophe before text that looks like a formula
        if pa.types.is_string(cells.type):
            self.cells[column] = texts
            self._tidied.add(column)
        return texts

    def release(self, column: int) -> None:
        """Give back the memory of a column that has been read."""
        self.cells[column] = pa.nulls(0)
        pa.default_memory_pool().release_unused()

    def text(self, column: int) -> list[str]:
        return self.strings(column).to_pylist()

    def unit(self, column: int) -> str:
        """The unit in brackets after the column's name, if any."""
        return _split_title(self.titles[column])[1].strip("-")

    def per_unit(self, column: int, dimension: Dimension, unit: str = "") -> float:
        """From the unit in its title, or else from `unit`, to the dimension's."""
        with inside(f'column "{self.titles[column]}"'):
            return dimension.per(self.unit(column) or unit or dimension.unit)

    def numbers(self, column: int, dimension: Dimension | None = None, unit: str | None = "") -> np.ndarray:
        """A column's numbers, NaN where a cell is empty or wrong.

        With a dimension they are put in its unit: from the cell's own, or else the title's, or else `unit`. If that is
        None, the cell or the title must have one.
        """
        cells = self.cells[column]
        if pa.types.is_duration(cells.type) and dimension:
            with inside(f'column "{self.titles[column]}"'):
                return cells.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s") * dimension.per("s")
        is_typed = pa.types.is_float64(cells.type) or pa.types.is_integer(cells.type)
        factors = np.float64(self.per_unit(column, dimension, unit or "") if dimension else 1.0)
        lacks_unit = bool(dimension and dimension.unit and unit is None and not self.unit(column))
        if is_typed and not lacks_unit:
            return cells.to_numpy(zero_copy_only=False) * factors
        texts = self.strings(column)
        if not lacks_unit and (values := self._all_plain(texts)) is not None:
            return values * factors
        if dimension:
            texts, factors = self._own_units(column, texts, dimension, math.nan if lacks_unit else factors)
        return self._each_number(column, texts) * factors

    def _all_plain(self, texts: pa.Array) -> np.ndarray | None:
        if self.separator == "," or self._mark() == ".":
            with contextlib.suppress(pa.ArrowInvalid):
                numbers = compute.if_else(compute.equal(texts, ""), None, texts).cast(pa.float64())
                if compute.all(compute.is_finite(numbers)).as_py() is not False:
                    return numbers.to_numpy(zero_copy_only=False)
        return None

    def _own_units(
        self, column: int, texts: pa.Array, dimension: Dimension, usual: float
    ) -> tuple[pa.Array, np.ndarray]:
        """The cells without the units that some end in, and the factor of each."""
        parts = compute.extract_regex(texts, r"^(?P<number>[^\pL%°]*\d\.?(?:[eE][-+]?\d+)?) ?(?P<unit>[\pL%°(/].*)?$")
        has_parts = parts.is_valid()
        named = compute.if_else(has_parts, parts.field("unit"), "").dictionary_encode()
        codes, factors, title = named.indices.to_numpy(), [], self.titles[column]
        for code, name in enumerate(named.dictionary.to_pylist()):
            try:
                factors.append(dimension.per(name) if name else usual)
                fault = f"has no unit. Give it one, or end the title with ({dimension.unit})" * math.isnan(factors[-1])
            except InputError as error:
                factors.append(math.nan)
                fault = "is not a number" if dimension in (units.NUMBER, units.COUNT) else f"cannot be read: {error}"
            for row in (
                np.flatnonzero((codes == code) & has_parts.to_numpy(zero_copy_only=False)).tolist() if fault else ()
            ):
                self.complain(row, f'{title} is "{texts[row].as_py()[:40]}", which {fault.removesuffix(".")}')
                if self.stops_at_a_problem:
                    return texts, np.full(len(texts), np.nan)
        return compute.if_else(has_parts, parts.field("number"), texts), np.array(factors)[codes]

    def _each_number(self, column: int, texts: pa.Array) -> np.ndarray:
        values, mark = np.full(len(texts), np.nan), self._mark()
        is_plain = _matching(texts, PLAIN_NUMBER.replace(r"\.", ",") if mark == "," else PLAIN_NUMBER)
        if not mark and self.separator != ",":
            is_plain &= ~_matching(texts, _EITHER_WAY.pattern)
        values[is_plain] = compute.replace_substring(texts.filter(is_plain), ",", ".").cast(pa.float64()).to_numpy()
        rows = np.flatnonzero(~is_plain & ~_matching(texts, ""))
        for row, text in zip(rows.tolist(), texts.take(rows).to_pylist(), strict=True):
            values[row] = self._number(text, row, self.titles[column])
            if row in self.problems and self.stops_at_a_problem:
                break
        if not mark and self.separator == ",":
            self.warn(
                _matching(texts, r"[-+]?[1-9]\d{0,2},\d{3}"),
                f"the comma in {self.titles[column]} is taken to mark thousands",
            )
        return values

    def _number(self, text: str, row: int, title: str) -> float:
        if not _NUMERIC.fullmatch(text):
            text = _SPACED_THOUSANDS.sub("", unicodedata.normalize("NFKC", text).translate(_TYPED))
        mark = (self._mark() or "." * (self.separator == ",")) if "," in text or self.separator != "," else "."
        if not mark and _EITHER_WAY.fullmatch(text):
            where = f'{self.where(row)}: {title} is "{text}"'
            raise InputError(f"{where}, which could be a fraction or thousands. Save it without thousands separators.")
        whole, _, fraction = text.partition(mark or ("," if text.count(",") == 1 else "."))
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+", whole):
            whole = re.sub("[.,]", "", whole)
        with contextlib.suppress(ValueError):
            if _NUMERIC.fullmatch(text):
                return float(f"{whole}.{fraction}" if fraction else whole)
        self.complain(row, f'{title} is "{text[:40]}", which is not a number')
        return math.nan

    def _mark(self) -> str:
        """The decimal mark of most numbers that can be read one way only, or "" if there is no telling."""
        if self._decimal_mark is None:
            votes, columns = {".": 0, ",": 0}, (each for each in self.cells if pa.types.is_string(each.type))
            for cell in (
                (cell or "").strip().partition(" ")[0]
                for each in columns
                for cell in each[:_ROWS_THAT_VOTE].to_pylist()
            ):
                last = cell[max(cell.rfind("."), cell.rfind(","))] if "." in cell or "," in cell else ""
                if last and _NUMERIC.fullmatch(cell) and cell.count(last) == 1 and not _EITHER_WAY.fullmatch(cell):
                    votes[last] += 1
            self._decimal_mark = "" if votes["."] == votes[","] else max(votes, key=votes.__getitem__)
        return self._decimal_mark

    def rounding(self, column: int) -> np.ndarray:
        """Half a unit of each number's last digit, as it is written."""
        parts = compute.extract_regex(
            self.strings(column), r"(?:[.,](?P<decimals>\d*))?(?:[eE]\+?(?P<power>-?\d{1,3}))?$"
        )
        power = compute.if_else(compute.equal(parts.field("power"), ""), "0", parts.field("power")).cast(pa.int64())
        return 0.5 * 10.0 ** np.clip(
            power.to_numpy() - compute.binary_length(parts.field("decimals")).to_numpy(), -30, 30
        )
