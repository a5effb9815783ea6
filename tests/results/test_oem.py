"""An exported ephemeris, read by another package and interpolated as it declares."""

import tomllib

import numpy as np
import pytest
from oem import OrbitEphemerisMessage
from scipy.interpolate import BarycentricInterpolator
from support import ROOT, call, earth_orbit, example
from truth import fly

import orbitsweep
from orbitsweep.core.bodies import EARTH, SUN

STATE = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]
METRE = 1e-3


def trust(name):
    return tomllib.loads((ROOT / "tests" / "data" / "trust" / f"{name}.toml").read_text())


def export(done, tmp_path, *options):
    """What the command printed, and each block's degree, seconds since the first epoch, and states."""
    reply = call("export", done.path, "--to", tmp_path / "flight.oem", *options)
    assert reply.code == 0, reply.err
    blocks, origin = [], None
    for text in (tmp_path / "flight.oem").read_text().split("META_START")[1:]:
        head, body = text.split("META_STOP")
        cells = np.array(body.split()).reshape(-1, 7)
        epochs = cells[:, 0].astype("datetime64[us]")
        origin = epochs[0] if origin is None else origin
        blocks.append((int(head.split()[-1]), (epochs - origin) / np.timedelta64(1, "s"), cells[:, 1:].astype(float)))
    return reply, blocks


def worst_error(block, onward, gaps=60):
    """Against a flight from the sample before, in the first and last gaps and in some others."""
    degree, times, states = block
    chosen = np.append(np.random.default_rng(0).integers(len(times) - 1, size=gaps), [0, len(times) - 2])
    steps, errors = 0.45 * (times[chosen + 1] - times[chosen]), []
    for gap, step, true in zip(chosen, steps, onward(states[chosen], steps), strict=True):
        first = np.clip(gap - degree // 2, 0, len(times) - degree - 1)
        window = slice(first, first + degree + 1)
        errors.append(BarycentricInterpolator(times[window] - times[gap], states[window])(step)[:3] - true[:3])
    return np.linalg.norm(errors, axis=1).max()


def conic(mu):
    return lambda states, steps: [fly(mu, state, step) for state, step in zip(states, steps, strict=True)]


def under(forces):
    return lambda states, steps: orbitsweep.propagate(states, steps, forces).states


def test_a_year_in_low_orbit_interpolates_within_a_metre_and_ends_where_its_row_does(run, tmp_path):
    done = run(trust("year-oem"))
    (block,) = export(done, tmp_path)[1]
    assert worst_error(block, under({"zonal": 2}), 2000) < METRE
    tightest = orbitsweep.propagate(block[2][0], block[1][-1], tolerance=1e-16).states
    assert np.linalg.norm((block[2][-1] - tightest)[:3]) < METRE
    np.testing.assert_allclose(block[2][-1], [done.summary["best"][name] for name in STATE], atol=1e-6, rtol=0)


def test_a_decade_is_whole_and_is_stored_in_parts(run):
    done = run(trust("decade-trajectory"), report=True)
    parts = list(done.batches("trajectory", ["time_s", *STATE]))
    rows = np.concatenate([np.column_stack(part.columns) for part in parts])
    assert (np.isfinite(rows).all(), (np.diff(rows[:, 0]) > 0).all(), rows[-1, 0]) == (True, True, 3652.5 * 86400)
    assert max(map(len, parts)) < 300_000 < len(rows)
    assert worst_error((7, rows[:, 0], rows[:, 1:]), under({"zonal": 2}), 2000) < METRE


@pytest.mark.parametrize("duration", ["30 d", "-30 d", "2 s"])
@pytest.mark.parametrize("zonal", [2, 4], ids=["Taylor", "DOP853"])
def test_an_eccentric_orbit_either_way(duration, zonal, run, tmp_path):
    model = {
        "kind": "coast",
        "orbit": earth_orbit(a=70000, e=0.9, i=63),
        "duration": duration,
        "forces": {"zonal": zonal},
    }
    (block,) = export(run({"model": model}), tmp_path)[1]
    assert worst_error(block, under({"zonal": zonal}), 1000) < METRE


def test_the_legs_of_a_tour(run, tmp_path):
    model = trust("flyby-inside-venus")["model"]
    blocks = export(run({"model": model}), tmp_path)[1]
    assert (len(blocks), max(worst_error(block, conic(SUN.mu), 15) for block in blocks) < METRE) == (2, True)


def mission(*sequence):
    segments = {
        "start": {"kind": "initial", "orbit": earth_orbit(e=0.01, i=40)},
        "hour": {"kind": "propagate", "until": {"duration": "1 h"}},
        "longer": {"kind": "propagate", "until": {"duration": "3 h"}},
        "kick": {"kind": "maneuver", "v": "50 m/s"},
        "back": {"kind": "backward", "sequence": ["hour", "kick", "hour"]},
    }
    return {"model": {"kind": "mission", "sequence": ["start", *sequence], "segments": segments}}


@pytest.mark.parametrize(
    ("sequence", "hours", "overlaps"),
    [
        (["hour", "kick", "hour"], [0, 1, 2], False),
        (["back"], [0, 1, 2], False),
        (["longer", "back"], [0, 1, 2, 3], True),
        (["back", "kick", "longer"], [0, 3], True),
    ],
)
def test_each_arc_is_a_valid_segment_whichever_way_it_was_flown(sequence, hours, overlaps, run, tmp_path):
    reply, blocks = export(run(mission(*sequence)), tmp_path)
    assert len(OrbitEphemerisMessage.open(tmp_path / "flight.oem").segments) == len(hours) - 1
    np.testing.assert_allclose(
        [block[1][[0, -1]] / 3600 for block in blocks], np.column_stack([hours[:-1], hours[1:]]), atol=1e-8
    )
    assert max(worst_error(block, conic(EARTH.mu), 8) for block in blocks) < METRE
    assert ("passes some times twice" in reply.err) == overlaps


def test_rows_that_a_filter_leaves_out_end_a_segment(run, tmp_path):
    done = run(example("hohmann", model=mission("longer")["model"]))
    assert len(export(done, tmp_path, "--where", "z_km > 0")[1]) == 2
