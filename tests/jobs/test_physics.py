"""Bodies, poles, frames, fields and air, as a job names them."""

import shutil

import numpy as np
import pymsis
import pytest
import spiceypy
from input_files import KERNEL, SCHATTEN, WEATHER, field_text
from numpy.linalg import norm
from support import changed, earth_orbit, example
from truth import DATA, fly, reference

from orbitsweep import propagate
from orbitsweep.core.bodies import BODIES, EARTH
from orbitsweep.core.forces.harmonics import built_in
from orbitsweep.core.frames.named import frame_about, geodetic
from orbitsweep.jobs.job import load_job
from orbitsweep.jobs.revisions import corrections
from orbitsweep.jobs.schema.dates import read_date

CASES = DATA / "physics"
STATE = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]
LOW = earth_orbit(a=6800, e=0.001, i=51.6)
MARS_POLE = np.radians([317.68 - 0.1061 * 0.27, 52.886 - 0.0609 * 0.27])  # of 2027, from the IAU's report for 2009
POLE = np.array([*np.cos(MARS_POLE[1]) * np.array([np.cos(MARS_POLE[0]), np.sin(MARS_POLE[0])]), np.sin(MARS_POLE[1])])


def state_keys(state):
    return {"position": [f"{each} km" for each in state[:3]], "velocity": [f"{each} km/s" for each in state[3:]]}


def coast(orbit=LOW, duration="3 h", **keys):
    return {"model": {"kind": "coast", "orbit": orbit, "duration": duration, **keys}}


def mission(orbit, report, until=None, **keys):
    segments = {
        "start": {"kind": "initial", "orbit": orbit},
        "wait": {"kind": "propagate", "until": until or {"duration": "0 s"}},
    }
    return {"model": {"kind": "mission", "sequence": list(segments), "segments": segments, "report": report, **keys}}


@pytest.fixture
def best(run):
    return lambda job: run(job).summary["best"]


def end_of(row):
    return np.array([row[name] for name in STATE])


def test_swarm_a_against_its_precise_orbit(best):
    flown = reference("flown-orbits")["orbits"]["Swarm-A"]
    orbit = {"center": "earth", "epoch": "2022-01-01 GPS", "frame": "itrf"} | state_keys(flown["start_itrf_km"])
    drag = {"atmosphere": "nrlmsise-00", "cd": 1, "area_to_mass": "0.006 m^2/kg"}
    end = end_of(best(coast(orbit, forces={"gravity": {"degree": 70}, "bodies": ["sun", "moon"], "drag": drag})))
    assert norm(end[:3] - flown["end_icrf_km"][:3]) < 0.005


def test_lro_against_its_precise_orbit(best):
    flown = reference("flown-orbits")["orbits"]["LRO"]
    orbit = {"center": "moon", "epoch": flown["epoch"]} | state_keys(flown["start_icrf_km"])
    end = end_of(best(coast(orbit, "4 h", forces={"gravity": {"degree": 100}, "bodies": ["earth", "sun"]})))
    assert norm(end[:3] - flown["end_icrf_km"][:3]) < 0.075


def test_a_polar_orbit_of_mars_keeps_its_plane(best):
    assert best(CASES / "mars-pole.toml")["raan_deg"] == pytest.approx(227.68, abs=0.1)
    assert corrections(load_job(CASES / "mars-pole.toml"), 2) == [
        "another body's zonal terms acted about the Earth's axis"
    ]


def test_latitude_and_height_are_those_of_mars(best):
    row = best(CASES / "mars-latitude.toml")
    r = end_of(row)[:3]
    north = r @ POLE
    _, latitude, height = spiceypy.recgeo([np.sqrt(r @ r - north**2), 0, north], 3396.19, 1 - 3376.2 / 3396.19)
    assert (row["lat_deg"], row["h_km"]) == pytest.approx((np.degrees(latitude), height), abs=0.01)
    assert len(corrections(load_job(CASES / "mars-latitude.toml"), 2)) == 1


