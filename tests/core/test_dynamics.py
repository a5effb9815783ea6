from dataclasses import replace

import erfa
import numpy as np
import pytest
from numpy.linalg import norm
from scipy import special
from truth import edge_case, fly, reference

from orbitsweep import InputError, kepler, lambert, propagate
from orbitsweep.core import frames
from orbitsweep.core.bodies import EARTH, MOON, earth
from orbitsweep.core.dynamics import propagation
from orbitsweep.core.dynamics.events import Event, propagate_until
from orbitsweep.core.dynamics.sampling import dense_output, joined
from orbitsweep.core.forces import thrust
from orbitsweep.core.forces.harmonics import Harmonics, built_in
from orbitsweep.core.frames import named
from orbitsweep.core.impulsive.shooting import Problems, perturbed_lambert
from orbitsweep.core.sky.ephemeris import open_ephemeris
from orbitsweep.jobs.schema.dates import read_date
from orbitsweep.jobs.schema.forces import Forces

REFERENCE = reference("propagation")
LEO = np.array(REFERENCE["cases"][0]["state0"])
EPOCH = "2026-03-15 TDB"
NO_AIR = {"drag": {"area_to_mass": "0 m^2/kg"}}  # which takes a flight from the Taylor series
EVERYTHING = {
    "gravity": {"degree": 4},
    "bodies": ["moon", "sun", "jupiter"],
    "radiation": {"area_to_mass": "0.02 m^2/kg"},
    "drag": {"area_to_mass": "0.02 m^2/kg"},
}


def dynamics_of(forces):
    return Forces.read(forces).dynamics(EARTH, open_ephemeris())


def forces_of(model):
    forces = {"zonal": model["zonal"], "radius": "6378.1363 km", "bodies": ["sun", "moon"] * model["sun_moon"]}
    if srp := model["srp"]:
        forces["radiation"] = {
            "cr": srp["cr"],
            "shadow": srp["shadow"],
            "area_to_mass": f"{srp['area_to_mass_m2_kg']} m^2/kg",
        }
    if drag := model["drag"]:
        forces["drag"] = {
            "cd": drag["cd"],
            "area_to_mass": f"{drag['area_to_mass_m2_kg']} m^2/kg",
            "corotating": drag["corotating"],
        }
        forces["drag"] |= {
            "density": f"{drag['rho0_kg_m3']} kg/m^3",
            "altitude": f"{drag['h0']} km",
            "scale_height": f"{drag['scale_height']} km",
        }
    return forces


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: case["id"])
def test_states_and_events_against_heyoka_and_orekit(case):
    forces, epoch, tolerance = forces_of(case["model"]), case["epoch_tdb"] + " TDB", case["tolerance"]
    end = propagate(case["state0"], case["duration_s"], forces, epoch)
    assert norm(end.states[:3] - case["state_final"][:3]) < tolerance["position"]
    assert norm(end.states[3:] - case["state_final"][3:]) < tolerance["velocity"]

    def from_moon(dates, states):
        return states[:, :6] - open_ephemeris().states(MOON, EARTH, dates)

    def closing(relative):
        return np.vecdot(relative[:, :3], relative[:, 3:6])

    functions = {
        ("periapsis", "apoapsis"): lambda _, __, y: closing(y),
        ("ascending_node", "descending_node"): lambda _, __, y: y[:, 2],
        ("altitude_up", "altitude_down"): lambda _, __, y: norm(y[:, :3], axis=1) - 6378.1363 - case["event_altitude"],
        ("moon_closest", ""): lambda _, dates, y: closing(from_moon(dates, y)),
    }
    events = {
        name: Event(g, way, interval=120)
        for names, g in functions.items()
        for name, way in zip(names, (1, -1), strict=True)
    }
    start = read_date(epoch).tdb
    found = propagate_until(
        dynamics_of(forces),
        np.array([case["state0"]]),
        start,
        case["duration_s"],
        [events[name] for name in case["events"]],
    ).crossings
    for number, (name, expected) in enumerate(case["events"].items()):
        times = found.elapsed[found.event == number]
        assert len(times) == expected["count"], name
        if len(times):
            assert [*times[:2], times[-1]] == pytest.approx(
                [*expected["first_s"], expected["last_s"]], abs=tolerance["event_s"]
            ), name
        if name == "moon_closest":
            distances = norm(from_moon(start + times, found.states[found.event == number])[:, :3], axis=1)
            assert distances.tolist() == pytest.approx(case["moon_closest_distance"], abs=0.005)


