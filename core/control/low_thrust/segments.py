"""The flight of a segment, with the true longitude as its clock, and the exact derivatives of many side by side."""

import functools
from typing import Any, NamedTuple

import casadi

from ..symbolic_orbits import gauss_rates
from .transfer import DV


class Segment(NamedTuple):
    """Functions of a segment's inputs, its first longitude and length, and the engine's push, exhaust and distance."""

    end: Any
    slopes: Any
    curvature: Any  # also of weights for the end's state


@functools.cache
def segment(substeps: int, has_throttle: bool, is_solar: bool, is_movable: bool) -> Segment:
    """The inputs are the state and the thrust's direction, then any throttle, and if it `is_movable` its place.

    Without a throttle the direction is the thrust itself, and the mass stays as it is.
    """
    symbol: Any = casadi.SX.sym
    state, direction, throttle = symbol("x", 7), symbol("u", 3), symbol("t", int(has_throttle))
    place, engine, weights = symbol("L", 2), symbol("e", 3), symbol("w", 7)

    def rates(x: Any, longitude: Any) -> Any:
        push = engine[0] * (throttle * casadi.exp(x[DV] / engine[1]) if has_throttle else 1.0)
        if is_solar:
            push *= (engine[2] * (1 + x[1] * casadi.cos(longitude) + x[2] * casadi.sin(longitude)) / x[0]) ** 2
        elements, turning = gauss_rates(x, longitude, push * direction)
        return casadi.vertcat(elements, 1, push if has_throttle else 0) / turning

    end, step = state, place[1] / substeps
    for number in range(substeps):  # the classical Runge-Kutta rule
        first, middle, last = (place[0] + (number + share) * step for share in (0.0, 0.5, 1.0))
        k1 = rates(end, first)
        k2 = rates(end + step / 2 * k1, middle)
        k3 = rates(end + step / 2 * k2, middle)
        end = end + step / 6 * (k1 + 2 * (k2 + k3) + rates(end + step * k3, last))
    inputs, end = casadi.vertcat(state, direction, throttle, place[: 2 * is_movable, 0]), casadi.cse(end)
    given, options = [inputs, symbol("unused", 2) if is_movable else place, engine], {"cse": True}
    curvature = casadi.hessian(casadi.dot(weights, end), inputs)[0]
    return Segment(
        casadi.Function("end", given, [end]),
        casadi.Function("slopes", given, [casadi.jacobian(end, inputs)], options),
        casadi.Function("curvature", [*given, weights], [curvature], options),
    )


def block_diagonal(function: Any, count: int, *arguments: Any) -> Any:
    """The function's matrices for `count` columns of arguments, along a diagonal."""
    pattern = casadi.diagcat(*[function.sparsity_out(0)] * count)
    return casadi.sparsity_cast(function.map(count)(*arguments), pattern)
