import numpy as np
import pytest
from numpy.linalg import norm
from truth import edge_case, exact_lambert, fly, reference

from orbitsweep import InputError, kepler, lambert
from orbitsweep.core.lambert import roots


@pytest.mark.parametrize("case", reference("lambert")["cases"], ids=lambda case: f"{case['id']}-{case['category']}")
def test_arcs_refined_in_60_digits(case):
    problem = case["mu"], case["r1"], case["r2"], case["tof_s"], case["revs"], case["branch"] or "small_a"
    arcs = [lambert(*problem, long_way=case["long_way"])]
    if case["prograde"] is not None:
        arcs.append(lambert(*problem, normal=(0, 0, 1 if case["prograde"] else -1)))
    for arc in arcs:
        if case["v1"] is None:
            assert arc.status == "too_short_for_revolutions"
            assert np.isnan(arc.v1).all()
        else:
            assert arc.ok
            assert norm(arc.v1 - case["v1"]) <= case["tol_rel"] * norm(case["v1"])
            assert norm(arc.v2 - case["v2"]) <= case["tol_rel"] * norm(case["v2"])


def _problem(name):
    case = edge_case(name)
    return [case["inputs"][key] for key in ("mu", "r1", "r2", "tof_s")], case["reference"]


def test_both_directions_against_lamberthub():
    problem, expected = _problem("long-way")
    for name, pole in (("prograde", 1), ("retrograde", -1)):
        arc = lambert(*problem, normal=(0, 0, pole))
        np.testing.assert_allclose([arc.v1, arc.v2], [expected[name]["v1"], expected[name]["v2"]], atol=1e-12)


def test_one_revolution_has_two_arcs_above_its_least_time_and_none_below():
    problem, expected = _problem("one-revolution-minimum-time")
    for name, branch in (("low_path", "large_a"), ("high_path", "small_a")):
        np.testing.assert_allclose(lambert(*problem, 1, branch).v1, expected[name]["v1"], rtol=1e-12)
    assert lambert(*problem[:3], [59390, 59400], 1).status.tolist() == ["too_short_for_revolutions", "ok"]


def test_opposite_positions_fix_no_plane():
    assert lambert(*_problem("opposite-positions")[0]).status == "undefined_plane"


@pytest.mark.parametrize("revolutions", [0, 1])
@pytest.mark.parametrize(
    ("mu", "r1", "r2", "time", "status"),
    [
        (1, [1, 0, 0], [1, 0, 0], 9, "same_position"),
        (1, [1, 2, 3], [-2, -4, -6], 9, "undefined_plane"),
        (1, [1, 2, 3], [2, 4, 6], 9, "undefined_plane"),
        (1, [0, 0, 0], [0, 1, 0], 9, "invalid_input"),
        (1, [1, 0, 0], [0, 0, 0], 9, "invalid_input"),
        (0, [1, 0, 0], [0, 1, 0], 9, "invalid_input"),
        (-1, [1, 0, 0], [0, 1, 0], 9, "invalid_input"),
        (1, [1, 0, np.nan], [0, 1, 0], 9, "invalid_input"),
        (1, [1, 0, 0], [0, 1, 0], np.inf, "invalid_input"),
        (1, [1, 0, 0], [0, 1, 0], 0, "flight_time_not_positive"),
        (1, [1, 0, 0], [0, 1, 0], -1, "flight_time_not_positive"),
    ],
)
def test_meaningless_input_is_a_status(mu, r1, r2, time, status, revolutions):
    arc = lambert(mu, r1, r2, time, revolutions)
    assert (arc.status, arc.ok) == (status, False)
    assert np.isnan([arc.v1, arc.v2]).all()


@pytest.mark.parametrize(
    "change", [{"r1": [1, 0]}, {"tof": "soon"}, {"branch": "low"}, {"revolutions": 0.5}, {"normal": (0, 0, 0)}]
)
def test_bad_arguments_are_named(change):
    with pytest.raises(InputError, match=f"^{next(iter(change))}: "):
        lambert(**{"mu": 1, "r1": [1, 0, 0], "r2": [0, 1, 0], "tof": 1} | change)


def _random_problems(count):
    random = np.random.default_rng(1)
    r1, r2 = random.normal(size=(2, count, 3)) * 10 ** random.uniform(-0.5, 0.5, (2, count, 1))
    return r1, r2, 10 ** random.uniform(-2, 3, count)


