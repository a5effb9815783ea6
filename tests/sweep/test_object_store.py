"""Runs in a real S3 server on loopback, which can be made to answer with errors."""

import logging
import signal
import threading
import time
from collections import Counter

import psutil
import pytest
from support import assert_all_ended, assert_same_tables, call, finish, start_troubled, wait_until

from orbitsweep.results import outages
from orbitsweep.results.store import Store

INLINE = ("--engine", "inline")


class S3:
    """It has the bucket "runs". `query` points a URI at it."""

    def __init__(self):
        import boto3
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._moto = DomainDispatcherApplication(create_backend_app)
        self.requests, self.error = Counter(), lambda path: None
        self.server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        threading.Thread(target=self.server.serve_forever, daemon=True).start()
        boto3.client("s3", endpoint_url=f"http://127.0.0.1:{self.server.port}").create_bucket(Bucket="runs")
        self.query = f"?endpoint_override=127.0.0.1:{self.server.port}&scheme=http&region=us-east-1"

    def _answer(self, request, respond):
        if error := self.error(request["PATH_INFO"]):
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond(error[0], [("Content-Type", "application/xml")])
            return [f"<Error><Code>{error[1]}</Code><Message>{error[1]}</Message></Error>".encode()]
        if request["REQUEST_METHOD"] in ("PUT", "POST"):
            self.requests[request["PATH_INFO"]] += 1
        return self._moto(request, respond)

    def parts(self):
        return sum("/cells/part-" in path for path in list(self.requests))


BUSY, DENIED = ("503 Slow Down", "SlowDown"), ("403 Forbidden", "AccessDenied")


@pytest.fixture
def s3(monkeypatch):
    keys = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_DEFAULT_REGION": "us-east-1"}
    for name, value in (keys | {"AWS_EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(name, value)
    server = S3()
    yield server
    server.server.shutdown()


def test_a_run_in_s3_outlasts_ten_seconds_of_503_and_is_killed_and_resumed(s3, undisturbed):
    uri = f"s3://runs/killed{s3.query}"
    driver = start_troubled(uri, "--engine", "ray", "--workers", 2, PAUSE=0.05)
    wait_until(lambda: time.sleep(0.2) or len(Store(uri).names("cells")) >= 10)
    s3.error = lambda path: BUSY
    time.sleep(10)
    s3.error, stored = lambda path: None, s3.parts()
    wait_until(lambda: s3.parts() > stored + 4)
    assert "is in use" in call("run", "mars-2028", "--out", uri).err
    family = psutil.Process(driver.pid).children(recursive=True)
    driver.kill()
    finish(driver)
    assert_all_ended(family)
    Store(uri).write("cells/part-00000001.parquet", b"PAR1")
    assert "1 damaged part" in finish(start_troubled(uri, *INLINE)).err
    assert_same_tables(uri, undisturbed)
    assert call("report", uri).code == 0
    assert call("run", "mars-2028", "--out", f"s3://absent/mars{s3.query}").code == 2


def test_a_part_takes_one_request_and_any_request_may_fail(s3, mars):
    seen = Counter()
    s3.error = lambda path: seen.update([path]) or (BUSY if seen[path] <= 3 and "00000001" in path else None)
    uri = f"s3://runs/flaky{s3.query}"
    assert call("run", "mars-2028", "--out", uri, "--no-report").code == 0
    assert {count for path, count in s3.requests.items() if "/part-" in path} == {1}
    seen.clear()
    assert_same_tables(uri, mars.path)


@pytest.mark.parametrize(("error", "cause"), [(BUSY, "unavailable or overloaded"), (DENIED, "correct the credentials")])
def test_a_lasting_error_is_named(s3, monkeypatch, error, cause):
    monkeypatch.setattr(outages, "PATIENCE_SECONDS", 0.5)
    s3.error = lambda path: error if "/part-" in path else None
    reply = call("run", "mars-2028", "--out", f"s3://runs/{error[1]}{s3.query}")
    assert (reply.code, cause in reply.err, "space" in reply.err) == (1, True, False), reply.err


def test_ctrl_c_does_not_wait_for_the_outage_to_end(s3):
    driver = start_troubled(f"s3://runs/stopped{s3.query}", *INLINE, PAUSE=0.05)
    wait_until(s3.parts)
    s3.error = lambda path: BUSY
    time.sleep(1)
    driver.send_signal(signal.SIGINT)
    assert finish(driver, 30).code == 130