def test_the_dla_is_given_on_both_equators(run):
    done = run(CASES / "declination-at-mars.toml")
    days = done.table("days").dropna(subset="dla_deg")
    dla, rla = np.radians(days.dla_deg), np.radians(days.rla_deg)
    sines = np.column_stack([np.cos(dla) * np.cos(rla), np.cos(dla) * np.sin(rla), np.sin(dla)]) @ POLE
    np.testing.assert_allclose(days.dla_equator_deg, np.degrees(np.arcsin(sines)), atol=0.02)
    assert any("write dla_equator" in text for text in done.summary["warnings"])
    limited = run(
        CASES / "declination-at-mars.toml",
        settings=['study.limits={ dla_equator = { min = "-20 deg", max = "20 deg" } }'],
    )
    assert limited.table("days").dla_equator_deg.abs().max() <= 20 < days.dla_equator_deg.abs().max()
    assert not any("dla" in text for text in limited.summary["warnings"])


def test_the_earths_pole_is_a_choice_with_a_warning(run):
    default, icrf, true = (
        run(CASES / "sun-synchronous.toml", settings=each).summary
        for each in ([], ["model.forces.pole=icrf"], ["model.forces.pole=of-date"])
    )
    assert [each["best"]["raan_deg"] for each in (default, icrf, true)] == pytest.approx(
        [88.82, 88.82, 82.22], abs=0.01
    )
    assert ["forces.pole" in "".join(each["warnings"]) for each in (default, icrf, true)] == [True, False, False]


def test_the_sun_synchronous_example_against_brouwers_rate(best):
    i, field = np.radians(best(example("sun-synchronous"))["inclination_deg"]), built_in(EARTH)
    c, size = np.cos(i), (field.radius / 7078.137) ** 2
    j2, j4 = field.zonal(2) * size, field.zonal(4) * size**2
    rate = -1.5 * j2 * c + 0.375 * j2**2 * c * (4 - 19 * c * c) - 15 / 16 * j4 * c * (3 - 7 * c * c)
    assert np.degrees(rate * np.sqrt(EARTH.mu / 7078.137**3)) * 30 * 86400 == pytest.approx(29.5694, abs=0.005)


@pytest.mark.parametrize("frame", ["equator", "body-fixed", "itrf", "teme", "mod", "tod", "eme2000", "ecliptic"])
def test_what_goes_in_on_a_frame_comes_out_on_it(best, frame):
    center = "mars" if frame in ("equator", "body-fixed") else "earth"
    names = {"semi_major_axis": 9000, "eccentricity": 0.2, "inclination": 140, "raan": 50, "argp": 60}
    orbit = earth_orbit(*names.values()) | {"frame": frame, "center": center, "mean": True}
    report = {name: {"quantity": name, "frame": frame, "mean": True} for name in names}
    row = best(mission(orbit, report | {"now": {"quantity": "semi_major_axis"}}, forces={"zonal": 2, "j2": 1e-3}))
    assert list(row.values())[2:7] == pytest.approx(list(names.values()), abs=1e-6)
    assert abs(row["now_km"] - 9000) > 0.1
    state = [7000.0, 100, 200, 0.1, 2.0, 0.3]
    given = {"center": center, "epoch": "2021-04-01", "frame": frame} | state_keys(state)
    row = best(
        mission(
            given, {f"own_{name}": {"quantity": name, "frame": frame} for name in ("x", "y", "z", "vx", "vy", "vz")}
        )
    )
    assert [row[f"own_{name}"] for name in STATE] == pytest.approx(state, abs=1e-9)


def test_an_asymptote_and_a_b_plane_on_the_equator_of_mars(best):
    orbit = earth_orbit(a=-5000, e=2, i=30, argp=-30) | {"center": "mars", "frame": "equator"}
    row = best(
        mission(orbit, {name: {"quantity": name, "frame": "equator"} for name in ("dla", "rla", "b_dot_t", "b_dot_r")})
    )
    assert (row["dla_deg"], row["rla_deg"]) == pytest.approx((30, 90))  # 120 degrees past periapsis is the orbit's top
    incoming = np.arcsin(np.sin(np.radians(30)) * np.sin(np.radians(30)))
    assert row["b_dot_t_km"] == pytest.approx(5000 * np.sqrt(3) * np.cos(np.radians(30)) / np.cos(incoming))


LUNAR = earth_orbit(a=1850, i=80) | {"center": "moon"}