def test_random_arcs_of_every_conic_are_right_to_1e_12():
    r1, r2, time = _random_problems(200_000)
    arc = lambert(1.0, r1, r2, time)
    assert arc.ok.all()
    assert (np.cross(r1, arc.v1)[:, 2] > 0).all()
    for k in range(60):
        assert norm(arc.v1[k] - exact_lambert(r1[k], r2[k], time[k], arc.v1[k])) < 1e-12 * norm(arc.v1[k])


def test_arcs_across_the_parabola_reach_their_target():
    r1, r2 = np.array([1.0, 0, 0]), np.array([-0.5, 1.2, 0.3])
    chord = norm(r2 - r1)
    s = (1 + norm(r2) + chord) / 2
    parabolic = np.sqrt(2) / 3 * (s**1.5 - (s - chord) ** 1.5)
    offsets = np.logspace(-16, -1, 200)
    times = parabolic * (1 + np.concatenate([-offsets, [0], offsets]))
    arc = lambert(1.0, r1, r2, times)
    assert norm(arc.v1[200]) == pytest.approx(np.sqrt(2), rel=1e-14)
    assert np.abs(kepler(1.0, r1, arc.v1, times)[0] - r2).max() < 1e-12


@pytest.mark.parametrize("revolutions", [1, 4])
def test_random_branches_have_their_revolutions_and_their_order(revolutions):
    r1, r2, time = _random_problems(20_000)
    small, large = (lambert(1.0, r1, r2, time, revolutions, branch) for branch in ("small_a", "large_a"))
    assert set(small.status) == {"ok", "too_short_for_revolutions"}
    assert (small.ok == large.ok).all()
    axes = [1 / (2 / norm(r1, axis=1) - norm(arc.v1, axis=1) ** 2)[arc.ok] for arc in (small, large)]
    assert (axes[0] < axes[1]).all()
    for a, arc in zip(axes, (small, large), strict=True):
        assert (time[arc.ok] // (2 * np.pi * a**1.5) == revolutions).all()
        k = np.flatnonzero(arc.ok)[0]
        assert norm(fly(1.0, [*r1[k], *arc.v1[k]], time[k])[:3] - r2[k]) < 1e-6


def test_a_case_does_not_depend_on_its_neighbours():
    r1, r2, time = _random_problems(300)
    r2[::7] = np.nan
    counts = np.arange(300) % 3 // 2
    together = lambert(1.0, r1, r2, time, counts).v1
    np.testing.assert_array_equal(together, [lambert(1.0, *case).v1 for case in zip(r1, r2, time, counts, strict=True)])


def test_no_cases():
    assert lambert(1.0, np.empty((0, 3)), np.empty((0, 3)), 1.0).v1.shape == (0, 3)


@pytest.mark.parametrize("large", [False, True])
def test_lanes_agree_with_the_bracketed_solver_and_with_40_digits_down_to_the_least_time(large):
    r1, r2, _ = _random_problems(3000)
    chord, random = norm(r1 - r2, axis=1), np.random.default_rng(2)
    s, counts = (norm(r1, axis=1) + norm(r2, axis=1) + chord) / 2, random.choice([1, 1, 2, 5, 40], len(r1))
    lam = np.sqrt(1 - chord / s) * np.sign(np.cross(r1, r2)[:, 2])
    least_energy = np.arccos(lam) + lam * np.sqrt(chord / s) + counts * np.pi
    times = least_energy + random.uniform(-0.2, 0.2, len(r1)) / counts * 10 ** random.uniform(-1, 1, len(r1))
    tof = times * np.sqrt(s**3 / 2)
    arc = lambert(1.0, r1, r2, tof, counts, "large_a" if large else "small_a")
    x = np.array([roots.root(*case, large)[0] for case in zip(lam, chord / s, times, counts, strict=True)])
    assert 0.2 < arc.ok.mean() < 0.9
    np.testing.assert_allclose(1 / (2 / norm(r1, axis=1) - norm(arc.v1, axis=1) ** 2), s / (2 * (1 - x * x)), rtol=1e-9)
    for k in np.flatnonzero(arc.ok & (counts < 40))[:15]:
        assert norm(arc.v1[k] - exact_lambert(r1[k], r2[k], tof[k], arc.v1[k])) < 1e-12 * norm(arc.v1[k])
