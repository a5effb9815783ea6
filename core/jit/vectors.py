"""Three-vectors as tuples, of floats or of lanes, so that they live in registers."""

import math
from typing import TypeAlias

import numpy as np

from .decorators import inlined
from .lanes import Real, fma

Vector: TypeAlias = tuple[Real, Real, Real]


@inlined
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scale(factor: Real, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inlined
def combine(p: Real, a: Vector, q: Real, b: Vector) -> Vector:
    """p a + q b."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inlined
def dot(a: Vector, b: Vector) -> Real:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def norm(a: Vector) -> Real:
    return math.sqrt(dot(a, a))


@inlined
def unit(a: Vector) -> Vector:
    return scale(1.0 / norm(a), a)


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _difference_of_products(a: Real, b: Real, c: Real, d: Real) -> Real:
    """a b - c d without cancellation (Kahan)."""
    rounded = c * d
    return fma(a, b, -rounded) - fma(c, d, -rounded)


@inlined
def exact_cross(a: Vector, b: Vector) -> Vector:
    """The cross product, right to the last bits even of nearly parallel vectors."""
    return (
        _difference_of_products(a[1], b[2], a[2], b[1]),
        _difference_of_products(a[2], b[0], a[0], b[2]),
        _difference_of_products(a[0], b[1], a[1], b[0]),
    )


@inlined
def read(rows: np.ndarray, row: int, first: int) -> Vector:
    """Three neighbouring columns of one row."""
    return rows[row, first], rows[row, first + 1], rows[row, first + 2]


@inlined
def write(rows: np.ndarray, row: int, first: int, a: Vector) -> None:
    rows[row, first], rows[row, first + 1], rows[row, first + 2] = a
