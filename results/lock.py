"""One writer to a run folder at a time, and never a lock that outlives its owner.

On a disk the kernel's lock decides, since it ends with its process. Across hosts and in object stores, where
there may be none, the owner rewrites a lease every few seconds, and a lease that stands still has no owner.
"""

import contextlib
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from typing import Any

import psutil

from ..core import interrupts
from ..core.errors import InputError, RunError
from ..core.file_locks import try_lock
from .outages import Outage, StorageError
from .store import Store

LEASE = ".lease"
BEAT_SECONDS = 2.0
STALE_SECONDS = 15.0


class FolderLock:
    """Holds the folder while entered, and calls `on_beat` from a thread at every renewal."""

    def __init__(self, store: Store, option: str = "--out") -> None:
        self.store, self._option = store, option
        self.token = secrets.token_hex(8)
        self.on_beat: Callable[[], None] = lambda: None
        self._lost = False
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep, daemon=True)
        self._held = contextlib.ExitStack()

    def __enter__(self) -> "FolderLock":
        with contextlib.ExitStack() as held:
            try:
                if self.store.is_local:
                    os.makedirs(self.store.root, exist_ok=True)
                    if not try_lock(held.enter_context(open(self.store.path(".lock"), "a"))):
                        raise self._refusal(self.store.read_json(LEASE) or {})
                if owner := live_owner(self.store):
                    raise self._refusal(owner)
                self._renew()
                if not self.store.is_local:  # of two that start together, the later write wins
                    time.sleep(0.5)
                    if (owner := self.store.read_json(LEASE) or {}).get("token") != self.token:
                        raise self._refusal(owner)
            except (OSError, StorageError) as error:
                if isinstance(error, Outage):
                    raise
                cause = getattr(error, "strerror", None) or error
                problem = f"cannot write there ({cause}). Give {self._option} a folder that you can write to."
                raise InputError(problem, file=self.store.label) from None
            self._held = held.pop_all()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        with self._held, contextlib.suppress(OSError, StorageError):
            if not self._lost:
                self.store.remove(LEASE)

    def check(self) -> None:
        """Stop a process that was frozen for so long that another took its folder."""
        if self._lost:
            raise RunError(f"another process has taken over {self.store.label}, and is finishing the run.")

    def _refusal(self, owner: dict[str, Any]) -> InputError:
        who = f"process {owner.get('pid')} on {owner.get('host')}" if owner else "another process"
        return InputError(
            f"is in use by {who}. Wait for it, stop it, or choose another {self._option}.", file=self.store.label
        )

    def _renew(self) -> None:
        lease = {"token": self.token, "host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}
        self.store.write_json(LEASE, lease | {"born": psutil.Process().create_time()})

    def _keep(self) -> None:
        while not self._stop.wait(BEAT_SECONDS):
            # If this fails, the next part that fails to be written says why.
            with (
                contextlib.suppress(OSError, StorageError, KeyboardInterrupt),
                interrupts.stopping_when(self._stop.is_set),
            ):
                if (self.store.read_json(LEASE) or {}).get("token", self.token) != self.token:
                    self._lost = True
                    return
                self._renew()
                self.on_beat()


def live_owner(store: Store, watch: bool = True) -> dict[str, Any] | None:
    """The lease of the process that is writing the folder, if there is one.

    Another host's clock may differ from ours, so its lease is watched for a change unless `watch` is false.
    """
    lease = store.read_json(LEASE)
    if lease is None:
        return None
    if lease["host"] == socket.gethostname():
        return lease if _is_running(lease["pid"], lease["born"]) else None
    if not watch:
        return lease if time.time() - lease["time"] < 4 * STALE_SECONDS else None
    give_up = time.monotonic() + STALE_SECONDS
    while time.monotonic() < give_up:
        time.sleep(BEAT_SECONDS / 4)
        if (latest := store.read_json(LEASE)) != lease:
            return latest
    return None


def _is_running(pid: int, born: float) -> bool:
    try:
        process = psutil.Process(pid)
        return abs(process.create_time() - born) < 2.0 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def shares_folder(store: Store, token: str) -> bool:
    """Whether this process can read and write the folder whose lease has this token, and not a namesake."""
    probe = f".probe.{secrets.token_hex(4)}.tmp"
    try:
        if (store.read_json(LEASE) or {}).get("token") != token:
            return False
        store.write(probe, b"")
        store.remove(probe)
    except (OSError, StorageError):
        return False
    return True
