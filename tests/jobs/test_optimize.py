import json
from pathlib import Path

import numpy as np
import pytest
from support import assert_same_tables, call, changed, earth_orbit, example, spawn
from truth import fly, reference

from orbitsweep import InputError
from orbitsweep.core.search import differential
from orbitsweep.jobs.job import load_job

GTOP = reference("gtop")["problems"]
OPTIMA = reference("impulsive")["geo_rendezvous"]["optima"]
WIDE = {"min": -5, "max": 5}
HIMMELBLAU = "return {'z': (x * x + y - 11) ** 2 + (x + y * y - 7) ** 2 + 1, 'sum': x + y}"


@pytest.fixture
def job(tmp_path):
    def make(body=HIMMELBLAU, inputs=None, **study):
        path = tmp_path / f"model{len(list(tmp_path.glob('*.py')))}.py"
        path.write_text(f"import numpy as np\n\ndef f(x, y):\n    {body}\n")
        model = {
            "kind": "python",
            "function": f"{path}:f",
            "vectorized": True,
            "inputs": inputs or {"x": WIDE, "y": WIDE},
        }
        budget = {} if study.get("method") == "sqp" else {"evaluations": 12_000, "islands": 4}
        return {"model": model, "study": {"kind": "optimize", "objective": "z", **budget, **study}}

    return make


def tour_at(name, x):
    model = example(name)["model"] | {"depart": f"MJD {51544 + x[0]:.11f} TDB"}
    if name == "cassini1":
        return {"model": model | {"flight_times": [f"{days} d" for days in x[1:]]}}
    model |= {
        "vinf": f"{x[1]} km/s",
        "launch_u": x[2],
        "launch_v": x[3],
        "flight_times": [f"{days} d" for days in x[4:9]],
    }
    return {
        "model": model | {"burn_shares": x[9:14], "flyby_radii": x[14:18], "flyby_angles": [f"{a} rad" for a in x[18:]]}
    }


@pytest.mark.parametrize("name", GTOP)
def test_gtop_objectives_against_pykep(run, name):
    for case in [*GTOP[name]["vectors"], GTOP[name]["best"]]:
        done = run(tour_at(name, case["x"]), report=case["kind"] == "best_known")
        assert done.summary["best"]["dv_total_km_s"] == pytest.approx(case["f"], rel=1e-6)
        assert len(done.arrow("trajectory")) < 50_000  # even of a leg that skims the Sun at 3,600 km/s
    assert done.summary["best"]["miss_position_km"] < 0.1
    uncounted = case["parts"]["launch_vinf"] * (name == "rosetta") - case["parts"].get("penalty", 0)
    assert done.table("burns").dv_km_s.sum() == pytest.approx(case["f"] + uncounted, rel=1e-6)


def test_cassini1_reaches_the_best_known(run):
    done = run(example("cassini1", study__target="4.94 km/s"))
    assert done.summary["best"]["dv_total_km_s"] < 4.9308


def test_a_tour_on_de440_keeps_its_flybys_above_the_planets(run):
    best = run(example("jupiter-tour", study__evaluations=700_000), report=True).summary["best"]
    assert best["dv_total_km_s"] < 7  # a direct transfer needs about 10
    assert min(best[f"flyby_{k}_radius_km"] for k in (2, 3)) >= 1.05 * 6378.137
    assert best["miss_position_km"] < 0.1


@pytest.mark.parametrize(("forces", "hours", "impulses"), [("j2", 24, 3), ("j2", 48, 2), ("two_body", 12, 2)])
def test_geo_rendezvous_optima(run, forces, hours, impulses):
    (case,) = [c for c in OPTIMA if (c["model"], c["limit_h"], c["max_impulses"]) == (forces, hours, impulses)]
    changes = {
        "model__time_limit": f"{hours} h",
        "model__impulses": impulses,
        "model__forces": {"zonal": 2 * (forces == "j2")},
    }
    done = run(example("geo-rendezvous", **changes), report=impulses == 3)
    best = done.summary["best"]
    assert 1e3 * best["dv_total_km_s"] == pytest.approx(case["total_dv"], abs=0.002)
    assert best["miss_position_km"] < 1e-3
    assert best["primer_max"] == pytest.approx(case["primer_max"], rel=0.002)
    assert done.table("burns").dv_km_s.sum() == pytest.approx(best["dv_total_km_s"], rel=1e-6)


