import erfa
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from support import changed, example
from truth import reference

import orbitsweep
from orbitsweep.core.launch.periods import best_period
from orbitsweep.jobs.examples import FOLDER
from orbitsweep.jobs.job import load_job

REFERENCE = reference("porkchop")
PERIOD = example("mars-launch-period")
FREE = changed(PERIOD, study__limits=None, study__types=None)
LAUNCHER = str(FOLDER / "synthetic-launcher.csv")
CATALOG = (FOLDER / "synthetic-asteroids.csv").read_text().splitlines()[1:6]


def mjd(date):
    return (pd.Timestamp(date) - pd.Timestamp("1858-11-17")).days


@pytest.mark.parametrize("case", REFERENCE["launch_periods"])
def test_periods_against_pykep(run, case):
    job = changed(PERIOD, study__types=case["types"], study__limits__vinf_arrive__max=f"{case['max_vinf_arr']} km/s")
    done = run(job, report=True)
    best, schedule = done.summary["best"], done.table("schedule")
    assert done.summary["succeeded"]
    assert len(done.table("days")) == 211
    if case["open"] is None:
        assert best is None
        assert "limited by vinf_arrive" in done.summary["answer"]
        cells = run(example("mars-2028", study__depart=PERIOD["study"]["depart"]))
        slowest = cells.table("cells", where="abs(dla_deg) <= 28.5").vinf_arrive_km_s.min()
        assert f"about {slowest:.6g}" in done.summary["answer"]
        return
    assert (best["open_mjd_tdb"], best["close_mjd_tdb"]) == (mjd(case["open"]), mjd(case["close"]))
    assert best["worst_c3_km2_s2"] == pytest.approx(case["worst_c3"], rel=1e-9)
    assert schedule.flight_time_d.tolist() == [day["tof_days"] for day in case["days"]]
    assert schedule.c3_km2_s2.tolist() == pytest.approx([day["c3"] for day in case["days"]], rel=1e-9)


@pytest.mark.parametrize("kind", [1, 2])
def test_the_survey_finds_every_opportunity_and_the_minima_of_pykep(run, kind):
    periods = run(example("mars-survey", study__types=[kind]), report=kind == 1).table("periods")
    assert (periods.status == "ok").all()
    assert np.abs(periods.best_depart_mjd_tdb - (mjd("2026-11-01") + 780 * np.arange(10))).max() < 90
    for case in REFERENCE["minima"][1:]:
        cell = case[f"type{kind}"]
        (row,) = periods[(periods.best_depart_mjd_tdb - mjd(cell["depart"])).abs() < 300].itertuples()
        if cell["on_box_edge"]:
            assert row.best_c3_km2_s2 <= cell["c3"] * (1 + 1e-9)
        else:
            assert (row.best_depart_mjd_tdb, row.best_flight_time_d) == (mjd(cell["depart"]), cell["tof_days"])
            assert row.best_c3_km2_s2 == pytest.approx(cell["c3"], rel=1e-9)


@pytest.mark.parametrize("most_dla", [90, 20])
def test_refining_matches_scipy_inside_and_on_a_limit(run, most_dla):
    job = changed(FREE, study__limits={"dla": {"max": f"{most_dla} deg"}}, study__flight_time__step="5 d")
    best, model = run(job).summary["best"], load_job(job).model

    def transfer(x):
        return (
            model.with_values({"depart": (x[0] + 61340 - 51544.5) * 86400, "flight_time": x[1] * 86400})
            .evaluate(1)
            .columns
        )

    limit = {"type": "ineq", "fun": lambda x: most_dla - transfer(x)["dla_deg"][0]}
    start = [best["best_depart_mjd_tdb"] - 61340, best["best_flight_time_d"]]
    found = minimize(
        lambda x: transfer(x)["c3_km2_s2"][0],
        start,
        method="SLSQP",
        constraints=limit,
        options={"ftol": 1e-12, "eps": 1e-5},
    )
    assert best["refined_c3_km2_s2"] == pytest.approx(found.fun, abs=5e-6)
    assert best["refined_c3_km2_s2"] < best["best_c3_km2_s2"]


