"""Frames. `axes` has the fixed ones and an orbit's own, and `named` those that a job may name about a body."""

from .axes import ECLIPTIC_POLE, ecliptic_to_icrf, from_rtn, icrf_to_ecliptic, onto, out_of, rtn_axes, vnc_axes

__all__ = [
    "ECLIPTIC_POLE",
    "ecliptic_to_icrf",
    "from_rtn",
    "icrf_to_ecliptic",
    "onto",
    "out_of",
    "rtn_axes",
    "vnc_axes",
]