def test_between_unlike_orbits_it_finds_hohmann_and_keeps_its_limits(run):
    model = {
        "kind": "rendezvous",
        "chaser": earth_orbit(7000),
        "target": earth_orbit(12000, anomaly=100),
        "time_limit": "5 h",
    }
    job = {
        "model": model | {"impulses": 3, "aim": ["0 km", "-2 km", "0 km"]},
        "study": {"kind": "optimize", "evaluations": 4000, "polish": 1},
    }
    done, mu = run(job), 398600.435507
    hohmann = np.sqrt(mu / 7000) * (np.sqrt(24 / 19) - 1) + np.sqrt(mu / 12000) * (1 - np.sqrt(14 / 19))
    assert done.summary["best"]["dv_total_km_s"] == pytest.approx(hohmann, abs=1e-4)
    path = done.table("trajectory").groupby("craft").last()[["x_km", "y_km", "z_km"]]
    assert np.linalg.norm(path.loc["craft"] - path.loc["target"]) == pytest.approx(2, abs=1e-4)
    burns = done.table("burns")
    state = fly(mu, [7000, 0, 0, 0, np.sqrt(mu / 7000), 0], done.summary["best"]["first_burn_s"])
    np.testing.assert_allclose(burns[["x_km", "y_km", "z_km"]].iloc[0], state[:3], atol=1e-4)
    assert not run(changed(job, model__dv_limit="1 km/s", model__impulses=2)).summary["succeeded"]


@pytest.mark.parametrize("method", ["de", "de-rand-1-bin", "ga", "ga-binary", ["de", "ga"]])
def test_each_method_closes_in_without_a_polish(run, job, method):
    assert run(job(method=method, polish=0)).summary["best"]["z"] < 1.01


def test_rand_1_bin_builds_each_trial_from_three_other_members():
    random = np.random.default_rng(0)
    points = random.uniform(0.4, 0.6, (30, 4, 3))
    trials, _ = differential.propose(
        random, points, np.zeros((30, 4), int), np.tile([0.85, 1.0, 0.0], (30, 4, 1)), False
    )
    for island, me in np.ndindex(30, 4):
        others = np.delete(points[island], me, axis=0)
        made = [others[c] + side * 0.85 * (others[c - 1] - others[c - 2]) for c in range(3) for side in (1, -1)]
        assert np.abs(made - trials[island, me]).max(axis=1).min() < 1e-15


def test_sqp_finds_all_four_minima_and_counts_its_starts(run, job):
    done = run(job(method="sqp", starts=24), report=True)
    optima = done.table("optima")
    assert sorted(optima["inputs.x"]) == pytest.approx([-3.779310, -2.805118, 3.0, 3.584428], abs=1e-4)
    assert optima.found.sum() == len(done.table("candidates", where="stage == 'start' and iterations > 0")) == 24
    again = run(job(method="sqp", starts=1, polish=0, start_from=done.path)).summary["best"]
    assert again["inputs.x"] == pytest.approx(done.summary["best"]["inputs.x"], abs=1e-4)


@pytest.mark.parametrize("method", ["de", "sqp"])
@pytest.mark.parametrize("bounds", [{"min": 2}, {"min": 2, "max": 2}])
def test_constraints_and_maximising(run, job, method, bounds):
    body = "return {'z': -x * x - y * y, 'sum': x + y}"
    best = run(job(body, method=method, maximize=True, constraints={"sum": bounds})).summary["best"]
    assert (best["z"], best["inputs.x"]) == pytest.approx((-2, 1), abs=1e-4)
    assert best["sum"] >= 2 - 2e-8 * ("max" in bounds)


@pytest.mark.parametrize("method", ["de", "ga-binary", "sqp"])
def test_nan_ranks_last_and_no_feasible_point_exits_1(run, job, tmp_path, method):
    holed = "return {'z': np.where(x > 0.5, np.nan, (x - 1) ** 2 + y * y), 'a': x, 'b': x}"
    assert run(job(holed, method=method)).summary["best"]["z"] == pytest.approx(0.25, abs=0.05)
    (tmp_path / "job.json").write_text(
        json.dumps(job(holed, method=method, constraints={"a": {"min": 1}, "b": {"max": 0}}))
    )
    reply = call("run", tmp_path / "job.json", "--out", tmp_path / "none")
    assert (reply.code, reply.out.startswith("No feasible point was found")) == (1, True)
    assert json.loads((tmp_path / "none" / "summary.json").read_text())["best"] is None


@pytest.mark.parametrize("topology", ["ring", "full", "random", "none"])
def test_migrants_really_arrive(run, job, topology):
    done = run(job(topology=topology, epoch=5, evaluations=64 * 6, polish=0))
    history = done.table("history")
    before, after = (history[history.generation == k].set_index("island").objective for k in (5, 6))
    assert (history.migrants.sum() > 0) == (topology != "none")
    if topology == "ring":
        assert (after.to_numpy() <= np.roll(before, 1)).all()
    if topology == "full":
        assert (after <= before.min()).all()


