"""A job: one model, one study, and the plan that they make."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import tomli_w

from ..core.errors import InputError, MachineFault
from .isolation import host
from .model import Model
from .registry import read_model, read_study
from .schema.files import Folder, InputFile
from .schema.paths import ignored_keys, meaning, unread_warnings
from .schema.sections import check_keys, inside, read_key
from .schema.units import shown
from .source import JobSource, Source, read_source
from .study import Plan, Study


@dataclass(frozen=True)
class Job:
    name: str
    model: Model
    study: Study
    plan: Plan
    text: str
    files: list[InputFile]
    meaning: dict[str, Any]
    """Each field that decides the rows, by path."""
    warnings: list[str]
    """Those that are known before any case has run."""
    folder: Folder | None = None

    @property
    def hash(self) -> str:
        """The same for two jobs whose shards make the same rows, provided that `implied` is too."""
        growing = {f"study.{name}" for name in self.study.extendable}
        fixed = {path: value for path, value in self.meaning.items() if path not in growing}
        return hashlib.sha256(json.dumps(fixed, sort_keys=True).encode()).hexdigest()

    @property
    def implied(self) -> dict[str, Any]:
        """By path, the value in effect of each key for which writing the default differs from leaving it out.

        The hash cannot tell those two jobs apart. A plan that has such keys gives them as its own `implied`.
        """
        return self.plan.implied

    def with_first_methods(self) -> "Job":
        """As the first release would have optimised it, to resume a run that was begun so."""
        model = self.model.with_private(_has_first_methods=True)
        plan, seed = self.study.plan(model, model.job_seed), model.job_seed
        warnings = [each for each in self.warnings if each not in self.plan.warnings]
        return replace(
            self, model=model, plan=plan, meaning=_meaning(seed, model, self.study), warnings=plan.warnings + warnings
        )

    @property
    def folder_name(self) -> str:
        """The name as one harmless part of a path."""
        return re.sub(r"[^\w.-]+", "-", self.name).strip(".-")[:60] or "job"


def load_job(job: JobSource, settings: Sequence[str] = ()) -> Job:
    """Read and check a job, or raise InputError. No case is computed."""
    source = read_source(job).changed(settings)
    return make_job(source, Folder(source.folder))


def make_job(source: Source, folder: Folder) -> Job:
    host.release()  # another job's code, or an earlier state of this one's
    try:
        return _make_job(source, folder)
    except MachineFault as fault:
        raise InputError(f"cannot be checked on this machine: {fault}. Mend that.", "model", source.label) from None


def _make_job(source: Source, folder: Folder) -> Job:
    table = source.table
    with inside(file=source.label):
        check_keys(table, ["name", "seed", "model", "study"])
        name, seed = table.get("name", source.name), table.get("seed", 0)
        if not isinstance(name, str):
            raise InputError(f"is {shown(name)}. Write text in quotes.", "name")
        if type(seed) is not int or not 0 <= seed < 2**63:
            raise InputError(f"is {shown(seed)}. Write a whole number from 0 to 2^63 - 1.", "seed")
        model = read_key(table, "model", lambda raw: read_model(raw, folder))
        model = model.with_private(_seed=seed)
        with inside("study"):
            study = read_study(table.get("study") or {"kind": "single"}, folder)
        plan = study.plan(model, seed)
    warnings = plan.warnings + unread_warnings(study, ignored_keys(study), "study")
    if "seed" in table and not (study.is_random or model.is_random):
        warnings.append("seed has no effect, because nothing in this job is drawn at random.")
    text = source.text or tomli_w.dumps(table)
    return Job(name, model, study, plan, text, folder.opened, _meaning(seed, model, study), warnings, folder)


def _meaning(seed: int, model: Model, study: Study) -> dict[str, Any]:
    return json.loads(json.dumps(dict(meaning({"seed": seed, "model": model, "study": study}))))
