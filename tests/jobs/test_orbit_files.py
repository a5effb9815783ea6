"""Orbits, catalogues and kernels as other tools write them, against SPICE and published states."""

import gzip
import json

import ccsds_ndm
import input_files as made
import numpy as np
import pytest
import spiceypy
from support import changed, earth_orbit

from orbitsweep import InputError
from orbitsweep.core import frames
from orbitsweep.core.bodies import AU, SUN, Body
from orbitsweep.core.sky.ephemeris import open_ephemeris
from orbitsweep.jobs.formats.catalog import read_catalog
from orbitsweep.jobs.job import load_job
from orbitsweep.jobs.revisions import corrections
from orbitsweep.jobs.schema.files import Folder, TableFile
from orbitsweep.jobs.schema.orbits import read_orbit

USABLE = "USEABLE_START_TIME = 2000-01-08T12:05:00\nUSEABLE_STOP_TIME = 2000-01-08T12:09:00\n"
STATE = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]


@pytest.fixture
def file(tmp_path):
    def written(text, name="input"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return str(tmp_path / name)

    return written


@pytest.fixture
def orbit(tmp_path):
    return lambda **keys: read_orbit(keys, Folder(tmp_path))


def state_of(orbit):
    return [*orbit.position, *orbit.velocity]


def coast(orbit):
    return {"model": {"kind": "coast", "orbit": orbit, "duration": "0 s"}}


def test_sgp4s_elements_in_each_form(orbit, file):
    three_lines, as_json = "\r\n".join(["VANGUARD 1", *made.TLE]), json.dumps([made.MEAN_ELEMENTS])
    for keys in (
        {"tle": made.TLE},
        *({"file": file(t, str(k))} for k, t in enumerate([three_lines, made.omm(), as_json])),
    ):
        assert orbit(**keys).frame == "teme"
        assert state_of(orbit(**keys)) == pytest.approx(made.TLE_STATES[0], abs=1e-6)
        later = orbit(**keys, epoch="2000-06-28T00:50:19.733568")
        assert state_of(later) == pytest.approx(made.TLE_STATES[360], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "epoch", "expected", "within"),
    [
        (made.opm(), None, made.low(), 1e-12),
        (made.oem(), None, made.low(), 1e-12),
        (made.oem(), "2000-01-08T12:05:20 TDB", made.low(320.0), 1e-9),
        (made.sp3(), "2000-01-08T12:05:20 GPS", made.low(320.0), 1e-7),
        *((made.horizons(form), None, made.rock(), 1e-11) for form in ("csv", "vectors", "elements")),
        (json.dumps({"result": made.horizons("csv")}), None, made.rock(), 1e-11),
        (made.small_body(), None, made.rock(), 1e-10),
    ],
    ids=range(9),
)
def test_a_state_from_each_kind_of_file(orbit, file, text, epoch, expected, within):
    for saved in (text.encode(), text.replace("\n", "\r\n").encode("utf-16")):
        found = orbit(file=file(saved), **{"epoch": epoch} if epoch else {})
        assert state_of(found) == pytest.approx(expected, rel=within)
        assert epoch or found.epoch == made.NOON


def test_a_time_of_periapsis(run):
    elements = {"center": "earth", "periapsis_radius": "7000 km", "e": 0.05, "i": "0.9 rad", "raan": "0.4 rad"}
    elements |= {"argp": "1.1 rad", "epoch": "2000-01-08T12:20 TDB", "periapsis_time": "2000-01-08T12:00 TDB"}
    best = run(coast(elements)).summary["best"]
    expected = spiceypy.conics([7000.0, 0.05, 0.9, 0.4, 1.1, 0.0, 0.0, made.EARTH.mu], 1200.0)
    assert [best[name] for name in STATE] == pytest.approx(expected, rel=1e-11)


LOWER = [made.COVARIANCE[j, : j + 1].tolist() for j in range(6)]
TYPED = {"axes": "inertial", "units": ["km"] * 3 + ["km/s"] * 3}