@pytest.mark.parametrize("case", REFERENCE["geodetic"]["cases"], ids=lambda case: case["utc"])
def test_geodetic_points_against_erfa_and_orekit(case):
    date, position = read_date(case["utc"]).tdb, np.array(case["r_icrf"])
    fixed = named.EARTH_FIXED.axes(date) @ position
    assert norm(fixed - case["r_fixed"]) < np.radians(1e-5) * norm(position)
    latitude, longitude, height = named.geodetic(EARTH, fixed)
    assert np.degrees(erfa.seps(longitude, latitude, *np.radians([case["lon_deg"], case["lat_deg"]]))) < 1e-5
    assert height == pytest.approx(case["height"], abs=1e-3)


@pytest.mark.parametrize("way", [1, -1])
def test_three_crossings_in_one_step(way):
    """A thrust that is linear in time makes x a cubic, which the integrator takes in a single step."""
    start = -8.0 if way > 0 else 4.0
    state = [[(start + 6) * (start**2 - 4), 1e6, 0, 3 * start**2 + 12 * start - 4, 0, 0]]
    free = dynamics_of({"mu": "1e-9 km^3/s^2"})
    cubic = replace(
        free,
        physics=free.physics._replace(thrust_axes=thrust.ICRF),
        thrust=(6 * start + 12, 0, 0),
        thrust_rate=(6, 0, 0),
    )
    ((_, records),) = propagation.stretches(cubic, *propagation.start_cases(cubic, np.array(state), 0.0, way * 12.0))
    assert records.counts[0] == 1
    found = propagate_until(cubic, np.array(state), 0.0, way * 12.0, [Event(lambda _, __, y: y[:, 0], interval=1.3)])
    assert (start + found.crossings.elapsed)[::way] == pytest.approx(
        edge_case("three-crossings-in-one-step")["reference"]["roots"], abs=1e-9
    )


def test_an_event_stops_each_case_at_its_own_pass():
    states = LEO * np.array([[1.0] * 6, [1, 1, 1, 1.05, 1.05, 1.05], [1, 1, 1, 0.5, 0.5, 0.5]])
    found = propagate_until(dynamics_of({}), states, 0.0, 1e6, [Event(lambda _, __, y: y[:, 2], 1, stop_at=20)])
    assert (found.end.status.tolist(), found.by.tolist()) == (["ok", "ok", "impact"], [0, 0, -1])
    assert np.bincount(found.crossings.case).tolist() == [20, 20]
    np.testing.assert_allclose(
        kepler(EARTH.mu, states[:2, :3], states[:2, 3:], found.end.elapsed[:2])[0], found.end.states[:2, :3], atol=1e-5
    )
    assert np.abs(found.end.states[:2, 2]).max() < 1e-8


def _potential(field, position):
    """Beyond the point mass, from SciPy's Legendre functions."""
    radius, longitude, total = norm(position), np.arctan2(position[1], position[0]), 0.0
    for n in range(2, len(field.c)):
        m = np.arange(n + 1)
        scale = (-1.0) ** m * np.sqrt(
            (2 - (m == 0)) * (2 * n + 1) * special.factorial(n - m) / special.factorial(n + m)
        )
        waves = field.c[n, m] * np.cos(m * longitude) + field.s[n, m] * np.sin(m * longitude)
        total += (field.radius / radius) ** n * np.sum(scale * special.lpmv(m, n, position[2] / radius) * waves)
    return field.mu / radius * total


