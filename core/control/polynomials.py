"""Polynomials on -1 to 1 for Gauss pseudospectral collocation."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.special import comb


def bernstein(terms: int, x: np.ndarray) -> np.ndarray:
    """The Bernstein basis (points, terms). A polynomial lies between its least and greatest coefficient."""
    k, share = np.arange(terms), 0.5 * (np.asarray(x)[..., None] + 1.0)
    return comb(terms - 1, k) * share**k * (1.0 - share) ** (terms - 1 - k)


class Rule(NamedTuple):
    """A state is the polynomial through -1 and the nodes. Matrices act on its values there."""

    nodes: np.ndarray
    weights: np.ndarray
    basis: BarycentricInterpolator
    slopes: np.ndarray  # (nodes, nodes + 1)
    end: np.ndarray  # the value at 1, which equals Gauss quadrature of the slopes
    hull: np.ndarray  # gives the Bernstein coefficients


@functools.cache
def gauss_rule(count: int) -> Rule:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    support = np.append(-1.0, nodes)
    basis = BarycentricInterpolator(support, np.eye(count + 1), rng=0)
    return Rule(
        nodes, weights, basis, basis.derivative(nodes), basis(1.0), np.linalg.inv(bernstein(count + 1, support))
    )