def test_one_worker_two_workers_and_a_resumed_run_have_the_same_history(run, job, tmp_path):
    (tmp_path / "job.json").write_text(json.dumps(job(method=["de", "ga"], topology="random", epoch=20)))
    whole, stopped = run(tmp_path / "job.json"), run(tmp_path / "job.json")
    for part in sorted((tmp_path / stopped.path / "search").iterdir())[5:]:
        part.unlink()
    for part in (tmp_path / stopped.path / "candidates").iterdir():
        part.unlink()
    assert (
        spawn(
            "run", tmp_path / "job.json", "--out", stopped.path, "--engine", "ray", "--workers", 2, "--no-report"
        ).code
        == 0
    )
    assert_same_tables(whole.path, stopped.path)


def test_a_target_or_a_time_ends_the_search_early(run, job):
    for budget in ({"target": 1.5}, {"time": "1 ms"}):
        assert run(job(epoch=10, **budget)).table("history").generation.max() < 40


def test_a_trade_study_optimises_each_point(run, job):
    model = job("return {'z': (x - y) ** 2 + y}", {"x": WIDE, "y": 0.0})["model"]
    study = {"kind": "grid", "vary": {"inputs.y": [-2, 1, 7]}, "each": {"method": "sqp", "starts": 2}}
    cases = run({"model": model, "study": study}, report=True).table("cases")
    np.testing.assert_allclose(cases[["inputs.x", "z"]], [[-2, -2], [1, 1], [5, 11]], atol=1e-5)


def test_a_trade_study_over_the_number_of_burns(run):
    vary = {"impulses": [2, 3]}
    cases = run(
        example("geo-rendezvous-trade", study__vary=vary, study__each__evaluations=20_000, study__each__polish=1)
    ).table("cases")
    assert (1e3 * cases.dv_total_km_s).tolist() == pytest.approx([29.8001, 28.0977], abs=0.002)


def test_bad_optimisations(job, refusal, run):
    assert "model.inputs.x: min (2) is not below max (1)" in refusal(job(inputs={"x": {"min": 2, "max": 1}, "y": 0.0}))
    assert "has nothing to optimise" in refusal(job(inputs={"x": 1.0, "y": 0.0}))
    assert "study.population: is too small for de. Give at least 4" in refusal(job(population=3))
    assert "study.starts: is for the method sqp" in refusal(job(starts=3))
    assert '"zz" is not an output' in refusal(job(objective="zz"))
    assert "model.design: is what an optimiser chooses" in refusal(example("geo-rendezvous", study=None))
    assert "flight_times: has 1 values. Give 5" in refusal(example("cassini1", model__flight_times=["100 d"]))
    with pytest.raises(InputError, match="finished optimisation"):
        run(job(start_from="nowhere"))


def test_the_polish_puts_an_unused_burn_at_the_primers_peak():
    two, three = (
        case for case in OPTIMA if (case["model"], case["limit_h"]) == ("j2", 24) and case["max_impulses"] < 4
    )
    plan = load_job("geo-rendezvous").plan
    two_burns = np.array([(two["burns"][0]["t_s"] / 86400 + 0.5) / 1.5, 1, 0, 0.5, 0.5, 0.5, 0, 0, 0.5, 0.5])
    points = np.array([two_burns, plan.problem.next_point(two_burns)])
    assert 1e3 * plan.problem.scorer(plan.problem.model)(points).cost == pytest.approx([two["total_dv"]] * 2, abs=0.002)
    assert 1e3 * plan.polish(two_burns, 0, 1)["dv_total_km_s"][0].as_py() == pytest.approx(three["total_dv"], abs=0.002)


def test_an_altitude_written_as_the_axis_is_refused(refusal):
    assert "model.chaser.a: puts the whole orbit inside earth" in refusal("geo-rendezvous", "model.chaser.a=350 km")


def test_optima_that_differ_only_in_a_variable_without_effect_are_one(job, run):
    done = run(job("return {'z': (x - 1) ** 2 + 1}"))
    assert done.summary["optima"] == 1
    assert all("model.inputs.y has no effect" in each for each in done.summary["warnings"] or [""])


def test_coordinated_restarts_keep_constraints_and_resume_to_the_same_rows(job, run, refusal):
    keys = {"method": "restarts", "constraints": {"sum": {"min": 5.5}}, "epoch": 50}
    whole, again = run(job(**keys)), run(job(**keys))
    expected = run(job(method="sqp", constraints=keys["constraints"])).summary["best"]["z"]
    assert whole.summary["best"]["z"] == pytest.approx(expected, rel=1e-6)
    for table in ("search", "history", "candidates"):
        for part in sorted(Path(again.path, table).glob("part-*"))[3 * (table != "candidates") :]:
            part.unlink()
    assert run(again.path, again.path).summary == whole.summary
    assert "does not mix" in refusal(job(method=["restarts", "de"]))


def test_cassini2_reaches_the_best_known(run):
    assert (
        run(example("cassini2", seed=7317, study__target="8.58 km/s", study__polish=1)).summary["best"]["dv_total_km_s"]
        < 8.425
    )