@pytest.mark.parametrize("degree", [4, 9])
def test_the_harmonic_field_against_an_independent_potential(degree, tmp_path):
    field, gravity = Harmonics(EARTH.mu, 6378.1363, built_in(EARTH).c[:5], built_in(EARTH).s[:5]), {"degree": degree}
    if degree > 4:
        field = Harmonics(398600.4415, 6378.1363, *np.random.default_rng(0).normal(0, 1e-5, (2, 10, 10)))
        lines = [
            f"gfc {n} {m} {field.c[n, m]:.16e} {field.s[n, m]:.16e} 0 0".replace("e", "D")
            for n in range(10)
            for m in range(n + 1)
        ]
        head = ["Universität", "earth_gravity_constant 3.986004415E+14", "radius 6378136.3", "end_of_head ====="]
        (tmp_path / "field.gfc").write_text("\r\n".join(head + lines), "latin-1")
        gravity["file"] = str(tmp_path / "field.gfc")
    terrestrial = read_date("2026-03-15").reading_in("TT")
    x, y, ahead = (np.interp(terrestrial + 750, earth.record().tdb, each) for each in earth.record()[1:])

    def pull(time, state):
        turn = erfa.c2t06a(
            2451545.0, (terrestrial + time) / 86400, 2451545.0, (terrestrial + ahead + time) / 86400, x, y
        )
        fixed = turn @ state[:3]
        return turn.T @ [
            (_potential(field, fixed + step) - _potential(field, fixed - step)) / 0.1 for step in 0.05 * np.eye(3)
        ]

    polar = [0.0, 0, 7000, 7.5, 0.3, 0] if degree == 4 else LEO
    ours = propagate(polar, 1500, {"gravity": gravity}, "2026-03-15").states
    assert norm(ours[:3] - fly(field.mu, polar, 1500, pull)[:3]) < 1e-6
    assert norm(ours[:3] - propagate(polar, 1500, {"zonal": 4}).states[:3]) > 1e-2


@pytest.mark.parametrize(("axes", "direction"), [("vnc", [1, 0.5, 0.2]), ("rtn", [1, 0.5, 0.2]), ("icrf", [0, 0, 2])])
def test_thrust_against_an_integrator_and_the_mass_flow(axes, direction):
    forces = {"mass": "100 kg", "thrust": {"force": "20 N", "isp": "300 s", "direction": direction, "axes": axes}}
    flow = 20 / (300 * 9.80665)

    def push(time, y):
        normal = np.cross(y[:3], y[3:]) / norm(np.cross(y[:3], y[3:]))
        v, r = y[3:] / norm(y[3:]), y[:3] / norm(y[:3])
        basis = {"vnc": [v, normal, np.cross(v, normal)], "rtn": [r, np.cross(normal, r), normal], "icrf": np.eye(3)}[
            axes
        ]
        return 0.02 / (100 - flow * time) * np.dot(direction, basis) / norm(direction)

    end = propagate(LEO, 1000, forces)
    assert norm(end.states - fly(EARTH.mu, LEO, 1000, push)) < 1e-7
    assert end.mass == pytest.approx(100 - flow * 1000, rel=1e-13)
    assert (
        propagate(LEO, 15_000, forces | {"thrust": forces["thrust"] | {"axes": "vnc", "direction": [1, 0, 0]}}).status
        == "out_of_propellant"
    )


@pytest.mark.parametrize(
    "forces", [{"zonal": 2}, {"zonal": 3}, {"zonal": 4, "bodies": ["moon"]}, {"zonal": 4} | NO_AIR]
)
def test_the_default_tolerance_keeps_a_day_to_2_mm(forces):
    states = LEO + np.random.default_rng(1).normal(0, [20, 20, 20, 0.01, 0.01, 0.01], (50, 6))
    tight = propagate(states, 86400, forces | NO_AIR, EPOCH, 1e-16)
    assert norm((propagate(states, 86400, forces, EPOCH).states - tight.states)[:, :3], axis=1).max() < 2e-6


def test_taylor_series_and_dop853_agree_past_the_moon_and_on_hitting_it():
    start, dynamics = read_date(EPOCH).tdb, dynamics_of({"zonal": 2, "bodies": ["moon", "sun"]})
    moon = open_ephemeris().states(MOON, EARTH, start)
    states = moon + np.array([[-3e4, aim, 0, 1.5, 0, 0] for aim in (500, 2000, 4000, 9000, 20_000)])
    series, steps = (
        propagation.propagate(dynamics, states, start, 4e5),
        propagate_until(dynamics, states, start, 4e5, []).end,
    )
    assert series.status.tolist() == steps.status.tolist() == ["impact"] * 2 + ["ok"] * 3
    np.testing.assert_allclose(series.states, steps.states, atol=1e-3, rtol=0)


@pytest.mark.parametrize("forces", [{"zonal": 2}, {"zonal": 4, "bodies": ["moon", "sun"]}, EVERYTHING])
def test_each_lane_fails_alone_and_ignores_its_neighbours(forces):
    speeds = np.array([1, 0.9, 1.6, np.nan, 1.02, 1.2, 1, 1.3, 1.01, 1.05, 1.1])
    states = LEO * np.column_stack([np.ones((11, 3)), *[speeds] * 3])
    times = np.array([9e4, 9e4, 2e6, 1, -2e5, 5e3, 0, 3e5, -40, 1e4, 7])
    together = propagate(states, times, forces, EPOCH)
    assert together.status.tolist() == ["ok", "impact", "escape", "invalid_input"] + ["ok"] * 7
    np.testing.assert_array_equal(
        together.states, [propagate(*case, forces, EPOCH).states for case in zip(states, times, strict=True)]
    )
    hurried = propagation.propagate(dynamics_of(forces).ruled(most_steps=20), states[[0, 10]], 0.0, times[[0, 10]])
    assert hurried.status.tolist() == ["step_budget", "ok"]


