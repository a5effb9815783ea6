"""The `command` model, with programs of the test's own."""

import json
import math
import sys
from pathlib import Path

import psutil
import pytest
from support import assert_all_ended, assert_same_tables, call, changed, example, finish, saved, start, wait_until

import orbitsweep
from orbitsweep.jobs.examples import FOLDER

DAKOTA_DRIVER = """#!/bin/sh
# Rosenbrock's function, reading the parameters file by position as Dakota's own examples do.
x1=$(sed -n 2p "$1" | awk '{print $1}')
x2=$(sed -n 3p "$1" | awk '{print $1}')
id=$(awk '/eval_id/ {print $1}' "$1")
awk -v a="$x1" -v b="$x2" -v id="$id" 'BEGIN {printf "%.17g f\\n%d\\n", 100*(b-a*a)^2 + (1-a)^2, id}' > "$2"
"""


@pytest.fixture
def script(tmp_path):
    """A job that runs a shell script, for each value of x."""

    def job(text, xs=(1.0,), **keys):
        (tmp_path / "run.sh").write_text(text)
        model = {"kind": "command", "command": ["sh", "run.sh", "{{x}}"], "files": [str(tmp_path / "run.sh")]}
        model |= {"inputs": {"x": xs[0]}, "outputs": ["y"]} | keys
        return {"model": model, "study": {"kind": "grid", "vary": {"inputs.x": list(xs)}}}

    return job


def test_the_example_follows_the_rocket_equation(run):
    job = example("own-program", study__samples=12, model__files=[f"{FOLDER}/burn.py"])
    for row in run(job).table("cases").to_dict("records"):
        assert row["propellant"] == pytest.approx(-1000 * math.expm1(-row["inputs.dv"] / 9.80665 / row["inputs.isp"]))


def test_a_dakota_driver_runs_unchanged(run, script):
    job = script(DAKOTA_DRIVER, [0.1, 1.0, -1.2], command=["./run.sh"], protocol="dakota", outputs=["f", "id"])
    rows = run(changed(job, model__inputs__x2=1.0)).table("cases")
    assert list(rows["f"]) == pytest.approx([98.82, 0.0, 24.2], abs=1e-12)
    assert list(rows["id"]) == [1, 2, 3]


def test_each_case_has_a_new_folder_with_its_templates_filled(run, script, tmp_path):
    (tmp_path / "deck.tpl").write_bytes(b'{"y": {{ x }}, "caf\xe9": 0}\r\n')
    text = "test ! -e left && touch left && cp in/deck results.json"
    rows = run(script(text, [0.1 + 0.2, 1e-30], templates={"in/deck": str(tmp_path / "deck.tpl")})).table("cases")
    assert list(rows["y"]) == [0.1 + 0.2, 1e-30]


def test_an_integer_stays_one_when_it_is_varied(run, script, tmp_path):
    text = f"echo $1 $(sed -n 2p params.in) >> {tmp_path}/seen; echo 1 > results.out"
    run(script(text, [3, 12, 2.5], protocol="dakota"))
    assert (tmp_path / "seen").read_text().splitlines() == ["3 3 x", "12 12 x", "2.5 2.5000000000000000e+00 x"]


def test_dakota_labels_decide_the_order_or_must_agree_with_it(run, script):
    lines = ["2,g,1,f", "1,one,2,two", "2,g,1", "2,G,1,F"]
    rows = run(script('echo "$1" | tr , " " > results.out', lines, protocol="dakota", outputs=["f", "g"])).table(
        "cases"
    )
    assert rows["f"].fillna(0).tolist() == [1, 1, 0, 0]


def test_a_script_with_windows_line_ends_is_refused_by_its_cause(script, refusal):
    assert "Unix line ends" in refusal(script("#!/bin/sh\r\ntrue\r\n", command=["./run.sh"]))


