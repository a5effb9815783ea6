import datetime
import json

import pytest
from support import earth_orbit, example

from orbitsweep.jobs.examples import example_files
from orbitsweep.jobs.job import load_job
from orbitsweep.jobs.schema import units
from orbitsweep.jobs.schema.axes import read_axis
from orbitsweep.jobs.schema.dates import read_date
from orbitsweep.jobs.schema.measures import Measure

MARS = example_files()["mars-2028"].read_text()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("model.orign=earth", 'model.orign: is not a known key. Did you mean "origin"?'),
        ("modle.kind=transfer", 'modle: is not a known key. Did you mean "model"?'),
        ("model.kind=transfr", 'model.kind: "transfr" is not known. Did you mean "transfer"?'),
        ("model.target=marz", 'model.target: "marz" is not a known body. Did you mean "mars"?'),
        ("model.target=433", "model.target: the ephemeris has no body 433"),
        ("model.target=sun", "model.target: is sun, the centre itself"),
        ("model.max_revolutions=1.5", "model.max_revolutions: 1.5 is out of range. It must be a whole number"),
        ("model.depart=2028-01-01", "model.depart: is set by this study's axes"),
        ("study.flight_time.start=100", 'study.flight_time.start: 100 has no unit. Write "100 d", or another unit of'),
        ("study.flight_time.start=100 km", 'study.flight_time.start: "km" is not a unit of time'),
        ("study.flight_time.start=100 dayz", 'study.flight_time.start: "dayz" is not a known unit'),
        ("study.flight_time.start=1,5 d", "has a comma"),
        ("study.flight_time.start=-5 d", "It must be above 0 d"),
        ("study.flight_time.stop=1e999 d", "is not a finite number"),
        ("study.flight_time.stop=50 d", "study.flight_time: stop (50 d) is before start (100 d). Swap them."),
        ("study.flight_time=[]", "study.flight_time: is empty"),
        ('study.flight_time=["9 d", "8 d"]', "study.flight_time: is not in increasing order"),
        ("study.depart.step=0 d", 'study.depart.step: "0 d" is not above zero'),
        ("study.depart.step=1", 'study.depart.step: 1 has no unit. Write "1 d"'),
        ("study.depart.count=5", "study.depart: needs either step or count"),
        ("study.depart.step=1 ms", "study.depart.step: makes 1.81e+10 points, and the limit is 100,000,000"),
        ('study.depart.start="1\\n2"', '"1\\n2" is not a date'),
        ("study.depart.step=1e200 d", "outside the sizes 1e-30 to 1e+30"),
        ("study.depart.start=01/02/2028", 'study.depart.start: "01/02/2028" is not a date'),
        ("study.depart.start=1500-01-01 TDB", "study.depart: needs earth at 1500-01-01 TDB, outside the ephemeris"),
        ("study.depart.stop=2649-12-01", "study.flight_time: needs mars at 2651"),
        ("study.depart.stop=MJD 24620000", "outside the years"),
        ("study.limits.c4.max=3", 'study.limits.c4: "c4" is not an output of this model'),
        ("study.limits.dla.max=28", "study.limits.dla.max: 28 has no unit"),
        ('study.columns=["dlaa"]', 'study.columns: "dlaa" is not a column'),
        ("seed=-1", "seed: is -1"),
    ],
)
def test_bad_input_names_the_file_the_field_and_the_fix(refusal, setting, message):
    found = refusal("mars-2028", setting)
    assert found.startswith("mars-2028: ")
    assert message in found


