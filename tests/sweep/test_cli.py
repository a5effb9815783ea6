import os
import pty
import re
import subprocess
import sys

import pytest
from support import COARSE, COMMAND, call, saved, troubled_grid

from orbitsweep.jobs.examples import example_files


def test_run_prints_the_answer_alone_on_stdout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reply = call("run", "Mars-2028", "--no-report", "--quiet", *COARSE)
    assert (reply.code, reply.err) == (0, "")
    assert reply.out.startswith("Least C3 9.0")
    assert "mars-2028: done" in call("status", "runs/mars-2028").out


@pytest.mark.parametrize("name", example_files())
def test_each_example_is_listed_printed_and_valid(name):
    assert name in call("examples").out
    assert call("examples", name).out == example_files()[name].read_text()
    assert "is valid" in call("check", name, "--no-timing").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mars-2082"], 'Did you mean "mars-2028"?'),
        (["mars-2028", "--set", "study.depart.step=0 d"], "study.depart.step"),
        (["mars-2028", "--set", "nonsense"], "PATH=VALUE"),
        (["mars-2028", "--engine", "rey"], 'Did you mean "ray"?'),
        (["mars-2028", "--workers", "0"], "--workers"),
        (["mars-2028", "--out", "file/run"], "cannot write there"),
        (["mars-2028", "--out", "nowhere://run"], "cannot be opened as a URI"),
    ],
)
def test_bad_input_is_one_line_and_exit_2_before_any_work(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    reply = call("run", *arguments)
    assert (reply.code, reply.out, reply.err.count("\n")) == (2, "", 1)
    assert message in reply.err
    assert os.listdir(tmp_path) == ["file"]


def test_help_loads_no_heavy_library():
    probe = (
        "import sys, orbitsweep.sweep.cli; print({'numpy', 'numba', 'ray', 'pyarrow', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "set()\n"


def test_a_terminal_gets_a_bar_with_rate_and_time_left(tmp_path):
    screen, terminal = pty.openpty()
    line = [*COMMAND, "run", "mars-2028", "--out", tmp_path, "--no-report", "--set", "study.depart.step=0.02 d"]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        shown = b""
        while b"Done in" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert all(text in shown.decode() for text in ("━", "/s, ", " left"))


def test_check_times_a_function_and_says_how_many_cores_it_can_use(tmp_path):
    job = saved(
        troubled_grid("slow_bowl", 1000, {"y": 0.0, "folder": str(tmp_path), "seconds": 0.5}, outputs=["z"]), tmp_path
    )
    assert "model's own guess" in call("check", job, "--no-timing").out
    assert not (tmp_path / "calls").exists()
    said = call("check", job).out
    assert 500 / 3 < 60 * float(re.search(r"Roughly ([\d.]+) min", said)[1]) < 500 * 3
    assert "up to 1,000 cores" in said


def test_check_does_not_wait_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr("orbitsweep.sweep.check.PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr("orbitsweep.jobs.timing._TOO_LONG_TO_REPEAT", 0.4)
    job = troubled_grid("slow_bowl", 1000, {"y": 0.0, "folder": str(tmp_path), "seconds": 1e6}, outputs=["z"])
    assert "More than" in call("check", saved(job, tmp_path)).out


@pytest.mark.parametrize(
    "name", ["hohmann", "geo-porkchop", "gto-dv99", "own-function", "geo-rendezvous-trade", "min-time"]
)
def test_check_times_each_kind_of_study(name):
    reply = call("check", name)
    assert (reply.code, "busy" in reply.out, "guess" in reply.out) == (0, True, False)
