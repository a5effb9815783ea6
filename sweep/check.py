"""What `orbitsweep check` says of a job."""

import sys
import threading
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from ..core.errors import MachineFault
from ..jobs import shard_context
from ..jobs.isolation import host
from ..jobs.job import load_job
from ..jobs.shard_context import ShardContext
from ..jobs.study import Plan
from ..jobs.timing import Estimate, Stopwatch
from ..results.text import counted, format_duration, format_size
from .terminal import print_warnings

PATIENCE_SECONDS = 120.0  # for one case
_SILENT_SECONDS = 3.0  # of timing, before the user is told how to skip it
_SECONDS_A_CORE = 60.0  # the least work that repays a worker's start


def print_check(source: str, settings: Sequence[str], with_timing: bool) -> None:
    job = load_job(source, settings)
    plan = job.plan
    is_known = plan.knows_its_cost and all(model.knows_its_cost for model in plan.variants)
    stopwatch = Stopwatch(PATIENCE_SECONDS * (with_timing and not is_known))
    print(f"{job.name} is valid: the {job.study.kind} study of the {job.model.kind} model.")
    print_warnings(job.warnings)
    estimate = _timed(plan, stopwatch)
    if estimate is None:
        estimate = plan.estimate(stopwatch := Stopwatch())
    print(f"{counted(plan.cases, 'case')} in {counted(estimate.shards, 'shard')}.")
    time = format_duration(estimate.seconds) if estimate.seconds >= 1 else "a second"
    about = "More than" if stopwatch.gave_up else "Roughly"
    print(f"{about} {time} on one core, and up to about {format_size(plan.stored_bytes)} stored.")
    print(_about_cores(estimate))
    if not (is_known or stopwatch.has_timed):
        print("No case was timed, so those figures are the model's own guess, and may be far out.")


def _about_cores(estimate: Estimate) -> str:
    text = f"It can keep {'up to ' * (estimate.cores > 1)}{counted(estimate.cores, 'core')} busy"
    worthwhile = int(estimate.seconds / _SECONDS_A_CORE)
    if estimate.is_time_budget:
        return f"{text}, and searches more on each in the same time."
    if worthwhile >= estimate.cores or estimate.cores == 1:
        return f"{text}."
    if worthwhile < 2:
        return f"{text}, but is too short to need a cluster."
    return f"{text}. On more than about {worthwhile:,}, their start takes a large share of the time."


def _timed(plan: Plan, stopwatch: Stopwatch) -> Estimate | None:
    """None if the user will not wait, or if this machine cannot run the cases."""
    notice = threading.Timer(_SILENT_SECONDS, print, ["Timing a few cases; Ctrl-C skips that."], {"file": sys.stderr})
    notice.start()
    try:
        with threadpool_limits(1), shard_context.running(ShardContext()):
            return plan.estimate(stopwatch)
    except KeyboardInterrupt:
        return None
    except MachineFault as fault:
        print_warnings([f"This machine cannot run the cases: {fault}."])
        return None
    finally:
        notice.cancel()
        host.release()
