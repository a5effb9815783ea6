import numba
import numpy as np

from orbitsweep.core.jit import decorators
from orbitsweep.core.jit.elementary import atan2
from orbitsweep.core.jit.lanes import lane_access

load, store = lane_access(4)


def test_atan2_in_lanes_against_the_c_library():
    @numba.njit
    def angles(y, x, out):
        for i in range(0, len(out), 4):
            store(out, i, atan2(load(y, i), load(x, i)))

    y, x = np.random.default_rng(0).normal(size=(2, 40_000)) ** 3
    y[:8], x[:8] = [0, 0, 0, 1, -1, 1, np.nan, 1], [0, 1, -1, 0, 0, 1, 1, np.nan]
    found = np.empty(len(x))
    angles(y, x, found)
    np.testing.assert_allclose(found, np.arctan2(y, x), rtol=5e-16)


def test_the_cache_falls_back_when_its_folder_cannot_be_made(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ORBITSWEEP_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert decorators.cache_folder.__wrapped__().parent.parent == tmp_path