def test_the_best_run_is_the_one_that_brute_force_finds():
    random = np.random.default_rng(0)
    for length in [1, 2, 3, 4, 7, None] * 20:
        costs = np.where(random.random((25, 2)) < 0.2, np.inf, random.integers(0, 5, (25, 2)))
        sizes = [length] if length else range(1, 26)
        runs = [(-n, costs[k : k + n, j].max(), k, j) for n in sizes for k in range(26 - n) for j in (0, 1)]
        expected = min((each for each in runs if each[1] < np.inf), default=None)
        found = best_period(costs, length)
        assert (found and (-found.length, found.worst, found.first, found.option)) == expected


def test_the_longest_run_and_the_cells_behind_it(run):
    done = run(changed(PERIOD, study__period=None, study__keep_cells=True, study__limits__c3={"max": "10 km^2/s^2"}))
    cells, best = done.table("cells"), done.summary["best"]
    days = cells.groupby("depart_mjd_tdb").c3_km2_s2.min()
    assert (best["open_mjd_tdb"], best["close_mjd_tdb"]) == (days.index[0], days.index[-1])
    assert (best["departures"], best["worst_c3_km2_s2"]) == (len(days), days.max())
    too_long = run(changed(PERIOD, study__period="30 d", study__limits__c3={"max": "10 km^2/s^2"}))
    assert f"limited by c3; the longest run has {len(days)} of 30" in too_long.summary["answer"]


def test_one_arrival_date_for_the_whole_period(run):
    arrive = {"start": "2027-06-01 TDB", "stop": "2027-12-01 TDB", "step": "2 d"}
    job = changed(PERIOD, study__flight_time=None, study__arrive=arrive, study__arrival="fixed", study__keep_cells=True)
    done = run(job)
    grid = done.table("cells").pivot(index="depart_mjd_tdb", columns="arrive_mjd_tdb", values="c3_km2_s2")
    worst = grid.reindex(np.arange(61253, 61464.0)).rolling(21).max().min()
    assert done.summary["best"]["worst_c3_km2_s2"] == pytest.approx(worst.min(), rel=1e-12)
    assert set(done.table("schedule").arrive_mjd_tdb) == {worst.idxmin()}
    given = run(changed(job, study__arrive=f"MJD {worst.idxmin()} TDB", study__arrival=None), report=True)
    assert given.summary["best"]["worst_c3_km2_s2"] == pytest.approx(worst.min(), rel=1e-12)


def test_burns_and_masses_follow_vis_viva_and_the_rocket_equation(run):
    vehicle = {"parking": {"altitude": "200 km"}, "capture": {"altitude": "400 km", "apoapsis_altitude": "33000 km"}}
    job = changed(FREE, study__launcher=LAUNCHER, study__isp="320 s", study__keep_cells=True)
    job["study"] |= vehicle
    for objective, column, pick in (
        ("delivered_mass", "delivered_mass_kg", "max"),
        ("dv_total", "dv_total_km_s", "min"),
    ):
        done = run(changed(job, study__objective=objective), report=pick == "max")
        cells, days = done.table("cells"), done.table("days", where="status == 'ok'")
        np.testing.assert_array_equal(days[column], cells.groupby("depart_mjd_tdb")[column].agg(pick))
        worst = done.table("schedule")[column].agg("min" if pick == "max" else "max")
        assert done.summary["best"][f"worst_{column}"] == worst
    assert 59 < cells.c3_km2_s2.max() <= 60
    leave = np.sqrt(cells.c3_km2_s2 + 2 * 398600.435507 / 6578.137) - np.sqrt(398600.435507 / 6578.137)
    mu, low, a = 42828.375816, 3796.19, 3396.19 + 16700
    enter = np.sqrt(cells.vinf_arrive_km_s**2 + 2 * mu / low) - np.sqrt(mu * (2 / low - 1 / a))
    np.testing.assert_allclose(cells.dv_total_km_s, leave + enter, rtol=1e-12)
    day = done.table("schedule", where="10 < c3_km2_s2 < 20").iloc[0]
    launched = 4120.5 - 76.05 * (day.c3_km2_s2 - 10)
    assert day.delivered_mass_kg == pytest.approx(launched * np.exp(-day.dv_arrive_km_s / 3.138128))


