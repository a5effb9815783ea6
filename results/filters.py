"""Row filters such as `c3_km2_s2 < 10 and status == "ok"`. They are parsed, never executed as Python."""

import ast
import functools
import operator
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..core.errors import InputError, suggest

compute: Any = pc  # its functions are made at import, out of a type checker's sight

_OPERATORS: dict[type, Any] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: lambda a, b: a.cast(pa.float64()) / b,
    ast.And: operator.and_,
    ast.Or: operator.or_,
}
_UNIT = r"(_(km|m|s|h|d|yr|kg|deg|n|pa|utc|mjd|tdb)\d?)*"
_FORM = 'Write comparisons joined by and, or, not: c3_km2_s2 < 10 and status == "ok".'


def require_columns(names: list[str], schema: pa.Schema, field: str) -> None:
    for name in names:
        if name not in schema.names:
            raise InputError(f'there is no column "{name}". {suggest(name, schema.names)}', field)


def full_names(names: Sequence[str], columns: list[str], field: str) -> list[str]:
    """The columns that these names mean. A name may lack its unit; one of a date then means the first form of it."""

    def full_name(name: str) -> str:
        alike = [each for each in columns if re.fullmatch(re.escape(name) + _UNIT, each, re.IGNORECASE)]
        if name in columns or len({re.sub("_(utc|mjd_tdb)$", "", each) for each in alike}) == 1:
            return name if name in columns else alike[0]
        fix = f"Write {' or '.join(alike)}." if alike else suggest(name, columns)
        raise InputError(f'there is no column "{name}". {fix}', field)

    return [full_name(name) for name in names]


class Filter:
    """`expression` selects rows, and reads only `columns`."""

    def __init__(self, text: str, schema: pa.Schema) -> None:
        self._schema = schema
        self.columns: list[str] = []
        try:
            self.expression = self._build(ast.parse(text.strip(), mode="eval").body)
            schema.empty_table().filter(self.expression)
        except InputError:
            raise
        except (SyntaxError, RecursionError, KeyError, ValueError, TypeError, OverflowError, pa.ArrowException):
            raise InputError(f"cannot apply {text!r}. {_FORM}", "where") from None

    def _build(self, node: ast.expr, dates: bool = False) -> Any:
        match node:
            case ast.BoolOp(op=op, values=values):
                return functools.reduce(_OPERATORS[type(op)], map(self._build, values))
            case ast.Compare(left=left, ops=[ast.In() | ast.NotIn() as op], comparators=[choices]):
                inside = self._build(left).isin(list(ast.literal_eval(choices)))
                return inside if isinstance(op, ast.In) else ~inside
            case ast.Compare(left=left, ops=ops, comparators=comparators):
                dates = any(self._is_date(term) for term in (left, *comparators))
                terms = [self._build(term, dates) for term in (left, *comparators)]
                tests = (_OPERATORS[type(op)](terms[k], terms[k + 1]) for k, op in enumerate(ops))
                return functools.reduce(operator.and_, tests)
            case ast.BinOp(left=left, op=op, right=right):
                return _OPERATORS[type(op)](self._build(left), self._build(right))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return ~self._build(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return compute.negate(self._build(operand))
            case ast.Call(func=ast.Name(id="abs"), args=[argument]):
                return compute.abs(self._build(argument))
            case ast.Constant(value=str(text)) if dates:
                moment = datetime.fromisoformat(text)
                return pc.scalar(moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC))
            case ast.Constant(value=bool() | int() | float() | str() as value):
                return pc.scalar(value)
            case ast.Name() | ast.Attribute():
                name = ast.unparse(node)
                require_columns([name], self._schema, "where")
                self.columns.append(name)
                return pc.field(name)
        raise SyntaxError

    def _is_date(self, node: ast.expr) -> bool:
        name = ast.unparse(node)
        return name in self._schema.names and pa.types.is_timestamp(self._schema.field(name).type)