@pytest.mark.parametrize("forces", [{}, NO_AIR, NO_AIR | {"tolerance": 1e-14}], ids=["Taylor", "multistep", "DOP853"])
def test_a_graze_inside_one_step_is_an_impact(forces):
    low = EARTH.radius + np.array([-0.05, 0.05])
    speed = np.sqrt(2 * EARTH.mu * low / (7000 * (7000 + low)))
    end = propagate([[7000, 0, 0, 0, each, 0] for each in speed], 5000, forces)
    assert end.status.tolist() == ["impact", "ok"]
    assert end.lowest[1] == pytest.approx(low[1], abs=0.02 if forces else 1e-6)


def test_backwards_retraces_forwards_and_dense_output_follows_both():
    start, dynamics = read_date(EPOCH).tdb, dynamics_of(EVERYTHING)
    times = np.linspace(0, 1.2e5, 7)
    out = joined(list(dense_output(dynamics, LEO, start, times[-1]))).at(times)
    np.testing.assert_allclose(out[:, :6], propagate(LEO, times, EVERYTHING, EPOCH).states, atol=1e-5, rtol=0)
    np.testing.assert_allclose(
        joined(list(dense_output(dynamics, out[-1, :6], start + times[-1], -times[-1]))).at(-times),
        out[::-1],
        atol=1e-4,
        rtol=0,
    )


@pytest.mark.parametrize("revolutions", [0, 3, 12])
def test_perturbed_lambert_finds_the_flight_that_made_its_problem(revolutions):
    dynamics, count = dynamics_of({"zonal": 2}), 200
    times = 5615 * (revolutions + np.random.default_rng(revolutions).uniform(0.1, 0.9, count))
    starts, r2 = np.tile(LEO, (count, 1)), propagate(LEO, times).states[:, :3]
    given = (
        dynamics,
        np.zeros(count),
        starts[:, :3],
        r2,
        times,
        frames.rtn_axes(starts)[:, 2],
        np.full(count, revolutions),
    )
    arcs = [perturbed_lambert(Problems(*given, np.full(count, large))) for large in (False, True)]
    assert np.mean(np.fmin(*(norm(arc.v1 - LEO[3:], axis=1) for arc in arcs)) < 1e-6) > 0.85
    for arc in arcs:
        flown = propagate(np.hstack([starts[:, :3], arc.v1])[arc.ok], times[arc.ok], {"zonal": 2} | NO_AIR)
        assert norm(flown.states[:, :3] - r2[arc.ok], axis=1).max(initial=0) < 1e-5
        assert np.isnan(arc.v1[~arc.ok]).all()
    assert np.nanmedian(norm(lambert(EARTH.mu, LEO[:3], r2, times, revolutions).v1 - LEO[3:], axis=1)) > 1e-3


@pytest.mark.parametrize(
    ("forces", "message"),
    [
        ({"zonl": 2}, 'forces.zonl: is not a known key. Did you mean "zonal"?'),
        ({"bodies": ["moon"]}, "epoch: is needed"),
        ({"gravity": {"degree": 121}}, "forces.gravity.degree: is above the field's 120"),
        ({"drag": {"area": "1 m^2"}}, "forces.mass: is missing"),
        ({"j2": 1e-3}, "has no effect"),
        ({"gravity": {"file": __file__}}, "is not an ICGEM"),
    ],
)
def test_bad_forces(forces, message):
    with pytest.raises(InputError) as caught:
        propagate(LEO, 1, forces)
    assert message in str(caught.value)


def _past_the_moon(altitudes, before):
    """States that have `before` seconds to go to these heights over the Moon, and their date."""
    date, low = read_date(EPOCH).tdb, MOON.radius + np.array(altitudes)
    states = np.outer(low, [1, 0, 0, 0, 0, 0]) + open_ephemeris().states(MOON, EARTH, date)
    states[:, 4] += 2.6
    free = dynamics_of({"bodies": ["moon"]}).ruled(floor=0.0)
    return propagation.propagate(free, states, date, -np.asarray(before)).states, date - before


