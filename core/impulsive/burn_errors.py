"""Errors of execution, on axes along a burn and across it (Gates, 1963)."""

import numpy as np

from .. import frames
from ..jit.lanes import Real


def with_errors(dv: np.ndarray, states: np.ndarray, share: Real, pointing: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Burns (n, 3) as they are flown from these states. A burn of no size is not flown, and has no errors.

    `share` lengthens each, the two `pointing` angles (..., 2) tilt it, and `fixed` (..., 3) is then added.
    """
    size, normal = np.linalg.norm(dv, axis=1), frames.rtn_axes(states)[:, 2]
    # A little of the velocity keeps the axes defined for a burn along the orbit's normal.
    axes = frames.rtn_axes(np.hstack([dv, normal + 1e-6 * states[:, 3:]]))
    first, second = np.broadcast_to(pointing, (len(dv), 2)).T
    tilt = np.hypot(first, second)
    aimed = np.column_stack([np.cos(tilt), first * np.sinc(tilt / np.pi), second * np.sinc(tilt / np.pi)])
    flown = (size * (1.0 + share))[:, None] * aimed + fixed
    return np.where(size[:, None] > 0, frames.out_of(axes, flown), dv)
