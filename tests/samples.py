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
AIR = {"atmosphere": "nrlmsise-00", "area_to_mass": "0.02 m^2/kg"}
DECAY = {"kind": "lifetime", "orbit": earth_orbit(a=6680, i=51.6), "forces": {"zonal": 2, "drag": AIR}}
LIFT = model_of("hohmann", sequence=["start", "leave"])
SAMPLES = {
    "transfer": Sample(model_of("mars-2028", **FIXED), "flight_time", "300 d", "330 d", "c3"),
    "coast": Sample({"kind": "coast", "orbit": earth_orbit(), "duration": "1 h"}, "orbit.e", 0.001, 0.01, "x"),
    "lifetime": Sample(DECAY, "forces.drag.cd", 2.0, 2.4, "lifetime"),
    "python": Sample(model_of("own-function", function=f"{FOLDER}/ishigami.py:ishigami"), "inputs.x1", -2, 0, "y"),
    "command": Sample(
        {"kind": "command", "command": ["sh", "-c", 'echo "$0" > "$2"', "{{x}}"], "protocol": "dakota"}
        | {"inputs": {"x": 1.5}, "outputs": ["y"]},
        *("inputs.x", 1, 2, "y"),
    ),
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

LOW = earth_orbit(a=6778, e=0.001, i=51.6, anomaly=10)
AIR_AND_LIGHT = {"drag": {"area": "2 m^2"}, "radiation": {"area_to_mass": "0.01 m^2/kg"}}
ENGINE = {"thrust": {"force": "1 N", "isp": "300 s"}, "mass": "500 kg"}
SEGMENTS = {
    "start": {"kind": "initial", "orbit": LOW, "mass": "500 kg"},
    "open": {"kind": "update", "drag_area": "9 m^2", "cr": 1.5},
    "wait": {"kind": "propagate", "until": {"event": "latitude", "value": "20 deg"}},
    "timed": {"kind": "maneuver", "v": "1 m/s", "thrust": "50 N", "isp": "300 s", "until": {"duration": "60 s"}},
    "finite": {"kind": "maneuver", "n": "5 m/s", "thrust": "50 N", "isp": "300 s"},
    "stay": {"kind": "hold", "craft": "other", "duration": "1 min"},
    "aim": {
        "kind": "target",
        "sequence": ["kick"],
        "vary": [{"field": "kick.v", "min": "0 m/s", "max": "50 m/s"}],
        "achieve": [{"quantity": "apoapsis_altitude", "min": "450 km"}],
        "minimize": {"quantity": "dv_total"},
        "solver": "sqp",
    },
    "kick": {"kind": "maneuver", "v": "30 m/s"},
}
MISSION = {"kind": "mission", "segments": SEGMENTS, "sequence": list(SEGMENTS)[:-1], "forces": AIR_AND_LIGHT}
MISSION |= {"craft": {"other": LOW | {"mass": "90 kg"}}, "report": {"gap": {"quantity": "range", "craft": "other"}}}
FREE_DATES = {"depart": {"min": "2028-09-01", "max": "2029-03-01"}, "flight_time": {"min": "150 d", "max": "450 d"}}
SEARCH = {"kind": "optimize", "objective": "c3", "polish": 1}
ISLANDS = SEARCH | {"method": ["de-rand-1-bin", "ga-binary", "de"], "evaluations": 1440, "epoch": 10}
COARSE = {"study__depart__step": "10 d", "study__flight_time__step": "20 d"}
SITE = {"latitude": "28.5 deg", "longitude": "-80.6 deg", "azimuth": {"min": "70 deg", "max": "110 deg"}}
VEHICLE = {"parking": {"altitude": "200 km"}, "capture": {"altitude": "400 km"}, "site": SITE}
WINDOW = example("mars-launch-period", **COARSE)
WITH_EVERY_KEY = {
    "forces": {
        "model": SAMPLES["coast"].model | {"orbit": LOW, "forces": AIR_AND_LIGHT | ENGINE | {"gravity": {"degree": 3}}}
    },
    "mission": {"model": MISSION},
    "porkchop": example("mars-2028", **COARSE),
    "launch-window": WINDOW | {"study": WINDOW["study"] | VEHICLE},
    "grid": {
        "model": SAMPLES["coast"].model,
        "study": {"kind": "grid", "vary": {"orbit.e": [0, 0.01], "duration": ["1 h", "2 h"]}},
    },
    "monte-carlo": example("injection-errors"),
    "islands": {"model": model_of("mars-2028", **FREE_DATES), "study": ISLANDS},
    "sqp": {"model": model_of("mars-2028", **FREE_DATES), "study": SEARCH | {"method": "sqp", "starts": 2}},
}
"""Jobs with the tables that no shipped job has, and a cheap one for each study."""
