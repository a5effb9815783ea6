"""Any study over any model: each pair runs, or is refused with a reason.

Each Ray run starts an actor, which takes seconds. So every model gives the same rows on Ray under two studies, and
two models under all of them; ALL_ON_RAY=1 checks every pair.
"""

import os

import pytest
from samples import SAMPLES
from support import assert_same_tables, changed, example

import orbitsweep
from orbitsweep.jobs import registry
from orbitsweep.sweep.engines.connection import connect


def test_every_model_has_a_sample():
    assert SAMPLES.keys() == registry.MODELS.keys()


@pytest.fixture(scope="module")
def on_both_engines(tmp_path_factory):
    def run(model, study):
        job, folder = {"model": model, "study": study}, tmp_path_factory.mktemp("pair")
        is_drawn = study["kind"] in ("optimize", "single") or model["kind"] in ("coast", "rendezvous")
        inline = orbitsweep.run(job, folder / "inline", "inline", report=is_drawn)
        if not is_drawn:
            inline.plot()  # which makes the figures, and saves the time of rendering them
        is_chosen = study["kind"] in ("optimize", "monte-carlo") or model["kind"] in ("python", "rendezvous")
        if is_chosen or os.environ.get("ALL_ON_RAY"):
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
    dispersed = "miss" if kind == "min-time" else column  # which keeps its time
    assert on_both_engines(model, draws).summary["statistics"][dispersed]["std"] > 0


@pytest.mark.parametrize("name", ["mars-2028", "mars-launch-period"])
def test_the_studies_of_dates_are_for_transfers_alone(name, refusal):
    for kind in SAMPLES.keys() - {"transfer", *["flyby-tour"] * ("launch" in name)}:
        assert "is for the transfer model" in refusal(example(name, model=SAMPLES[kind].model))