def test_a_grid_beyond_the_limit_is_refused(refusal):
    assert "the limit is 1e+11" in refusal("mars-2028", "study.depart.step=1 s", "study.flight_time.step=1 s")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"e": 1.5}, "origin.a: does not fit e = 1.5"),
        ({"e": -0.1}, "origin.e: -0.1 is out of range"),
        ({"i": None}, "origin.i: is missing"),
        ({"mean_anomaly": "1 deg"}, "origin.mean_anomaly: cannot go with true_anomaly"),
        ({"position": ["1 km"] * 3}, "origin.a: cannot go with position"),
        (dict.fromkeys(["a", "e", "i", "raan", "argp", "true_anomaly"]) | {"position": ["1 km"] * 2}, "has 2 values"),
        ({"a": "-7000 km", "e": 2, "true_anomaly": "150 deg"}, "beyond the asymptote"),
        ({"center": "mars"}, "target.center: is earth, but the transfer is about mars"),
        ({"a": {"min": "7000 km", "max": "8000 km"}}, "only an optimiser can use"),
    ],
)
def test_bad_orbits(refusal, change, message):
    assert message in refusal(example("mars-2028", model__origin=earth_orbit() | change, model__target=earth_orbit()))


@pytest.mark.parametrize(
    "written",
    [
        "2028-11-30T12:00:00Z",
        "2028-11-30 12:00 utc",
        "2028-11-30T13:00:00+01:00",
        "MJD 62105.5",
        "jd 2462106",
        "2028-11-30T12:00:37 TAI",
        "2028-11-30T12:01:09.184 TT",
        datetime.datetime(2028, 11, 30, 12),
        "30 Nov 2028 12:00:00.000",
        "2028-NOV-30 12:00 UTC",
        "2028/11/30 12:00",
    ],
)
def test_one_instant_in_every_spelling(written):
    assert read_date(written).tdb == pytest.approx(read_date("2028-11-30T12:00:00").tdb, abs=1e-6)


@pytest.mark.parametrize(
    ("dimension", "text", "value"),
    [
        (units.LENGTH, "1 AU", 149597870.7),
        (units.DAYS, "36h", 1.5),
        (units.ANGLE, "\N{MINUS SIGN}28.5°", -28.5),
        (units.SPEED_SQUARED, "2e6 m²/s²", 2),
    ],
)
def test_units(dimension, text, value):
    assert dimension.read(text) == pytest.approx(value, rel=1e-15)


def test_a_stop_is_included_only_when_a_step_lands_on_it():
    def size(start, stop, step, dimension=units.NUMBER):
        return read_axis({"start": start, "stop": stop, "step": step}, Measure(dimension)).size

    assert (size(0, 0.3, 0.1), size(0, 0.29, 0.1), size(1, 1, 5)) == (4, 3, 1)
    assert size("2016-12-01", "2017-02-01", "1 d", units.DATE) == 63
    assert size("2028-01-01T00:00:00.1", "2028-01-01T00:00:00.4", "0.1 s", units.DATE) == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_job_file_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "job.toml").write_bytes(MARS.replace("\n", "\r\n").encode(encoding))
    assert load_job(tmp_path / "job.toml").hash == load_job("mars-2028").hash


def test_spelling_does_not_change_a_job(tmp_path):
    other = example("mars-2028", model__kind="Transfer", model__target=4, model__max_revolutions=0, name="other")
    (tmp_path / "job.json").write_text(json.dumps(other))
    assert load_job(tmp_path / "job.json", ["study.depart.step=24 h"]).hash == load_job("mars-2028").hash
    assert load_job("mars-2028", ["study.depart.step=2 d"]).hash != load_job("mars-2028").hash


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MARS.replace('"100 d"', "100 d").encode(), "Put a quantity in quotes"),
        (MARS.replace('"mars"', "\u201cmars\u201d").encode(), "Use straight quotes"),
        (("# 28°\n" + MARS).encode("cp1252"), "line 1 is not UTF-8"),
        (b'{"seed": 1, "seed": 2}', "seed: is given twice"),
        (b"", "model: is missing"),
    ],
)
def test_unreadable_files_name_the_cause(refusal, tmp_path, content, message):
    (tmp_path / "job.toml").write_bytes(content)
    assert message in refusal(tmp_path / "job.toml")


def test_a_name_cannot_leave_the_runs_folder():
    assert load_job(example("mars-2028", name="../../etc/<b>")).folder_name == "etc-b"
