"""Distributed parameter sweeps and optimisation for spacecraft trajectories."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .core.conics.kepler import kepler
    from .core.errors import InputError, RunError
    from .core.lambert.arcs import lambert
    from .jobs.propagation import propagate
    from .results.run import Run, open_run
    from .sweep.runner import run
    from .sweep.service.client import Client

__all__ = ["Client", "InputError", "Run", "RunError", "kepler", "lambert", "open_run", "propagate", "run"]

_HOMES = {
    "Client": ".sweep.service.client",
    "InputError": ".core.errors",
    "Run": ".results.run",
    "RunError": ".core.errors",
    "kepler": ".core.conics.kepler",
    "lambert": ".core.lambert.arcs",
    "open_run": ".results.run",
    "propagate": ".jobs.propagation",
    "run": ".sweep.runner",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("orbitsweep")
    if name == "api":
        return importlib.import_module(".api", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'orbitsweep' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name], __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
