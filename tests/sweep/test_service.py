import base64
import http.client
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pandas as pd
import pytest
import tomli_w
from browser import chromium, needs_chromium
from serving import Service
from support import assert_same_tables, call, changed, example, wait_until

import orbitsweep

SMALL = example("mars-2028", study__depart__step="10 d", study__flight_time__step="20 d")
LARGE = example(
    "mars-2028",
    study__depart__step="0.02 d",
    study__flight_time__step="0.05 d",
    study__limits={"c3": {"max": "9.1 km^2/s^2"}},
)
ENDLESS = example("mars-2028", study=LARGE["study"], study__depart__step="0.0005 d")
MARKUP = "<img src=x onerror=\"document.title='run'\">/../x"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    running = Service(tmp_path_factory.mktemp("service"))
    yield running
    running.end()


def test_a_fetch_never_mixes_the_parts_of_two_runs(run, monkeypatch, tmp_path):
    served, own = Path(run(SMALL).path), Path(run(SMALL).path)

    def reply(_method, _job_id, path):
        if path == "/files":
            return httpx.Response(200, json=[each.relative_to(served).as_posix() for each in served.rglob("[!.]*.*")])
        return httpx.Response(200, content=(served / path.removeprefix("/files/")).read_bytes())

    monkeypatch.setattr(client := orbitsweep.Client("127.0.0.1:9", "token"), "_job", reply)
    copy = Path(client.fetch("id", tmp_path / "copy").path)
    for folder in (own, copy):  # as if it had been cut at another place
        (folder / "cells/part-00000007.parquet").write_bytes(min(folder.glob("cells/*")).read_bytes())
    with pytest.raises(orbitsweep.InputError, match="holds another run of this job"):
        client.fetch("id", own)
    assert len(client.fetch("id", copy).table("cells")) == len(orbitsweep.open_run(served).table("cells"))


def test_from_submission_to_report_on_the_command_line(service, mars, tmp_path):
    remote = "--server", service.url, "--token-file", service.root / "token"
    reply = call("submit", "mars-2028", "--wait", *remote)
    job_id = reply.out.split()[0]
    assert (reply.code, "8.99538" in reply.out) == (0, True)
    assert "done" in call("status", job_id, *remote).out
    assert call("fetch", job_id, "--out", tmp_path, *remote).code == 0
    assert_same_tables(tmp_path, mars.path)
    assert service.http.get(f"/v1/jobs/{job_id}/report").text == (tmp_path / "report.html").read_text()
    for query in ((None, None), (["c3_km2_s2"], "c3_km2_s2 < 9.1")):
        pd.testing.assert_frame_equal(service.client.table(job_id, "cells", *query), mars.table("cells", *query))
    top = service.http.get(f"/v1/jobs/{job_id}/tables/cells?format=json&sort=c3_km2_s2&top=1").json()
    assert top == [mars.summary["best"]]
    for path, status in (("tables/cells?where=1 +", 422), ("files/%2e%2e/record.json", 404), ("files/cells", 404)):
        assert service.http.get(f"/v1/jobs/{job_id}/{path}").status_code == status
    assert stat.S_IMODE((service.root / "token").stat().st_mode) == 0o600


def test_small_jobs_pass_large_ones_which_share_the_cluster_and_can_be_cancelled(service):
    first = service.client.submit(ENDLESS)["id"]
    wait_until(lambda: service.parts(first))
    second = service.client.submit(ENDLESS)["id"]
    assert service.client.wait(service.client.submit(SMALL)["id"])["succeeded"]
    wait_until(lambda: service.parts(second) or len(os.sched_getaffinity(0)) == 1)
    assert [service.client.cancel(each)["state"] for each in (first, second)] == ["cancelled"] * 2
    wait_until(lambda: orbitsweep.open_run(service.root / "jobs" / first / "run").manifest["state"] == "interrupted")
    assert service.http.get(f"/v1/jobs/{first}/summary").status_code == 409
    stored = service.parts(first)
    service.client.resume(first)
    wait_until(lambda: service.parts(first) > stored)
    service.client.cancel(first)


def test_twenty_submissions_at_once_and_a_key_runs_once(service):
    single = {"model": SMALL["model"] | {"depart": "2028-11-30", "flight_time": "315 d"}}
    with ThreadPoolExecutor(20) as pool:
        replies = list(pool.map(lambda k: service.send(single, key=f"key {min(k, 15)}"), range(20)))
    assert sorted(reply.status_code for reply in replies) == [200] * 4 + [201] * 16
    ids = {reply.json()["id"] for reply in replies}
    assert [service.client.wait(each)["succeeded"] for each in ids] == [True] * 16
    assert service.send(SMALL, key="key 15").status_code == 409


