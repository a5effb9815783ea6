import numba
import numpy as np

from orbitsweep.core.jit import blocks, decorators
from orbitsweep.core.jit.elementary import atan2
from orbitsweep.core.jit.lanes import lane_access
from orbitsweep.core.jit.newton import quotient, square_root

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


def test_newtons_quotient_and_root_are_the_dividers():
    @numba.njit
    def both(a, b, quotients, roots):
        for i in range(0, len(a), blocks.WIDTH):
            blocks.store(quotients, i, quotient(blocks.load(a, i), blocks.load(b, i)))
            blocks.store(roots, i, square_root(abs(blocks.load(a, i))))

    random = np.random.default_rng(0)
    a, b = random.normal(size=(2, 400_000)) * 10.0 ** random.uniform(-100, 100, (2, 400_000))
    found = np.empty((2, len(a)))
    both(a, b, *found)
    np.testing.assert_array_equal(found, [a / b, np.sqrt(np.abs(a))])
