"""Several objectives and whole-number variables, against closed forms and brute force."""

import numpy as np
import pytest
from support import changed, example, front_job


def test_a_concave_front_in_thirty_variables(run):
    done = run(front_job("zdt2", 30, evaluations=20_000), report=True)
    front = done.table("front")
    assert (np.quantile(np.abs(front["f2"] - (1 - front["f1"] ** 2)), [0.5, 1]) < [1e-3, 5e-3]).all()
    assert np.diff([0, *front["f1"], 1]).max() < 0.04
    assert not any("still moving" in text for text in done.summary["warnings"])
    assert "still moving" in run(front_job("zdt2", 30, evaluations=2000)).summary["warnings"][0]


def test_a_front_along_a_constraint(run):
    front = run(front_job("constr", 2, evaluations=20_000, constraints={"margin": {"min": 0}})).table("front")
    assert list(front["f2"]) == pytest.approx(list(np.maximum(7 / front["f1"] - 9, 1 / front["f1"])), rel=0.01)
    assert front["f1"].min() == pytest.approx(7 / 18, abs=2e-3)


def test_the_mars_trade_against_a_pork_chop(run):
    front, model = run("mars-trade").table("front"), example("mars-trade")["model"]
    axes = {"depart": {"start": "2028-09-01", "stop": "2029-03-30", "step": "0.5 d"}}
    axes["flight_time"] = {"start": "100 d", "stop": "400 d", "step": "1 d"}
    job = {"model": {key: model[key] for key in model.keys() - axes.keys()}, "study": {"kind": "porkchop", **axes}}
    least = run(job).table("cells").groupby("flight_time_d")["c3_km2_s2"].min().cummin()
    assert (front["c3_km2_s2"] < 1.02 * least[np.floor(front["flight_time_d"])].to_numpy()).all()
    assert front["c3_km2_s2"].min() < 1.001 * least.min()
    assert front["flight_time_d"].min() == 100


def test_a_whole_number_variable(run, refusal):
    job = front_job("vessel", 0, objective="cost")
    job["model"]["inputs"] = {"n": {"min": 0, "max": 9, "integer": True}, "x": {"min": 0, "max": 1}}
    done = run(job)
    assert [done.summary["best"][key] for key in ("inputs.n", "inputs.x", "cost")] == pytest.approx(
        [3, 0.3, 0.16], abs=1e-6
    )
    assert "whole numbers of one unit" in refusal(changed(job, model__inputs__n__max=9.5))
    weeks = {"min": "30 week", "max": "50 week", "integer": True}
    days = run(example("mars-trade", model__flight_time=weeks, study__objective="c3")).summary["best"]["flight_time_d"]
    assert days == 315


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"study__objective": ["c3", "c3"]}, "each once"),
        ({"study__maximize": ["dla"]}, "study.maximize"),
        ({"study__method": "sqp"}, "is not for several objectives"),
        ({"study__constraints": {"dla": {"min": "5 deg", "max": "5 deg"}}}, "an equality"),
    ],
)
def test_bad_fronts(refusal, changes, message):
    assert message in refusal(example("mars-trade", **changes))