@pytest.mark.parametrize("form", ["cof", "pds", "pds in metres", "unnormalised", "icgem1.0", "icgem2.0"])
def test_each_kind_of_file_gives_the_built_in_field(run, best, tmp_path, form):
    (path := tmp_path / "field").write_text(field_text(form))
    done = run(coast(LUNAR, forces={"gravity": {"degree": 6, "file": str(path)}})).summary
    assert end_of(done["best"]) == pytest.approx(
        end_of(best(coast(LUNAR, forces={"gravity": {"degree": 6}}))), abs=1e-7
    )
    assert any("varies with time" in text for text in done["warnings"]) == form.startswith("icgem")


def test_a_field_of_another_body_or_cut_short_is_refused(refusal, tmp_path):
    (tmp_path / "moon.cof").write_text(field_text("cof"))
    assert "gravity.file: is the field of moon" in refusal(shutil.copy(CASES / "field-of-another-body.toml", tmp_path))
    (path := tmp_path / "short.tab").write_text("\n".join(field_text("pds").splitlines()[:-3]))
    assert "may be cut short" in refusal(coast(LUNAR, forces={"gravity": {"file": str(path)}}))


def test_drag_in_the_thermosphere_against_an_integration_of_pymsis():
    state, start, itrf = (
        np.array([6700.0, 0, 0, 0, 1.0, 7.65]),
        read_date("2020-06-10T03:00:00").tdb,
        frame_about("itrf", EARTH),
    )

    def drag(time, y):
        fixed = itrf.from_icrf(start + time, y)
        latitude, longitude, height = geodetic(EARTH, fixed[:3])
        date = np.datetime64("2020-06-10T03:00:00") + np.timedelta64(round(time), "s")
        density = pymsis.calculate(date, *np.degrees([longitude, latitude]), height, 180, 180, [[40] * 7], version=0)[
            0, 0
        ]
        return itrf.out_of(
            start + time, np.append(-0.5 * 1e9 * density * 2.2e-8 * norm(fixed[3:]) * fixed[3:], [0] * 3)
        )[:3]

    times = np.linspace(0, 5400, 91)
    free = propagate(state, times, {}).states
    pulls = np.array([drag(*each) for each in zip(times, free, strict=True)])
    expected = fly(EARTH.mu, state, 5400, lambda time, _: [np.interp(time, times, each) for each in pulls.T], 1e-11)
    air = {"atmosphere": "nrlmsise-00", "area_to_mass": "0.01 m^2/kg", "space_weather": {"f107": 180, "ap": 40}}
    ours = propagate(state, 5400, {"drag": air}, "2020-06-10T03:00:00").states
    assert norm(ours[:3] - expected[:3]) < 0.01 * norm(free[-1, :3] - expected[:3])


def in_air(epoch, duration="1 d", **keys):
    return coast(
        LOW | {"epoch": epoch},
        duration,
        forces={"drag": {"atmosphere": "nrlmsise-00", "area_to_mass": "0.01 m^2/kg", **keys}},
    )


@pytest.mark.parametrize("form", WEATHER)
def test_a_users_space_weather(run, best, tmp_path, form):
    (path := tmp_path / "weather").write_text(WEATHER[form])
    own, steady = (
        run(in_air("2021-04-03", space_weather=each)).summary for each in (str(path), {"f107": 200, "ap": 30})
    )
    assert end_of(own["best"]) == pytest.approx(end_of(steady["best"]), abs=1e-7)
    assert own["warnings"] == steady["warnings"] == []
    later = run(in_air("2021-05-01", space_weather=str(path))).summary
    assert later["best"] == best(in_air("2021-05-01"))
    assert "covers 2021-04-01 to 2021-04-05, so outside that the built-in one is used" in later["warnings"][0]


def test_a_gap_in_the_space_weather_is_refused(refusal, tmp_path):
    (path := tmp_path / "weather.csv").write_text(WEATHER["csv"].replace("04-05", "04-09"))
    assert "line 6 follows a gap in the dates" in refusal(in_air("2021-04-03", space_weather=str(path)))


@pytest.mark.parametrize(
    ("job", "said"),
    [
        (in_air("2300-01-01", "1 h"), "its nearest 11 years repeat"),
        (in_air("1950-01-01", "1 h"), "its nearest 11 years repeat"),
        (
            coast(LOW | {"epoch": "2200-01-01"}, forces={"gravity": {"degree": 3}}),
            "UT1 and the pole keep its nearest values",
        ),
        (
            mission(LOW | {"epoch": "2200-01-01"}, {"x1": {"quantity": "longitude", "frame": "itrf"}}),
            "UT1 and the pole",
        ),
        (mission(LOW | {"epoch": "2200-01-01", "frame": "itrf"}, {}), "UT1 and the pole"),
        (coast(LOW | {"mean": True}), "model.orbit.mean has no effect"),
    ],
)
def test_what_is_assumed_is_said(run, job, said):
    assert said in "".join(run(job).summary["warnings"])


