import numpy as np
import pytest
from numpy.linalg import norm
from truth import edge_case, fly

from orbitsweep import kepler
from orbitsweep.core.conics.elements import (
    Elements,
    elements_from_state,
    state_from_elements,
    state_from_mean_anomaly,
    time_to_periapsis,
)


@pytest.mark.parametrize("name", ["near-parabolic-retrograde", "extreme-hyperbola"])
def test_kepler_against_spice(name):
    case = edge_case(name)
    mu, r, v, dt = (case["inputs"][key] for key in ("mu", "r", "v", "dt_s"))
    np.testing.assert_allclose(kepler(mu, r, v, dt), [case["reference"]["r"], case["reference"]["v"]], rtol=1e-11)
    np.testing.assert_array_equal(kepler(mu, r, v, 0), [r, v])


@pytest.mark.parametrize("speed", [0.3, 1, 1.4, np.sqrt(2) - 1e-9, np.sqrt(2), np.sqrt(2) + 1e-9, 3, 100])
@pytest.mark.parametrize("time", [-20, 0.01, 7])
def test_kepler_against_an_integrator(speed, time):
    r, v = [1.0, 0, 0], speed * np.array([-0.36, 0.8, 0.48])
    np.testing.assert_allclose(np.concatenate(kepler(1.0, r, v, time)), fly(1.0, [*r, *v], time), rtol=1e-7, atol=1e-8)


def test_kepler_returns_from_random_flights():
    random = np.random.default_rng(2)
    r, v = random.normal(size=(2, 100_000, 3))
    time = random.choice([-1, 1], len(r)) * 10 ** random.uniform(-6, 2, len(r))
    back, _ = kepler(1.0, *kepler(1.0, r, v, time), -time)
    assert (norm(back - r, axis=1) < 1e-6 * norm(r, axis=1)).all()


@pytest.mark.parametrize(("mu", "r", "time"), [(0, 1, 1), (1, 0, 1), (1, 1, np.nan), (1, 1, np.inf)])
def test_kepler_gives_nan_for_meaningless_input(mu, r, time):
    assert np.isnan(kepler(mu, [r, 0, 0], [0, 1, 0], time)).all()


def test_elements_of_vallado_example_2_5():
    found = elements_from_state(398600.4418, [6524.834, 6862.875, 6448.296, 4.901327, 5.533756, -1.976341])
    assert (found.a, found.e) == pytest.approx((36127.34, 0.832853), rel=1e-6)
    assert np.degrees(found[2:]) == pytest.approx([87.87, 227.90, 53.38, 92.335], abs=0.01)


def test_awkward_states_survive_the_trip_through_elements():
    retrograde, circular = edge_case("retrograde-equatorial")["inputs"], edge_case("circular-equatorial")["inputs"]
    mu, random = circular["mu"], np.random.default_rng(3)
    shapes = np.meshgrid([0, 1e-15, 1e-9, 0.5, 1, 3], [0, 1e-15, 1e-9, 1, np.pi - 1e-12, np.pi])
    made = state_from_elements(mu, Elements(7000.0, *shapes, *random.uniform(-1.5, 1.5, (3, 6, 6))))
    geostationary = state_from_elements(mu, Elements(42164.0, 0, 0, 0, 0, 0))
    states = np.array([retrograde["r"] + retrograde["v"], *circular["states"], geostationary, *made.reshape(-1, 6)])
    error = state_from_elements(mu, elements_from_state(mu, states)) - states
    assert np.abs(error[:, :3]).max() < 1e-8
    assert np.abs(error[:, 3:]).max() < 1e-11


@pytest.mark.parametrize("e", [0, 0.6, 0.99, 2.5])
def test_mean_anomaly_obeys_keplers_equation(e):
    anomaly = 1.3
    mean, cosine = (anomaly - e * np.sin(anomaly), np.cos) if e < 1 else (e * np.sinh(anomaly) - anomaly, np.cosh)
    state = state_from_mean_anomaly(1.0, Elements(1.0, e, 0, 0, 0, 0), mean)
    assert state[0] == pytest.approx((cosine(anomaly) - e) / (1 - e), rel=1e-11)


def test_kepler_past_a_close_periapsis_from_far_away():
    mu, r, v = (
        1.32712428e11,
        [3655075492.7659044, 1676948060.2676826, 848867867.8104651],
        [-269.6545681326237, -123.46804554438387, -62.502733756932166],
    )
    times = np.linspace(1.4e7, 1.6e7, 200_001)
    position, velocity = kepler(mu, r, v, times)
    energy = 0.5 * norm(velocity, axis=1) ** 2 - mu / norm(position, axis=1)
    np.testing.assert_allclose(energy, 0.5 * norm(v) ** 2 - mu / norm(r), rtol=1e-8)
    np.testing.assert_allclose(kepler(mu, r, v, 14843706.0)[0], fly(mu, [*r, *v], 14843706.0)[:3], rtol=1e-6)


@pytest.mark.parametrize("excess", [0, 2e-16, -2e-16, 1e-13, -1e-13, 9e-7, -9e-7, 2e-6, -2e-6])
def test_the_time_to_periapsis_on_and_beside_a_parabola(excess):
    times = np.array([-3e5, -40, -0.3, 1e-3, 2, 3e5])
    states = np.hstack(kepler(1.0, [1, 0, 0], [0, np.sqrt(2 + excess), 0], -times))
    np.testing.assert_allclose(time_to_periapsis(1.0, elements_from_state(1.0, states)), times, rtol=1e-9)
