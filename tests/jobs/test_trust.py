"""Jobs a step away from the examples, each of which once gave a wrong answer with the status ok."""

import tomllib

import numpy as np
import pytest
from support import ROOT, call, changed, earth_orbit, example

from orbitsweep import lambert
from orbitsweep.core.bodies import EARTH

YEAR = 365.25 * 86400


def job(name, **changes):
    return changed(tomllib.loads((ROOT / "tests" / "data" / "trust" / f"{name}.toml").read_text()), **changes)


def warned(done, *words):
    return any(all(word in warning for word in words) for warning in done.summary["warnings"])


def rocket_equation(thrust, seconds, mass=1000, isp=300):
    exhaust = 9.80665 * isp
    return 1e-3 * exhaust * np.log(mass / (mass - thrust * seconds / exhaust))


def test_an_area_without_drag_is_warned_of_in_the_terminal_the_summary_and_the_report(tmp_path):
    path = ROOT / "tests" / "data" / "trust" / "area-without-drag.toml"
    reply = call("run", path, "--out", tmp_path, "--quiet")
    warning = "model.segments.start.drag_area has no effect"
    assert (reply.code, reply.err.count(warning), warning in call("check", path).err) == (0, 1, True)
    assert warning in (tmp_path / "summary.json").read_text()
    page = (tmp_path / "report.html").read_text()
    assert page.index(warning) < page.index('<pre class="answer">')


def test_limits_apply_before_an_arc_is_chosen(run):
    cells, every = (run(job("branch-before-limits", study__branches=way)).table("cells") for way in ("best", "all"))
    assert len(cells) == 1714
    np.testing.assert_array_equal(cells.c3_km2_s2, every.groupby(["depart_mjd_tdb", "flight_time_d"]).c3_km2_s2.min())


def test_an_optimiser_chooses_the_arc_by_its_own_objective_and_constraints(run):
    dates = {"depart": "2028-09-22", "flight_time": {"min": "900 d", "max": "1000 d"}}
    every = job("branch-before-limits", study__branches="all", study__limits=None, study__depart=dates["depart"])
    every = run(changed(every, study__flight_time={"start": "900 d", "stop": "1000 d", "step": "0.1 d"})).table("cells")
    search = {"kind": "optimize", "method": "sqp", "objective": "c3", "maximize": True}
    best = run({"model": job("branch-before-limits")["model"] | dates, "study": search}).summary["best"]
    assert best["c3_km2_s2"] == pytest.approx(every.c3_km2_s2.max(), rel=1e-4)


def test_an_arc_can_be_chosen_by_its_total(run):
    usual, by_total = run(job("branch-by-total")), run(job("branch-by-total", model__choose_by="total"))
    assert warned(usual, "553 of 1,525", "choose_by")
    assert not warned(by_total, "choose_by")
    every = run(job("branch-by-total", study__branches="all")).table("cells")
    least = every.groupby(["depart_mjd_tdb", "flight_time_d"]).dv_total_km_s.min()
    np.testing.assert_array_equal(by_total.table("cells").dv_total_km_s, least)


def test_an_arc_through_the_planet_is_warned_of_and_can_be_limited(run):
    assert warned(run(job("branch-by-total")), "below the surface of earth")
    above = run(job("branch-by-total", study__limits={"lowest_altitude": {"min": "100 km"}}))
    assert (above.table("cells").lowest_altitude_km.min() >= 100, warned(above, "surface")) == (True, False)
    ends = {"origin": earth_orbit(), "target": earth_orbit(anomaly=100), "depart": "2021-04-01T12:00:00"}
    row = run({"model": {"kind": "transfer", "flight_time": "900 s"} | ends}).summary["best"]
    angle = np.radians(row["transfer_angle_deg"])
    r1, r2 = np.array([7000.0, 0, 0]), 7000 * np.array([np.cos(angle), np.sin(angle), 0])
    v1 = lambert(EARTH.mu, r1, r2, 900).v1
    momentum = np.cross(r1, v1)
    e = np.linalg.norm(np.cross(v1, momentum) / EARTH.mu - r1 / 7000)
    assert row["lowest_altitude_km"] == pytest.approx(momentum @ momentum / EARTH.mu / (1 + e) - EARTH.radius)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, 'center = "earth"'),
        ({"model__origin": "moon", "model__target": "earth"}, 'center = "earth"'),
        ({"model__origin": earth_orbit(), "model__target": "mars"}, "does not go round earth"),
    ],
)
def test_ends_that_do_not_both_go_round_the_centre_are_refused(changes, message, refusal):
    assert message in refusal(job("earth-to-moon", **changes))


