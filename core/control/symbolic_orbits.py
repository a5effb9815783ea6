"""Two-body motion in modified equinoctial elements, as CasADi expressions. Units make mu 1."""

from typing import Any

import casadi

QUIET = {"print_time": False, "show_eval_warnings": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
"""Options that keep a solver from printing."""


def state_of(elements: Any, longitude: Any) -> tuple[Any, Any]:
    """The position and the velocity, from a column of p, f, g, h and k."""
    p, f, g, h, k = casadi.vertsplit(elements[:5])
    square, cosine, sine = 1 + h * h + k * k, casadi.cos(longitude), casadi.sin(longitude)
    first = casadi.vertcat(1 + h * h - k * k, 2 * h * k, -2 * k) / square
    second = casadi.vertcat(2 * h * k, 1 - h * h + k * k, 2 * h) / square
    position = p / (1 + f * cosine + g * sine) * (cosine * first + sine * second)
    return position, ((cosine + f) * second - (sine + g) * first) / casadi.sqrt(p)


def onto_rtn(position: Any, velocity: Any, vector: Any) -> Any:
    radial, momentum = position / casadi.norm_2(position), casadi.cross(position, velocity)
    normal = momentum / casadi.norm_2(momentum)
    return casadi.horzcat(radial, casadi.cross(normal, radial), normal).T @ vector


def time_at(elements: Any, longitude: Any) -> Any:
    """On an ellipse: the mean longitude over the mean motion. It is smooth, and counts whole turns."""
    p, f, g = casadi.vertsplit(elements[:3])
    cosine, sine, flat = casadi.cos(longitude), casadi.sin(longitude), casadi.sqrt(1 - f * f - g * g)
    e_sine, e_cosine = f * sine - g * cosine, f * cosine + g * sine
    mean = longitude - 2 * casadi.atan2(e_sine, 1 + flat + e_cosine) - flat * e_sine / (1 + e_cosine)
    return mean * (p / flat**2) ** 1.5


def periapsis_clearance(elements: Any, radius: Any) -> Any:
    """Not negative where the periapsis is at least this radius, if p is too. Columns are orbits."""
    return (elements[0, :] / radius - 1) ** 2 - elements[1, :] ** 2 - elements[2, :] ** 2


def gauss_rates(elements: Any, longitude: Any, acceleration: Any) -> tuple[Any, Any]:
    """The rates of the five elements and of the longitude, under an acceleration on RTN axes.

    They are Gauss's variational equations, in the form of Walker, Ireland and Owens (1985).
    """
    p, f, g, h, k = casadi.vertsplit(elements[:5])
    cosine, sine, root = casadi.cos(longitude), casadi.sin(longitude), casadi.sqrt(p)
    w, tilt, half_square = 1 + f * cosine + g * sine, h * sine - k * cosine, (1 + h * h + k * k) / 2
    radial, along, normal = casadi.vertsplit(root / w * acceleration)
    rates = casadi.vertcat(
        2 * p * along,
        w * sine * radial + ((w + 1) * cosine + f) * along - tilt * g * normal,
        -w * cosine * radial + ((w + 1) * sine + g) * along + tilt * f * normal,
        half_square * cosine * normal,
        half_square * sine * normal,
    )
    return rates, w * w / (p * root) + tilt * normal
