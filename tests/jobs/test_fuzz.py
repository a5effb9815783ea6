"""Each reader, on damaged copies of a good file: it gives an answer or one clear error, and nothing else."""

import hashlib
import json
import os
import random
import re
import warnings
from pathlib import Path

import input_files as made
import numpy as np
import pytest
from input_files import KERNEL, WEATHER, field_text

from orbitsweep import InputError
from orbitsweep.core.bodies import MOON
from orbitsweep.jobs.formats.catalog import read_catalog
from orbitsweep.jobs.formats.date_columns import dates_of
from orbitsweep.jobs.formats.gravity_fields import read_field
from orbitsweep.jobs.formats.launcher import read_launcher
from orbitsweep.jobs.formats.space_weather import read_space_weather
from orbitsweep.jobs.job import load_job
from orbitsweep.jobs.schema import units
from orbitsweep.jobs.schema.bodies import known_bodies
from orbitsweep.jobs.schema.dates import read_date
from orbitsweep.jobs.schema.files import Folder, TableFile
from orbitsweep.jobs.schema.orbits import read_orbit

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "120"))
PIECES = [b"", b"0", b"-1", b"1e999", b"1e-320", b"nan", b"9" * 30, b"\n", b" ", b",", b'"', b"#", b"\xff", b"\0", b"("]
PIECES += [b"=", b".", b"\r", b"[]", b"null", "é٣".encode()]


def damaged(data, chance):
    for _ in range(chance.randint(1, 3)):
        tokens = list(re.finditer(rb"[\w.+-]+|.", data, re.DOTALL)) or [re.match(b"", b"")]
        start, end = chance.choice(tokens).span()
        way = chance.random()
        if way < 0.6:
            data = data[:start] + chance.choice(PIECES) + data[end:]
        elif way < 0.8:
            data = data[:start] + chance.choice(tokens)[0] + data[end:]
        elif way < 0.95:
            data = data[:start] + chance.choice(PIECES) + data[start + 1 :]
        else:
            data = data[:start]
    return data


def orbit(name, folder):
    assert np.isfinite(read_orbit({"file": name}, folder).position).all()


def catalog(name, folder):
    found = read_catalog(TableFile.read(name, folder))
    assert np.isfinite(np.delete(found.states, list(found.problems), axis=0)).all()


def rows(name, folder):
    model = {"kind": "transfer", "origin": "earth", "target": "mars", "depart": "2028-01-01", "flight_time": "100 d"}
    load_job({"model": model, "study": {"kind": "grid", "rows": str(folder.locate(name))}})


def text(name, folder):
    return folder.locate(name).read_bytes().decode(errors="replace")


def date(name, folder):
    """A column's quick way agrees with that for one date."""
    alone = read_date(text(name, folder)).tdb
    assert dates_of([text(name, folder)], "UTC")[0] == pytest.approx(alone, abs=1e-4)


ORBITS = [made.opm(), made.omm(), made.oem(), made.sp3(), made.small_body(), "\n".join(made.TLE)]
ORBITS += [json.dumps(made.MEAN_ELEMENTS), *map(made.horizons, ("csv", "vectors", "elements"))]
READERS = [
    *((orbit, each) for each in ORBITS),
    *((catalog, each) for each in (made.catalog(tp_cal="1999-10-25.0", a=1.5), made.mpcorb(), made.comet_els())),
    (rows, 'name,depart,flight_time,target\n,UTC,d,\na,11/30/2028 9:30,"1,200",mars\nb,2028-335,2 yr,venus\n'),
    (read_launcher, "c3 (km^2/s^2);mass (t)\n0;5,0\n20;3,4\n"),
    (lambda name, folder: read_launcher({"file": name, "name": "Small"}, folder), made.LAUNCHERS),
    *(
        (lambda name, folder: read_field(folder.open(name), MOON.mu, MOON.radius), field_text(form))
        for form in ("cof", "pds", "unnormalised", "icgem2.0")
    ),
    *(
        (lambda name, folder: read_space_weather(folder.open(name)), each)
        for each in (*WEATHER.values(), made.SCHATTEN)
    ),
    (lambda name, folder: known_bodies({"ephemeris": name}, folder), KERNEL),
    *((date, each) for each in ("2028-11-30T09:30:00.5+01:00", "A.D. 2028-Nov-30 9:30 PM TDB", "MJD2000 10561.25 TT")),
    (lambda name, folder: units.SPEED_SQUARED.read(text(name, folder)), "12.5 (KM / s) ^ 2"),
]


@pytest.mark.parametrize(("reader", "good"), READERS, ids=range(len(READERS)))
def test_only_clear_errors_come_out(reader, good, tmp_path):
    chance, path = random.Random(hashlib.sha256(good[:30].encode()).digest()), Path(tmp_path, "input")
    path.write_text(good)
    reader(path.name, Folder(tmp_path))
    for _ in range(ROUNDS):
        path.write_bytes(data := damaged(good.encode(), chance))
        try:
            with warnings.catch_warnings(action="error"):
                reader(path.name, Folder(tmp_path))
        except InputError as error:
            assert "\n" not in str(error), data
        except Exception as error:
            raise AssertionError(data) from error
