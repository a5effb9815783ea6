"""The multistep method, against DOP853 at a tolerance that the multistep method leaves to it."""

import numpy as np
import pytest
import thermosphere
from numpy.linalg import norm

from orbitsweep import propagate
from orbitsweep.core.bodies import EARTH
from orbitsweep.core.dynamics import columns, propagation
from orbitsweep.core.dynamics.events import Event, propagate_until
from orbitsweep.core.sky.ephemeris import open_ephemeris
from orbitsweep.jobs.schema.dates import read_date
from orbitsweep.jobs.schema.forces import Forces

EPOCH, TIGHT = "2026-03-15", 1e-15
LEO = [6878.0, 0, 0, 0, 4.73, 5.97]
LIGHT = {"radiation": {"area_to_mass": "0.02 m^2/kg"}}
AIR = {"drag": {"area_to_mass": "0.02 m^2/kg", "atmosphere": "nrlmsise-00"}}
FIELD = {"gravity": {"degree": 12}, "bodies": ["sun", "moon"]}
ENGINE = {"mass": "100 kg", "thrust": {"force": "0.5 N", "isp": "1000 s"}}


def dynamics_of(forces):
    return Forces.read(forces).dynamics(EARTH, open_ephemeris())


@pytest.mark.parametrize(
    ("state", "forces", "seconds", "millimetres"),
    [
        (LEO, FIELD | AIR, 86400, 2),
        (LEO, FIELD, -86400, 2),
        (LEO, {"zonal": 4} | LIGHT, 86400, 20),
        (LEO, {"zonal": 3} | ENGINE, 86400, 2),
        ([6628, 0, 0, 0, 9.0, 4.8], FIELD, 86400, 2),
        ([6628, 0, 0, 0, 10.0, 5.8], FIELD, 86400, 2),
    ],
    ids=["air", "backwards", "shadows", "thrust", "gto", "hyperbola"],
)
def test_a_day_and_its_evaluations(state, forces, seconds, millimetres):
    states, dynamics = (
        state + np.random.default_rng(0).normal(0, [9, 9, 9, 0.01, 0.01, 0.01], (9, 6)),
        dynamics_of(forces),
    )
    cases, codes = propagation.start_cases(dynamics, states, read_date(EPOCH).tdb, seconds)
    budget, tight = cases[:, columns.STEPS_LEFT].copy(), propagate(states, seconds, forces, EPOCH, TIGHT)
    propagation.advance(dynamics, cases, codes)
    assert cases[:, columns.BY_MULTISTEP].all()
    assert norm(cases[:, :3] - tight.states[:, :3], axis=1).max() < 1e-6 * millimetres
    assert cases[:, columns.MASS] == pytest.approx(tight.mass, rel=1e-12)
    assert (budget - cases[:, columns.STEPS_LEFT]).max() < 5000  # DOP853 takes over 10,000 in low orbit


def test_no_brief_eclipse_falls_between_two_steps():
    """Geosynchronous orbits on the first days of an eclipse season, when a step is longer than the eclipse."""
    forces, state = (
        {"radiation": {"area_to_mass": "0.02 m^2/kg", "shadow": "cylindrical"}},
        [42164.0, 0, 0, 0, 3.0747, 0],
    )
    dates = read_date("2026-02-25T12:00:00").tdb + np.linspace(0, 2 * 86400, 40)
    ends = [
        propagation.propagate(dynamics, np.tile(state, (40, 1)), dates, 86400.0).states[:, :3]
        for dynamics in (
            dynamics_of(forces),
            dynamics_of(forces | {"tolerance": 1e-13}),
            dynamics_of({"radiation": forces["radiation"] | {"shadow": "none"}}),
        )
    ]
    shadows = norm(ends[1] - ends[2], axis=1)
    assert shadows.min() < 1e-5 < 1e-3 < shadows.max()
    assert norm(ends[0] - ends[1], axis=1).max() < 1e-4


@pytest.mark.parametrize("seconds", [2e5, -2e5])
def test_events_and_pauses_change_no_step(seconds):
    states, start = LEO * np.array([[1.0] * 6, [1, 1, 1, 1.1, 1.1, 1.1]]), read_date(EPOCH).tdb
    nodes = [Event(lambda _, __, y: y[:, 2])]
    found, tight = (
        propagate_until(dynamics_of(FIELD | {"tolerance": each}), states, start, seconds, nodes)
        for each in (1e-12, TIGHT)
    )
    np.testing.assert_array_equal(found.end.states, propagate(states, seconds, FIELD, EPOCH).states)
    np.testing.assert_allclose(found.crossings.elapsed, tight.crossings.elapsed, rtol=0, atol=1e-6)
    np.testing.assert_allclose(found.crossings.states[:, 3:], tight.crossings.states[:, 3:], rtol=0, atol=1e-8)


def test_each_lane_ignores_its_neighbours_in_the_thermosphere():
    random, forces = np.random.default_rng(3), FIELD | AIR | LIGHT
    states = LEO * np.column_stack([np.ones((13, 3)), *[random.uniform(0.96, 1.1, 13)] * 3])
    times = random.uniform(-1e5, 1e5, 13)
    together = propagate(states, times, forces, EPOCH)
    assert set(together.status) >= {"ok", "impact"}
    np.testing.assert_array_equal(
        together.states, [propagate(*case, forces, EPOCH).states for case in zip(states, times, strict=True)]
    )


@pytest.mark.parametrize(
    ("low", "high", "rms"), [(0, 120, 0.2), (120, 150, 0.05), (150, 200, 0.015), (200, 600, 0.006), (600, 1000, 0.01)]
)
def test_the_thermosphere_against_pymsis(low, high, rms):
    assert np.sqrt(np.mean(thermosphere.errors(np.linspace(low, high, 800)) ** 2)) < rms