@pytest.mark.parametrize(
    ("frame", "errors"),
    [
        ("ICRF", {"covariance": "file"}),
        ("RTN", {"covariance": "file"}),
        ("ICRF", TYPED | {"covariance": LOWER}),
        ("ICRF", TYPED | {"covariance": np.concatenate(LOWER).tolist()}),
    ],
)
def test_a_covariance_disperses_a_monte_carlo(run, file, frame, errors):
    study = {"kind": "monte-carlo", "samples": 4096, "sampler": "sobol", "vary": {"orbit": errors}}
    misses = run(coast({"file": file(made.opm(frame))}) | {"study": study}).table("cases")[STATE] - made.low()
    radial, normal = spiceypy.vhat(made.low()[:3]), spiceypy.ucrss(made.low()[:3], made.low()[3:])
    axes = np.array([radial, np.cross(normal, radial), normal]) if frame == "RTN" else np.eye(3)
    sizes = np.sqrt(np.outer(*[np.diag(made.COVARIANCE)] * 2))
    assert np.cov(np.kron(np.eye(2), axes) @ misses.to_numpy().T) / sizes == pytest.approx(
        made.COVARIANCE / sizes, abs=0.01
    )


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (made.opm(), {"epoch": "2001-01-01"}, "has one state, at 2000-01-08"),
        (made.opm(), {"center": "mars"}, "orbit.center: is not that of"),
        (made.opm(), {"a": "7000 km"}, "orbit"),
        (made.opm(frame="MCI"), {}, "is in the frame MCI, which is not known"),
        (made.oem(), {"epoch": "2000-01-09"}, "has no usable state at `epoch`"),
        (made.omm().replace("SGP4", "DSST"), {}, "only SGP4's are known"),
        ("\n".join(made.TLE).replace("34.2682", "34.2683"), {}, "fails the checksum of line 2"),
        (made.horizons("csv").replace("GEOMETRIC", "ASTROMETRIC"), {}, "has light time"),
        ("hello", {}, "is not an OPM"),
        (made.opm().replace("TIME_SYSTEM", "REF_FRAME = ITRF\nTIME_SYSTEM"), {}, "line 8 has REF_FRAME twice"),
        (made.opm().replace("\nZ = ", "\nZ = 1,"), {}, "which is not a number"),
        (made.oem().replace("STOP_TIME", USABLE + "STOP_TIME"), {"epoch": "2000-01-08T12:00 TDB"}, "no usable state"),
        (made.horizons("csv") + made.horizons("vectors"), {"name": "Stone"}, "holds 2 of Horizons' tables"),
        (made.omm().replace("BSTAR", "EPHEMERIS_TYPE = 4\nBSTAR"), {}, "is for SGP4-XP"),
        (made.omm().replace("TEME", "ITRF"), {}, "SGP4 needs TEME"),
        (json.dumps(made.MEAN_ELEMENTS | {"EPHEMERIS_TYPE": "4"}), {}, "is for SGP4-XP"),
        (json.dumps(made.MEAN_ELEMENTS | {"MEAN_ELEMENT_THEORY": "DSST"}), {}, "has the MEAN_ELEMENT_THEORY DSST"),
        (json.dumps(made.MEAN_ELEMENTS | {"TIME_SYSTEM": "TAI"}), {}, "SGP4 needs UTC"),
    ],
    ids=range(18),
)
def test_a_bad_orbit_file(refusal, file, text, keys, message):
    assert message in refusal(coast({"file": file(text), **keys}))


def test_an_orbits_name_labels_it(run, file):
    model = {"kind": "transfer", "origin": "earth", "depart": "2000-03-01", "flight_time": "200 d", "target": "mars"}
    targets = [
        "venus",
        {"file": file(made.small_body()), "name": "rock"},
        earth_orbit(a=2e8) | {"center": "sun", "name": "far"},
    ]
    cases = run({"model": model, "study": {"kind": "grid", "vary": {"target": targets}}}).table("cases")
    assert list(cases["target"]) == ["venus", "rock", "far"]


@pytest.fixture
def catalog(file, tmp_path):
    return lambda text: read_catalog(TableFile.read(file(text), Folder(tmp_path)))