def test_every_route_needs_the_token(service):
    paths = service.http.get("/v1/openapi.json").json()["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods] + [
        ("get", "/"),
        ("get", "/v1/openapi.json"),
    ]
    assert len(routes) >= 13
    for method, path in routes:
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": service.token}):
            assert httpx.request(method, service.url + path, headers=headers, trust_env=False).status_code == 401


def test_a_job_reads_only_the_files_sent_with_it(service, tmp_path):
    (tmp_path / "curve.csv").write_text("c3,mass\n0,5000\n50,1000\n")
    for name in (str(tmp_path / "curve.csv"), "../../../token", "0"):
        for job in (example("mars-launch-period", study__launcher=name), example("mars-2028", model__ephemeris=name)):
            reply = service.send(job, files={"other": ""})
            assert (reply.status_code, "was not sent with the job" in reply.text) == (422, True)
    rows = {"model": SMALL["model"], "study": {"kind": "grid", "rows": "r.csv"}}
    assert (
        "was not sent"
        in service.send(rows, files={"r.csv": base64.b64encode(b"ephemeris\n../../../token").decode()}).text
    )
    sent = service.client.submit(example("mars-launch-period", study__launcher=str(tmp_path / "curve.csv")))
    assert service.client.wait(sent["id"])["best"]


def test_code_needs_allow_code(service, tmp_path):
    code = base64.b64encode(f"open({str(tmp_path / 'ran')!r}, 'w')".encode()).decode()
    own = {
        "kind": "optimal-control",
        "system": "python",
        "rates": "m.py:f",
        "initial": {"x": 0},
        "controls": {"u": [0, 1]},
        "time": [1, 2],
    }
    program = {"kind": "command", "command": ["touch", str(tmp_path / "ran")], "outputs": ["y"]}
    for model in ({"kind": "python", "function": "m.py:f"}, own, program):
        reply = service.send({"model": model}, files={"m.py": code})
        assert (reply.status_code, "--allow-code" in reply.text) == (422, True)
    assert not (tmp_path / "ran").exists()


def test_limits_are_refused_at_once(service):
    connection = http.client.HTTPConnection(service.url.removeprefix("http://"), timeout=20)
    connection.request(
        "POST", "/v1/jobs", headers={"Authorization": f"Bearer {service.token}", "Content-Length": "64000001"}
    )
    assert connection.getresponse().status == 413  # before any of the body is sent
    assert "nested more than 30" in service.http.post("/v1/jobs", json={"job": "a = " + "[" * 5000 + "]" * 5000}).text
    assert service.http.post(
        "/v1/jobs", content="[" * 100_000, headers={"Content-Type": "application/json"}
    ).status_code in (400, 422)
    assert "this service's limit" in service.send(ENDLESS, settings=["study.flight_time.step=0.005 d"]).text


def test_a_killed_service_resumes_to_the_same_rows(run, tmp_path):
    first = Service(tmp_path / "root", "--max-queue", 1)
    try:
        job_id = first.client.submit(LARGE)["id"]
        assert first.send(SMALL).status_code == 429
        wait_until(lambda: first.parts(job_id) >= 20)
    finally:
        first.end(kill=True)
    second = Service(tmp_path / "root", "--allow-code")
    try:
        assert second.client.wait(job_id)["succeeded"]
        assert second.client.wait(second.client.submit("own-function", ["study.samples=64"])["id"])["succeeded"]
        resumed = second.client.fetch(job_id, tmp_path / "fetched")
    finally:
        second.end()
    assert resumed.manifest["runs"][-1]["cases"] < resumed.manifest["cases"]
    assert_same_tables(resumed.path, run(LARGE).path)


def test_a_check_queues_nothing(service):
    before = len(service.client.jobs())
    good, bad = (
        service.http.post("/v1/check", json={"job": tomli_w.dumps(job)}).json()
        for job in (SMALL, changed(SMALL, study__depart__step=3))
    )
    assert (good["valid"], good["cases"], bad["valid"], bad["field"]) == (True, 462, False, "study.depart.step")
    assert len(service.client.jobs()) == before