def test_a_body_from_a_text_kernel_or_from_the_job(run, tmp_path):
    (path := tmp_path / "pebble.tpc").write_text(KERNEL)
    orbit, forces = earth_orbit(a=90, i=40) | {"center": "pebble", "frame": "equator"}, {"zonal": 2, "j2": 0.05}
    row = run(coast(orbit, forces=forces, ephemeris=[str(path)]), report=True).summary["best"]
    with spiceypy.KernelPool([str(path)]):
        fixed = spiceypy.tipbod("J2000", 2099999, read_date(orbit["epoch"]).tdb + 10800) @ end_of(row)[:3]
    longitude, latitude, height = spiceypy.recgeo(fixed, 40, 0.25)
    assert [row[name] for name in ("longitude_deg", "latitude_deg", "height_km")] == pytest.approx(
        [*np.degrees([longitude, latitude]), height], abs=1e-6
    )
    keys = {"mu": "0.25 km^3/s^2", "radius": "40 km", "polar_radius": "30 km", "rotation_period": "6 h"}
    keys |= {"pole_ra": f"{80 + 0.1 * 0.21248} deg", "pole_dec": "-60 deg", "prime_meridian": "10 deg"}
    assert run(coast(orbit, forces=forces, bodies={"Pebble": keys})).summary["best"] == pytest.approx(row, abs=1e-4)


def test_an_orbit_of_europa_feels_jupiter_once(best, tmp_path):
    """On a made-up kernel in which the two circle their barycentre, against the restricted three-body problem."""
    europa, jupiter, apart = BODIES["europa"].mu, BODIES["jupiter-center"].mu, 671_100.0
    rate, nodes = np.sqrt((europa + jupiter) / apart**3), np.cos(np.pi * (np.arange(14) + 0.5) / 14)

    def place(time):
        return apart * np.array([np.cos(rate * time), np.sin(rate * time), 0 * time])

    handle = spiceypy.spkopn(path := str(tmp_path / "moons.bsp"), "made up", 0)
    fits = np.ravel(
        [np.polynomial.chebyshev.chebfit(nodes, place((k + nodes / 2 + 0.5) * 2e4).T, 13).T for k in range(-10, 10)]
    )
    for body, share in ((502, jupiter), (599, -europa)):
        spiceypy.spkw02(handle, body, 5, "J2000", -2e5, 2e5, "a", 2e4, 20, 13, fits * share / (europa + jupiter), -2e5)
    spiceypy.spkcls(handle)

    def tide(time, y):
        return jupiter * (place(time) / apart**3 - (place(time) + y[:3]) / norm(place(time) + y[:3]) ** 3)

    state = [2000.0, 0, 0, 0, 0.3, 1.2]
    orbit = {"center": "europa", "epoch": "JD 2451545 TDB"} | state_keys(state)
    ours = end_of(best(coast(orbit, "1 d", forces={"bodies": ["jupiter"]}, ephemeris=path)))
    assert norm(ours[:3] - fly(europa, state, 86400, tide)[:3]) < 1e-5


