"""The real pool, scheduler and agendas over simulated workers, on a clock that skips their waiting.

The driver's own code takes the CPU time that it really takes. Ray's share of a call is added to that.
"""

import contextlib
import heapq
import itertools
import pickle
import time
from collections import Counter
from concurrent.futures import Future
from unittest import mock

from orbitsweep.jobs import cuts
from orbitsweep.jobs.agenda import Advance, Timing
from orbitsweep.jobs.studies.optimize import search_agenda
from orbitsweep.results.store import Store
from orbitsweep.sweep.dispatch import Crew, Oversight, Placement
from orbitsweep.sweep.engines.pool import Pool
from orbitsweep.sweep.scheduler import Scheduler
from orbitsweep.sweep.worker import Receipt

LATENCY = 0.0005  # each way


class Cluster:
    """`cost` gives a shard's seconds and its Advance. Errands are really done, and take the time that they took."""

    def __init__(self, cpus, cost, call_seconds=0.0005, start_seconds=0.0):
        self.cpus, self.cost, self.call_seconds, self.start_seconds = cpus, cost, call_seconds, start_seconds
        self.workers, self.hired, self.errand_seconds, self.shards = set(), 0, 0.0, []
        self._skipped, self._due, self._order = -time.thread_time(), [], itertools.count()

    def clock(self):
        return self._skipped + time.thread_time()

    @contextlib.contextmanager
    def off_the_clock(self, seconds=0.0):
        now = self.clock()
        yield now + seconds
        self._skipped = now + seconds - time.thread_time()

    def wait(self, seconds):
        now = self.clock()
        with self.off_the_clock(max(0.0, min(seconds, self._due[0][0] - now if self._due else seconds))) as now:
            while self._due and self._due[0][0] <= now + 1e-9:
                _, _, future, result = heapq.heappop(self._due)
                (future.set_exception if isinstance(result, Exception) else future.set_result)(result)

    def answer(self, when, result):
        heapq.heappush(self._due, (when, next(self._order), future := Future(), result))
        return future

    def count_cpus(self):
        return self.cpus

    def hire(self):
        self.hired += 1
        self.workers.add(worker := _Worker(self))
        return worker


class _Worker:
    is_lost = False

    def __init__(self, cluster):
        self.cluster, self.free_at, self.is_warm = cluster, cluster.clock() + cluster.start_seconds, False

    def _call(self, work):
        with self.cluster.off_the_clock(self.cluster.call_seconds) as now:
            seconds, result = (0.0, ConnectionError("its node is lost")) if self.is_lost else work()
            self.free_at = max(self.free_at, now + LATENCY) + seconds
            return self.cluster.answer(self.free_at + LATENCY, result)

    def brief(self, assignment):
        self.assignment = assignment
        return self._call(lambda: (0.0, True))

    def _receipt(self, shard):
        seconds, advance = self.cluster.cost(shard)
        is_warm, self.is_warm = self.is_warm, True
        self.cluster.shards.append((shard, advance.cases))
        return Receipt(shard, advance._replace(is_warm=is_warm), Counter(ok=advance.cases), seconds, seconds)

    def run(self, bundle, sent):
        def work():
            receipts = [self._receipt(shard) for shard in bundle]
            return sum(each.seconds for each in receipts), pickle.dumps(receipts)

        return self._call(work)

    def run_errand(self, errand):
        task, item = errand.task.pickled, pickle.dumps(errand.item)

        def work():
            reply = self.assignment.run_errand(pickle.loads(task), pickle.loads(item), errand.task.reads)
            assert not reply.error, reply.error
            self.cluster.errand_seconds += reply.cpu_seconds
            return reply.cpu_seconds, pickle.dumps(reply)

        return self._call(work)

    def unpack(self, result):
        return pickle.loads(result)

    def dismiss(self):
        self.cluster.workers.remove(self)


class SimulatedPool(Pool):
    def __init__(self, cluster, *arguments):
        self.clock, self._cluster = cluster.clock, cluster
        super().__init__(*arguments)
        self.staff.cluster = cluster

    def _next_event(self, seconds):
        self._cluster.wait(seconds if self._events.empty() else 0.0)
        return super()._next_event(0.0)


@contextlib.contextmanager
def simulated_crew(job, cluster, folder="."):
    crew = Crew(job, Store(folder), Placement("ray"), "", Oversight())
    crew._pool = SimulatedPool(cluster, crew._assignment, crew.usage, None)
    with (
        mock.patch.object(search_agenda, "monotonic", cluster.clock),
        mock.patch.object(cuts, "monotonic", cluster.clock),
    ):
        yield crew


def run_shards(job, cluster, watch=lambda: None):
    """Gives the seconds that the job's shards take, and their scheduler."""
    with simulated_crew(job, cluster) as crew:
        job.plan.widen(cluster.count_cpus)
        scheduler, began = Scheduler(job.plan, job.plan.agenda({})), cluster.clock()
        for receipt in crew._pool.run(scheduler):
            scheduler.record(receipt) if receipt else watch()
        return cluster.clock() - began, scheduler


def cost_of_cases(seconds_of, overhead=0.0, storing=0.0):
    """Of a shard of independent cases, of which a range takes `seconds_of`. It falls short as a real one does."""

    def cost(shard):
        count, timings, stalled = len(shard.cases), [], 0
        for start, stop in itertools.pairwise(count * k // shard.batches for k in range(shard.batches + 1)):
            seconds = overhead + seconds_of(shard.cases[start:stop])
            if seconds > shard.seconds and stop - start > 1:
                stalled = stop - start
                break
            timings.append(Timing(stop - start, seconds))
            if sum(each.seconds for each in timings) > shard.seconds:
                break
        seconds = sum(each.seconds for each in timings) + (shard.seconds if stalled else 0.0)
        return seconds + storing, Advance(sum(each.cases for each in timings), {}, timings, stalled=stalled)

    return cost


def cost_of_a_timed_search(plan, seconds_per_case, storing=0.0, polish=0.0, speed=lambda: 1.0):
    """Of the shards of an island search that only the clock ends."""

    def cost(shard):
        search = plan.search
        if shard.number >= search.numbers:
            is_polish = shard.number < search.numbers + plan.polishes
            return storing + polish * is_polish, Advance(int(is_polish))
        each, left = seconds_per_case / speed(), max(search.time - shard.spent, 0.0)
        epoch = search.size(shard.number) * each
        seconds = min(-(-shard.seconds // epoch) * epoch, left + search.batch.cases * each)
        marks = {"ended": seconds >= left, "spent_s": shard.spent + seconds}
        return storing + seconds, Advance(int(seconds / each), marks)

    return cost
