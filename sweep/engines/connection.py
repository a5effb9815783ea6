"""Starting an embedded Ray that stays on loopback, or joining a cluster."""

import contextlib
import logging
import os
import secrets
import shutil
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from ...core.errors import InputError

_PRIVATE = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
USERS_HOME = "ORBITSWEEP_USERS_HOME"
"""The variable in which a node that was started with a private home folder keeps the user's own, for its actors."""
_UNUSED_SERVICES = ("start_monitor", "start_api_server", "start_log_monitor", "start_ray_client_server")
_UNUSED_FEATURES = ("enable_worker_prestart", "prestart_worker_first_driver", "enable_metrics_collection")
_LEAN = {f"RAY_{name}": "0" for name in (*_UNUSED_FEATURES, "task_events_report_interval_ms")}
_LONGEST_FOLDER = 40  # Ray puts its sockets some 65 bytes below, and a socket's path ends at 107
_callers_environment: dict[str, str | None] = {}  # while an embedded Ray runs, for every run that uses it


def private_environment(home: Path) -> dict[str, str]:
    """The settings under which Ray's processes report to nobody. This prepares `home`.

    A head node asks cloud metadata addresses who it is, even with usage statistics off, unless it finds a
    cluster configuration in its home folder.
    """
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    return _PRIVATE | {"HOME": str(home), "PYTHONUSERBASE": site.getuserbase()}


def loopback_environment(home: Path) -> dict[str, str]:
    """The settings under which Ray's processes also use loopback only, and have a token of their own."""
    (home / ".ray").mkdir(mode=0o700, exist_ok=True)
    token = home / ".ray" / "auth_token"
    token.touch(mode=0o600)
    token.write_text(secrets.token_hex(32))
    return private_environment(home) | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def new_home() -> Path:
    """A private folder whose path is short enough for Ray's sockets."""
    short = len(os.fsencode(tempfile.gettempdir())) + len("/ray-12345678") <= _LONGEST_FOLDER
    return Path(tempfile.mkdtemp(prefix="ray-", dir=None if short else "/tmp"))


@contextlib.contextmanager
def without_unused_services() -> Iterator[None]:
    """A node started meanwhile has no autoscaler, dashboard, log monitor or client server: a third of its cost."""
    from ray._private.node import Node

    with contextlib.ExitStack() as stack:
        for name in _UNUSED_SERVICES:
            stack.callback(setattr, Node, name, getattr(Node, name))
            setattr(Node, name, lambda *_, **__: None)
        yield


def is_connected() -> bool:
    """As the service always is, and a program that has started Ray itself."""
    return bool(getattr(sys.modules.get("ray"), "is_initialized", bool)())


@contextlib.contextmanager
def connect(address: str | None, cpus: int) -> Iterator[dict[str, str | None]]:
    """Be connected to Ray. Yields the environment variables that the actors must put back."""
    if is_connected():
        yield dict(_callers_environment)
    elif address is None:
        with _embedded(cpus) as restore:
            yield restore
    else:
        with contextlib.ExitStack() as stack:
            stack.callback(_shut_down)
            _join(address)
            yield {}


@contextlib.contextmanager
def _embedded(cpus: int) -> Iterator[dict[str, str | None]]:
    home = new_home()
    settings = loopback_environment(home) | ONE_THREAD | _LEAN
    restore = {"HOME": os.environ.get("HOME")}
    callers_mode = os.environ.get("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", str(sys.platform == "linux")).lower()
    with contextlib.ExitStack() as stack:
        stack.callback(shutil.rmtree, home, ignore_errors=True)
        with _environment(settings):
            import ray
            from ray._private import ray_constants

            # Ray reads these when it is imported, which the caller may have done already.
            ray_constants.ENABLE_RAY_CLUSTER = ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
            stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", callers_mode in ("1", "true"))
            janitor = stack.enter_context(contextlib.ExitStack())  # so that it ends after Ray
            stack.callback(_shut_down)
            _forget_token()
            earlier = set(psutil.Process().children())
            with _own_signal_handlers(), without_unused_services():
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    num_gpus=0,
                    include_dashboard=False,
                    object_store_memory=200_000_000,
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                    _temp_dir=str(home),
                )
        started = [str(child.pid) for child in set(psutil.Process().children()) - earlier]
        script = [sys.executable, "-P", Path(__file__).with_name("janitor.py"), home, *started]
        janitor.enter_context(subprocess.Popen(script, stdin=subprocess.PIPE, start_new_session=True))
        _callers_environment.update(restore)
        stack.callback(_callers_environment.clear)
        yield restore


def _join(address: str) -> None:
    if address.lower() == "local":
        raise InputError("would start Ray with its defaults. Leave it out to run on this machine.", "--address")
    if address != "auto":
        _require_listening(address)
    with _environment(_PRIVATE):
        import ray
        from ray.exceptions import AuthenticationError

        _forget_token()
        try:
            with _own_signal_handlers():
                ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
        except AuthenticationError:
            fix = (
                "Run `ray get-auth-token` on the head node, and put the token in ~/.ray/auth_token or RAY_AUTH_TOKEN "
                "here. If the cluster runs without one, set RAY_AUTH_MODE=disabled."
            )
            raise InputError(f"the token for {address} is wrong or missing. {fix}", "--address") from None
        except (ConnectionError, RuntimeError, ValueError) as error:
            raise InputError(_why_not_joined(address, error), "--address") from None


def _why_not_joined(address: str, error: Exception) -> str:
    for cause in (error, error.__cause__):
        if "version mismatch" in str(cause).lower():
            return f"{' '.join(str(cause).split())}. Install the cluster's versions here."
    return f"cannot join a Ray cluster at {address} ({str(error).strip()}). Give the head node's HOST:PORT."


def _require_listening(address: str) -> None:
    """Ray itself would keep trying for minutes."""
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f'"{address}" is not an address. Write HOST:PORT, or auto on a cluster node.', "--address")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except OSError as error:
        problem = f"nothing answers at {address} ({error.strerror or error}). Check that the head node is up."
        raise InputError(problem, "--address") from None


def _shut_down() -> None:
    if "ray" in sys.modules and hasattr(sys.modules["ray"], "shutdown"):
        sys.modules["ray"].shutdown()


def _forget_token() -> None:
    """Ray remembers the token of the last cluster, and each embedded one has its own."""
    from ray._private.authentication_test_utils import reset_auth_token_state

    reset_auth_token_state()


def set_environment(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextlib.contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    """These settings for now, and afterwards the caller's environment, without what Ray adds to it."""
    earlier = dict(os.environ)
    os.environ.update(settings)
    try:
        yield
    finally:
        set_environment(dict.fromkeys(os.environ) | earlier)


@contextlib.contextmanager
def _own_signal_handlers() -> Iterator[None]:
    """ray.init replaces the handler of SIGTERM."""
    handler: Any = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread() and handler is not None:
            signal.signal(signal.SIGTERM, handler)
