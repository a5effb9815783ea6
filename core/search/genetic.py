"""Genetic algorithms: a generation's children, for several islands at once."""

import numpy as np

LEAST_POPULATION = 2

_SCALING = 2.0  # the best member's fitness over the mean's
_BLEND_RANGE = -0.75, 1.75  # the parents are at 0 and 1. Children reach past them, or else the population would shrink
_MUTATION_DECADES = -3.0, -0.3  # a mutation's size is log-uniform, from a thousandth of the cube to a half


def _take(points: np.ndarray, members: np.ndarray) -> np.ndarray:
    return points[np.arange(len(points))[:, None], members]


def real_children(
    random: np.random.Generator, points: np.ndarray, order: np.ndarray, crossover: float, mutation: float
) -> np.ndarray:
    """Binary tournaments, a blend along the line through the parents, and a mutation on any scale."""
    islands, members, size = points.shape
    mother, father = (
        _take(points, _take(order, random.integers(members, size=(2, islands, members)).min(axis=0))) for _ in "mf"
    )
    blend = random.uniform(*_BLEND_RANGE, (islands, members, 1)) + random.normal(0.0, 0.1, points.shape)
    children = np.where(random.random((islands, members, 1)) < crossover, mother + blend * (father - mother), mother)
    mutations = random.normal(size=points.shape) * 10.0 ** random.uniform(*_MUTATION_DECADES, points.shape)
    return np.clip(children + mutations * (random.random((islands, members, size)) < mutation), 0.0, 1.0)


def binary_children(
    random: np.random.Generator,
    points: np.ndarray,
    order: np.ndarray,
    merit: np.ndarray,
    crossover: float,
    mutation: float,
    bits: int,
) -> np.ndarray:
    """One-point crossover and bit flips on chromosomes of `bits` for each variable.

    Each parent wins a tournament of two, drawn in proportion to linearly scaled fitness (Goldberg, 1989).
    """
    islands, members, size = points.shape
    wheel, places = np.cumsum(_scaled_fitness(merit), axis=1), np.argsort(order, axis=1)
    spins = random.random((islands, 2, 2, members)) * wheel[:, -1, None, None, None]
    drawn = np.array(
        [
            rank[np.minimum(row.searchsorted(spin), members - 1)]
            for row, spin, rank in zip(wheel, spins, places, strict=True)
        ]
    )
    genes = np.rint(points * (2**bits - 1)).astype(np.int64)
    mother, father = (_take(genes, _take(order, drawn[:, parent].min(axis=1))) for parent in range(2))
    cut = np.where(
        random.random((islands, members)) < crossover, random.integers(size * bits, size=(islands, members)), 0
    )
    fathers_bits = (1 << np.clip(cut[..., None] - bits * np.arange(size), 0, bits)) - 1
    children = (mother & ~fathers_bits) | (father & fathers_bits)
    flips = random.integers(children.size * bits, size=random.binomial(children.size * bits, mutation))
    np.bitwise_xor.at(children.reshape(-1), flips // bits, 1 << flips % bits)
    return children / (2**bits - 1)


def _scaled_fitness(merit: np.ndarray) -> np.ndarray:
    """A straight line in the merit (less is better) that gives the mean 1 and the best _SCALING, cut off at 0."""
    known = np.isfinite(merit)
    values = np.where(known, merit, 0.0)
    mean = values.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    lead = np.maximum(mean - np.where(known, merit, mean).min(axis=1, keepdims=True), 1e-300)
    return np.where(known, np.maximum(1.0 + (_SCALING - 1.0) * (mean - values) / lead, 0.0), 0.0) + 1e-12