MARTIAN = earth_orbit(a=3800) | {"center": "mars"}


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (coast(LOW | {"frame": "itrs"}), 'model.orbit.frame: "itrs" is not known. Choose from: icrf,'),
        (mission(LOW, {"x1": {"quantity": "x", "frame": "icrs"}}), '"icrs" is not known. Choose from'),
        (coast(MARTIAN | {"frame": "itrf"}), "model.orbit.frame: turns with the Earth"),
        (coast(MARTIAN, forces={"gravity": {"degree": 4}}), "model.forces.gravity.file: is missing"),
        (coast(MARTIAN, forces={"drag": {"area_to_mass": "1 m^2/kg"}}), "model.forces.drag.density: is missing"),
        (changed(in_air("2021-01-01"), model__orbit=MARTIAN), "model.forces.drag.atmosphere: is the Earth's"),
        (coast(MARTIAN, forces={"bodies": ["phobos"]}), "the ephemeris has no phobos. Name an SPK file"),
        (mission(LOW, {"x1": {"quantity": "radius", "body": "io"}}), "model.report.x1.body: the ephemeris has no io"),
        (
            coast(earth_orbit(a=1e6) | {"center": "jupiter"}, forces={"bodies": ["io"]}),
            'Make the centre "jupiter-center"',
        ),
        (coast(bodies={"earth": {"mu": "1 km^3/s^2"}}), "model.bodies.earth: cannot be changed"),
        (coast(bodies={"rock": {"pole_ra": "1 deg"}}), "model.bodies.rock.pole_dec: is missing"),
        (
            coast(LOW | {"center": "rock", "frame": "equator"}, bodies={"rock": {"mu": "1 km^3/s^2"}}),
            "needs the pole of rock",
        ),
    ],
)
def test_bad_physics(refusal, job, message):
    assert message in refusal(job)


def test_schattens_forecast(best, tmp_path):
    (path := tmp_path / "weather").write_text(SCHATTEN)
    own, steady = (best(in_air("2031-04-03", space_weather=each)) for each in (str(path), {"f107": 200, "ap": 30}))
    assert end_of(own) == pytest.approx(end_of(steady), abs=1e-7)


@pytest.mark.parametrize("name", ["deimos", "vesta", "saturn"])
def test_latitudes_on_a_flattened_body_against_spice(name):
    body, points = BODIES[name], np.random.default_rng(0).normal(size=(50, 3))
    points *= body.radius * np.linspace(1.0, 3.0, 50)[:, None] / norm(points, axis=1, keepdims=True)
    longitude, latitude, height = np.transpose([spiceypy.recgeo(each, body.radius, body.flattening) for each in points])
    assert np.array(geodetic(body, points)) == pytest.approx(np.array([latitude, longitude, height]), abs=1e-9)


def test_no_part_of_a_text_kernel_is_passed_over_in_silence(run, best, refusal, tmp_path):
    def kernel(name, line):
        (tmp_path / name).write_text(f"\\begindata\n{line}\n")
        return str(tmp_path / name)

    lighter, meridian = kernel("gm", "BODY499_GM = 40000"), kernel("pm", "BODY499_PM = (100 350.9 0)")
    expected = end_of(best(coast(MARTIAN, forces={"mu": "40000 km^3/s^2"})))
    assert end_of(best(coast(MARTIAN, ephemeris=lighter))) == pytest.approx(expected, abs=0.1)  # but for the moons
    assert "gives a part of the rotation of mars" in refusal(coast(MARTIAN, ephemeris=meridian))
    study = {"kind": "grid", "vary": {"ephemeris": [lighter, kernel("other", "BODY4_GM = 41000")]}}
    assert "cannot be varied in its text kernels" in refusal(coast(MARTIAN, ephemeris=lighter) | {"study": study})
    done = run(coast(LUNAR, ephemeris=kernel("moon", "BODY301_GM = 4000")))
    assert "constants for moon are not used" in done.summary["warnings"][0]


def test_an_equator_of_the_earth_leaves_a_quantity_about_its_centre(best, refusal):
    found = best(mission(MARTIAN, {"plain": {"quantity": "radius"}, "tod": {"quantity": "radius", "frame": "tod"}}))
    assert found["tod_km"] == pytest.approx(found["plain_km"], rel=1e-14)
    latitude = {"quantity": "latitude", "frame": "itrf", "body": "mars"}
    assert "turns with the Earth, and the body is mars" in refusal(mission(MARTIAN, {"north": latitude}))


def test_the_earths_mass_is_never_counted_twice(refusal):
    assert "twice" in refusal(coast(forces={"bodies": ["earth-moon-barycenter"]}))
    assert "twice" in refusal(coast(MARTIAN, forces={"bodies": ["earth-moon-barycenter", "moon"]}))


def test_flights_centuries_apart_are_each_as_alone(run, best):
    epochs, forces = ["1700-01-01", "2600-01-01"], {"bodies": ["moon"]}
    cases = run(coast(forces=forces) | {"study": {"kind": "grid", "vary": {"orbit.epoch": epochs}}}).table("cases")
    assert list(cases["x_km"]) == [best(coast(LOW | {"epoch": each}, forces=forces))["x_km"] for each in epochs]