@pytest.mark.parametrize("forces", [{}, NO_AIR, NO_AIR | {"tolerance": 1e-14}], ids=["Taylor", "multistep", "DOP853"])
@pytest.mark.parametrize("way", [1, -1])
def test_a_graze_of_a_third_body_inside_one_step_is_an_impact(forces, way):
    states, dates = _past_the_moon([-0.005, 0.005] * 8, way * np.linspace(3000, 4000, 16))
    end = propagation.propagate(dynamics_of(forces | {"bodies": ["moon"]}), states, dates, way * 3e5)
    assert (end.status == "impact").tolist() == [True, False] * 8


@pytest.mark.parametrize("altitude", ["-20 km", "0 km", "120 km"])
def test_a_short_step_hits_a_third_body_at_its_surface_whatever_the_impact_altitude(altitude):
    moon = open_ephemeris().states(MOON, EARTH, read_date(EPOCH).tdb)
    states = moon + np.array([[MOON.radius + height, 0, 0, -2, 0, 0] for height in (1, 3)])
    end = propagate(states, 1.0, {"bodies": ["moon"], "impact_altitude": altitude}, EPOCH)
    assert end.status.tolist() == ["impact", "ok"]


@pytest.mark.parametrize(("after", "statuses"), [(-10, ["ok", "ok"]), (0, ["impact", "ok"]), (10, ["impact", "ok"])])
def test_an_event_in_the_step_of_an_impact_stops_a_flight_only_if_it_comes_first(after, statuses):
    """Each first flight is under a surface for a few seconds."""
    states, dates = _past_the_moon([-0.005, 0.005], 3000.0)
    timed = Event(lambda _, tdb, __: tdb - (dates + 3000.0 + after), stop_at=1)
    found = propagate_until(dynamics_of({"bodies": ["moon"]}), states, dates, 6000.0, [timed])
    assert found.end.status.tolist() == statuses
    lowest = [[EARTH.radius + each, 0, 0, 0, 9, 0] for each in (-0.02, 0.02)]
    states = propagation.propagate(dynamics_of({}).ruled(floor=0.0), np.array(lowest), 0.0, -3000.0).states
    assert propagate_until(dynamics_of({}), states, dates, 6000.0, [timed]).end.status.tolist() == statuses


def test_a_perturbed_lambert_arc_through_a_third_body_is_an_impact():
    dynamics, date = dynamics_of({"bodies": ["moon"]}), read_date(EPOCH).tdb
    moon = open_ephemeris().states(MOON, EARTH, date + np.array([0.0, 600.0]))[:, :3]
    aside = np.outer([0.85, 1.2], [MOON.radius, 0, 0])
    r1, r2 = moon[0] + aside - [0, 0, 5000], moon[1] + aside + [0, 0, 5000]
    given = np.full(2, date), r1, r2, np.full(2, 600.0), np.cross(r1, r2), np.zeros(2, int), np.zeros(2, bool)
    assert perturbed_lambert(Problems(dynamics, *given)).status.tolist() == ["impact", "ok"]


@pytest.mark.parametrize("way", [1, -1])
def test_an_event_is_checked_at_its_interval_however_long_the_step(way, monkeypatch):
    monkeypatch.setattr("orbitsweep.core.dynamics.events._CHECKS_AT_ONCE", 777, raising=False)
    far = np.array([[1e6, 0, 0, 0, 0.6, 0], [0, 2e6, 0, -0.4, 0, 0]])
    wave = Event(lambda _, dates, __: np.cos(np.pi * dates / 10.0), interval=7.0)
    found = propagate_until(dynamics_of({}), far, 0.0, way * 1e5, [wave]).crossings
    np.testing.assert_allclose(found.elapsed, np.tile(way * np.arange(5.0, 1e5, 10.0), 2), atol=1e-6, rtol=0)


def test_the_last_step_of_the_budget_may_also_run_out_of_propellant():
    forces = {"mass": "100 kg", "thrust": {"force": "20 N", "isp": "300 s", "direction": [1, 0, 0], "axes": "vnc"}}
    dynamics = replace(dynamics_of(forces), dry_mass=99.999).ruled(most_steps=1)
    assert propagation.propagate(dynamics, LEO[None], 0.0, 1.0).status.tolist() == ["out_of_propellant"]
