"""`forces.drag`: atmospheric drag, and the space weather that sets the density."""

from collections.abc import Iterator
from typing import Annotated, Any

from ....core.batches import stacked
from ....core.bodies import EARTH, Body
from ....core.errors import InputError
from ....core.forces.drag import Air
from ....core.forces.space_weather import STEADY, SpaceWeather, SteadyWeather
from ....core.forces.thermosphere import LEAST_SCALE_HEIGHT
from ....core.frames.named import rotation_of
from ....core.jit.lanes import Real
from ...formats.space_weather import built_in_weather, read_space_weather
from .. import units
from ..files import Folder, InputFile, about_file
from ..measures import Measure
from ..sections import Ignored, Section, inside, one_of, read_by
from .craft import Coefficient, Spacecraft, Surface, own_or

_LAYER = ("density", "altitude", "scale_height")


class Indices(Section):
    f107: Annotated[Real, Measure(units.NUMBER, least=60, most=350)]
    ap: Annotated[Real, Measure(units.NUMBER, least=0, most=300)]


def _read_weather(raw: Any, folder: Folder) -> Indices | InputFile:
    if isinstance(raw, dict):
        return Indices.read(raw)
    with about_file((file := folder.open(raw)).name):
        read_space_weather(file)
    return file


class Drag(Surface):
    """The layer's defaults are the 400 km band of Vallado's exponential atmosphere."""

    cd: Coefficient = 2.2
    atmosphere: Annotated[str, one_of("exponential", "nrlmsise-00")] = "exponential"
    density: Annotated[Real, Measure(units.DENSITY, least=0)] = 3.725e-12 * units.DENSITY.to_core
    altitude: Annotated[float, Measure(units.LENGTH, batched=False)] = 400.0
    scale_height: Annotated[float, Measure(units.LENGTH, above=0, batched=False)] = 58.515
    space_weather: Annotated[Any, read_by(_read_weather, with_folder=True)] = None
    solar_cycle_scale: Annotated[Real, Measure(units.NUMBER, least=0, most=4)] = 1.0
    density_scale: Coefficient = 1.0
    corotating: bool = True

    @property
    def is_layer(self) -> bool:
        return self.atmosphere == "exponential"

    def ignored(self) -> Iterator[Ignored]:
        yield from super().ignored()
        for key in ("space_weather", "solar_cycle_scale") if self.is_layer else ():
            yield Ignored(key, "the atmosphere is one exponential layer", 'Set atmosphere to "nrlmsise-00".')
        for key in () if self.is_layer else _LAYER:
            yield Ignored(key, "it is for the exponential atmosphere", "Vary density_scale.")
        if not self.is_layer and isinstance(self.space_weather, Indices):
            yield Ignored("solar_cycle_scale", "the space weather is steady", "Vary space_weather.f107.")

    def check(self, center: Body) -> None:
        if center == EARTH:
            return
        if not self.is_layer:
            raise InputError(f'is the Earth\'s, and the centre is {center}. Write "exponential".', "atmosphere")
        for key in (key for key in _LAYER if key not in self.model_fields_set):
            raise InputError(f"is missing, and its default is the Earth's. Give it for {center}.", key)
        if self.corotating:
            with inside("corotating"):
                rotation_of(center)

    def air(self, center: Body, surface: float) -> Air:
        spin = center.rotation.rate if center.rotation and self.corotating else 0.0
        return Air(float(self.scale_height) if self.is_layer else LEAST_SCALE_HEIGHT, surface + self.altitude, spin)

    def weather(self) -> SpaceWeather | SteadyWeather:
        if isinstance(self.space_weather, Indices):
            return STEADY
        return read_space_weather(self.space_weather) if self.space_weather else built_in_weather()

    def felt_by(self, craft: Spacecraft) -> dict[str, Real]:
        drag = 0.5 * own_or(craft.cd, self.cd) * own_or(craft.drag_area, self.area_for(craft.mass)) * self.density_scale
        if self.is_layer:
            return {"drag": drag * self.density}
        steady = self.space_weather if isinstance(self.space_weather, Indices) else None
        more = (steady.f107, steady.ap, 0.0) if steady else (0.0, 0.0, self.solar_cycle_scale - 1.0)
        return {"drag": drag, "weather": stacked(more)}
