"""Uniform draws in (0, 1) that any case can make alone, from the seed, a name and its own number.

Each name has its own stream, so one parameter's draws do not depend on which others there are.
"""

import functools
import hashlib
from typing import Any

import numpy as np

MOST_SOBOL_POINTS = 2**32


def stream(seed: int, name: str, *place: int) -> np.random.SeedSequence:
    words = np.frombuffer(hashlib.sha256(name.encode()).digest()[:16], "<u4")
    return np.random.SeedSequence(seed, spawn_key=(*map(int, words), *place))


def random_draws(seed: int, name: str, cases: range) -> np.ndarray:
    bits = np.random.PCG64(stream(seed, name)).advance(cases.start).random_raw(len(cases))
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def latin_draws(seed: int, name: str, cases: range, total: int) -> np.ndarray:
    """One draw in each of `total` equal strata, which the cases visit in a random order.

    This is Latin hypercube sampling (McKay, Beckman and Conover, 1979).
    """
    keys = stream(seed, name, 1).generate_state(6, np.uint64)
    half = np.uint64(max(1, ((total - 1).bit_length() + 1) // 2))
    mask = (np.uint64(1) << half) - np.uint64(1)
    strata, pending = np.arange(cases.start, cases.stop, dtype=np.uint64), np.arange(len(cases))
    while len(pending):  # a Feistel permutation of a power of four, applied until it lands back inside
        high, low = strata[pending] >> half, strata[pending] & mask
        for key in keys:
            high, low = low, high ^ (_mix(low ^ key) & mask)
        strata[pending] = high << half | low
        pending = pending[strata[pending] >= total]
    return np.minimum((strata + random_draws(seed, name, cases)) / total, 1.0 - 2.0**-53)


def sobol_draws(seed: int, name: str, cases: range, dimension: int) -> np.ndarray:
    """One coordinate of Sobol's sequence (Joe and Kuo, 2008, from SciPy), under Owen's scrambling (1995)."""
    index = np.arange(cases.start, cases.stop, dtype=np.uint64)
    points, flips = np.zeros(len(cases), np.uint64), np.zeros(len(cases), np.uint64)
    for bit, direction in enumerate(_directions(dimension)[: (cases.stop - 1).bit_length()]):
        points ^= (index >> np.uint64(bit) & np.uint64(1)) * direction
    for digit, key in enumerate(stream(seed, name, 2).generate_state(32, np.uint64)):
        flips |= (_mix(points >> np.uint64(32 - digit) ^ key) & np.uint64(1)) << np.uint64(31 - digit)
    return ((points ^ flips) + 0.5) * 2.0**-32


@functools.cache
def _directions(dimension: int) -> np.ndarray:
    from scipy.stats import qmc

    engine: Any = qmc.Sobol(dimension + 1, scramble=False, bits=32)
    return engine._sv[dimension].astype(np.uint64)


def _mix(x: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64."""
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(31)
