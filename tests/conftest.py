import itertools

import pytest
from support import finish, start_troubled

import orbitsweep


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
