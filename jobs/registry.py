"""The kinds of model and of study. Each is imported only when a job names it."""

import importlib
from typing import Any

from ..core.errors import InputError, suggest
from .model import Model
from .schema.files import Folder
from .schema.sections import choose, read_key
from .schema.units import shown
from .study import Study

MODELS = {
    "transfer": ".models.transfer:Transfer",
    "coast": ".models.coast:Coast",
    "lifetime": ".models.lifetime:Lifetime",
    "python": ".models.python:Python",
    "command": ".models.command.model:Command",
    "rendezvous": ".models.rendezvous.model:Rendezvous",
    "flyby-tour": ".models.flyby_tour.model:FlybyTour",
    "low-thrust": ".models.low_thrust.model:LowThrust",
    "min-time": ".models.min_time:MinTime",
    "optimal-control": ".models.optimal_control.systems:read_system",
    "mission": ".models.mission.model:Mission",
}
STUDIES = {
    "single": ".studies.single:Single",
    "porkchop": ".studies.porkchop.study:Porkchop",
    "launch-window": ".studies.launch_window.study:LaunchWindow",
    "grid": ".studies.grid.study:Grid",
    "monte-carlo": ".studies.monte_carlo.study:MonteCarlo",
    "flyby-search": ".studies.flyby_search.study:FlybySearch",
    "optimize": ".studies.optimize.study:Optimize",
}


def load_kind(home: str) -> Any:
    module, _, name = home.partition(":")
    return getattr(importlib.import_module(module, __package__), name)


def _read(raw: Any, kinds: dict[str, str], folder: Folder) -> Any:
    """A kind is a class, or else a function that chooses among classes."""
    if not isinstance(raw, dict):
        raise InputError(f"is {shown(raw)}. Write a table with a kind.")
    if "kind" not in raw:
        raise InputError(f"is missing. Choose from: {', '.join(kinds)}.", "kind")
    kind = read_key(raw, "kind", lambda name: choose(name, {name: name for name in kinds}))
    found = load_kind(kinds[kind])
    return getattr(found, "read", found)(raw | {"kind": kind}, folder)


def read_model(raw: Any, folder: Folder) -> Model:
    """A built-in name is never taken over by an installed package."""
    kind = raw["kind"].strip().lower() if isinstance(raw, dict) and isinstance(raw.get("kind"), str) else None
    if kind is None or kind in MODELS:
        return _read(raw, MODELS, folder)
    from .isolation.classes import installed_models
    from .own_models import read_own_model

    if ":" in kind or kind.endswith(".py") or kind in (installed := installed_models()):
        return read_own_model(raw, folder)
    advice = f'{suggest(kind, [*MODELS, *installed])} For a class of your own, write "FILE.py:Class".'
    raise InputError(f"{shown(raw['kind'])} is not known. {advice}", "kind")


def read_study(raw: Any, folder: Folder) -> Study:
    return _read(raw, STUDIES, folder)