def test_the_moon_is_reached_as_the_refusal_says_and_is_refused_in_a_tour(run, refusal):
    parked = job("earth-to-moon", model__origin=earth_orbit(a=6678, i=28, anomaly=20, epoch="2027-01-01"))
    assert run(parked).summary["succeeded"]
    tour = job("flyby-inside-venus", model__sequence=["earth", "moon", "mars"])
    assert "model.sequence.1: is moon" in refusal(tour)


@pytest.mark.parametrize("anomaly", [0, 0.002, -0.002])
def test_samples_stop_at_the_pass_that_the_nominal_flight_stops_at(anomaly, run):
    dispersed = job("event-at-start", model__segments__start__orbit__true_anomaly=f"{anomaly} deg")
    nominal = run({"model": dispersed["model"]}).summary["best"]["duration_s"]
    done = run(dispersed)
    assert done.summary["statuses"] == {"ok": 200}
    assert nominal == pytest.approx(0 if anomaly < 0 else 2 * np.pi * np.sqrt(24400**3 / EARTH.mu), abs=1)
    np.testing.assert_allclose(done.table("cases").duration_s, nominal, atol=400)
    assert warned(done, "beside its stop condition")


def test_a_dispersed_node_crossing_in_either_direction_is_counted_as_the_nominal_counts_it(run):
    done = run(job("event-at-start", model__segments__go__until={"event": "xy_plane", "count": 2}))
    np.testing.assert_allclose(done.table("cases").duration_s, 2 * np.pi * np.sqrt(24400**3 / EARTH.mu), atol=400)


def test_the_magnitude_error_of_a_timed_burn_is_its_thrusts(run):
    cases = run(job("finite-burn-error")).table("cases")
    np.testing.assert_allclose(
        cases.dv_total_km_s, rocket_equation(500 * (1 + cases["segments.go.magnitude_error"]), 100)
    )
    assert cases.dv_total_km_s.std() == pytest.approx(0.05 * 0.0504, rel=0.1)


def test_the_size_of_a_timed_burn_cannot_be_dispersed_but_its_sign_can_be_swept(run, refusal):
    size = {"segments.go.v": {"distribution": "normal", "sigma": "0.1 m/s"}}
    assert "only its direction" in refusal(job("finite-burn-error", study__vary=size))
    sweep = job("finite-burn-error", study={"kind": "grid", "vary": {"segments.go.v": ["-1 m/s", "1 m/s"]}})
    assert run(sweep).table("cases").vy_km_s.nunique() == 2


def test_a_timed_burn_without_a_direction_is_along_the_velocity(run):
    bare, along = (
        run(job("finite-burn-no-direction", model__segments__go__v=v)).summary["best"] for v in (None, "1 m/s")
    )
    assert bare["dv_total_km_s"] == pytest.approx(rocket_equation(500, 100))
    assert bare == pytest.approx(along)


def test_a_flyby_that_is_too_low_is_infeasible_and_counts_in_no_statistic(run):
    done = run(job("flyby-inside-venus"), report=True)
    cases = done.table("cases")
    assert (cases.status == np.where(cases.flyby_1_radius_km < 6400, "infeasible: flyby_1_radius", "ok")).all()
    assert cases.dv_total_km_s.min() == pytest.approx(13.02, abs=0.005)  # it keeps its outputs
    assert done.summary["statistics"]["dv_total_km_s"]["min"] == pytest.approx(19.06, abs=0.005)
    assert warned(done, "leave out 337 of 374")


