"""No key is accepted and ignored in silence: changing any field changes an output, warns, or is refused.

It runs on every shipped job, and on each model's sample, so a model that is added later is tested too. A field that
a job leaves out is tried once for each kind of table. So is one that a slow job writes, unless ALL_FIELDS=1.
"""

import fnmatch
import functools
import itertools
import os

import numpy as np
import pytest
from fields import changes_of, text_of, written
from samples import SAMPLES, WITH_EVERY_KEY
from support import changed, example, without_none

from orbitsweep import InputError
from orbitsweep.jobs.agenda import Advance
from orbitsweep.jobs.examples import FOLDER, example_files
from orbitsweep.jobs.job import make_job
from orbitsweep.jobs.optimizable import Designed, SelfSolving
from orbitsweep.jobs.schema.files import Folder
from orbitsweep.jobs.schema.paths import free_fields
from orbitsweep.jobs.source import read_source

EXCEPTIONS = {
    "*: model.segments.start.orbit.epoch": "no force here depends on the date; it dates the trajectory",
    "*: model.segments.*.until.0.interval": "more checks find the same crossing; it matters for brief events",
    "halo-keeping: model.forces.radius": "it is the surface for an impact, and this craft stays beyond the Moon",
    "halo-keeping: model.forces.impact_altitude": "this craft stays beyond the Moon",
    "mars-dv99-period: model.*forces.impact_altitude": "no look ahead hits anything",
    "cassini1: model.penalties.3": "this case passes Jupiter above the radius that is penalised",
    "geo-porkchop: model.min_revolutions": "this case's cheapest arc has the most revolutions anyway",
    "geo-porkchop: model.choose_by": "in this case one arc is the cheapest by every measure",
    "geo-rendezvous-trade: model.max_revolutions": "this design's arcs make no whole revolution",
    "*: model.inputs.x3": "Ishigami's function does not depend on x3 where x1 is 0",
    "sample of lifetime: model.forces.drag.solar_cycle_scale": "it is for the forecast, and this life is past",
    "mars-dv99-period: model.segments.cruise.forces.radius": "it is the Sun's surface, which no look ahead can hit",
    "station-keeping: model.segments.keep.repeat": "it caps the passes, and `until` comes first",
    "[cmrs]*: model.max_revolutions": "in these tours' one case, no leg is cheaper with a whole revolution",
    "saturn-search: model.min_flyby_altitude": "its one case passes far above Venus",
    "low-thrust-dionysus: model.forces.radius": "it is the Sun's surface, which only a search keeps clear of",
    "*: model.timeout": "no case here runs into it",
    "*: model.vectorized": "it says how the function is called, and must not change its result",
}
"""By a pattern of job and path: why changing it need do nothing."""

JOBS = {name: example(name) for name in example_files()}
JOBS["cubesat-lifetime"] = example("cubesat-lifetime", model__orbit__a="6700 km")  # which ends in weeks
JOBS["lunar-orbit-lifetime"] = example(
    "lunar-orbit-lifetime", model__orbit__a="1745 km", model__forces__gravity={"degree": 6}
)
JOBS["station-keeping"] = example(  # with one boost
    "station-keeping", model__segments__keep__until={"duration": "4 h"}, model__segments__start__orbit__a="6758 km"
)
LAUNCH = example("mars-dv99-period")["model"]["segments"]
JOBS["mars-dv99-period"] = example(  # as far as the escape, since each correction is a target like the launch's
    "mars-dv99-period",
    model__sequence=["launch", "escape"],
    model__report={},
    model__segments={name: LAUNCH[name] for name in ("start", "launch", "escape", "cruise")},
    study__each__samples=2,
    study__each__vary={"segments.start.injection_error": {"sigma": ["1 km"] * 3 + ["1 m/s"] * 3}},
)
JOBS["contacts"] = example("contacts", model__segments__coast__until={"duration": "10 h"})
for name, day, via in (("jupiter-search", "2024-10-12", ["mars", "earth"]), ("saturn-search", "1997-10-15", ["venus"])):
    JOBS[name] = example(  # two launch days, and a coarse grid
        name,
        study__depart={"start": day, "stop": f"{day[:-2]}28", "step": "12 d"},
        study__step="20 d",
        study__via=via,
        study__flybys={"max": len(via)},
        study__refine=1,
    )
JOBS["saturn-search"] = changed(JOBS["saturn-search"], study__limits={"dv_on_the_way": {"max": "12 km/s"}})
JOBS |= {f"sample of {kind}": {"model": sample.model} for kind, sample in SAMPLES.items()}
JOBS |= {f"every key of {name}": job for name, job in WITH_EVERY_KEY.items()}
SLOW = {"approach", "contacts", "free-return", "halo-keeping", "mars-dv99-period", "single-axis", "station-keeping"}
SLOWEST = set() if os.environ.get("ALL_FIELDS") else SLOW - {"approach", "contacts", "free-return"}


def load(job):
    return make_job(read_source(job), Folder(FOLDER))


