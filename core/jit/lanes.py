"""A SIMD number for numba: several doubles that take arithmetic together, one case in each lane.

A kernel written with operators, `math.sqrt`, `abs`, `where` and `fma` compiles for a float or for lanes.
Comparing lanes gives a mask, which takes `&`, `|` and `~`. No operation but `any_lane` mixes lanes, so a
case's result never depends on its neighbours.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.datamodel.registry import register_default
from numba.core.extending import intrinsic, lower_builtin, type_callable

Real: TypeAlias = Any
"""A float, or lanes of them."""
Truth: TypeAlias = Any
"""A bool, or a mask of them."""

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width, self.vector = width, ir.VectorType(_DOUBLE, width)
        super().__init__(f"lanes{width}")


class MaskType(types.Type):
    def __init__(self, width: int) -> None:
        self.width, self.vector = width, ir.VectorType(ir.IntType(1), width)
        super().__init__(f"mask{width}")


@register_default(LanesType)
@register_default(MaskType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType | MaskType) -> None:
        super().__init__(manager, kind, kind.vector)


def _common(*kinds: Any) -> Any:
    """The type of arithmetic on these: lanes if any is, else a float."""
    return next((kind for kind in kinds if isinstance(kind, LanesType)), types.float64)


def _widen(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if isinstance(kind, LanesType):
        return value
    number = context.cast(builder, value, kind, types.float64)
    if not isinstance(wanted, LanesType):
        return number
    first = builder.insert_element(wanted.vector(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, wanted.width)(None))


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    return [_widen(context, builder, value, kind, _common(*kinds)) for value, kind in zip(values, kinds, strict=True)]


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(kind, [kind] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}"), values)


def _define_binary(operation: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    def result(a: Any, b: Any) -> Any:
        lanes = _common(a, b)
        if isinstance(lanes, LanesType) and all(isinstance(kind, LanesType | types.Number) for kind in (a, b)):
            return MaskType(lanes.width) if gives_mask else lanes
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    type_callable(operation)(lambda _: result)
    for pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(operation, *pair)(lower)


def _define_unary(operation: Any, kind: type, emit: Callable[..., Any]) -> None:
    type_callable(operation)(lambda _: lambda a: a if isinstance(a, kind) else None)
    lower_builtin(operation, kind)(lambda _context, builder, _signature, values: emit(builder, values[0]))


def _define_logic(operation: Any, name: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: a if isinstance(a, MaskType) and a == b else None)
    lower_builtin(operation, MaskType, MaskType)(lambda _c, builder, _s, values: getattr(builder, name)(*values))


for _name, _operations in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}.items():
    for _operation in _operations:
        _define_binary(_operation, lambda builder, a, b, name=_name: getattr(builder, name)(a, b, flags=("contract",)))
for _symbol, _operation in {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
}.items():
    _define_binary(_operation, lambda builder, a, b, symbol=_symbol: builder.fcmp_ordered(symbol, a, b), True)
_define_unary(operator.neg, LanesType, lambda builder, a: builder.fneg(a))
_define_unary(abs, LanesType, lambda builder, a: _call(builder, "fabs", a))
_define_unary(math.sqrt, LanesType, lambda builder, a: _call(builder, "sqrt", a))
_define_unary(operator.invert, MaskType, lambda builder, a: builder.xor(a, a.type([1] * a.type.count)))
_define_logic(operator.and_, "and_")
_define_logic(operator.or_, "or_")


def _primitive(definition: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(definition)  # pyright: ignore[reportReturnType]


@_primitive
def where(_typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes` where the condition holds and `no` elsewhere. Both are evaluated."""
    result = LanesType(condition.width) if isinstance(condition, MaskType) else _common(yes, no)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = (_widen(context, builder, values[k], signature.args[k], result) for k in (1, 2))
        return builder.select(values[0], *choices)

    return result(condition, yes, no), emit


