import gc
import itertools
import os
import tarfile

import pytest
from support import ROOT, finish, start_troubled
from threadpoolctl import threadpool_limits

import orbitsweep
from orbitsweep.sweep.engines.allocator import keep_freed_memory

os.environ.update(RAY_worker_niceness="0")  # or else the other tests would starve Ray's workers
os.environ.update(OPENBLAS_NUM_THREADS="1")  # idle BLAS threads spin, on cores that the other tests need
threadpool_limits(1)
gc.set_threshold(50_000)  # these two as on the command line
keep_freed_memory()


@pytest.fixture
def run(tmp_path):
    """Run a job in this process, into a new folder."""
    numbers = itertools.count()

    def run_job(job, out=None, report=False, **options):
        return orbitsweep.run(job, out or tmp_path / f"run{next(numbers)}", "inline", report=report, **options)

    return run_job


@pytest.fixture
def refusal():
    """The message that a bad job gets before any work."""
    from orbitsweep.jobs.job import load_job

    def message(job, *settings):
        with pytest.raises(orbitsweep.InputError) as caught:
            load_job(job, settings)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return message


@pytest.fixture(scope="session")
def mars(tmp_path_factory):
    return orbitsweep.run("mars-2028", tmp_path_factory.mktemp("mars") / "run", "inline")


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """What `start_troubled` writes when nothing goes wrong."""
    out = tmp_path_factory.mktemp("undisturbed") / "run"
    assert finish(start_troubled(out, "--engine", "inline")).code == 0
    return out


@pytest.fixture
def released(tmp_path):
    """A fresh copy of what `store_fixtures.py` stored under commit 6183248."""
    with tarfile.open(ROOT / "tests" / "data" / "released" / "6183248.tar.xz") as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return tmp_path / "released"


LONGEST = ["test_every_field", "test_cluster", "test_slurm", "test_every_pair", "test_two_hosts", "test_resume"]
LONGEST += ["test_trust", "test_object_store", "test_bad_cases", "test_service", "test_optimize", "test_own_models"]
LONGEST += [
    "test_stored_runs",
    "test_control",
    "test_corrections",
    "test_mutations",
    "test_general_studies",
    "test_engines",
]


def pytest_collection_modifyitems(items):
    """The longest files go first, so that the workers end together, and those that wait beside those that compute."""
    items.sort(key=lambda item: LONGEST.index(item.path.stem) if item.path.stem in LONGEST else len(LONGEST))