def test_text_is_never_interpreted(run, script, tmp_path):
    texts = [f"a; touch {tmp_path}/run", f"$(touch {tmp_path}/run)", 'it\'s "so"', "{{x}}", "\\1 `id`"]
    text = f"""(printf %s "$1"; cat parameters.json) >> {tmp_path}/seen; echo '{{"y": 1}}' > results.json"""
    job = script(text, texts)
    assert run(job).summary["statuses"] == {"ok": 5}
    assert (tmp_path / "seen").read_text() == "".join(text + json.dumps({"x": text}) for text in texts)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("protocol", "text", "status"),
    [
        ("json", "echo first >&2; echo it diverged >&2; exit 3", "crashed: exit status 3; stderr: first it diverged"),
        (
            "json",
            r"printf 'Bad integer\n\nError termination. Backtrace:\n#0  0x7f in ???\n\tat a.f90:1\n' >&2; exit 2",
            "crashed: exit status 2; stderr: Bad integer",
        ),
        ("json", "kill -SEGV $$", "crashed: SIGSEGV"),
        ("json", "true", "bad_results: the program wrote no results.json"),
        ("json", "echo y = 1 > results.json", "bad_results: results.json is not like"),
        ("json", "echo [1] > results.json", "bad_results: results.json is not like"),
        ("json", """echo '{"z": 1}' > results.json""", 'bad_results: "y" in results.json is missing'),
        ("json", """echo '{"y": "1+1"}' > results.json""", 'bad_results: "y" in results.json is "1+1", which is no'),
        ("json", """echo '{"y": NaN}' > results.json""", "output_not_finite"),
        ("json", r"""printf '\357\273\277{"y": 1}\r\n' > results.json""", "ok"),
        ("dakota", "echo 1.5D+00 y > results.out", "ok"),
        ("dakota", "echo FAIL > results.out", "failed: the program wrote FAIL"),
        ("dakota", "echo 1 2 > results.out", "bad_results: results.out has 2 values for 1 outputs"),
        ("dakota", "echo 1,5 > results.out", 'bad_results: results.out has "1,5" where a number belongs'),
    ],
)
def test_what_a_program_leaves_gives_its_status(run, script, protocol, text, status):
    assert run(script(text, protocol=protocol)).table("cases")["status"][0].startswith(status)


def test_a_timeout_ends_the_whole_process_group(run, script, tmp_path):
    text = f"sleep 1000 & echo $! > {tmp_path}/pid; echo waiting >&2; wait"
    assert (
        run(script(text, timeout="1 s")).table("cases")["status"][0] == "timed_out: no result in 1 s; stderr: waiting"
    )
    pid = int((tmp_path / "pid").read_text())
    assert_all_ended([psutil.Process(pid)] if psutil.pid_exists(pid) else [])


def test_the_first_failed_cases_keep_their_folders_until_they_succeed(run, script, tmp_path):
    text = f"""echo $1 > log; test $1 -lt 5 -o -e {tmp_path}/mended && echo '{{"y": 1}}' > results.json"""
    job = script(text.replace("$1", "${1%.0}"), [float(x) for x in range(40)])
    done = run(job)
    assert {path.name for path in Path(done.path, "failed").iterdir()} == {f"case-{k}" for k in range(5, 15)}
    assert Path(done.path, "failed", "case-7", "log").read_text() == "7\n"
    (tmp_path / "mended").touch()
    assert run(job, done.path, retry_failed=True).summary["statuses"] == {"ok": 40}
    assert not list(Path(done.path, "failed").iterdir())


def test_threads_give_the_inline_engines_rows_and_stop_at_once(run, script, tmp_path):
    job = script(
        DAKOTA_DRIVER, [x / 7 for x in range(200)], command=["./run.sh"], protocol="dakota", outputs=["f", "id"]
    )
    job = changed(job, model__inputs__x2=1.0)
    shared = orbitsweep.run(job, tmp_path / "threads", workers=4, report=False)
    assert_same_tables(shared.path, run(job).path)
    assert [shared.manifest["runs"][0][key] for key in ("engine", "workers")] == ["inline", 4]
    hung = saved(script(f"touch {tmp_path}/began; sleep 1000", range(20)), tmp_path)
    driver = start("run", hung, "--out", tmp_path / "hung", "--workers", 2)
    wait_until((tmp_path / "began").exists)
    family = psutil.Process(driver.pid).children(recursive=True)
    driver.terminate()
    assert finish(driver, 30).code == 130
    assert_all_ended(family)


def test_a_program_that_lacks_a_module_gives_no_row(run, script):
    with pytest.raises(orbitsweep.RunError, match="No module named 'absent_library'"):
        run(script("", command=[sys.executable, "-c", "import absent_library"]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "sh run.sh"}, "model.command: is"),
        ({"command": ["absent-simulator"]}, 'model.command.0: "absent-simulator" is not a program'),
        ({"command": ["sh run.sh; true"]}, "Give each argument as an item of its own"),
        ({"command": ["{{x}}"]}, "no input may choose"),
        ({"command": ["sh", "{{xx}}"]}, "model.command.1: has {{xx}}, which is not an input"),
        ({"templates": {"deck": "absent.tpl"}}, "absent.tpl"),
        ({"templates": {"../deck": __file__}}, "inside the case's folder"),
        ({"files": ["absent.dat"]}, "absent.dat"),
        ({"outputs": []}, "model.outputs"),
        ({"outputs": ["status"]}, "Rename it"),
        ({"timeout": 30}, "model.timeout"),
    ],
)
def test_bad_input(script, tmp_path, keys, message):
    reply = call("check", saved(script("", **keys), tmp_path))
    assert (reply.code, message in reply.err, reply.err.count("\n")) == (2, True, 1), reply.err
