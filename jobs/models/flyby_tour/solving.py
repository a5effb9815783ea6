"""A batch of tours, solved: by one fused kernel where the legs have nothing to choose, and else as a chain."""

import numpy as np

from ....core.conics.kepler import coast_states
from ....core.dynamics.propagation import propagate
from ....core.tours import returns
from ....core.tours.chain import ANY_FAMILY, Chain, Leg
from ....core.tours.encounters import End, Flyby
from ....core.tours.legs import solve_tour
from ...tours import Choices, Solved
from .keys import TourKeys

_CHECK_TOLERANCE = 1e-15  # of the integrator, so that a miss is the arc's own and not the integrator's


def choices_of(keys: TourKeys, count: int) -> Choices:
    shape = len(keys.sequence) - 1, count
    choices = Choices(np.full(shape, ANY_FAMILY), np.full((*shape, 4), np.nan))
    for k, leg in enumerate(keys.legs or ()):
        if leg.revolutions is not None:
            choices.families[k] = 2 * leg.revolutions - (leg.branch == "small_a")
        for column, value in enumerate((leg.vinf, leg.pump, leg.crank, leg.burn_share)):
            choices.steering[k, :, column] = np.nan if value is None else value
    return choices


def solve(keys: TourKeys, count: int, ends: tuple[End, End], choices: Choices | None = None) -> Solved:
    steps = np.empty((len(keys.sequence), count))
    for row, value in zip(steps, (keys.depart, *(keys.flight_times or ())), strict=True):
        row[:] = value
    times, stays = steps[1:].copy(), keys.stays_by_place
    for place, stay in stays.items():
        steps[place] += stay.duration
    dates = np.cumsum(steps, axis=0)
    planets = np.array([keys.states(end, when) for end, when in zip(keys.sequence, dates, strict=True)])
    has_small_body = not all(body.mu for body in keys.bodies_met[1:-1])
    if keys.form == "mga-1dsm" or not (keys.max_revolutions or stays or keys.legs or choices or has_small_body):
        return _fused(keys, dates[:-1], times, planets)
    reached = planets[1:].copy()
    for place in stays:
        reached[place - 1] = keys.states(keys.sequence[place], dates[place - 1] + times[place - 1])
    return _chained(keys, dates[:-1], times, (planets[:-1], reached), ends, choices or choices_of(keys, count))


def _fused(keys: TourKeys, dates: np.ndarray, times: np.ndarray, planets: np.ndarray) -> Solved:
    bodies, steering, nothing = keys.bodies_met, None, np.zeros(times.shape)
    if keys.burn_shares is not None:
        steering = np.zeros((*times.shape, 4))
        flybys = zip(keys.flyby_radii or [], keys.flyby_angles or [], bodies[1:], strict=False)
        starts = [
            (keys.vinf, keys.launch_u, keys.launch_v),
            *((radii * body.radius, angle) for radii, angle, body in flybys),
        ]
        for leg, (share, start) in enumerate(zip(keys.burn_shares, starts, strict=True)):
            for column, value in enumerate((share, *start)):
                steering[leg, :, column] = value
    mus = np.array([body.mu for body in bodies])
    tour = solve_tour(keys.mu, planets, mus, times, steering, keys.poles(planets[0]), keys.max_revolutions)
    coasts, burns = (
        (nothing, (nothing, tour.burn)) if steering is None else (times * steering[..., 0], (tour.burn, nothing))
    )
    at_bodies = planets[:-1], planets[1:], tour.leaving, tour.arriving
    return Solved(dates, times, *at_bodies, coasts, tour.arc, *burns, tour.periapsis, None, tour.codes)


def _chained(
    keys: TourKeys,
    dates: np.ndarray,
    times: np.ndarray,
    bodies: tuple[np.ndarray, np.ndarray],
    ends: tuple[End, End],
    choices: Choices,
) -> Solved:
    (starts, reached), legs, encounters = bodies, list[Leg](), keys.encounters()
    for k, (speed, pump, crank, share) in enumerate(np.moveaxis(choices.steering, -1, 1)):
        excess = (
            starts[k, :, :3] if np.isnan(share).all() else returns.excess_from_angles(starts[k], speed, pump, crank)
        )
        is_return = keys.bodies_met[k].mu > 0 and keys.bodies_met[k] == keys.bodies_met[k + 1]
        legs.append(Leg(starts[k], reached[k], times[k], choices.families[k], share, excess, is_return))
    ways = Chain(keys.mu, keys.poles(starts[0]), keys.max_revolutions, legs, ends[0], encounters, ends[1]).solve()
    periapses, burns = np.full(times.shape, np.nan), np.zeros(times.shape)
    for k, encounter in enumerate(encounters, 1):
        if isinstance(encounter, Flyby):
            periapses[k], burns[k] = encounter.solve(ways.arriving[k - 1], ways.leaving[k])
    codes = np.take_along_axis(ways.codes, (ways.codes != 0).argmax(axis=0)[None], 0)[0]
    at_bodies = starts, reached, ways.leaving + starts[..., 3:], ways.arriving + reached[..., 3:]
    return Solved(dates, times, *at_bodies, ways.coast, ways.arc, ways.deep_burn, burns, periapses, ways.family, codes)


def misses(keys: TourKeys, tour: Solved) -> dict[str, np.ndarray]:
    """The worst that any leg misses its body by, when the integrator flies it with its burn."""
    forces = keys.forces.with_values({"mu": keys.mu})
    dynamics = forces.dynamics(keys.central_body, keys.sky())
    dynamics = dynamics.ruled(tolerance=_CHECK_TOLERANCE, floor=0.0, escape_radius=np.inf)
    starts, coasts = tour.first_states.reshape(-1, 6), tour.coasts.ravel()
    before = coast_states(keys.mu, starts[:, :3], starts[:, 3:], coasts)
    flown = propagate(dynamics, starts, 0.0, coasts).states
    flown[:, 3:] += tour.arcs.reshape(-1, 6)[:, 3:] - before[:, 3:]
    ends = propagate(dynamics, flown, 0.0, tour.times.ravel() - coasts).states.reshape(tour.ends.shape)
    found = {"miss_position": ends[..., :3] - tour.ends[..., :3], "miss_velocity": ends[..., 3:] - tour.arriving}
    return {name: np.linalg.norm(miss, axis=-1).max(axis=0) for name, miss in found.items()}
