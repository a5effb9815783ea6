"""The systems that `optimal-control` can solve."""

from typing import Any

from ...schema.files import Folder
from ...schema.sections import choose, read_key
from .model import OptimalControl
from .proximity import FreeDirection, SingleAxis
from .python_system import PythonSystem

SYSTEMS: dict[str, type[OptimalControl]] = {
    "free-direction": FreeDirection,
    "single-axis": SingleAxis,
    "python": PythonSystem,
}


def read_system(raw: dict[str, Any], folder: Folder) -> OptimalControl:
    system = read_key(raw, "system", lambda name: choose(name, SYSTEMS))
    return system.read(raw | {"system": raw["system"].strip().lower()}, folder)
