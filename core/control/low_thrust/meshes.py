"""The first guess of a transfer, and the finer meshes that follow from a solution."""

import itertools
import math

import numpy as np

from ...conics.equinoctial import NEARLY_WHOLE, TURN, mean_motion, wrapped
from .transfer import TIME, Path, Transfer, closeness

_ROUGH_SEGMENTS, _FINE_SEGMENTS = (10, 20), (24, 60)  # for each revolution, and at least
_OFF_BELOW, _ON_ABOVE = 0.02, 0.98  # shares of the greatest throttle
_BURN_ANGLE, _COAST_ANGLE = TURN / 48, TURN / 20  # the longest segments of the last mesh
_STEERING_ANGLE = math.radians(4.0)  # the most by which its thrust turns from one segment to the next
_LEAST_BURN_SEGMENTS, _MOST_FINER = 160, 8.0  # a short transfer can afford a mesh that is finer than those ask
_MANY_BURN_SEGMENTS = 1000  # beyond which it is coarser


def end_elements(transfer: Transfer, depart: float, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """Of the first and the last orbit. A flyby's last is an ellipse from the origin's radius to the target's place."""
    first, last = transfer.origin.at(depart), transfer.target.at(depart + duration)
    if transfer.is_flyby:
        near, far = (1.0 / closeness(each[None], each[5:])[0] for each in (first, last))
        _, _, _, h, k, longitude = last
        cosine, sine, square = math.cos(longitude), math.sin(longitude), 1.0 + h * h + k * k
        x = (cosine * (1.0 + h * h - k * k) + 2.0 * h * k * sine) / square
        y = (sine * (1.0 - h * h + k * k) + 2.0 * h * k * cosine) / square
        latitude, e = math.asin(2.0 * (h * sine - k * cosine) / square), (near - far) / (near + far)
        longitude += float(wrapped(np.array(math.atan2(y, x) - longitude)))
        cosine, sine, tilt = math.cos(longitude), math.sin(longitude), math.tan(0.5 * latitude)
        last = np.array([far * (1.0 + e), e * cosine, e * sine, tilt * sine, -tilt * cosine, longitude])
    return first, last


def usual_sweeps(transfer: Transfer, depart: float, duration: float) -> tuple[float, float, float]:
    """The longitude swept on the slower end's orbit, on a steady spiral between the two, and on the quicker one."""
    slow, quick = sorted(float(mean_motion(each)) for each in end_elements(transfer, depart, duration))
    spiral = np.mean(np.linspace(slow ** (1 / 3), quick ** (1 / 3), 9) ** 3)
    return slow * duration, float(spiral) * duration, quick * duration


def least_sweep(transfer: Transfer, depart: float, duration: float) -> float:
    first, last = end_elements(transfer, depart, duration)
    return (last[5] - first[5] + NEARLY_WHOLE) % TURN - NEARLY_WHOLE


def straight_line(transfer: Transfer, depart: float, duration: float, revolutions: int) -> Path:
    """Elements that change evenly with the longitude, and no thrust."""
    first, last = end_elements(transfer, depart, duration)
    sweep = max(least_sweep(transfer, depart, duration) + TURN * revolutions, 1e-3)
    most_e = min(max(math.hypot(*each[1:3]) for each in (first, last)), 0.97)
    count = _count(sweep * max(1.0, 0.5 / math.sqrt(1.0 - most_e)), _ROUGH_SEGMENTS)
    longitudes, states = np.linspace(first[5], first[5] + sweep, count + 1), np.zeros((count + 1, 7))
    states[:, :5] = np.linspace(first[:5], last[:5], count + 1)
    states[:, 0] = np.geomspace(first[0], last[0], count + 1)
    nearness = 1.0 + states[:, 1] * np.cos(longitudes) + states[:, 2] * np.sin(longitudes)
    beyond_asymptote = nearness < 0.02
    beyond_asymptote[[0, -1]] = False
    states[beyond_asymptote, 1:3] *= (0.98 / (1.0 - nearness[beyond_asymptote]))[:, None]
    paces = closeness(states, longitudes) ** -2 / np.sqrt(states[:, 0])
    states[1:, TIME] = np.cumsum(paces[1:] + paces[:-1])
    states[:, TIME] *= duration / states[-1, TIME]
    directions, turns = np.tile([0.0, 1.0, 0.0], (count, 1)), round((longitudes[-1] - last[5]) / TURN)
    return Path(longitudes, states, directions, np.zeros(count), np.zeros(3), depart, turns)


def _count(sweep: float, segments: tuple[int, int]) -> int:
    return max(segments[1], math.ceil(segments[0] * sweep / TURN))


def finer(path: Path) -> Path:
    """With segments that are shorter far out, where the craft spends its time."""
    longitudes = np.linspace(path.longitudes[0], path.longitudes[-1], 8 * len(path.throttles) + 1)
    states = path.on_mesh(longitudes).states
    density = 0.5 + 0.5 / np.maximum(closeness(states, longitudes) * states[:, 0], 0.05) ** 0.75
    needed = np.append(0.0, np.cumsum(0.5 * (density[1:] + density[:-1]) * np.diff(longitudes)))
    count = max(_count(needed[-1], _FINE_SEGMENTS), len(path.throttles))
    return path.on_mesh(np.interp(np.linspace(0.0, needed[-1], count + 1), needed, longitudes))


def _burns(path: Path, ceiling: float) -> np.ndarray:
    """The first and last longitude of each burn. A segment at part throttle burns on the side of a fuller neighbour."""
    shares = np.clip(path.throttles / (ceiling * (1.0 + path.overload)), 0.0, 1.0)
    padded, burns = np.pad(shares, 1, "edge"), list[list[float]]()
    for k, share in enumerate(shares):
        first, last, before, after = *path.longitudes[k : k + 2], padded[k], padded[k + 2]
        length = share * (last - first)
        if share > _ON_ABOVE:
            pieces = [[first, last]]
        elif min(before, after) > share > _OFF_BELOW:
            pieces = [[first, first + 0.5 * length], [last - 0.5 * length, last]]
        elif max(before, after) < share:
            pieces = [[0.5 * (first + last - length), 0.5 * (first + last + length)]]
        else:
            pieces = [
                [first, first + length] if before > after or (before == after and not k) else [last - length, last]
            ]
        for piece in pieces if share > _OFF_BELOW else ():
            if burns and piece[0] <= burns[-1][1]:
                burns[-1][1] = piece[1]
            else:
                burns.append(piece)
    spans = np.reshape(burns, (-1, 2))
    middles = spans.mean(axis=1, keepdims=True)
    return middles + ceiling * (spans - middles) if ceiling < 1.0 else spans


def switched(path: Path, ceiling: float) -> tuple[Path, np.ndarray]:
    """A mesh of burns at full thrust and of coasts, and its nodes at which the engine is switched.

    A burn's segments are short where the thrust turns quickly.
    """
    first, last, burns = path.longitudes[0], path.longitudes[-1], _burns(path, ceiling)
    edges = np.concatenate([[first], burns.ravel(), [last]])
    middles = 0.5 * (path.longitudes[1:] + path.longitudes[:-1])
    turns = np.arccos(np.clip(np.vecdot(path.directions[1:], path.directions[:-1]), -1.0, 1.0))
    turns *= np.minimum(path.throttles[1:], path.throttles[:-1]) > _OFF_BELOW * ceiling
    turned = np.interp(path.longitudes, middles, np.append(0.0, np.cumsum(turns)))
    needed = np.append(
        0.0, np.cumsum(np.maximum(np.diff(path.longitudes) / _BURN_ANGLE, np.diff(turned) / _STEERING_ANGLE))
    )
    in_burns = max(float(np.diff(np.interp(burns, path.longitudes, needed)).sum()), 1e-9)
    needed *= max(min(_LEAST_BURN_SEGMENTS / in_burns, _MOST_FINER), min(1.0, _MANY_BURN_SEGMENTS / in_burns) ** 0.5)
    longitudes, throttles, joints = [first], list[float](), [0]
    for phase, span in enumerate(itertools.pairwise(edges)):
        if span[1] > span[0]:
            if is_burn := phase % 2:
                low, high = np.interp(span, path.longitudes, needed)
                nodes = np.interp(np.linspace(low, high, max(3, math.ceil(high - low) + 1)), needed, path.longitudes)
            else:
                nodes = np.linspace(*span, math.ceil((span[1] - span[0]) / _COAST_ANGLE) + 1)
            longitudes += nodes[1:].tolist()
            throttles += [is_burn * (1.0 + path.overload)] * (len(nodes) - 1)
            joints.append(len(throttles))
    return path.on_mesh(np.array(longitudes))._replace(throttles=np.array(throttles)), np.array(joints)
