"""Each key of a study does what the manual says, and tells its job from any other."""

import json
from pathlib import Path

import pytest
from support import call, changed, earth_orbit, example, saved

from orbitsweep import InputError
from orbitsweep.jobs.job import load_job
from orbitsweep.jobs.revisions import corrections
from orbitsweep.jobs.studies.flyby_search.plan import SearchPlan
from orbitsweep.jobs.studies.optimize.plan import OptimizePlan
from orbitsweep.jobs.timing import Estimate
from orbitsweep.results.store import Store
from orbitsweep.sweep.same_job import beyond_the_hash, require_same_job


def days(low, high):
    return {"min": f"{low} d", "max": f"{high} d"}


TOUR = {"kind": "flyby-tour", "sequence": ["earth", "venus", "mars"], "arrival": "flyby"}
DEPART = {"start": "2034-08-15", "stop": "2034-08-25", "step": "5 d"}
LIMITS = {"c3": {"max": "30 km^2/s^2"}, "vinf_arrive": {"max": "12 km/s"}, "flight_time": {"max": "500 d"}}
SEARCH = {"model": TOUR, "study": {"kind": "flyby-search", "depart": DEPART, "limits": LIMITS, "refine": 1}}
DIRECT = {"kind": "flyby-tour", "sequence": ["earth", "mars"], "flight_times": [days(120, 160)]}
LAUNCHES = {"start": "2028-10-20", "stop": "2028-11-04", "step": "5 d"}
WINDOW = {"model": DIRECT, "study": {"kind": "launch-window", "depart": LAUNCHES, "period": "10 d"}}
LAUNCHER = {"polynomial": [5000, -50], "c3": {"min": "0 km^2/s^2", "max": "60 km^2/s^2"}}
MASS = {"model": DIRECT | {"depart": "2028-11-20", "launcher": LAUNCHER, "isp": "320 s"}, "study": {"kind": "optimize"}}
RESTARTS = changed(MASS, study__method="restarts")
TRANSFER = {"kind": "transfer", "origin": "earth", "target": "mars", "max_revolutions": 1}


def test_no_tour_is_faster_at_a_flyby_than_max_flyby_vinf(run):
    job = changed(SEARCH, study__max_flyby_vinf="5.5 km/s")
    flybys = run(job).table("encounters").query("body == 'Venus'")
    assert 5.2 < flybys[["vinf_in_km_s", "vinf_out_km_s"]].max().max() <= 5.5
    assert (len(corrections(load_job(job), 3)), corrections(load_job(SEARCH), 3)) == (1, [])


@pytest.mark.parametrize(("maximize", "pick"), [(["c3"], max), (["flight_time"], min)])
def test_a_front_chooses_the_arc_the_way_that_its_first_objective_goes(run, maximize, pick):
    model = TRANSFER | {"depart": "2028-11-20", "flight_time": days(800, 801)}
    study = {"kind": "optimize", "objective": ["c3", "flight_time"], "maximize": maximize}
    job = {"model": model, "study": study | {"population": 8, "evaluations": 160}}
    point = run(job).table("front").iloc[0]
    axes = {"depart": ["2028-11-20"], "flight_time": [f"{point.flight_time_d} d"], "branches": "all"}
    arcs = run({"model": TRANSFER, "study": {"kind": "porkchop", **axes}}).table("cells").c3_km2_s2
    assert (arcs.nunique(), point.c3_km2_s2) == (3, pytest.approx(pick(arcs)))
    assert bool(corrections(load_job(job), 3)) == (pick is max)


def test_restarts_send_one_migrant_if_told_to():
    jobs = [load_job(changed(RESTARTS, **keys)) for keys in ({"study__migrants": 1}, {"study__migrants": 2}, {})]
    assert [job.plan.search.migrants for job in jobs] == [1, 2, 150]
    assert [len(corrections(job, 3)) for job in jobs] == [1, 0, 0]


def test_a_trade_without_a_polish_has_none_in_its_second_pass(run, monkeypatch):
    monkeypatch.setattr(OptimizePlan, "polish", None)
    each = {"kind": "optimize", "polish": 0, "evaluations": 100}
    done = run(changed(MASS, study={"kind": "grid", "vary": {"isp": ["300 s", "320 s"]}, "each": each}))
    assert list(done.table("cases").delivered_mass_kg) == list(done.table("first_pass").delivered_mass_kg)


