"""Keys of models that once gave a meaningless number, or were ignored, without a word."""

import numpy as np
import pytest
from support import changed, earth_orbit

import orbitsweep
from orbitsweep.jobs.job import load_job

ORBIT, ABOUT_THE_SUN = earth_orbit(9000, 0.2, 40), earth_orbit(2e8, 0.1, 5) | {"center": "sun"}
TOUR = {"kind": "flyby-tour", "sequence": ["earth", "mars", "earth"], "depart": "2028-11-20"}
TOUR |= {"flight_times": ["250 d", "250 d"]}
STAY = {"at": "mars", "duration": "400 d", "altitude": "300 km", "apoapsis_altitude": "1000 km"}


def mission(orbit, **report):
    segments = {"start": {"kind": "initial", "orbit": orbit}}
    segments["coast"] = {"kind": "propagate", "until": {"duration": "1 h"}}
    return {"model": {"kind": "mission", "sequence": list(segments), "segments": segments, "report": report}}


def evaluated(model, path, values):
    return load_job({"model": model}).model.with_values({path: np.array(values, float)}).evaluate(len(values))


@pytest.mark.parametrize("quantity", ["beta_angle", "local_time_of_node"])
def test_lighting_about_the_sun_needs_another_body(refusal, quantity):
    assert "model.report.light: is about the Sun" in refusal(mission(ABOUT_THE_SUN, light={"quantity": quantity}))
    stop = {"quantity": quantity, "value": "5 deg" if quantity == "beta_angle" else "5 h"}
    assert "until.0: is about the Sun" in refusal(changed(mission(ABOUT_THE_SUN), model__segments__coast__until=stop))
    load_job(mission(ABOUT_THE_SUN, light={"quantity": quantity, "body": "mars"}))


def test_a_direction_cannot_be_compared_with_that_of_its_own_body(refusal):
    asked = {"quantity": "relative_declination", "other_body": "earth"}
    assert "model.report.apart.other_body: is earth" in refusal(mission(ORBIT, apart=asked))
    load_job(mission(ORBIT, apart=asked | {"body": "moon"}))


@pytest.mark.parametrize(("epoch", "has_eclipses"), [("2021-01-01", True), ("2700-01-01 TDB", False)])
def test_a_flight_beyond_the_ephemeris_has_its_tables_without_eclipses(epoch, has_eclipses):
    tables = load_job(mission(ORBIT | {"epoch": epoch})).model.details()
    assert ("eclipses" in tables) == has_eclipses
    assert next(iter(tables["segments"].parts))["stopped_by"].to_pylist() == ["", "duration"]


def test_a_stay_whose_varied_altitudes_cross_is_doubted_in_any_batch(refusal):
    model = TOUR | {"stays": [STAY]}
    for altitudes, expected in (([300, 2000], [False, True]), ([2000], [True])):
        ((text, cases),) = evaluated(model, "stays.0.altitude", altitudes).doubts.items()
        assert ("the stay at mars" in text, cases.tolist()) == (True, expected)
    assert "is below altitude" in refusal({"model": TOUR | {"stays": [STAY | {"altitude": "2000 km"}]}})


def test_a_penalty_can_be_varied():
    model = TOUR | {"penalties": ["0.01 km/s/km"], "min_flyby_radii": ["1e7 km"]}
    none, once, twice = evaluated(model, "penalties.0", [0, 0.01, 0.02]).columns["penalty_km_s"]
    assert (none, once > 0, twice) == (0, True, pytest.approx(2 * once))


def test_the_limits_of_flybys_are_warned_of_in_a_tour_without_any():
    model = TOUR | {"stays": [STAY], "penalties": ["0.01 km/s/km"], "min_flyby_radii": ["9000 km"]}
    warned = [each.partition(" has no effect")[0] for each in load_job({"model": model}).warnings]
    assert warned == ["model.min_flyby_radii", "model.penalties"]


def test_a_radius_inside_the_centre_is_warned_of():
    model = {"kind": "min-time", "center": "earth", "initial_radius": "400 km", "final_radius": "7000 km"}
    job = {"model": model | {"thrust": "1e6 N", "mass": "1000 kg"}, "study": {"kind": "optimize"}}
    (warning,) = load_job(job).warnings
    assert warning.startswith("model.initial_radius is inside earth")


@pytest.mark.parametrize("again", [{"orbit": {"a": ["9500 km"]}}, {"model.orbit.a": ["9500 km"]}])
def test_a_field_that_is_varied_twice_is_refused(refusal, again):
    study = {"kind": "grid", "vary": {"orbit.a": ["9000 km", "9100 km"]} | again}
    job = {"model": {"kind": "coast", "orbit": ORBIT, "duration": "1 h"}, "study": study}
    assert "study.vary.orbit.a: is given twice" in refusal(job)


def test_propagate_warns_of_forces_that_have_no_effect(caplog):
    orbitsweep.propagate([7000, 0, 0, 0, 7.5, 1], 60, {"zonal": 1})
    assert "forces.zonal has no effect" in caplog.text


def test_a_lambert_burn_allows_for_the_drag_on_the_mass_that_it_leaves():
    job = mission(earth_orbit(6678), miss={"quantity": "range", "craft": "other"})
    job["model"]["segments"]["coast"] = {"kind": "lambert", "craft": "other", "duration": "70 min", "isp": "220 s"}
    other = earth_orbit(6700, i=3, anomaly=1) | {"mass": "1000 kg"}
    job["model"] |= {"forces": {"drag": {"area": "10 m^2"}}, "craft": {"other": other}}
    assert load_job(job).model.evaluate(1).columns["miss_km"][0] < 1e-6