@pytest.mark.parametrize(
    ("text", "within"),
    [
        (made.catalog(Q=1.875), 1e-12),
        (made.catalog(q=None, a=1.5, Q=1.875), 1e-12),
        (made.catalog(epoch="2000-01-08T12:00:00"), 1e-12),
        (made.catalog(epoch=None, epoch_cal="2000-01-08.5"), 1e-12),
        (made.catalog(ma="41", tp=made.PERIHELION_JD), 1e-10),
        (made.catalog(tp=round(made.PERIHELION_JD)), 1e-12),
        (made.catalog(ma=None, tp_cal=f"1999-10-{made.PERIHELION_JD - 2451451.5:.7f}"), 1e-8),
        (made.mpcorb(), 3e-7),
        (gzip.compress(made.mpcorb().encode()), 3e-7),
        (made.comet_els(), 2e-6),
    ],
    ids=range(10),
)
def test_each_form_of_catalogue(catalog, text, within):
    found = catalog(text)
    expected = frames.ecliptic_to_icrf(made.rock(found.epochs[0]))
    assert np.linalg.norm(found.states[0, :3] - expected[:3]) < within * 1.5 * AU
    assert ("rock" in found.names[0].lower(), found.problems, found.warnings) == (True, {}, [])


def test_a_catalogue_that_contradicts_itself_is_warned_of(catalog):
    assert "ma at the epoch and tp disagree" in catalog(made.catalog(tp=made.PERIHELION_JD + 3)).warnings[0]
    assert "a, e and q disagree" in catalog(made.catalog(a="1.6000")).warnings[0]


def dated_rocks(title, *dates):
    return f"name,{title},a,e,i,om,w,ma\n" + "".join(f"Rock {k},{d},1.5,0.2,3,4,5,6\n" for k, d in enumerate(dates))


def survey_of(path):
    study = {"kind": "launch-window", "catalog": path, "flight_time": ["450 d"]}
    study["depart"] = {"start": "2022-07-20", "stop": "2022-07-21", "step": "1 d"}
    return load_job({"model": {"kind": "transfer", "origin": "earth"}, "study": study})


@pytest.mark.parametrize(
    ("unit", "date", "ahead", "was_misread"),
    [
        ("days", 2451552.0, 0, False),
        ("JD_TDB", 2451552.0, 0, False),
        ("JD UTC", 2451552.0, 64.184, False),
        ("JD_UTC", 2451552.0, 64.184, True),
        ("UTCModJulian", 21552.0, 64.184, True),
        ("TAIGregorian", "2000-01-08T12:00:00", 32.184, True),
    ],
)
def test_the_time_scale_in_a_catalogues_title(catalog, file, unit, date, ahead, was_misread):
    found = catalog(text := dated_rocks(f"epoch ({unit})", date))
    assert (found.epochs[0] - made.NOON, found.warnings) == (pytest.approx(ahead, abs=1e-3), [])
    assert bool(corrections(survey_of(file(text)), 3)) == was_misread


@pytest.mark.parametrize("unit", ["TCB", "JD_TCG", "UTC TDB"])
def test_a_catalogue_on_an_unknown_time_scale_is_refused(catalog, unit):
    with pytest.raises(InputError, match="does not name one known time scale"):
        catalog(dated_rocks(f"epoch ({unit})", 2451552.0))


def test_a_day_that_its_month_does_not_have_is_a_bad_row(catalog, file):
    real = ["2000-01-08.5", "2024-02-29.9", "2023-12-31.9", "1500-02-29", "1582-10-04.5", "1582-10-31"]
    unreal = ["2023-02-31", "2023-02-29", "1900-02-29", "2023-04-31.0", "2023-03-00", "1582-10-10"]
    found = catalog(text := dated_rocks("epoch_cal", *real, *unreal))
    assert (found.epochs[0], list(found.problems)) == (made.NOON, list(range(6, 12)))
    assert corrections(survey_of(file(text)), 3)


@pytest.mark.parametrize("form", ["json", "xml"])
def test_of_several_omms_the_nearest_serves_or_else_the_latest(orbit, file, form):
    epochs = ["2000-07-20T00:00:00", made.MEAN_ELEMENTS["EPOCH"], "2000-06-01T00:00:00"]
    text = json.dumps([made.MEAN_ELEMENTS | {"EPOCH": each} for each in epochs])
    if form == "xml":
        messages = (ccsds_ndm.from_str(made.omm().replace(epochs[1], each)) for each in epochs)
        text = ccsds_ndm.Ndm(list(messages)).to_str("xml")
    near = orbit(file=file(text), epoch="2000-06-28T00:50:19.733568")
    assert state_of(near) == pytest.approx(made.TLE_STATES[360], abs=1e-4)
    assert state_of(orbit(file=file(text))) == pytest.approx(
        state_of(orbit(file=file(text), epoch=epochs[0])), abs=1e-4
    )


