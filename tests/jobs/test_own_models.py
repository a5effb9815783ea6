"""A user's own model class, through `orbitsweep.api` alone."""

import itertools
import json
import shutil
import subprocess
import sys

import pytest
import tomli_w
from serving import Service
from support import ROOT, assert_same_tables, changed, manifest, spawn

import orbitsweep

PACKAGE = ROOT / "tests" / "data" / "own-package"
TO_GEO = {"center": "earth", "low": "6678 km", "high": "42164 km", "turn": "28.5 deg", "tank": "4.3 km/s"}
FREE = {"first_turn": {"min": "0 deg", "max": "28.5 deg"}}
SEARCH = {"kind": "optimize", "objective": "dv", "method": "sqp", "starts": 4}
TURNS = {"kind": "grid", "vary": {"turn": ["28.5 deg", "60 deg"]}}
STUDIES = {
    "single": ({"turn": "0 deg"}, {"kind": "single"}),
    "grid": ({}, TURNS),
    "monte-carlo": (
        {},
        {"kind": "monte-carlo", "samples": 200, "vary": {"turn": {"distribution": "normal", "sigma": "2 deg"}}},
    ),
    "optimize": (FREE, SEARCH),
    "islands": (FREE, {"kind": "optimize", "objective": "dv", "evaluations": 2000}),
    "trade": (FREE, TURNS | {"each": SEARCH}),
}
ON_ONE_CLUSTER = """
import json, sys
import orbitsweep
from orbitsweep.sweep.engines.connection import connect
with connect(None, 1):
    for name, job in json.loads(sys.argv[1]).items():
        orbitsweep.run(job, f"{name}/inline", "inline", report=name.startswith("file"))
        if name in sys.argv[2:]:
            orbitsweep.run(job, f"{name}/ray", "ray", workers=1, report=False)
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which the package is installed by pip."""
    top = tmp_path_factory.mktemp("own")
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target"]
    subprocess.run([*install, top / "site", shutil.copytree(PACKAGE, top / "source")], check=True, capture_output=True)
    return {"PYTHONPATH": str(top / "site")}


def test_the_manual_shows_the_package_as_it_is():
    page = (ROOT / "docs" / "own-model.md").read_text()
    assert all((PACKAGE / name).read_text() in page for name in ("hohmann.py", "pyproject.toml"))
    assert len((PACKAGE / "hohmann.py").read_text().splitlines()) <= 30


def test_an_installed_class_and_one_in_a_file_run_under_every_general_study_on_ray(site, tmp_path):
    kinds = {"installed": "Hohmann", "file": f"{PACKAGE}/hohmann.py:Hohmann"}
    jobs = {
        f"{source}-{name}": {"model": {"kind": kind} | TO_GEO | keys, "study": study}
        for source, kind in kinds.items()
        for name, (keys, study) in STUDIES.items()
    }
    on_ray = [f"{source}-{name}" for source, name in zip(itertools.cycle(kinds), STUDIES)]  # each starts an actor
    reply = spawn(
        json.dumps(jobs), *on_ray, command=[sys.executable, "-c", ON_ONE_CLUSTER], environment=site, cwd=tmp_path
    )
    assert reply.code == 0, reply.err
    for name in on_ray:
        assert manifest(tmp_path / name / "ray")["runs"][0]["engine"] == "ray"
        assert_same_tables(tmp_path / name / "ray", tmp_path / name / "inline")
    for source in kinds:
        runs = {name: orbitsweep.open_run(tmp_path / f"{source}-{name}" / "inline") for name in STUDIES}
        assert runs["single"].summary["best"]["dv_km_s"] == pytest.approx(3.892608, abs=1e-6)  # as `hohmann` flies it
        for name in ("optimize", "islands"):
            assert runs[name].summary["best"]["first_turn_deg"] == pytest.approx(2.2, abs=0.01)
        for name in ("grid", "trade"):
            assert runs[name].table("cases").status.tolist() == ["ok", "infeasible: tank"]
        assert runs["monte-carlo"].summary["statistics"]["dv_km_s"]["max"] <= 4.3
        assert runs["monte-carlo"].summary["statuses"]["infeasible"] > 0


