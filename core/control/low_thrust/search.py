"""From a count of revolutions to a rough solution, and from that to a plan that flies.

The least-energy transfer converges from a straight line in the elements, and seeds the least-fuel one.
"""

from collections.abc import Callable

import numpy as np

from ... import interrupts
from ...conics.equinoctial import TURN
from . import meshes
from .program import Form, Program
from .transfer import TIME, Path, Transfer

Miss = Callable[[Path], tuple[np.ndarray, float]]
"""Of a path flown accurately: its miss as `end_miss` measures it, and the miss over what is accepted."""

OUT_OF_REACH = 1e-6
"""An overload above this is real, and not the solver's distance from a bound."""

_ENERGY = Form("energy", 1, 1e-4, 60, 1e-2)
_ROUGH = Form("throttled", 1, 1e-4, 100, 1e-1)
_FINE = Form("throttled", 1, 1e-5, 150, 1e-2)
_SWITCHED = Form("switched", 2, 1e-8, 100, 1e-5, is_corrected=True)
_UNSWITCHED = Form("throttled", 2, 1e-8, 200, 1e-4, is_corrected=True)
_CEILING = 6.0  # times the least-energy thrust: a far stronger engine is throttled to this until its burns are found
_AS_GOOD_AS_FULL = 0.9  # a ceiling above this is taken as full thrust
_MOST_CORRECTIONS = 6
_WELL_WITHIN = 0.3  # of the accepted miss: below this, a further correction is not worth its solve
_NO_WORSE = 1.0 + 1e-4  # times the fine mesh's cost: the most that the switched mesh may cost
_FLAT = 1.001  # where counts on both sides cost less than this times the best, none between gains a quarter of that
_RIVAL = 1.015  # the rough mesh may misjudge a cost by this factor
_MOST_RIVALS, _SEGMENTS_OF_RIVALS = 4, 1500  # that go on to the fine mesh: by count, and by their rough segments


def rough_solution(transfer: Transfer, depart: float, duration: float, revolutions: int) -> Path:
    guess = meshes.straight_line(transfer, depart, duration, revolutions)
    path = Program(transfer, guess, _ENERGY).solve()
    interrupts.check()
    if not path.is_solved:
        return path
    ceiling = _ceiling_of(transfer, path, _CEILING)
    throttles = np.clip(path.throttles, 0.05 * ceiling, 0.95 * ceiling)
    guess, form = path._replace(throttles=throttles), _ROUGH._replace(ceiling=ceiling)
    path = Program(transfer, guess, form).solve()
    interrupts.check()
    return path if path.is_solved else Program(transfer, guess, form._replace(is_relaxed=True)).solve()


def revolutions_of(transfer: Transfer, path: Path) -> int:
    return round((path.sweep - meshes.least_sweep(transfer, path.depart, path.states[-1, TIME])) / TURN)


def rivals(transfer: Transfer, known: list[Path], step: int) -> list[Path]:
    """Walk over the counts of revolutions, from the best of these paths, in halving steps. The best few it has seen."""
    paths = {revolutions_of(transfer, each): each for each in sorted(known, key=lambda each: -each.cost)}
    best = min(paths, key=lambda count: paths[count].cost)
    depart, duration = paths[best].depart, paths[best].states[-1, TIME]
    while step:
        beside = [count for count in (best - step, best + step) if count >= 0]
        for count in beside:
            if count not in paths:
                paths[count] = rough_solution(transfer, depart, duration, count)
            if paths[count].cost < paths[best].cost:
                best = count
                break
        else:
            step = 0 if all(paths[count].cost < _FLAT * paths[best].cost for count in beside) else step // 2
    near = sorted(
        (each for each in paths.values() if each.cost <= _RIVAL * paths[best].cost), key=lambda each: each.cost
    )
    return near[: int(np.clip(_SEGMENTS_OF_RIVALS // len(near[0].throttles), 1, _MOST_RIVALS))]


def _ceiling_of(transfer: Transfer, path: Path, times: float = 1.0) -> float:
    """A throttle that is some times the path's greatest."""
    ceiling = times * float(path.throttles.max())
    return 1.0 if transfer.minimises_time or ceiling > _AS_GOOD_AS_FULL else max(ceiling, 1e-9)


def refined(transfer: Transfer, rough: list[Path], miss: Miss) -> Path:
    """The best on a finer mesh, with the engine then switched at free longitudes, corrected until it arrives."""
    paths = list[Path]()
    for fine in sorted((_on_fine_mesh(transfer, each) for each in rough), key=lambda each: each.cost):
        ceiling = _ceiling_of(transfer, fine)
        mesh, joints = meshes.switched(fine, ceiling)
        forms = [(mesh, _SWITCHED, joints, _NO_WORSE * fine.cost)] * bool(mesh.throttles.any())
        for guess, form, movable, most_cost in [*forms, (fine, _UNSWITCHED._replace(ceiling=ceiling), None, np.inf)]:
            path, arrives = _corrected(Program(transfer, guess, form, movable), miss, most_cost)
            if arrives:
                return path
            paths.append(path)
    return min(paths, key=lambda each: each.cost)


def _on_fine_mesh(transfer: Transfer, rough: Path) -> Path:
    guess = meshes.finer(rough._replace(iterations=0))
    fine = Program(transfer, guess, _FINE._replace(ceiling=_ceiling_of(transfer, rough, 1.5))).solve()
    interrupts.check()
    return fine if fine.is_solved else guess


def _corrected(program: Program, miss: Miss, most_cost: float) -> tuple[Path, bool]:
    """Aim off by what the accurate flight misses by, until it arrives."""
    path, offset, best, least = program.solve(), 0.0, None, np.inf
    for _ in range(_MOST_CORRECTIONS):
        interrupts.check()
        if not path.cost < most_cost:
            break
        error, size = miss(path)
        if not size < least:
            break
        best, least, offset = path, size, offset + error
        if size < _WELL_WITHIN:
            break
        path = program.solve(offset)
    return best or path, least < 1.0
