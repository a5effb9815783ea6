"""Low thrust by multiple shooting: published optima, and plans that another integrator can fly."""

import json
import tomllib

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.integrate import solve_ivp
from support import ROOT, changed, earth_orbit, example

import orbitsweep
from orbitsweep.jobs.job import load_job

STATE = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]
AU, G0 = 149597870.7, 9.80665e-3
LEG = {"model": example("low-thrust-porkchop")["model"], "study": {"kind": "optimize"}}
del LEG["model"]["segments"]


def published(name):
    if name == "dionysus":
        return example("low-thrust-dionysus")
    return tomllib.loads((ROOT / f"tests/data/optimisers/low-thrust-{name}.toml").read_text())


@pytest.fixture(scope="module")
def solar(tmp_path_factory):
    return orbitsweep.run(published("solar"), tmp_path_factory.mktemp("solar") / "run", "inline")


@pytest.mark.parametrize(
    ("name", "mass", "turns"), [("mars", 603.935, 0), ("dionysus", 2718.33, 5), ("gto", 1313.76, 8)]
)
def test_published_optima(run, name, mass, turns):
    summary = run(published(name)).summary
    assert summary["best"]["final_mass_kg"] == pytest.approx(mass, rel=2e-4)
    assert (summary["best"]["revolutions"], summary["warnings"]) == (turns, [])


def test_the_arcs_of_a_solar_engine_fly_with_scipy(solar):
    def rates(_, y, thrust):
        radial, normal = y[:3] / norm(y[:3]), np.cross(y[:3], y[3:6]) / norm(np.cross(y[:3], y[3:6]))
        force = 1e-3 * thrust @ [radial, np.cross(normal, radial), normal] * (AU / norm(y[:3])) ** 2
        return [*y[3:6], *(force / y[6] - 132712440018.0 * radial / norm(y[:3]) ** 2), -norm(force) / (2000 * G0)]

    arcs, ends = solar.table("arcs"), solar.table("trajectory").groupby("craft")[STATE]
    state, thrusts = [*ends.first().loc["Origin"], 1000], arcs[["thrust_r_n", "thrust_t_n", "thrust_n_n"]].to_numpy()
    for duration, thrust in zip(arcs.duration_s, thrusts, strict=True):
        state = solve_ivp(rates, (0, duration), state, "DOP853", args=(thrust,), rtol=1e-12, atol=1e-12).y[:, -1]
    assert norm(state[:3] - ends.last().loc["Target"][:3]) < 1
    assert state[6] == pytest.approx(solar.summary["best"]["final_mass_kg"], abs=1e-6)
    assert state[6] == pytest.approx(608.97, rel=5e-4)
    assert set(norm(thrusts, axis=1).round(9)) == {0, 1.08}  # off, or at 90 % of 1.2 N
    nodes = solar.table("thrust")
    assert np.trapezoid(1e-3 * nodes.thrust_n, nodes.time_s) / (2000 * G0) == pytest.approx(1000 - state[6], rel=1e-4)


def test_a_design_of_arcs_flies_again_from_its_folder_or_its_list(solar, run):
    job = changed(published("solar"), study={"kind": "grid", "vary": {"mass": ["1000 kg", "1001 kg"]}})
    for design in (str(solar.path), solar.summary["design"]):
        done = run(changed(job, model__design=design))
        cases = done.table("cases")
        assert cases.final_mass_kg[0] == pytest.approx(solar.summary["best"]["final_mass_kg"], rel=1e-12)
        assert cases.miss_position_km[0] < 1 < 1e4 < cases.miss_position_km[1]
        assert "In 1 of 2 cases, the design, flown as it is, does not meet" in done.summary["warnings"][0]


def test_a_very_strong_engine_makes_lamberts_two_burns(run):
    dates = {"depart": "2028-11-30", "flight_time": "315 d"}
    impulsive = run({"model": {"kind": "transfer", "origin": "earth", "target": "mars"} | dates}).summary["best"]
    best = run(changed(LEG, model=LEG["model"] | dates | {"thrust": "500 N"})).summary["best"]
    burns = impulsive["c3_km2_s2"] ** 0.5 + impulsive["vinf_arrive_km_s"]
    assert 0.9 * burns < best["dv_total_km_s"] < 1.0001 * burns
    thrown = run(changed(LEG, model=LEG["model"] | dates | {"launch_vinf": "5 km/s", "arrival": "flyby"})).summary[
        "best"
    ]
    assert (thrown["dv_total_km_s"], thrown["vinf_depart_km_s"] ** 2) == pytest.approx(
        (0, impulsive["c3_km2_s2"]), abs=1e-4
    )


