"""Division and square roots by Newton's method, for loops that would otherwise wait for the processor's one divider.

They start from AVX-512's estimates of 14 bits, and have over 80 before the last rounding. So they give the divider's
own result, but for the last bit about once in a billion. Zero as a divisor or under a root gives NaN, as does infinity.
Floats, and other processors, use the divider.
"""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload

from .decorators import KERNEL_OPTIONS, has_wide_registers
from .lanes import LanesType, Real, fma

_REGISTER = ir.VectorType(ir.DoubleType(), 8)


def _estimate(instruction: str) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        every_lane = ir.IntType(8)(-1)
        kind = ir.FunctionType(_REGISTER, [_REGISTER, _REGISTER, every_lane.type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.avx512.{instruction}.pd.512")
        return builder.call(function, [values[0], _REGISTER(None), every_lane])

    return intrinsic(lambda _typing, x: (x(x), emit))


_rough_inverse, _rough_inverse_root = _estimate("rcp14"), _estimate("rsqrt14")


def quotient(a: Real, b: Real) -> Real:
    return a / b


def square_root(x: Real) -> Real:
    return math.sqrt(x)


def _iterated_quotient(a: Real, b: Real) -> Real:
    inverse = _rough_inverse(b)
    error = fma(-b, inverse, 1.0)
    inverse = fma(inverse, fma(error, error, error), inverse)
    near = a * inverse
    return fma(fma(-b, near, a), inverse, near)


def _iterated_root(x: Real) -> Real:
    inverse = _rough_inverse_root(x)
    root, half_inverse = x * inverse, 0.5 * inverse
    error = fma(-root, half_inverse, 0.5)
    root, half_inverse = fma(root, error, root), fma(half_inverse, error, half_inverse)
    root = fma(fma(-root, root, x), half_inverse, root)
    return fma(fma(-root, root, x), half_inverse, root)


def _fills_a_register(kind: Any) -> bool:
    return isinstance(kind, LanesType) and kind.width == _REGISTER.count and has_wide_registers()


_register = {"jit_options": KERNEL_OPTIONS | {"forceinline": True}, "strict": False}
overload(quotient, **_register)(lambda a, b: _iterated_quotient if _fills_a_register(b) else quotient)
overload(square_root, **_register)(lambda x: _iterated_root if _fills_a_register(x) else square_root)
