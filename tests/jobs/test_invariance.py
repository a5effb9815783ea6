"""Seeded properties: ways of writing or running one problem that must not change its answer."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support import changed, earth_orbit, example

from orbitsweep.core.bodies import EARTH
from orbitsweep.jobs.job import load_job

STATE = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]
SEEDS = pytest.mark.parametrize("seed", range(4))
ROW_ALONE = {"kind": "single", "details": False}
FORCES = {"zonal": 3, "bodies": ["moon"]}


def random_elements(random):
    e = random.uniform(0.001, 0.5)
    angles = dict(zip(("raan", "argp", "anomaly"), random.uniform(0, 360, 3).tolist(), strict=True))
    return {"a": random.uniform(6700, 7000) / (1 - e), "e": e, "i": random.uniform(5, 175), **angles}


def textbook_state(a, e, i, raan, argp, anomaly):
    def turn(axis, degrees):
        c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]] if axis == "z" else [[1, 0, 0], [0, c, -s], [0, s, c]])

    p, c, s = a * (1 - e * e), np.cos(np.radians(anomaly)), np.sin(np.radians(anomaly))
    in_plane = np.array([[c, s, 0], [-s, e + c, 0]]) * [[p / (1 + e * c)], [np.sqrt(EARTH.mu / p)]]
    icrf = in_plane @ (turn("z", raan) @ turn("x", i) @ turn("z", argp)).T
    return icrf, icrf @ turn("x", 84381.448 / 3600)


def spellings(elements):
    """One orbit, in every way that it can be written."""
    plain, a, e = earth_orbit(**elements), elements["a"], elements["e"]
    half = np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(np.radians(elements["anomaly"]) / 2))
    yield plain
    yield plain | {"a": f"{a * 1e3} m", "i": f"{np.radians(elements['i'])} rad", "epoch": "2021-04-01T12:00:37 TAI"}
    yield plain | {"a": None, "periapsis_radius": f"{a * (1 - e) / 1.852} nautical_mile"}
    yield plain | {"true_anomaly": None, "mean_anomaly": f"{2 * half - e * np.sin(2 * half)} rad"}
    for frame, (r, v) in zip(("icrf", "ecliptic"), textbook_state(**elements), strict=True):
        state = {"position": [f"{x} km" for x in r], "velocity": [f"{1e3 * x} m/s" for x in v]}
        yield {"center": "earth", "epoch": plain["epoch"], "frame": frame} | state


def mission(orbit, forces=FORCES, craft=None, **segments):
    segments = {"start": {"kind": "initial", "orbit": orbit, **(craft or {})}} | segments
    return {"kind": "mission", "sequence": list(segments), "segments": segments, "forces": forces}


def coast(seconds):
    return {"kind": "propagate", "until": {"duration": f"{seconds} s"}}


@pytest.fixture
def alone(run):
    return lambda model: run({"model": model, "study": ROW_ALONE}).table("cases").iloc[0]


def assert_agree(rows, columns=STATE, within=1e-5):
    assert {row.status for row in rows} == {"ok"}
    values = np.array([row[columns].to_numpy(float) for row in rows])
    np.testing.assert_allclose(values, np.broadcast_to(values[0], values.shape), atol=within, rtol=0)


@SEEDS
def test_the_frame_and_units_of_an_orbit(seed, alone):
    random = np.random.default_rng(seed)
    orbits, target = list(spellings(random_elements(random))), earth_orbit(**random_elements(random))
    assert_agree([alone({"kind": "coast", "orbit": each, "duration": "5 h", "forces": FORCES}) for each in orbits])
    steps = {
        "burn": {"kind": "maneuver", "v": "30 m/s", "r": "9 m/s"},
        "climb": {"kind": "propagate", "until": {"event": "apoapsis"}},
    }
    report = {"report": {"mean_i": {"quantity": "inclination", "mean": True, "frame": "ecliptic"}}}
    assert_agree([alone(mission(each, **steps) | report) for each in orbits], [*STATE, "mean_i_deg"])
    arc = {"kind": "transfer", "target": target, "depart": "2021-04-01T13:00:00", "flight_time": "2 h"}
    assert_agree([alone(arc | {"origin": each}) for each in orbits], ["dv_total_km_s", "lowest_altitude_km"], 1e-7)


@SEEDS
def test_an_area_with_a_mass_against_their_ratio(seed, alone):
    random = np.random.default_rng(seed)
    orbit, (area, mass) = earth_orbit(**random_elements(random)), random.uniform([5, 20], [20, 200])
    by_area, by_ratio = (
        {"drag": each, "radiation": each}
        for each in ({"area": f"{area} m^2"}, {"area_to_mass": f"{area / mass} m^2/kg"})
    )
    decoy, weight = {force: {"area_to_mass": "9 m^2/kg"} for force in by_area}, {"mass": f"{mass} kg"}
    own = weight | {"drag_area": f"{area} m^2", "radiation_area": f"{area} m^2"}
    flight = {"kind": "coast", "orbit": orbit, "duration": "20000 s"}
    rows = [alone(flight | {"forces": forces}) for forces in (by_ratio, by_area | weight)]
    rows += [
        alone(mission(orbit, *each, go=coast(20000))) for each in ((by_ratio, {}), (by_area, weight), (decoy, own))
    ]
    assert_agree(rows)
    assert np.abs(rows[0][STATE] - alone(flight)[STATE]).max() > 0.01
    twins = {"craft": {"twin": orbit | own}, "report": {"gap": {"quantity": "range", "craft": "twin"}}}
    assert alone(mission(orbit, decoy, own, go=coast(20000)) | twins).gap_km < 1e-5


@SEEDS
def test_a_segment_cut_in_two(seed, alone):
    random = np.random.default_rng(seed)
    orbit, share = earth_orbit(**random_elements(random)), random.uniform(0.1, 0.9)

    def burn(seconds):
        return coast(seconds) | {"kind": "maneuver", "v": "2 m/s", "n": "1 m/s", "thrust": "200 N", "isp": "300 s"}

    def until(count):
        return {"kind": "propagate", "until": {"event": "ascending_node", "count": count}}

    columns = [*STATE, "duration_s", "dv_total_km_s", "final_mass_kg"]
    for whole, first, second in (
        (coast(3e4), coast(3e4 * share), coast(3e4 * (1 - share))),
        (burn(900), burn(900 * share), burn(900 * (1 - share))),
        (until(3), until(1), until(2)),
    ):
        assert_agree([alone(mission(orbit, go=whole)), alone(mission(orbit, go=first, on=second))], columns, 2e-5)


def problems(random):
    """Models, each with a field to vary and two ends for it."""
    orbit = earth_orbit(**random_elements(random) | {"anomaly": 30})
    air = FORCES | {"drag": {"area_to_mass": "0.02 m^2/kg"}}
    yield {"kind": "coast", "orbit": orbit, "duration": "3 h", "forces": air}, "forces.drag.cd", 1, 3, ""
    yield {"kind": "coast", "orbit": orbit, "duration": "3 h", "forces": air}, "forces.drag.scale_height", 40, 70, " km"
    arc = {"kind": "transfer", "origin": "earth", "target": "mars", "depart": "2028-09-22", "max_revolutions": 1}
    yield arc | {"flight_time": "900 d"}, "flight_time", 600, 1200, " d"
    tour = {"kind": "flyby-tour", "sequence": ["earth", "venus", "mars"], "flight_times": ["150 d", "200 d"]}
    yield tour | {"depart": "2031-05-20"}, "free_vinf", 0, 3, " km/s"
    # With more fields than aims, the answer depends on where the solver starts.
    aim = {"kind": "target", "sequence": ["burn"], "vary": ["burn.v", "burn.c"]}
    aim["achieve"] = [{"quantity": "apoapsis_radius", "equals": "40000 km"}]
    planned = mission(orbit, aim=aim, go=coast(900))
    yield changed(planned, segments__burn={"kind": "maneuver"}), "segments.start.orbit.true_anomaly", 10, 80, " deg"
    tank = mission(orbit, craft={"propellant": "300 kg", "dry_mass": "9 kg"}, go=coast(900))
    yield tank, "segments.start.dry_mass", 0, 500, " kg"


def with_value(model, path, value):
    return changed(model, **{path.replace(".", "__"): value})


@SEEDS
def test_one_case_alone_against_its_row_of_a_grid(seed, run, alone):
    random = np.random.default_rng(seed)
    for model, path, low, high, unit in problems(random):
        values = [f"{each}{unit}" if unit else each for each in [low, *random.uniform(low, high, 10).tolist()]]
        grid = run({"model": model, "study": {"kind": "grid", "vary": {path: values}}}).table("cases")
        for case in (0, int(random.integers(1, 11))):
            row = alone(with_value(model, path, values[case]))
            shared = [name for name in grid.select_dtypes("number") if name in row and name != "case"]
            assert row.status == grid.status[case]
            np.testing.assert_allclose(
                row[shared].to_numpy(float), grid.loc[case, shared].to_numpy(float), rtol=1e-12, atol=1e-9
            )


@SEEDS
def test_a_replay_against_its_row_of_a_monte_carlo(seed, run):
    random = np.random.default_rng(seed)
    for model, path, low, high, unit in problems(random):
        ends = {key: f"{value}{unit}" if unit else value for key, value in (("min", low), ("max", high))}
        study = {"kind": "monte-carlo", "samples": 11, "vary": {path: {"distribution": "uniform"} | ends}}
        job, case = {"seed": seed, "model": model, "study": study}, int(random.integers(11))
        rows = run(job).table("cases").iloc[[case]].reset_index(drop=True)
        assert rows.equals(run(changed(job, study__replay=case)).table("cases"))


def assert_cuts_change_no_bit(job, random):
    plan = load_job(job).plan
    bounds = sorted({0, 1, *random.integers(2, plan.cases, 3).tolist(), plan.cases})
    pieces = [plan.compute(range(*pair), slice(None)).tables["cases"] for pair in itertools.pairwise(bounds)]
    whole = plan.compute(range(plan.cases), slice(None)).tables["cases"].to_pandas()
    cut = pd.concat([piece.to_pandas() for piece in pieces], ignore_index=True)
    pd.testing.assert_frame_equal(cut.astype({"status": str}), whole.astype({"status": str}), check_exact=True)


def test_rows_do_not_depend_on_where_the_shards_are_cut():
    random = np.random.default_rng(0)
    for model, path, low, high, unit in problems(random):
        ends = [f"{each}{unit}" if unit else each for each in (low, high)]
        vary = {path: {"distribution": "uniform", "min": ends[0], "max": ends[1]}}
        assert_cuts_change_no_bit(
            {"model": model, "study": {"kind": "monte-carlo", "samples": 40, "vary": vary}}, random
        )
    assert_cuts_change_no_bit(example("injection-errors", study__samples=3000), random)
    assert_cuts_change_no_bit(example("gto-dv99", study__samples=40), random)
    dates = {"depart": {"start": "1965-01-01", "stop": "2030-01-01", "step": "7.1234567 d"}}
    arcs = example("mars-2028", model__flight_time="200 d")["model"]
    assert_cuts_change_no_bit({"model": arcs, "study": {"kind": "grid", "vary": dates}}, random)
