"""Starting the service."""

import contextlib
import logging
import socket
import tempfile
from pathlib import Path
from typing import Any

import uvicorn

from ...core.errors import InputError
from ...results.lock import FolderLock
from ...results.store import Store
from ..engines.connection import connect
from ..engines.cpus import usable_cpus
from ..runner import run
from .gate import read_token
from .queue import Queue
from .routes import create_app
from .submissions import Shelf

log = logging.getLogger("orbitsweep")

_MOST_LARGE_JOBS = 4  # that share the CPUs at once
_SHUTDOWN_SECONDS = 3
_KEEP_ALIVE_SECONDS = 60  # longer than clients keep an idle connection


def serve(
    root: Path, host: str, port: int, address: str | None, allow_code: bool, most_queued: int, most_cases: int
) -> None:
    """Run until SIGINT or SIGTERM."""
    with contextlib.ExitStack() as stack:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.enter_context(FolderLock(Store(root), "--root"))
            token = read_token(root / "token")
        except OSError as error:
            raise InputError(f"cannot write there ({error.strerror}). Choose another --root.", file=str(root)) from None
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = stack.enter_context(socket.create_server((host, port), family=family))
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise InputError(
                f"cannot listen on {host}:{port} ({error.strerror}). Choose another --host or --port."
            ) from None
        stack.enter_context(connect(address, usable_cpus()))
        with tempfile.TemporaryDirectory() as scratch:  # load the usual libraries and kernels before the first job
            run("mars-2028", scratch, "inline", report=False, settings=["study.depart.step=99 d"])
        most_large = _MOST_LARGE_JOBS if address else min(_MOST_LARGE_JOBS, usable_cpus())
        queue = Queue(Shelf(root.absolute(), allow_code), most_large, most_queued, most_cases)
        stack.callback(queue.close)
        queue.start()
        print(
            f"Serving on http://{host if family == socket.AF_INET else f'[{host}]'}:{listener.getsockname()[1]}",
            flush=True,
        )
        log.warning("The token is in %s.", root / "token")
        waits: dict[str, Any] = {
            "timeout_graceful_shutdown": _SHUTDOWN_SECONDS,
            "timeout_keep_alive": _KEEP_ALIVE_SECONDS,
        }
        config = uvicorn.Config(create_app(queue, token), log_level="warning", ws="none", **waits)
        uvicorn.Server(config).run([listener])
