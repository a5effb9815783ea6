"""Problems whose Pareto fronts are known: Zitzler, Deb and Thiele's (2000), and Deb's DTLZ2 and CONSTR."""

import numpy as np


def _zdt(x, power):
    first, *rest = x.values()
    g = 1 + 9 * np.mean(np.broadcast_arrays(*rest), axis=0)
    return {"f1": first, "f2": g * (1 - (first / g) ** power)}


def zdt1(**x):
    return _zdt(x, 0.5)


def zdt2(**x):
    return _zdt(x, 2)


def dtlz2(x0, x1, **rest):
    radius, (a, b) = 1 + sum((each - 0.5) ** 2 for each in rest.values()), (np.pi / 2 * x0, np.pi / 2 * x1)
    return {"f1": radius * np.cos(a) * np.cos(b), "f2": radius * np.cos(a) * np.sin(b), "f3": radius * np.sin(a)}


def constr(x0, x1):
    x0, x1 = 0.1 + 0.9 * x0, 5 * x1
    return {"f1": x0, "f2": (1 + x1) / x0, "margin": np.minimum(x1 + 9 * x0 - 6, 9 * x0 - x1 - 1)}


def vessel(n, x):
    return {"cost": (n - 3.4) ** 2 + (x - 0.1 * n) ** 2}