@pytest.mark.parametrize("limit", [{}, {"min_flyby_radii": ["300 km"]}, {"penalties": ["1e-9 km/s/km"]}])
def test_no_flyby_inside_a_planet_is_ok_under_any_study(limit, run):
    model = job("flyby-inside-venus")["model"] | limit
    alone = run({"model": model})
    assert (alone.summary["best"], alone.summary["succeeded"], "infeasible" in alone.summary["answer"]) == (
        None,
        False,
        True,
    )
    dates = {"min": "2031-01-01", "max": "2031-12-01"}
    draws = {"kind": "monte-carlo", "samples": 200, "vary": {"depart": dates | {"distribution": "uniform"}}}
    done = run({"model": model, "study": draws | {"success": {"flight_time": {"max": "9 yr"}}}})
    assert done.summary["statistics"]["flyby_1_radius_km"]["min"] >= 6051.8
    assert done.summary["success"]["range"] == [done.summary["statuses"]["ok"] / 200] * 2
    search = run({"model": model | {"depart": dates}, "study": {"kind": "optimize", "evaluations": 4000}})
    assert search.table("candidates", where="status == 'ok'").flyby_1_radius_km.min() >= 6051.8


def test_a_stored_rendezvous_is_held_to_its_limit(run):
    model = example("geo-rendezvous", model__impulses=2, model__design=[0, 1])["model"]
    cases = run({"model": model, "study": {"kind": "grid", "vary": {"dv_limit": ["1 m/s", "9 km/s"]}}}).table("cases")
    assert (cases.status.tolist(), cases.dv_total_km_s.nunique()) == (["infeasible: dv_limit", "ok"], 1)


def test_a_lifetime_is_flown_to_its_end(run):
    summary = run(job("lifetime-cut-short", model__forces__pole="icrf")).summary
    assert (summary["success"]["range"], summary["warnings"]) == ([1, 1], [])
    assert summary["statistics"]["duration_s"]["mean"] / YEAR == pytest.approx(3.18, abs=0.005)


def test_a_case_that_was_given_up_is_unknown_unless_it_had_already_failed_the_criterion(run):
    short = job("lifetime-cut-short", model__segments__start__orbit__a="6650 km", study__success__duration__max="1 yr")
    days = np.sort(run(short).table("cases").duration_s / 86400)
    share, wait = 0.5, f"{days[15:17].mean()} d"
    for cut, remedy in (
        ({"model__segments__c__max_duration": wait}, "max_duration"),
        ({"model__forces__max_steps": 15_000}, "max_steps"),
    ):
        done = run(changed(short, **cut))
        least, most = done.summary["success"]["range"]
        assert (0 < least < 1, most, done.summary["success"]["interval"][1]) == (True, 1, 1)
        assert (
            f"between {least:.6g} and 1" in done.summary["answer"],
            warned(done, "unknown"),
            warned(done, remedy),
        ) == (True,) * 3
    known = run(changed(short, model__segments__c__max_duration=wait, study__success__duration__max=wait))
    assert known.summary["success"]["range"] == [share, share]


def test_max_duration_bounds_a_coast_that_has_a_duration_too_but_its_default_does_not(run):
    assert run(job("max-duration")).table("cases").status[0].startswith("stop_never_comes in go")
    long = job("max-duration", model__segments__go={"kind": "propagate", "until": {"duration": "101 d"}})
    assert run(changed(long, study={"kind": "single", "details": False})).summary["best"]["duration_s"] == 101 * 86400


def test_mean_elements_are_those_of_the_segments_forces_in_any_frame(run):
    best = run(
        job("mean-elements", model__report__first={"quantity": "semi_major_axis", "mean": True, "at": "start"})
    ).summary["best"]
    assert [best[f"{name}_km"] for name in ("mean_icrf", "mean_ecliptic", "first")] == pytest.approx(
        [6772.37] * 3, abs=0.005
    )


