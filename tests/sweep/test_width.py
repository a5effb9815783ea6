"""The pool, the scheduler and the agendas, over simulated workers."""

import itertools

import numpy as np
import pytest
from simulation import Cluster, cost_of_a_timed_search, cost_of_cases, run_shards
from support import example

from orbitsweep.jobs.agenda import Advance, NumberedAgenda, Timing
from orbitsweep.jobs.cuts import Cuts
from orbitsweep.jobs.job import load_job
from orbitsweep.sweep.engines.staff import IDLE_SECONDS
from orbitsweep.sweep.scheduler import MOST_ATTEMPTS, Scheduler
from orbitsweep.sweep.worker import Receipt


def samples(count, guess):
    job = load_job(example("injection-errors", study__samples=count))
    job.plan.seconds = count * guess
    return job


@pytest.mark.parametrize(
    ("workers", "seconds", "overhead", "guess"),
    [
        (256, np.full(1000, 60.0), 0.0, 4e-3),
        (64, np.random.default_rng(0).lognormal(size=20_000), 0.0, 1e-4),
        (16, np.repeat([1e-5, 2.0, 1e-5], [20_000, 1000, 20_000]), 3e-4, 4e-3),
        (16, np.full(100_000, 0.01), 2.0, 4e-3),
        (64, np.full(1_000_000, 1e-3), 0.0, 1.0),
    ],
    ids=["a minute each", "uneven", "a slow stretch", "costly batches", "far quicker than its guess"],
)
def test_workers_stay_busy_whatever_the_model_guessed(workers, seconds, overhead, guess):
    cluster = Cluster(workers, cost_of_cases(lambda cases: seconds[cases.start : cases.stop].sum(), overhead), 0.0)
    taken, _ = run_shards(samples(len(seconds), guess), cluster)
    assert seconds.sum() / (workers * taken) > 0.8
    done = sorted((shard.number, cases) for shard, cases in cluster.shards if cases)
    assert [first for first, _ in done] == [0, *itertools.accumulate(cases for _, cases in done)][:-1]
    assert sum(cases for _, cases in done) == len(seconds)


def test_a_long_run_makes_thousands_of_parts():
    assert run_shards(samples(10**6, 1e-4), Cluster(64, cost_of_cases(len)))[1].done < 6000
    assert (
        load_job(example("mars-2028", study__depart__step="0.002 d", study__flight_time__step="0.004 d")).plan.shards
        < 6000
    )