def as_one_case(job):
    """The job's model with a value for all that its study would choose, so that one quick case shows any change."""
    model, study = job["model"], job.get("study", {})
    if study.get("kind") in ("porkchop", "launch-window"):
        model = (
            {"target": "mars"}
            | model
            | {"depart": study["depart"]["start"], "flight_time": study["flight_time"]["stop"]}
        )
    if model["kind"] == "low-thrust":  # whose design then has a known size
        model = {"segments": 20} | model
    if study.get("kind") == "flyby-search":
        sequence = ["earth", "venus", model["sequence"][-1]]
        model = model | {"sequence": sequence, "depart": study["depart"]["start"], "flight_times": ["420 d", "1200 d"]}
    try:
        loaded = load({"model": model, "study": {"kind": "optimize", "objective": study.get("objective")}})
    except InputError:
        return {"model": model}
    if isinstance(loaded.model, SelfSolving):
        return {"model": {"intervals": 4, "tolerance": 1e-2} | model, "study": {"kind": "optimize", "starts": 1}}
    job = {"model": model}
    for field in free_fields(loaded.model):
        job = written(job, loaded, f"model.{field.path}", text_of(field.measure, float(field.value)))
    if isinstance(loaded.model, Designed):
        design = [each for each in loaded.plan.problem.goal.design if not each.is_setting]
        shares = np.random.default_rng(0).uniform(0.45, 0.55, len(design))
        job = changed(
            job, model__design=[each.low + s * (each.high - each.low) for each, s in zip(design, shares, strict=True)]
        )
    return job


def shrunk(job):
    """Fewer samples, since the first few already show any change."""
    return changed(job, study__samples=8) if job["study"]["kind"] == "monte-carlo" else job


class Rows:
    """A job's rows, computed a shard at a time and only as far as they are asked for."""

    def __init__(self, job):
        self.job, self.plan, self._made = job, job.plan, []
        self._agenda, self._by_number = job.plan.agenda({}), {}

    def shard(self, place):
        while len(self._made) <= place and self._agenda.count_ready(1):
            shard = self._agenda.take(1)
            product = self.plan.perform(shard, [self._by_number[earlier] for earlier in shard.needs])
            self._agenda.record(shard, Advance(product.cases, product.marks))  # untimed, so that the cuts repeat
            self._by_number[shard.number] = product.tables
            self._made.append({name: table.to_pandas() for name, table in product.tables.items()})
        return self._made[place] if place < len(self._made) else {}

    def same_as(self, other, within=0.0):
        if (self.plan.cases, self.plan.shards) != (other.plan.cases, other.plan.shards):
            return False
        pairs = itertools.takewhile(any, ((self.shard(place), other.shard(place)) for place in itertools.count()))
        return all(a.keys() == b.keys() and all(alike(a[name], b[name], within) for name in a) for a, b in pairs)


def alike(one, other, within):
    if one.shape != other.shape or list(one) != list(other):
        return False
    numbers = list(one.select_dtypes("number"))
    close = np.allclose(one[numbers], other[numbers], rtol=within, atol=0, equal_nan=True)
    return close and one.drop(columns=numbers).map(str).equals(other.drop(columns=numbers).map(str))


def verdict(job, before, change):
    """Only the modest change may be refused, since a drastic one may be for a reason of its own."""
    for number, value in enumerate(change.values):
        try:
            after = Rows(load(written(job, before.job, change.path, value)))
        except InputError:
            if number == 0:
                return "refused"
            continue
        unread = [text.partition(" has no effect")[0] for text in after.job.warnings if " has no effect" in text]
        if any(f"{change.path}.".startswith(f"{path}.") for path in unread):
            return "warned" if after.same_as(before, within=1e-6) else "warned falsely"
        if not after.same_as(before):
            return "changed"
    return "ignored"


@functools.cache
def trials(part):
    """For each job: the form of it that is run, and the changes to try."""
    found, seen, tried = {}, set(), set()
    for name, job in sorted(JOBS.items(), key=lambda item: item[0] in SLOW):
        if part == "model" or "study" in job:
            job = without_none(as_one_case(job) if part == "model" else shrunk(job))
            changes = list(changes_of(getattr(load(job), part), part))
            if name in SLOW and part == "model" and not os.environ.get("ALL_FIELDS"):
                fresh = {each.shape[:2]: each for each in changes if each.shape[:2] not in tried or not each.written}
                changes = [each for each in changes if fresh.get(each.shape[:2]) is each]
            tried |= {each.shape[:2] for each in changes if each.written}
            new = {change.shape: change for change in reversed(changes) if change.shape not in seen}
            tries_unset = part == "model" or name.startswith("every key")
            found[name] = (
                job,
                [each for each in changes if each.written or (tries_unset and new.get(each.shape) is each)],
            )
            seen |= new.keys() if tries_unset else set()
    return found


def assert_nothing_is_ignored(name, part):
    job, changes = trials(part)[name]
    before = Rows(load(job))
    if part == "model" and "cases" in before.shard(0):
        assert before.shard(0)["cases"].status[0].startswith(("ok", "infeasible"))
    verdicts = {change.path: verdict(job, before, change) for change in changes}
    faults = {path: found for path, found in verdicts.items() if found in ("ignored", "warned falsely")}
    excused = {path for path in faults if any(fnmatch.fnmatch(f"{name}: {path}", pattern) for pattern in EXCEPTIONS)}
    assert not {path: found for path, found in faults.items() if path not in excused}
    assert part == "study" or name in SLOW or "changed" in verdicts.values()


@pytest.mark.parametrize("name", [name for name in JOBS if name not in SLOWEST])
def test_each_field_of_the_model(name):
    assert_nothing_is_ignored(name, "model")


@pytest.mark.parametrize("name", [name for name, job in JOBS.items() if "study" in job])
def test_each_field_of_the_study(name):
    assert_nothing_is_ignored(name, "study")
