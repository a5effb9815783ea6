"""A small job for each kind of model. The tests that hold for every model run on these."""

from typing import NamedTuple

from support import changed, earth_orbit, example

from orbitsweep.jobs.examples import FOLDER


class Sample(NamedTuple):
    model: dict
    path: str  # of a field to vary, between two values
    low: object
    high: object
    objective: str | None = None  # of a model without variables of its own, which then optimises that field


def model_of(name, **changes):
    return changed(example(name)["model"], **changes)


FIXED = {"depart": "2028-11-30", "flight_time": "315 d"}
TOUR = {"kind": "flyby-tour", "sequence": ["earth", "mars"], "depart": "2028-11-30", "flight_times": ["315 d"]}
LIFT = model_of("hohmann", sequence=["start", "leave"])
SAMPLES = {
    "transfer": Sample(model_of("mars-2028", **FIXED), "flight_time", "300 d", "330 d", "c3"),
    "coast": Sample({"kind": "coast", "orbit": earth_orbit(), "duration": "1 h"}, "orbit.e", 0.001, 0.01, "x"),
    "python": Sample(model_of("own-function", function=f"{FOLDER}/ishigami.py:ishigami"), "inputs.x1", -2, 0, "y"),
    "flyby-tour": Sample(TOUR, "depart", "2028-11-01", "2028-12-15", "dv_total"),
    "mission": Sample(LIFT, "segments.start.orbit.a", "6678 km", "7000 km", "dv_total"),
    "rendezvous": Sample(model_of("geo-rendezvous", impulses=2), "time_limit", "12 h", "13 h"),
    "low-thrust": Sample(
        model_of("low-thrust-porkchop", depart="2028-08-01", flight_time="500 d"), "mass", "900 kg", "950 kg"
    ),
    "min-time": Sample(model_of("min-time"), "thrust", 0.1, 0.11),
    "optimal-control": Sample(
        model_of("single-axis", system="free-direction", attitude=None), "max_acceleration", "4 mm/s^2", "5 mm/s^2"
    ),
}