@pytest.mark.parametrize("is_recorded", [True, False])
@pytest.mark.parametrize(
    ("job", "key", "value", "differs"),
    [
        (SEARCH, "model__max_revolutions", 0, True),
        (WINDOW, "study__objective", "c3", True),
        (MASS, "study__maximize", False, True),
        (RESTARTS, "study__migrants", 1, True),
        (
            changed(MASS, study={"kind": "grid", "vary": {"isp": ["300 s"]}, "each": {"kind": "optimize"}}),
            *("study__each__maximize", False, True),
        ),
        (changed(MASS, model__isp=None), "study__maximize", False, False),
        (MASS, "study__migrants", 1, False),
    ],
)
def test_writing_a_default_makes_another_job_only_where_it_changes_the_rows(
    tmp_path, job, key, value, differs, is_recorded
):
    jobs, store = [load_job(job), load_job(changed(job, **{key: value}))], Store(str(tmp_path))
    for then, now in (jobs, jobs[::-1]):
        manifest = {"format": 2, "job_hash": then.hash, "job": then.meaning} | beyond_the_hash(then)
        manifest = json.loads(json.dumps({k: v for k, v in manifest.items() if is_recorded or k != "implied"}))
        store.write_json("manifest.json", manifest)
        Path(tmp_path, "job.toml").write_text(then.text)
        require_same_job(then, store, manifest)
        if differs:
            with pytest.raises(InputError, match=f"holds a different job: {key.replace('__', '.')} was"):
                require_same_job(now, store, manifest)
        else:
            require_same_job(now, store, manifest)


def test_a_key_that_rules_out_a_models_own_search_makes_another_job():
    job = example("low-thrust-mars", model__segments=None, model__method=None, study={"kind": "optimize"})
    own, general = load_job(job), load_job(changed(job, study__iterations=60))
    assert (own.hash == general.hash, own.implied == general.implied) == (True, False)


@pytest.mark.parametrize("job", [changed(SEARCH, model__max_revolutions=0), WINDOW])
def test_check_times_a_search_whose_legs_have_no_revolutions(job, tmp_path, monkeypatch):
    patience = []
    monkeypatch.setattr(SearchPlan, "estimate", lambda _, watch: patience.append(watch.patience) or Estimate(1, 1, 1))
    assert (call("check", saved(job, tmp_path)).code, patience[0] > 0) == (0, True)


def test_a_window_over_a_tour_warns_of_its_edges(run):
    def edges(job):
        return [text.split(" lies at the ")[1].partition(",")[0] for text in run(job).summary["warnings"]]

    assert edges(WINDOW) == ["end of study.depart", "end of the times of leg 1"]
    shorter = {"start": "100 d", "stop": "150 d", "step": "10 d"}
    assert edges(changed(WINDOW, study__flight_time=shorter)) == ["end of study.depart", "end of study.flight_time"]


def test_binding_lists_the_limit_that_blocks_each_family_of_arcs(run):
    axes = {"depart": {"start": "2028-11-20", "stop": "2028-11-21", "step": "1 d"}, "flight_time": ["800 d"]}
    arcs = run({"model": TRANSFER, "study": {"kind": "porkchop", **axes, "branches": "all"}}).table("cells")
    least = arcs.query("revolutions == 1").c3_km2_s2.min()
    limits = {"c3": {"max": f"{least + 1} km^2/s^2"}, "revolutions": {"max": 0}}
    job = {"model": TRANSFER, "study": {"kind": "launch-window", **axes, "limits": limits}}
    done = run(job)
    assert done.table("days").binding[arcs.c3_km2_s2.argmin() // 3] == "c3, revolutions"
    assert done.summary["answer"].count("comes no nearer") == 2
    assert corrections(load_job(job), 3)


@pytest.mark.parametrize(("low", "was_wrong"), [(-20, True), (0, False)])
def test_earlier_rows_with_a_bound_beyond_an_angles_range_are_not_joined(low, was_wrong):
    job = example("mars-launch-period", study__limits={"rla": {"min": f"{low} deg", "max": "20 deg"}})
    assert bool(corrections(load_job(job), 3)) == was_wrong


@pytest.mark.parametrize(
    ("center", "quantity", "was_wrong"),
    [("venus", "local_time_of_node", True), ("venus", "eccentricity", False), ("mars", "local_time_of_node", False)],
)
def test_earlier_local_times_about_a_body_that_spins_backwards_are_not_joined(center, quantity, was_wrong):
    segments = {"start": {"kind": "initial", "orbit": earth_orbit(i=50) | {"center": center}}}
    model = {"kind": "mission", "sequence": ["start"], "segments": segments, "report": {"x": {"quantity": quantity}}}
    assert bool(corrections(load_job({"model": model}), 3)) == was_wrong