@pytest.mark.parametrize(
    ("latitude", "low", "high"), [(28.5, 72, 108), (28.5, 90, 90), (5.2, -10, 93), (-39, 100, 170), (62, 5, 175)]
)
def test_liftoff_windows_against_vector_geometry(run, latitude, low, high):
    site = {
        "latitude": f"{latitude} deg",
        "longitude": "-80.6 deg",
        "azimuth": {"min": f"{low} deg", "max": f"{high} deg"},
    }
    done = run(changed(FREE, study__site=site, study__depart__step="5 d", study__types=[1]), report=low == 72)
    liftoffs = done.table("liftoffs")
    up = erfa.pn(erfa.gd2gc(1, np.radians(-80.6), np.radians(latitude), 0))[1]
    east = erfa.pn(np.cross([0, 0, 1], up))[1]
    north = np.cross(up, east)

    def earth_fixed(day, times):
        days = np.asarray((pd.DatetimeIndex(times) - pd.Timestamp("2000-01-01T12:00Z")) / pd.Timedelta(days=1))
        return erfa.c2t00b(2451545.0, days, 2451545.0, days, 0, 0) @ erfa.s2c(*np.radians([day.rla_deg, day.dla_deg]))

    for day in done.table("days").itertuples():
        rows = liftoffs[liftoffs.depart_mjd_tdb == day.depart_mjd_tdb]
        windows = rows[rows.status == "ok"]
        for window in windows[windows.duration_s < 86164].itertuples():
            assert (window.open_utc - day.depart_utc.round("D")).days == 0
            for time, azimuth in (
                (window.open_utc, window.open_azimuth_deg),
                (window.close_utc, window.close_azimuth_deg),
            ):
                heading = np.cos(np.radians(azimuth)) * north + np.sin(np.radians(azimuth)) * east
                assert abs(np.cross(up, heading) @ earth_fixed(day, [time])[0]) < 1e-6
        times = day.depart_utc.round("D") + pd.to_timedelta(np.arange(0, 86164, 30), "s")
        toward = earth_fixed(day, times)
        serves = (np.degrees(np.arctan2(toward @ east, toward @ north)) - low) % 180 <= high - low
        assert windows.duration_s.sum() == pytest.approx(30 * serves.sum(), abs=70)
        if low == high:
            assert len(windows) == 2 * (abs(day.dla_deg) < 28.4) or abs(abs(day.dla_deg) - 28.4) < 0.3
        assert len(windows) or rows.status.tolist() == ["declination_out_of_reach"]


def test_bodies_are_ranked(run):
    job = changed(
        FREE, model__target=None, study__targets=["jupiter", "mars", "venus"], study__depart__stop="2028-12-31"
    )
    done = run(changed(job, study__depart__step="3 d", study__flight_time__step="5 d"), report=True)
    ranking = done.table("ranking")
    assert (set(ranking.target), ranking.target.iloc[-1]) == ({"venus", "mars", "jupiter"}, "jupiter")
    assert ranking.worst_c3_km2_s2.tolist() == sorted(done.table("periods").groupby("target").worst_c3_km2_s2.min())


def survey(catalog, **changes):
    coarse = {"study__depart__step": "7 d", "study__flight_time__step": "30 d", "study__launcher": LAUNCHER}
    return example("asteroid-survey", study__catalog=str(catalog), **coarse | changes)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("catalog")
    (folder / "clean.csv").write_text("\n".join(CATALOG))
    return orbitsweep.run(survey(folder / "clean.csv"), folder / "run", "inline").table("periods")


def test_a_catalogue_row_is_the_orbit_with_those_elements(run, clean):
    _, epoch, a, e, *angles = CATALOG[2].split(",")
    orbit = {"center": "sun", "epoch": f"JD {epoch} TDB", "a": f"{a} au", "e": float(e)}
    orbit |= {key: f"{angle} deg" for key, angle in zip(("i", "raan", "argp", "mean_anomaly"), angles, strict=True)}
    alone = run(survey("", model__target=orbit) | {"study": survey("")["study"] | {"catalog": None}}).table("periods")
    np.testing.assert_allclose(
        alone.best_delivered_mass_kg, clean[clean.target == "synthetic 02"].best_delivered_mass_kg, rtol=1e-9
    )


def _german(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: _german(text).encode(),
        lambda text: f"sep=;\n{_german(text)}".replace("2461000", "2.461.000").encode(),
        lambda text: (
            "Asteroids, a list\n\n" + text.replace("full_name,epoch,a,e", " Full Name , EPOCH,A (AU),E")
        ).encode(),
        lambda text: text.replace("\n", ",,\n,,,,\n").encode(),
        lambda text: text.replace("epoch", "epoch_mjd").replace("2461000.5", '"61000"').encode(),
    ],
)
def test_a_catalogue_as_spreadsheets_save_it(run, clean, tmp_path, save):
    (tmp_path / "saved.csv").write_bytes(save("\n".join(CATALOG)))
    pd.testing.assert_frame_equal(run(survey(tmp_path / "saved.csv")).table("periods"), clean)