def test_a_body_given_twice_is_refused(refusal):
    bodies = {"Rock": {"mu": "1 km^3/s^2"}, "rock": {"radius": "1 km"}}
    assert "bodies.rock: is given twice" in refusal(changed(coast(earth_orbit()), model__bodies=bodies))


def test_no_row_of_a_catalogue_is_lost_or_taken_for_what_it_is_not(catalog):
    assert "not in the fixed columns" in catalog(made.comet_els().lstrip() + made.comet_els()).problems[0]
    assert list(catalog(made.catalog(epoch="n/a") + made.catalog().split("\n", 1)[1]).problems) == [0]
    in_utc = catalog(made.catalog().replace("epoch", "epoch (JD UTC)"))
    assert in_utc.epochs[0] - made.NOON == pytest.approx(64.184, abs=1e-3)
    assert "node is not read" in catalog(made.catalog(node=10)).warnings[0]
    with pytest.raises(InputError, match="its frame is not the ecliptic"):
        catalog(made.catalog(frame="equatorial"))


def test_a_comets_rounded_anomaly_gives_way_to_its_perihelion(run, file):
    """The C3 is that of SPICE with pykep."""
    text = "name,epoch,e,a,q,i,om,w,ma,tp\n#1,2460290.5,1.0001,-2905,0.391,139.12,21.56,308.49,-0.00,2460581.23\n"
    study = {"kind": "launch-window", "catalog": file(text), "flight_time": ["450 d"]}
    study["depart"] = {"start": "2022-07-20 TDB", "stop": "2022-07-21 TDB", "step": "1 d"}
    job = {"model": {"kind": "transfer", "origin": "earth"}, "study": study}
    day = run(job).table("days").iloc[0]
    assert (day["target"], day["c3_km2_s2"]) == ("#1", pytest.approx(1198.417, abs=1e-3))
    assert corrections(load_job(job), 2)
    assert not corrections(load_job(changed(job, study__catalog=file(made.catalog()))), 2)


def write_kernel(path, kind, body, frame="J2000", first=-2e7, last=2e7):
    dates = np.linspace(first, last, 201)
    states, head = [made.rock(date) for date in dates], (body, 10, frame, first, last, "made up")
    handle = spiceypy.spkopn(str(path), "made up", 0)
    if kind == 5:
        spiceypy.spkw05(handle, *head, SUN.mu, len(dates), states, dates)
    elif kind in (8, 12):
        getattr(spiceypy, f"spkw{kind:02}")(handle, *head, 7, len(dates), states, first, dates[1] - first)
    else:
        getattr(spiceypy, f"spkw{kind:02}")(handle, *head, 7, len(dates), states, dates)
    spiceypy.spkcls(handle)
    return str(path)


def test_several_kernels_of_sampled_types_against_spice(tmp_path):
    forms = [(5, "J2000"), (8, "ECLIPJ2000"), (9, "B1950"), (12, "J2000"), (13, "GALACTIC")]
    paths = [write_kernel(tmp_path / f"{kind}.bsp", kind, -kind, frame) for kind, frame in forms]
    paths.append(write_kernel(tmp_path / "later.bsp", 13, -5, "FK4", 0.0, 1e7))
    sky, dates = open_ephemeris(*paths), np.random.default_rng(0).uniform(-2e7, 2e7, 50)
    ours = [sky.states(Body("", -kind), SUN, dates) for kind, _ in forms]
    with spiceypy.KernelPool(paths):
        for (kind, _), states in zip(forms, ours, strict=True):
            expected = np.array([spiceypy.spkgeo(-kind, date, "J2000", 10)[0] for date in dates])
            assert (np.abs(states - expected) / np.repeat([AU, 30], 3)).max() < 1e-10


def test_a_kernel_of_horizons_type_21(tmp_path):
    made.write_type_21(path := tmp_path / "rock.bsp", 20099999, 0.0, 400 * 86400.0)
    dates = np.random.default_rng(0).uniform(0, 400 * 86400, 50)
    ours = open_ephemeris(str(path)).states(Body("", 2099999), SUN, dates)  # by its other id
    assert (np.abs(ours - [made.rock(date) for date in dates]) / np.repeat([AU, 30], 3)).max() < 1e-9
