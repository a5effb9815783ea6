"""Any study over any model: each pair runs, to the same rows on both engines, or is refused with a reason."""

from typing import NamedTuple

import pytest
from support import assert_same_tables, changed, earth_orbit, example

import orbitsweep
from orbitsweep.jobs import registry
from orbitsweep.jobs.examples import FOLDER
from orbitsweep.sweep.engines.connection import connect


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


def test_every_model_has_a_sample():
    assert SAMPLES.keys() == registry.MODELS.keys()


@pytest.fixture(scope="module")
def on_both_engines(tmp_path_factory):
    def run(model, study):
        job, folder = {"model": model, "study": study}, tmp_path_factory.mktemp("pair")
        inline = orbitsweep.run(job, folder / "inline", "inline")
        orbitsweep.run(job, folder / "ray", "ray", workers=1, report=False)
        assert_same_tables(folder / "inline", folder / "ray")
        assert inline.summary["succeeded"], inline.summary["answer"]
        return inline

    with connect(None, 1):
        yield run


@pytest.mark.parametrize("kind", SAMPLES)
def test_every_general_study(kind, on_both_engines, refusal):
    model, path, low, high, objective = SAMPLES[kind]
    search = {"kind": "optimize"} | ({} if kind == "optimal-control" else {"method": "sqp", "starts": 4, "polish": 1})
    if kind == "min-time":
        search = {"kind": "optimize", "evaluations": 20_000, "polish": 2}
    grid = {"kind": "grid", "vary": {path: [low, high]}}
    draws = {"kind": "monte-carlo", "samples": 8, "vary": {path: {"distribution": "uniform", "min": low, "max": high}}}
    if objective:
        assert "nothing to optimise" in refusal({"model": model, "study": search})
        free = changed(model, **{path.replace(".", "__"): {"min": low, "max": high}})
        best = on_both_engines(free, search | {"objective": objective})
        column = best.summary["objective"]
        assert best.summary["best"][column] <= on_both_engines(model, grid).table("cases")[column].min() + 1e-6
    else:
        best = on_both_engines(model, search)
        assert on_both_engines(model, grid | {"each": search}).summary["statuses"] == {"ok": 2}
        for study in ({"kind": "single"}, grid, draws):
            assert "[study.each]" in refusal({"model": model, "study": study})
        if kind == "optimal-control":
            return
        model, column = model | {"design": best.path}, best.summary["objective"]
        assert on_both_engines(model, grid).summary["statuses"] == {"ok": 2}
    once = on_both_engines(model, {"kind": "single"}).summary["best"]
    assert objective or once[column] == pytest.approx(best.summary["best"][column], rel=1e-9)
    assert on_both_engines(model, draws).summary["statistics"][column]["std"] > 0


@pytest.mark.parametrize("name", ["mars-2028", "mars-launch-period"])
def test_the_studies_of_dates_are_for_transfers_alone(name, refusal):
    for kind in SAMPLES.keys() - {"transfer"}:
        assert "is for the transfer model" in refusal(example(name, model=SAMPLES[kind].model))
