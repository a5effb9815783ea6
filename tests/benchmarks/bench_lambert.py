"""Lambert's problem and the pork-chop, against ivlam."""

import functools

import numpy as np
from harness import benchmark, one_core, race, row, run_job

import orbitsweep
from orbitsweep.core.bodies import AU, BODIES, EARTH, SUN
from orbitsweep.core.sky.ephemeris import open_ephemeris
from orbitsweep.core.sky.timescales import DAY, from_mjd


@functools.cache
def peer():
    from ivlam import ivlam

    ivlam.initialize(-1)
    return ivlam


def earth_mars(first_day=100):
    """The grid of mars-2028 with mu = 1, as ivlam wants it."""
    depart, time = (
        grid.ravel() for grid in np.meshgrid(from_mjd(62015 + np.arange(211)), DAY * (first_day + np.arange(401)))
    )
    r1 = open_ephemeris().states(EARTH, SUN, depart)[:, :3] / AU
    r2 = open_ephemeris().states(BODIES["mars"], SUN, depart + time)[:, :3] / AU
    return r1, r2, time * np.sqrt(SUN.mu / AU**3), np.where(np.cross(r1, r2)[:, 2] > 0, 1, -1).astype(np.int32)


def ivlam_seconds():
    """The peer's bare batch solve, for one transfer."""
    r1, r2, time, way = earth_mars()
    return race(lambda: peer().zerorev_multipleinput(r1.T, r2.T, time, way))[0] / len(time)


def relative_error(ours, theirs):
    return np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)


@benchmark
def lambert():
    from truth import exact_lambert

    r1, r2, time, way = earth_mars()
    contenders = (
        lambda: orbitsweep.lambert(1.0, r1, r2, time),
        lambda: peer().zerorev_multipleinput(r1.T, r2.T, time, way),
    )
    ours, theirs = (1e9 * seconds / len(time) for seconds in race(*contenders))
    row("Lambert, a solve", f"{ours:.0f} ns", f"ivlam {theirs:.0f} ns", theirs / ours)
    v1 = contenders[0]().v1
    gaps = relative_error(v1, contenders[1]()[0].T)
    checked = [*np.argsort(gaps)[-50:], *range(0, len(time), 500)]
    exact = np.array([exact_lambert(r1[k], r2[k], time[k], v1[k]) for k in checked])
    error = relative_error(v1[checked], exact).max()
    row("Lambert, worst relative error", f"{error:.1e} from 40 digits", f"{gaps.max():.1e} from ivlam")


@benchmark
def multi_revolution():
    r1, r2, time, way = earth_mars(first_day=900)
    counts = np.ones(len(time), np.int32)
    ours, theirs = race(
        lambda: orbitsweep.lambert(1.0, r1, r2, time, revolutions=1),
        lambda: peer().singlen_multipleinput(r1.T, r2.T, time, way, counts, False),
    )
    row(
        "Lambert with one revolution",
        f"{1e9 * ours / len(time):.0f} ns",
        f"ivlam {1e9 * theirs / len(time):.0f} ns",
        theirs / ours,
    )


@benchmark
def porkchop():
    settings = ["study.depart.step=0.0625 d", "study.flight_time.step=0.0625 d"]
    run_job("mars-2028", "--no-report")
    with one_core():
        runs = [run_job("mars-2028", "--engine", "inline", "--no-report", settings=settings) for _ in range(3)]
    ours, theirs = 1e9 * min(run.seconds for run in runs) / runs[0].summary["cases"], 1e9 * ivlam_seconds()
    net = 1e9 * min(run.manifest["runs"][0]["wall_s"] for run in runs) / runs[0].summary["cases"]
    for what, time in (("without Python's start", net), ("the whole command", ours)):
        row(
            f"Pork-chop of 2.2e7 cells to Parquet, a cell, {what}",
            f"{time:.0f} ns",
            f"ivlam {theirs:.0f} ns",
            theirs / time,
        )