def test_the_service_takes_either_kind_of_class_for_code(site, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", site["PYTHONPATH"])
    job = {"model": {"kind": f"{PACKAGE}/hohmann.py:Hohmann"} | TO_GEO}
    for options, status in (((), 422), (("--allow-code",), 201)):
        service = Service(tmp_path / str(status), *options)
        try:
            assert service.send(changed(job, model__kind="hohmann")).status_code == status
            if options:
                assert service.client.wait(service.client.submit(job)["id"])["succeeded"]
            else:
                with pytest.raises(orbitsweep.InputError, match="--allow-code"):
                    service.client.submit(job)
        finally:
            service.end()


CLASS = """
import functools, math
from orbitsweep import api
class Own(api.Model):
    x: api.Number = 1.0
    spare: api.Number = 0.0
    def outputs(self):
        return [api.Output("y")]
    def evaluate(self, count):
        return self.outcome(count, {"y": self.x})
"""


@pytest.fixture
def own(tmp_path):
    def write(more="", vary=None, **keys):
        (tmp_path / "own.py").write_text(CLASS + "".join(f"    {line}\n" for line in more.splitlines()))
        job = {"model": {"kind": "own.py:Own"} | keys, "study": {"kind": "grid", "vary": vary or {"x": [4, -1, 9]}}}
        (tmp_path / "job.toml").write_text(tomli_w.dumps(job))
        return tmp_path / "job.toml"

    return write


def returning(expression, more=""):
    return f"def evaluate(self, count):\n    return self.outcome(count, {{'y': {expression}}}{more})\n"


@pytest.mark.parametrize(
    ("more", "status"),
    [
        (returning("math.sqrt(self.x)"), "ValueError: math domain error"),
        (returning("self.x ** 0.5 if self.x > 0 else math.nan"), "output_not_finite"),
        (
            returning("self.x ** 0.5")
            + "def check(self):\n    if self.x < 0: raise api.InputError('is negative.', 'x')",
            "x: is negative.",
        ),
    ],
)
def test_a_case_that_raises_or_fails_the_check_fails_alone(more, status, own, run):
    cases = run(own(more)).table("cases")
    assert (cases.status.tolist(), cases.y[::2].tolist()) == (["ok", status, "ok"], [2, 3])


@pytest.mark.parametrize(
    "derive",
    [
        "@functools.cached_property\ndef twice(self):\n    return 2 * self.x\ndef check(self):\n    self.twice\n",
        "_twice: float = 0\ndef model_post_init(self, context):\n    self._twice = 2 * self.x\n"
        "twice = property(lambda self: self._twice)\n",
    ],
)
def test_what_is_derived_is_derived_anew_for_each_case(derive, own, run):
    assert run(own(derive + returning("self.twice"))).table("cases").y.tolist() == [8, -2, 18]


def test_a_field_that_is_not_read_is_refused_if_the_class_says_so_and_found_out_if_not(own, run, refusal):
    vary = {"x": [1, 2], "spare": [1, 2]}
    assert run(own(vary=vary)).summary["warnings"][0].startswith("study.vary.spare seems to have no effect")
    says = "def ignored(self):\n    yield api.Ignored('spare', 'it is spare')"
    assert "study.vary.spare: has no effect, because it is spare" in refusal(own(says, vary))


def test_a_margin_that_is_not_declared_and_a_missing_output_fail_the_cases(own, run):
    assert "constraints" in run(own(returning("self.x", ", margins={'z': 1}"))).table("cases").status[0]
    assert '"z"' in run(own("def outputs(self):\n    return [api.Output('z')]")).table("cases").status[0]


def test_its_tables_are_stored_and_drawn(own, run):
    path = own(
        "def details(self):\n    return {'climb': api.curves({'time_s': [0.0, 1.0], 'height_km': [0.0, self.x]})}"
    )
    done = run(path, settings=["study={kind='single'}"], report=True)
    assert (done.table("climb").height_km.tolist(), "climb.png" in done.store.names("plots")) == ([0, 1], True)


def test_a_changed_class_does_not_resume_a_run(own, run):
    done = run(own())
    with pytest.raises(orbitsweep.InputError, match=r"another version of own\.py"):
        run(own(returning("2 * self.x")), done.path)


@pytest.mark.parametrize(
    ("more", "keys", "message"),
    [
        ("", {"kind": "own.py:Owm"}, 'has no class "Owm". Did you mean "Own"?'),
        ("", {"kind": "own.py"}, "model.py:MyModel"),
        ("", {"kind": "own.py:Own", "z": 1}, "model.z: is not a known key"),
        ("pass\n\nraise SystemExit(3)", {}, "loading own.py raised SystemExit"),
        ("def outputs(self):\n    return 1 / 0", {}, "raised ZeroDivisionError"),
        ("def outputs(self):\n    return [api.Output('status')]", {}, "two columns called status"),
    ],
)
def test_a_faulty_class_is_refused_in_one_line(more, keys, message, own, refusal):
    assert message in refusal(own(more, **keys))
