"""The shipped jobs with random faults: `check` accepts each, or refuses it with a message."""

import datetime
import os
import random
import resource
import shutil
import tomllib

import pytest
import tomli_w
from support import call, spawn

from orbitsweep.jobs.examples import FOLDER, example_files

ROUNDS = int(os.environ.get("MUTATIONS", 25))
ODD = [
    *(0, -1, 1, 2, 0.5, 1e-320, 1e300, -1e300, 10**12, 2**63 - 1, float("nan"), float("inf"), True, False),
    *("", " ", "x", "0", "1e400 km", "1,5 d", "\x00", "sun", "moon", "earth", "99999", "start", "$x^{", "a.b"),
    *("2030-13-45", "0001-01-01", "9998-01-01", "MJD 0", "JD 1e99", datetime.date(2030, 1, 1), datetime.time(12)),
    *([], [[]], [1], ["x"], [{}], {}, {"x": 1}, {"min": 1}, {"min": 0, "max": 1}, {"kind": "x"}, {"0": {}}),
]


def places(node):
    """Each table or list in a job, with each of its keys."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


def rescaled(value, chance):
    number, _, unit = str(value).partition(" ")
    try:
        number = float(number) * chance.choice([0, -1, 1e-9, 1e9, 1e-25, 1e25, 1e200, 0.5, 100]) + chance.choice(
            [0, 0, 1]
        )
    except ValueError:
        return chance.choice(ODD)
    return f"{number} {unit}" if unit else int(number) if isinstance(value, int) and abs(number) < 1e18 else number


def mutate(job, chance):
    parent, key = chance.choice(list(places(job)))
    donor, donors_key = chance.choice(
        list(places(tomllib.loads(chance.choice(list(example_files().values())).read_text())))
    )
    value = parent[key]
    match chance.randrange(9):
        case 0:
            del parent[key]
        case 1 | 2:
            parent[key] = chance.choice(ODD)
        case 3 | 4:
            parent[key] = rescaled(value, chance)
        case 5:
            parent[key] = chance.choice([[value], [value, value], {"min": value, "max": rescaled(value, chance)}])
        case 6:
            parent[key] = donor[donors_key]
        case _:
            parent[str(donors_key) if isinstance(parent, dict) else key] = donor[donors_key]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", example_files())
def test_check_answers_every_mutation(name, tmp_path):
    path = shutil.copytree(FOLDER, tmp_path / "examples") / "job.toml"
    for seed in range(ROUNDS):
        job, chance = tomllib.loads(example_files()[name].read_text()), random.Random(f"{name} {seed}")
        mutate(job, chance)
        path.write_text(tomli_w.dumps(job))
        reply = call("check", path, "--no-timing")
        if reply.code == 0:
            assert "is valid" in reply.out
            assert "nan" not in reply.out
        else:
            assert (reply.code, reply.err.count("\n")) == (2, 1), reply.err
            assert reply.err.startswith(f"{path}: ")


def _sparse(path, size):
    with open(path, "wb") as file:
        file.truncate(size)
    return path


LIMITS = {
    "an axis": ("mars-2028", ["study.depart.step=1e-9 d"], "limit is 100,000,000"),
    "cells": ("mars-2028", ["study.depart.step=1e-5 d", "study.flight_time.step=1e-5 d"], "limit is 1e+11"),
    "departures": ("mars-survey", ["study.depart.step=1e-4 d"], "limit is 1,000,000"),
    "samples": ("injection-errors", ["study.samples=1e12"], "at most 4,294,967,296"),
    "optimisations": ("low-thrust-porkchop", ["study.vary.depart.step=1e-5 d"], "limit is 1,000,000"),
    "genes": ("cassini2", ["study.islands=10000", "study.population=10000", "study.evaluations=1e9"], "1e8 genes"),
    "shards": ("cassini1", ["study.evaluations=1e11", "study.epoch=1"], "1,000,000 shards"),
    "segments": (
        "halo-keeping",
        ["model.segments.month.repeat=10000", 'model.sequence=["start"' + ',"month"' * 9 + "]"],
        "100,000",
    ),
    "harmonics": ("injection-errors", ["model.forces={gravity={degree=100000}}"], "at most 360"),
    "revolutions": ("mars-2028", ["model.max_revolutions=1000000"], "at most 100"),
    "nesting": ("mars-2028", ["model.origin=" + "[" * 40 + "]" * 40], "more than 30 deep"),
    "a job file": ("large.toml", [], "limit of 10 MB"),
    "an input file": ("asteroid-survey", ["study.catalog={folder}/large.csv"], "limit of 500 MB"),
    "rows": ("asteroid-survey", ["study.catalog={folder}/long.csv"], "limit of 2,000,000 rows"),
}


@pytest.mark.parametrize("limit", LIMITS)
def test_each_limit_is_refused_in_little_memory_and_time(limit, tmp_path):
    job, settings, message = LIMITS[limit]
    for name in ("large.toml", "large.csv"):
        _sparse(tmp_path / name, 10**10)
    (tmp_path / "long.csv").write_text("a,e,i\n" + "1,0,0\n" * 2_100_000 * (limit == "rows"))

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    options = [word for each in settings for word in ("--set", each.replace("{folder}", str(tmp_path)))]
    reply = spawn("run", job, "--engine", "inline", *options, cwd=tmp_path, preexec_fn=cap)
    assert (reply.code, message in reply.err) == (2, True), reply.err
    assert not (tmp_path / "runs").exists()