def test_the_mean_axis_of_a_transfer_orbit_is_the_same_all_round_it(run):
    model = job("mean-elements", model__segments__start__orbit=earth_orbit(a=42000, e=0.84, i=28))["model"]
    times = {"segments.go.until.0.duration": ["1 s", "5 min", "1 h", "12 h"]}
    cases = run({"model": model, "study": {"kind": "grid", "vary": times}}).table("cases")
    assert np.ptp(cases.mean_icrf_km) < 0.01 * np.ptp(cases.osculating_km)


def test_another_craft_needs_its_own_mass_and_then_flies_as_its_twin(run, refusal):
    assert "model.craft.twin.mass: is missing" in refusal(job("other-craft-mass"))
    assert run(job("other-craft-mass", model__craft__twin__mass="1000 kg")).summary["best"]["gap_km"] < 1e-6


def test_a_stored_design_keeps_its_time(run):
    done = run(job("replay-keeps-time"))
    cases = done.table("cases")
    np.testing.assert_allclose(cases.final_time, 5.6430677, atol=1e-7)
    assert ((cases.miss > 0.1).tolist(), warned(done, "2 of 3", "miss")) == ([True, False, True], True)


def test_a_design_from_a_run_keeps_its_time_under_another_thrust(run):
    found = run(example("min-time", study__evaluations=20_000, study__polish=2))
    weaker = example("min-time", model__design=found.path, model__thrust=0.09, study=None)
    assert run(weaker).summary["best"]["final_time"] == pytest.approx(found.summary["best"]["final_time"])


def test_a_day_that_the_site_cannot_serve_is_in_no_period(run):
    done = run(job("site-out-of-reach"), report=True)
    days, liftoffs = done.table("days"), done.table("liftoffs")
    served = liftoffs[liftoffs.status == "ok"].depart_utc.unique()
    assert (days[days.status == "ok"].depart_utc.tolist(), str(served[0].date())) == (list(served), "2018-06-08")
    assert (done.summary["best"], "limited by site" in done.summary["answer"]) == (None, True)
    assert (liftoffs[liftoffs.status == "declination_out_of_reach"].dla_deg.abs() > 29.5).sum() == len(days) - len(
        served
    )
    assert run(job("site-out-of-reach", study__period="10 d")).summary["best"]["open_utc"] >= "2018-06-08"


def test_a_site_makes_a_day_take_an_arrival_that_it_can_reach(run):
    times = {"start": "120 d", "stop": "400 d", "step": "2 d"}
    done = run(job("site-out-of-reach", study__arrive=None, study__flight_time=times))
    assert set(done.table("schedule").depart_utc) <= set(done.table("liftoffs", where="status == 'ok'").depart_utc)
    assert len(done.table("schedule")) == 20


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("solved-field", ["study.vary.segments.burn.v", "segments.burn.magnitude_error"]),
        ("unread-dispersion", ["study.vary.orbit.a", "position and velocity"]),
        ("unread-field", ["study.vary.orbit.periapsis_radius", "`a` is set"]),
    ],
)
def test_varying_what_is_not_read_is_refused(name, words, refusal):
    assert all(word in refusal(job(name)) for word in words)


def test_what_is_not_read_is_refused_under_an_optimiser_and_in_a_trade(refusal):
    free = job("area-without-drag", model__segments__start__cd={"min": 1, "max": 3}, study={"kind": "optimize"})
    assert "model.segments.start.cd: has no effect" in refusal(free)
    trade = example("geo-rendezvous-trade", study__vary={"forces.mass": ["1 kg", "2 kg"]})
    assert "study.vary.forces.mass: has no effect" in refusal(trade)


def test_a_varied_key_that_changes_nothing_is_found_out_even_if_the_model_reads_it(run):
    about_sun = {"kind": "coast", "orbit": earth_orbit(a=1e8) | {"center": "sun"}, "duration": "1 h"}
    draws = {name: {"distribution": "normal", "sigma": "9 s"} for name in ("orbit.epoch", "duration")}
    done = run({"model": about_sun, "study": {"kind": "monte-carlo", "samples": 9, "vary": draws}})
    assert [warning.split()[0] for warning in done.summary["warnings"]] == ["study.vary.orbit.epoch"]