def test_a_spiral_in_a_free_time_costs_what_edelbaum_says(run):
    ends = {"origin": earth_orbit(7000), "target": earth_orbit(7400, anomaly=60), "depart": "2021-04-01T12:00:00"}
    keys = {"flight_time": {"min": "8 h", "max": "11 h"}, "thrust": "12 N"}
    best = run(changed(LEG, model=LEG["model"] | ends | keys, study__starts=2, study__polish=1)).summary["best"]
    assert best["dv_total_km_s"] == pytest.approx(398600.4355**0.5 * (7000**-0.5 - 7400**-0.5), rel=3e-3)


def test_the_least_time_with_a_limit_on_the_mass(run):
    study = {"kind": "optimize", "objective": "flight_time", "starts": 3, "polish": 1}
    job = changed(LEG, model__depart="2028-10-01", model__flight_time={"min": "300 d", "max": "500 d"}, study=study)
    best = run(changed(job, study__constraints={"final_mass": {"min": "800 kg"}})).summary["best"]
    assert best["final_mass_kg"] == pytest.approx(800, abs=0.01)
    assert 372 < best["flight_time_d"] < 373.607  # which motion synthesis gives


def test_the_count_of_revolutions_can_be_set_and_thrust_can_be_too_little(run):
    best = run(changed(published("dionysus"), model__revolutions=4)).summary["best"]
    assert (best["revolutions"], best["final_mass_kg"] < 2700) == (4, True)
    nearest = run(changed(published("mars"), model__thrust="0.3 N")).summary["nearest"]
    assert (nearest["status"], 0.3 < nearest["peak_thrust_n"] < 0.5) == ("infeasible: thrust", True)


def test_the_model_picks_its_method_and_says_what_stands_in_the_way(refusal):
    def by_shooting(**changes):
        return load_job(changed(LEG, **changes)).plan.problem.own_search is not None

    assert by_shooting()
    assert by_shooting(model__method="shooting", model__segments=9)
    assert not any(
        by_shooting(**{key: value}) for key, value in {"model__segments": 20, "study__method": "sqp"}.items()
    )
    assert not by_shooting(model__thrust={"min": "0.1 N", "max": "1 N"})
    assert load_job(LEG).hash != load_job(changed(LEG, model__segments=20)).hash
    assert "remove model.segments" in load_job(changed(published("dionysus"), model__segments=20)).warnings[0]
    assert "study.method: is for motion synthesis, but model.power" in refusal(published("solar"), "study.method=sqp")
    assert "model.power: is for multiple shooting" in refusal(published("solar"), "model.method=synthesis")
    assert 'model.power: is "solar", but the transfer is about earth' in refusal(published("gto"), "model.power=solar")
    assert "the limit is 1,000" in refusal(published("gto"), "model.flight_time=3000 d")
    assert "count of arcs" in refusal(changed(LEG, model__design=[2, 0, 0, 0, 1, 0, 0, 0], study={"kind": "single"}))


def test_a_run_that_the_first_release_began_keeps_its_method(run, tmp_path):
    from orbitsweep.results.store import Store
    from orbitsweep.sweep.dispatch import Placement
    from orbitsweep.sweep.runner import run_job

    job, out = changed(LEG, model__flight_time="500 d", model__depart="2028-08-01", study__starts=1), tmp_path / "old"
    old = run_job(load_job(job).with_first_methods(), Store(out), Placement("inline"), report=False)
    summary, manifest = old.summary, {key: value for key, value in old.manifest.items() if key != "methods"}
    (out / "manifest.json").write_text(json.dumps(manifest))
    max((out / "candidates").glob("part-*")).unlink()
    assert len(summary["design"]) == 63
    assert [run(job, out).summary for _ in range(2)] == [summary] * 2
