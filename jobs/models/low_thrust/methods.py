"""What keeps a low-thrust job from each of the two methods. An obstacle is the key that the job would have to drop."""

from typing import TYPE_CHECKING

from ...optimizable import Request
from ...schema.paths import free_fields

if TYPE_CHECKING:
    from .model import LowThrust

DATES = ("depart", "flight_time")
_STUDY_KEYS = {"kind", "objective", "maximize", "constraints", "starts", "polish"}
_SIGNS = {"dv_total": 1.0, "final_mass": -1.0, "flight_time": 1.0}  # of the objectives that shooting serves


def obstacle_to_shooting(model: "LowThrust", request: Request) -> str:
    wanted, free = request.wanted, {field.path: field.value for field in free_fields(model)}
    obstacles = [f"study.{key}" for key in sorted(request.keys - _STUDY_KEYS)]
    obstacles += [f"model.{path}" for path, value in free.items() if path not in DATES or value.step]
    if objective := wanted.objective:
        is_served = _SIGNS.get(objective.name) == wanted.sign and (
            objective.name != "flight_time" or "flight_time" in free
        )
        obstacles += ["study.objective"] * (not is_served)
    for limit in wanted.limits:
        is_on_fuel = {"dv_total": limit.low <= 0, "final_mass": limit.high == float("inf")}.get(limit.output.name)
        obstacles += [f"study.constraints.{limit.output.name}"] * (not is_on_fuel)
    return obstacles[0] if obstacles else ""


def obstacle_to_synthesis(model: "LowThrust") -> str:
    return "model.power" if model.power == "solar" else "model.revolutions" if model.revolutions is not None else ""