def test_an_input_that_a_function_never_uses_is_warned_of(run, tmp_path):
    (tmp_path / "f.py").write_text("def f(x, spare):\n    return {'y': sum(x for _ in 'ab')}\n")
    done = run({"model": {"kind": "python", "function": f"{tmp_path}/f.py:f", "inputs": {"x": 1, "spare": 2}}})
    assert done.summary["warnings"] == ["model.inputs.spare has no effect, because f never uses it."]


@pytest.mark.parametrize("forces", [{}, {"drag": {"area_to_mass": "0 m^2/kg"}}], ids=["Taylor", "DOP853"])
@pytest.mark.parametrize("periapsis", [3000, 6378.1])
def test_an_impact_has_the_time_of_keplers_equation(forces, periapsis, run):
    a = (8000 + periapsis) / 2
    e, orbit = 8000 / a - 1, earth_orbit(a=a, e=8000 / a - 1, anomaly=180, epoch="2027-01-01")
    anomaly = np.arccos((1 - EARTH.radius / a) / e)
    expected = (np.pi - anomaly + e * np.sin(anomaly)) * np.sqrt(a**3 / EARTH.mu)
    segments = {"start": {"kind": "initial", "orbit": orbit}, "go": {"kind": "propagate", "until": {"duration": "1 d"}}}
    for model in (
        {"kind": "coast", "orbit": orbit, "duration": "1 d"},
        {"kind": "mission", "sequence": list(segments), "segments": segments},
    ):
        done = run({"model": model | {"forces": forces}})
        row = done.table("cases").iloc[0]
        assert (row.status.split()[0], "impact_utc" in done.summary["answer"]) == ("impact", True)
        assert row.impact_time_s == pytest.approx(expected, abs=1e-4)
        assert row.impact_utc.timestamp() - np.datetime64("2027-01-01", "s").astype(int) == pytest.approx(
            expected, abs=1e-3
        )


def bowl(**study):
    dates = {"depart": {"min": "2028-09-01", "max": "2029-03-01"}, "flight_time": {"min": "250 d", "max": "450 d"}}
    model = example("mars-2028")["model"] | dates
    return {"model": model, "study": {"kind": "optimize", "method": "sqp", "objective": "c3", "starts": 8} | study}


def test_an_optimum_is_doubted_on_a_bound_at_a_cap_or_when_found_once(run):
    assert run(bowl()).summary["warnings"] == []
    assert warned(run(changed(bowl(), model__flight_time__max="300 d")), "upper bound of model.flight_time")
    assert warned(run(bowl(iterations=2, polish=0)), "ended at the optimum", "cap on iterations")
    assert warned(run(bowl(iterations=2)), "Every start", "cap on iterations")
    assert warned(run(bowl(starts=1)), "found only once")
    assert warned(run(bowl(method="de", starts=None, evaluations=640, polish=0)), "cap on iterations")


def test_a_trade_counts_the_points_whose_optimum_is_in_doubt(run):
    model = changed(bowl(), model__flight_time__max="300 d")["model"]
    trade = {"kind": "grid", "vary": {"depart": ["2028-11-30", "2028-12-05"]}, "each": bowl()["study"]}
    assert warned(run({"model": model, "study": trade}), "In 2 of 2 cases", "upper bound of model.flight_time")


def test_the_best_of_a_grid_of_dates_is_doubted_on_its_edge(run):
    assert warned(run(example("mars-2028", study__depart__stop="2028-11-20 TDB")), "end of study.depart")
    assert warned(run(example("mars-launch-period", study__depart__stop="2026-11-05 TDB")), "end of study.depart")