def test_an_earlier_job_is_an_input_until_it_is_deleted(service):
    service.client.wait(first := service.client.submit(SMALL)["id"])
    columns = {"depart": "depart_mjd_tdb", "flight_time": "flight_time_d"}
    rows = {"run": f"job:{first}", "where": "c3_km2_s2 < 10", "columns": columns}
    job = {"model": SMALL["model"], "study": {"kind": "grid", "rows": rows}}
    service.client.wait(second := service.client.submit(job)["id"])
    expected = service.client.table(first, "cells", where=rows["where"]).c3_km2_s2
    assert len(expected) > 1
    assert service.client.table(second, "cases").c3_km2_s2.tolist() == pytest.approx(expected.tolist(), rel=1e-9)
    for name in (f"job:../jobs/{first}", f"job:{first}/run", str(service.root / "jobs" / first / "run")):
        assert service.send(changed(job, study__rows__run=name)).status_code == 422
    service.client.delete(first)
    assert not (service.root / "jobs" / first).exists()
    assert "is not the id of a finished job" in service.send(job).json()["detail"]
    assert service.client.summary(second)["cases"] == len(expected)


@needs_chromium
def test_the_page_in_a_browser(service, tmp_path):
    (tmp_path / "long.toml").write_text(tomli_w.dumps(ENDLESS), "utf-16")
    (tmp_path / "days.csv").write_text("flight_time (d)\n200\n300\n")
    model = SMALL["model"] | {"depart": "2028-11-30"}
    listed = tomli_w.dumps({"name": MARKUP, "model": model, "study": {"kind": "grid", "rows": "data/days.csv"}})
    with chromium(tmp_path / "saved") as browser:
        find, driver = browser.find, browser.driver

        def write(text, *verdict):
            browser.script("const box = arguments[0]; box.value = arguments[1]; box.oninput()", find("#text"), text)
            browser.wait_for("#verdict", *verdict)

        def shown(selector):
            wait_until(lambda: find(selector).is_displayed())
            return find(selector)

        driver.get(f"{service.url}#new")
        find("#token").send_keys(service.token + "\n")
        browser.wait_for("#example", "hohmann")
        find("#example option:nth-child(1)").click()
        next(each for each in browser.find_all("#example option") if each.text == "mars-2028").click()
        browser.wait_for("#verdict", "Valid: the porkchop study")
        find("#text").send_keys("\nlimit = 3")
        browser.wait_for("#verdict", 'study.limit: is not a known key. Did you mean "limits"?')
        write(tomli_w.dumps(SMALL), "462 cases")
        find("#submit").click()
        browser.wait_for("#one", "Least C3", "Parquet")
        shown("#downloads a").click()
        wait_until((tmp_path / "saved" / "mars-2028-cells.parquet").exists)
        cells = service.client.table(driver.current_url.rpartition("/")[2], "cells")
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "saved" / "mars-2028-cells.parquet"), cells)

        driver.switch_to.frame(browser.in_view(shown("#report iframe")))
        browser.find(".live")
        assert "462 of the 462 cells" in browser.live("Pork-chop").text
        for reach in ("sessionStorage.token", "parent.sessionStorage.token", "parent.document.title"):
            assert browser.script(f"try {{ return {reach} }} catch (error) {{ return error.name }}") == "SecurityError"
        driver.switch_to.default_content()

        find("#again").click()
        assert shown("#text").get_attribute("value") == tomli_w.dumps(SMALL)
        write(tomli_w.dumps(changed(SMALL, study__limits={"c3": {"max": "1 km^2/s^2"}})), "Valid")
        find("#submit").click()
        browser.wait_for("#status", "no answer")
        assert find("#status").get_attribute("class") == "failed"

        find("header a[href='#new']").click()
        shown("#job").send_keys(str(tmp_path / "long.toml"))
        wait_until(lambda: find("#name").get_attribute("value") == "long")
        find("#submit").click()
        browser.wait_for("#one", "long", "Cancel")
        find("#cancel").click()
        shown("#delete").click()
        driver.switch_to.alert.accept()
        wait_until(lambda: "long" not in [job["name"] for job in service.client.jobs()])

        find("header a[href='#new']").click()
        shown("#text")
        write(listed, '"data/days.csv" was not sent')
        find("#inputs").send_keys(str(tmp_path / "days.csv"))
        browser.wait_for("#verdict", "with 2 cases")
        find("#submit").click()
        browser.wait_for("#one", MARKUP, "2 cases.")
        assert "Done." in find("#log").get_attribute("textContent")
        driver.switch_to.frame(browser.in_view(shown("#report iframe")))
        assert browser.wait_for("h1", MARKUP) and browser.live("Lines")
        driver.switch_to.default_content()
        find("header a").click()
        shown("#filter").send_keys("onerror")
        assert browser.wait_for("#jobs", MARKUP) and "mars-2028" not in find("#jobs").text
        assert (driver.title, browser.find_all("main img"), browser.errors()) == ("orbitsweep", [], [])
    assert all(len(path.name) == 16 for path in Path(service.root, "jobs").iterdir())
