"""The craft beside the mission's own, which only coast."""

from typing import Annotated, Any

from ....core.errors import InputError
from ....core.jit.lanes import Real
from ...schema import units
from ...schema.files import Folder
from ...schema.forces import Coefficient, Forces, Spacecraft
from ...schema.measures import Mass, Measure
from ...schema.orbits import DepartureOrbit, ElementOrbit, Forms, Orbit, StateOrbit, read_orbit
from ...schema.sections import read_by

Area = Annotated[Real, Measure(units.AREA, least=0)]

SURFACES = {"drag": ("drag_area", "cd"), "radiation": ("radiation_area", "cr")}
"""Each force that acts on a surface, with the keys by which a craft gives its own area and coefficient."""


class OtherCraft(Orbit):
    mass: Mass | None = None
    drag_area: Area | None = None
    cd: Coefficient | None = None
    radiation_area: Area | None = None
    cr: Coefficient | None = None

    def needs_mass(self, forces: Forces) -> bool:
        own = any(getattr(forces, force) and getattr(self, keys[0]) is not None for force, keys in SURFACES.items())
        return own or forces.needs_mass

    def require_mass(self, forces: Forces) -> None:
        if self.mass is None and self.needs_mass(forces):
            fix = "Add this craft's mass, or give the force an area_to_mass."
            raise InputError(f"is missing, and a force that acts on an area needs it. {fix}", "mass")

    def spacecraft(self) -> Spacecraft:
        """Where no mass is needed, any will do."""
        own = {key: getattr(self, key) for key in Spacecraft._fields if getattr(self, key) is not None}
        return Spacecraft(**{"mass": 1.0} | own)


class CraftByElements(OtherCraft, ElementOrbit):
    pass


class CraftByState(OtherCraft, StateOrbit):
    pass


class CraftByAsymptote(OtherCraft, DepartureOrbit):
    pass


def _read_craft(raw: Any, folder: Folder) -> Orbit:
    return read_orbit(raw, folder, Forms(CraftByElements, CraftByState, CraftByAsymptote))


AnyCraft = Annotated[OtherCraft, read_by(_read_craft, with_folder=True)]