def test_a_targets_search_follows_the_seed_and_says_when_it_ends_on_a_bound(run):
    aim = {
        "vary": [
            {"field": "burn.v", "min": "0 m/s", "max": "50 m/s"},
            {"field": "burn.n", "min": "-9 m/s", "max": "9 m/s"},
        ]
    }
    aim |= {"kind": "target", "sequence": ["burn"], "solver": "de", "iterations": 2}
    reach = aim | {"achieve": [{"quantity": "apoapsis_altitude", "min": "450 km"}]}
    jobs = [
        job("solved-field", study=None, model__segments__go=reach, model__segments__burn__v="0 m/s", seed=seed)
        for seed in (1, 1, 2)
    ]
    first, again, other = (run(each).summary["best"]["dv_total_km_s"] for each in jobs)
    assert first == again != other
    highest = aim | {"maximize": {"quantity": "apoapsis_altitude"}, "iterations": 30}
    assert warned(run(job("solved-field", study=None, model__segments__go=highest)), "bound of burn.v")


def test_a_burn_that_starts_just_past_its_stop_is_not_flown_for_a_revolution(run):
    burn = {"kind": "maneuver", "thrust": "10 N", "isp": "300 s", "until": {"event": "ascending_node"}}
    done = run(
        job("event-at-start", model__segments__go=burn, model__segments__start__orbit__true_anomaly="-0.002 deg")
    )
    times = done.table("cases").duration_s
    assert (times.min(), 0 < times.max() < 2, warned(done, "does not burn")) == (0, True, True)


def test_a_start_that_is_drawn_from_all_round_the_orbit_is_not_held_to_the_nominal_pass(run):
    anywhere = {"segments.start.orbit.true_anomaly": {"distribution": "uniform", "min": "0 deg", "max": "360 deg"}}
    orbit = earth_orbit(e=0.01, anomaly=-2)
    times = (
        run(job("event-at-start", model__segments__start__orbit=orbit, study__vary=anywhere)).table("cases").duration_s
    )
    assert ((times < 0).mean() < 0.1, times.min() > -300) == (True, True)


@pytest.mark.parametrize(
    "vary",
    [
        {"duration": ["0 s", "1 h", "2 h"], "forces.drag.cd": [2, 3]},
        {"forces.drag.density": ["0 kg/m^3", "1e-12 kg/m^3"], "forces.drag.corotating": [True, False]},
    ],
)
def test_a_key_without_effect_at_the_first_point_alone_is_not_warned_of(vary, run):
    model = {
        "kind": "coast",
        "orbit": earth_orbit(),
        "duration": "1 h",
        "forces": {"drag": {"area_to_mass": "1 m^2/kg"}},
    }
    assert run({"model": model, "study": {"kind": "grid", "vary": vary}}).summary["warnings"] == []


def test_a_design_is_read_as_its_run_meant_it_or_refused(run, refusal):
    ends = {"chaser": earth_orbit(7000), "target": earth_orbit(7400, anomaly=20), "time_limit": "2 h", "impulses": 3}
    model = {"kind": "rendezvous"} | ends
    model["design"] = run({"model": model, "study": {"kind": "optimize", "evaluations": 4000, "polish": 1}}).path
    row = run({"model": model, "study": {"kind": "grid", "vary": {"target.a": ["7600 km"]}}}).table("cases").iloc[0]
    alone = run({"model": changed(model, target__a="7600 km")}).summary["best"]
    assert alone["dv_total_km_s"] == pytest.approx(row.dv_total_km_s)
    assert 'model.offsets_from: was "orbits"' in refusal({"model": model | {"offsets_from": "virtual-arc"}})
    assert "model.design: is from a run with other variables" in refusal(
        {"model": model, "study": {"kind": "grid", "vary": {"impulses": [3, 4]}}}
    )
    thrust = example("low-thrust-porkchop", model__design=[0.1] * 33, study={"kind": "grid"})
    assert "model.design: has 33 values" in refusal(changed(thrust, study__vary={"launch_vinf": ["1 km/s", "2 km/s"]}))


def test_angles_that_wrap_round_are_warned_of(run):
    about_zero = example("injection-errors", model__orbit__raan="0 deg", model__duration="1 s", study__samples=99)
    done = run(changed(about_zero, study__vary={"orbit.raan": {"distribution": "normal", "sigma": "1 deg"}}))
    assert warned(done, "raan_deg gathers at both ends")
