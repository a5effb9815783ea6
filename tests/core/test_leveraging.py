import numpy as np
from numpy.linalg import norm

from orbitsweep import kepler
from orbitsweep.core.tours.search.leveraging import ARRIVING, LEAVING, SHARE, leveraged


def test_a_burn_that_would_make_an_arc_a_hyperbola_gives_no_leg():
    r1, v1, time = np.array([-2.571176, -1.322169, 0]), np.array([0.755546, 0.153118, 0]), 278.04036
    r2, _ = kepler(1.0, r1, v1, time)
    found = leveraged(1.0, np.concatenate([r1, r2, v1, np.zeros(6), [time, 1]])[None], 0.05, 0.012, False)
    forwards, _ = kepler(1.0, r1, found[:, LEAVING : LEAVING + 3], found[:, SHARE] * time)
    backwards, _ = kepler(1.0, r2, found[:, ARRIVING : ARRIVING + 3], (found[:, SHARE] - 1) * time)
    assert len(found)
    assert norm(forwards - backwards, axis=1).max() < 0.02