@pytest.mark.parametrize("seed", range(20))
def test_stored_ranges_and_new_shards_cover_each_case_once(seed):
    random = np.random.default_rng(seed)
    cases, grain = int(random.integers(1, 3000)), int(random.choice([1, 8]))
    bounds = sorted({*random.integers(0, cases + 1, 12).tolist(), *[0, cases] * (seed % 2)})
    done = [range(*pair) for pair in itertools.pairwise(bounds) if random.random() < 0.6]
    stored = {each.start: Advance(len(each)) for each in done}
    cuts, running = Cuts(cases, 10 ** random.uniform(-6, 0), lambda case: -(-case // grain) * grain, stored), []
    while cuts.count_ready(1) or running:
        if cuts.count_ready(1) and len(running) < 5:
            shard = cuts.take(5)
            running += (random.random() < 0.1 and cuts.halves(shard)) or [shard]
            continue
        shard = running.pop(random.integers(len(running)))
        done.append(some := shard.cases[: random.integers(3 * len(shard.cases))])
        timings = [Timing(len(some), 10 ** random.uniform(-4, 2))] * (len(some) > 0)
        cuts.record(shard, Advance(len(some), {}, timings, True, random.integers(len(shard.cases) - len(some) + 1)))
    assert sorted(case for each in done for case in each) == list(range(cases))


def test_a_job_holds_only_the_workers_that_it_has_work_for():
    narrow = Cluster(64, lambda _: (30.0, Advance(1)))
    run_shards(load_job(example("cassini1", study__islands=2, study__polish=1)), narrow)
    assert narrow.hired == 2
    cluster, held = Cluster(64, cost_of_cases(lambda cases: len(cases) + 100.0 * (7 in cases))), []
    run_shards(samples(64, 1.0), cluster, lambda: held.append(len(cluster.workers)))
    assert max(held) == 64
    assert set(held[int(3 * (IDLE_SECONDS + 2)) :]) == {1}


def test_idle_workers_on_a_lost_node_do_not_use_up_a_shards_attempts():
    cluster = Cluster(16, lambda shard: (1.0 + 2.0 * (shard.number == 0), Advance(1)))

    def lose_all():
        for worker in cluster.workers:
            worker.is_lost |= 1.2 < cluster.clock() < 2.9

    job = load_job(example("cassini1", study__method="sqp", study__starts=4000, study__polish=1))
    job.plan.adopt({"starts_a_shard": 250})
    scheduler = run_shards(job, cluster, lose_all)[1]
    assert (scheduler.failed, scheduler.done, scheduler.retries) == ({}, 17, 1)


def test_a_users_deadline_allows_for_shards_that_were_made_long():
    job, cluster = samples(10**6, 1e-3), Cluster(8, cost_of_cases(len))
    run_shards(job, cluster)
    scheduler = Scheduler(job.plan, job.plan.agenda({}), timeout=10.0)
    assert max(cases for _, cases in cluster.shards) > 200
    assert all(scheduler.deadline([shard]) > cases for shard, cases in cluster.shards)


@pytest.mark.parametrize("keys", [{}, {"study__islands": 256}])
def test_six_hours_of_search_fill_the_cluster_and_end_on_time(keys):
    job = load_job(example("cassini2", study__time="6 h", **keys))
    taken, scheduler = run_shards(job, Cluster(64, cost_of_a_timed_search(job.plan, 3e-6, polish=2.0)))
    assert 6 * 3600 < taken < 6 * 3600 + 20
    assert scheduler.cases_done * 3e-6 > 0.95 * 64 * 6 * 3600
    assert scheduler.agenda.shards == scheduler.done < 4000


def test_a_search_widens_with_its_budget_but_not_by_default():
    plans = [load_job(example("cassini2", study__evaluations=10**k)).plan for k in (7, 9, 11)]
    assert [plan.search.groups for plan in (load_job("cassini2").plan, *plans)] == [2, 2, 27, 1024]
    assert plans[-1].shards < 6000


def test_the_scheduler_keeps_needs_bundles_quick_shards_and_bounds_retries():
    agenda = NumberedAgenda(1000, 1000, lambda shard: [shard - 1] * (shard % 2), {0}, ())
    scheduler, done, started, sizes = Scheduler(load_job("mars-2028").plan, agenda, 1), {0}, [], set()
    while bundle := scheduler.take(seconds=1.0, workers=2):
        assert all(set(shard.needs) <= done for shard in bundle)
        started += [shard.number for shard in bundle]
        sizes.add(len(bundle))
        for shard in bundle:
            scheduler.record(Receipt(shard, Advance(1, is_warm=True), seconds=0.1, error="no" * (shard.number == 500)))
            done.add(shard.number)
    assert sorted(started) == sorted([*range(1, 500), *[500] * MOST_ATTEMPTS, *range(502, 1000)])
    assert (list(scheduler.failed), scheduler.left, max(sizes)) == ([500], 1, 10)


def test_the_end_of_a_run_is_not_cut_finer_than_the_driver_can_hand_out():
    cluster = Cluster(256, cost_of_cases(lambda cases: 18e-6 * len(cases), 0.008), 0.001)
    run_shards(samples(10**8, 2e-5), cluster)
    assert sum(cases < 2000 for shard, cases in cluster.shards if shard.number > 10**7) < 30
