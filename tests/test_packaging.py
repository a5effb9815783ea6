import doctest
import importlib
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from support import ROOT, spawn

import orbitsweep

FOLDERS = ("core", "jobs", "results", "sweep")


def test_the_wheel_holds_everything_and_runs_beside_files_with_our_folders_names(tmp_path):
    source = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("__init__.py", "api.py", "py.typed"):
        shutil.copy(ROOT / name, source)
    wanted = {f"orbitsweep/{path.relative_to(source)}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == wanted
        wheel.extractall(tmp_path / "site")

    for name in FOLDERS:
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    # Without the site module, the checkout's editable install is out of sight.
    paths = {"PYTHONPATH": f"{tmp_path / 'site'}:{sysconfig.get_path('purelib')}"}
    command = [sys.executable, "-S", "-m", "orbitsweep.sweep.cli"]
    reply = spawn(
        "run",
        "mars-2028",
        command=command,
        environment=paths | {"ORBITSWEEP_CACHE": str(tmp_path / "cache")},
        cwd=tmp_path,
    )
    assert "8.99538" in reply.out
    assert "Compiling" in reply.err
    assert (tmp_path / "runs" / "mars-2028" / "report.html").exists()


@pytest.mark.parametrize("name", ["lambert", "kepler", "propagate"])
def test_docstring_examples(name):
    failed, tried = doctest.testmod(importlib.import_module(getattr(orbitsweep, name).__module__))
    assert (failed, tried > 0) == (0, True)
