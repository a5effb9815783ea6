"""Ray as a source of workers: an actor for each CPU."""

import contextlib
import pickle
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from ...core.errors import RunError
from ...jobs.agenda import Shard
from ..worker import Assignment, Parts
from .actor import Briefing, ShardActor
from .connection import connect
from .errands import Errand

_COUNT_EVERY_SECONDS = 2.0


class RayCluster:
    """Joins the cluster at `address`, or starts one of `cpus`. `shared_files` are those that the job opens in place."""

    def __init__(self, address: str | None, cpus: int, lease_token: str, shared_files: dict[str, int]) -> None:
        self._connecting, self._lease_token, self._shared_files = (address, cpus), lease_token, shared_files
        self._environment: Future[Mapping[str, str | None]] = Future()
        self._held, self._briefings = contextlib.ExitStack(), list[tuple[Assignment, Any]]()
        self._class: Any = None
        self._cpus, self._next_count = 0, 0.0

    def start(self) -> None:
        self._environment.set_result(self._held.enter_context(connect(*self._connecting)))

    def start_in_background(self) -> None:
        """In a thread that lives until `close`, since Ray's processes end with the thread that started them."""
        closing = threading.Event()

        def hold() -> None:
            try:
                with connect(*self._connecting) as environment:
                    self._environment.set_result(environment)
                    closing.wait()
            except BaseException as error:
                if not self._environment.done():
                    self._environment.set_exception(error)

        (thread := threading.Thread(target=hold, daemon=True)).start()
        self._held.callback(thread.join)
        self._held.callback(closing.set)

    def close(self) -> None:
        self._briefings.clear()
        self._held.close()

    def count_cpus(self) -> int | None:
        if not self._environment.done():
            return None
        self._environment.result()
        import ray
        from ray.exceptions import RayError

        try:
            if time.monotonic() >= self._next_count:
                self._cpus = int(ray.cluster_resources().get("CPU", 0))
                self._next_count = time.monotonic() + _COUNT_EVERY_SECONDS
            return self._cpus
        except RayError as error:
            raise RunError(f"the Ray cluster failed: {str(error).strip().splitlines()[0]}") from None

    def hire(self) -> "_Actor":
        import ray

        options: Any = {"num_cpus": 1, "max_restarts": 0, "enable_task_events": False}  # events cost a sixth of a call
        self._class = self._class or ray.remote(**options)(ShardActor)
        return _Actor(self, self._class.remote())

    def briefing(self, assignment: Assignment) -> Any:
        """One copy in Ray's object store serves all the actors."""
        import ray

        if not self._briefings or self._briefings[-1][0] is not assignment:
            about_run = self._lease_token, self._shared_files, self._environment.result()
            briefing = Briefing(pickle.dumps(replace(assignment)), version("orbitsweep"), *about_run)
            self._briefings.append((assignment, ray.put(briefing)))
        return self._briefings[-1][1]


class _Actor:
    def __init__(self, cluster: RayCluster, actor: Any) -> None:
        self._cluster, self._actor = cluster, actor

    def brief(self, assignment: Assignment) -> Future[bool]:
        return self._actor.start.remote(self._cluster.briefing(assignment)).future()

    def run(self, bundle: list[Shard], sent: Parts | None) -> Future[Any]:
        return self._actor.run.remote(pickle.dumps((bundle, sent))).future()

    def run_errand(self, errand: Errand) -> Future[Any]:
        arguments = pickle.dumps((errand.item, errand.task.reads))
        return self._actor.run_errand.remote(errand.task.pickled, arguments).future()

    def unpack(self, result: Any) -> Any:
        return pickle.loads(result)

    def dismiss(self) -> None:
        import ray

        ray.kill(self._actor)