def test_a_parquet_catalogue_by_perihelion(run, clean, tmp_path):
    rows = pd.read_csv(FOLDER / "synthetic-asteroids.csv", comment="#")[:4]
    rate = np.degrees(np.sqrt(132712440041.27942 / (rows.a * 149597870.7) ** 3)) * 86400
    rows.assign(q=rows.a * (1 - rows.e), tp=rows.epoch - rows.ma / rate).drop(columns=["a", "ma"]).to_parquet(
        tmp_path / "c.parquet"
    )
    np.testing.assert_allclose(
        run(survey(tmp_path / "c.parquet")).table("periods").best_delivered_mass_kg,
        clean.best_delivered_mass_kg,
        rtol=1e-7,
    )


def test_bad_rows_are_named_and_skipped(run, clean, tmp_path):
    bad = [
        "<b>$x^,2461000.5,1.2,oops,1,1,1,1",
        "far,2461000.5,1.2,1.5,1,1,1,1",
        "short,2461000.5,1.2",
        "old,61000,1.2,0.1,1,1,1,1",
    ]
    (tmp_path / "mixed.csv").write_text("\n".join([CATALOG[0], *bad, *CATALOG[1:]]))
    done = run(survey(tmp_path / "mixed.csv"), report=True)
    periods = done.table("periods")
    assert periods.status[:4].tolist() == ["bad_row"] * 4
    assert [detail[:7] for detail in periods.detail[:4]] == [f"line {line}:" for line in (2, 3, 4, 5)]
    assert 'Skipped 4 rows of the catalogue: line 2: e is "oops"' in done.summary["answer"]
    pd.testing.assert_frame_equal(periods[4:].reset_index(drop=True), clean)


def test_a_changed_input_file_is_refused_by_name(run, tmp_path):
    (tmp_path / "mine.csv").write_text("\n".join(CATALOG))
    done = run(survey(tmp_path / "mine.csv"))
    (tmp_path / "mine.csv").write_text("\n".join(CATALOG[:-1]))
    with pytest.raises(orbitsweep.InputError, match=r"another version of .*mine\.csv"):
        run(survey(tmp_path / "mine.csv"), done.path)


@pytest.mark.parametrize(
    "text",
    [
        "C3;Mass (t)\n20,0;3,36\n0;5\n",
        'Mass [kg],C3 (km2/s2)\n"5,000.0",0\n"3,360",20\n',
        "c3\tmass\n0\t5 000\n20\t3 360",
        "C3 (KM^2/S^2),MASS \uff08KG\uff09\n0,\uff15000\n20,3360\x00",
    ],
)
def test_launcher_curves_as_people_save_them(tmp_path, text):
    (tmp_path / "l.csv").write_text(text)
    curve = load_job(changed(FREE, study__launcher=str(tmp_path / "l.csv"))).plan.finder.scoring.vehicle.launcher
    np.testing.assert_allclose([curve.c3, curve.masses], [[0, 20], [5000, 3360]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5000\n20,3360", "no header line with c3 and mass"),
        ("c3;mass\n0;5.000\n20;3.360", 'line 2: mass is "5.000", which could be a fraction or thousands'),
        ("c3,mass\n0,5,000\n20,3,360", "line 2: it has 3 cells under a header of 2"),
        ("c3,mass\n0,5000\n20,n/a", 'line 3: mass is "n/a"'),
        ("c3,mass (km)\n0,5000\n20,4000", "not a unit of mass"),
        ("c3,mass\n0,5000", "only one point"),
    ],
)
def test_bad_launcher_curves_name_the_cause(refusal, tmp_path, text, message):
    (tmp_path / "l.csv").write_text(text)
    assert message in refusal(changed(FREE, study__launcher=str(tmp_path / "l.csv")))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("study.period=300 d", "study.period: is longer"),
        ("study.types=[3]", "study.types: must list types from 1 to 2"),
        ("study.objective=delivered_mass", "needs launcher"),
        ("study.arrival=fixed", "Give an arrive axis"),
        ('study.targets=["venus"]', "exactly one of"),
        ('study.depart=["2026-10-01"]', "evenly spaced"),
    ],
)
def test_bad_studies(refusal, setting, message):
    assert message in refusal("mars-launch-period", setting)