@_primitive
def fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with a single rounding, on any processor."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "fma", *_operands(context, builder, signature.args, values))

    return _common(a, b, c)(a, b, c), emit


@_primitive
def any_lane(_typing: Any, mask: Any) -> Any:
    """Whether the mask holds in at least one lane."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if not isinstance(mask, MaskType):
            return values[0]
        bits = builder.bitcast(values[0], ir.IntType(mask.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


@_primitive
def rough_power(_typing: Any, x: Any, power: Any) -> Any:
    """Lanes of x^power to a few percent, from the bits of the exponent: enough to choose a step."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide, narrow = ir.VectorType(ir.IntType(64), x.width), ir.VectorType(_INDEX, x.width)
        high_word, bias = wide([32] * x.width), x.vector([(1023 - 0.045) * 2**20] * x.width)
        bits = builder.trunc(builder.lshr(builder.bitcast(_call(builder, "fabs", values[0]), wide), high_word), narrow)
        logarithm = builder.fsub(builder.sitofp(bits, x.vector), bias)
        scaled = builder.fadd(builder.fmul(logarithm, _widen(context, builder, values[1], power, x)), bias)
        return builder.bitcast(builder.shl(builder.zext(builder.fptosi(scaled, narrow), wide), high_word), x.vector)

    return x(x, power), emit


def _address(context: Any, builder: Any, signature: Any, values: Any, lanes: LanesType) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), lanes.vector.as_pointer())


def lane_access(width: int) -> tuple[Callable[..., Real], Callable[..., None]]:
    """`load(array, offset)` and `store(array, offset, value)` for lanes of a contiguous array, unchecked."""
    lanes = LanesType(width)

    def load(_typing: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, signature, values, lanes), align=8)

        return lanes(array, offset), emit

    def store(_typing: Any, array: Any, offset: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            stored = _widen(context, builder, values[2], signature.args[2], lanes)
            builder.store(stored, _address(context, builder, signature, values, lanes), align=8)
            return context.get_dummy_value()

        return types.none(array, offset, value), emit

    return _primitive(load), _primitive(store)


def vector_access(width: int) -> tuple[Callable[..., Any], Callable[..., None]]:
    """`load(table, row)` and `store(table, row, vector)` for lanes of rows of a packed table (n, 3), unchecked."""
    lanes, rows = LanesType(width), ir.VectorType(_DOUBLE, 3 * width)
    vector = types.UniTuple(lanes, 3)

    def address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.bitcast(builder.gep(data, [builder.mul(values[1], values[1].type(3))]), rows.as_pointer())

    def picked(builder: Any, first: Any, second: Any, places: Any) -> Any:
        return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(places))(list(places)))

    def load(_typing: Any, table: Any, _row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            numbers = builder.load(address(context, builder, signature, values), align=8)
            axes = [picked(builder, numbers, numbers, range(axis, 3 * width, 3)) for axis in range(3)]
            return context.make_tuple(builder, vector, axes)

        return vector(table, types.intp), emit

    def store(_typing: Any, table: Any, _row: Any, _vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            x, y, z = cgutils.unpack_tuple(builder, values[2])
            xy, zz = picked(builder, x, y, range(2 * width)), picked(builder, z, z, range(2 * width))
            numbers = picked(builder, xy, zz, [axis * width + lane for lane in range(width) for axis in range(3)])
            builder.store(numbers, address(context, builder, signature, values), align=8)
            return context.get_dummy_value()

        return types.none(table, types.intp, vector), emit

    return _primitive(load), _primitive(store)


@_primitive
def prefetch(_typing: Any, array: Any, _offset: Any) -> Any:
    """Ask for the number this far from an array's start to be cached. Any offset is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        place = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INDEX, _INDEX, _INDEX])
        to_read, second_level, is_data = _INDEX(0), _INDEX(2), _INDEX(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, to_read, second_level, is_data])
        return context.get_dummy_value()

    return types.none(array, types.intp), emit
