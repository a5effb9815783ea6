"""The tables that describe one low-thrust transfer."""

from collections.abc import Callable

import numpy as np

from ....core.bodies import Body
from ....core.sky.timescales import DAY
from ...details import Detail, Plot, curves, dated, table
from ..common.trajectories import Path, trajectory_table
from .flight import PoweredFlight

_NEWTONS = 1e3  # in core's unit of force


def _thrust_columns(vectors: np.ndarray, axes: str = "xyz") -> dict[str, np.ndarray]:
    return {f"thrust_{axis}_n": _NEWTONS * part for axis, part in zip(axes, vectors.T, strict=True)}


def transfer_tables(
    flight: PoweredFlight, center: Body, depart: float, bound: float, ends: list[tuple[str, Callable[..., np.ndarray]]]
) -> dict[str, Detail]:
    """`ends` are the names of the origin and the target, each with its states at some dates."""
    times, states = flight.sampled()

    def path(segment: str, rows: np.ndarray, craft: str) -> Path:
        return Path(segment, center, depart, lambda: [(times, rows)], craft)

    paths = [path("transfer", states, "craft"), *(path("orbit", at(depart + times), name) for name, at in ends)]
    along = flight.thrust_along(times, states)
    node_times, nodes, thrusts = _nodes(flight, times, states)
    sizes = _NEWTONS * np.linalg.norm(thrusts, axis=1)
    at_nodes = {"node": np.arange(len(nodes)), **dated("epoch", depart + node_times), "time_s": node_times}
    shown = (times, states, along) if flight.has_nodes else (node_times, nodes, thrusts)
    profile = {"time_d": shown[0] / DAY, "thrust_n": _NEWTONS * np.linalg.norm(shown[2], axis=1)}
    profile |= {"thrust_limit_n": _NEWTONS * bound * flight.available(shown[1]), "mass_kg": shown[1][:, 6]}
    return {
        "thrust": table(at_nodes | _thrust_columns(thrusts) | {"thrust_n": sizes, "mass_kg": nodes[:, 6]}),
        **({} if flight.has_nodes else {"arcs": _arcs(flight, depart)}),
        "trajectory": trajectory_table(
            paths, True, lambda path, _: _thrust_columns(along if path is paths[0] else np.nan * along)
        ),
        "profile": curves(profile, [Plot("thrust", ["thrust_n"], "thrust_limit_n")]),
    }


def _nodes(flight: PoweredFlight, times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, states and ICRF thrusts between which the thrust is linear. Arcs give both their ends, and samples."""
    edges, nodes = flight.node_times, flight.nodes[:, 0]
    if flight.has_nodes:
        return edges, nodes, flight.thrust_along(edges, nodes)
    arcs = np.arange(len(edges) - 1)
    stretches = np.concatenate([arcs, np.searchsorted(edges[1:-1], times[1:-1], "right"), arcs])
    order = np.argsort(stretches, kind="stable")
    times = np.concatenate([edges[:-1], times[1:-1], edges[1:]])[order]
    states = np.concatenate([nodes[:-1], states[1:-1], nodes[1:]])[order]
    return times, states, flight.thrust_along(times, states, stretches[order])


def _arcs(flight: PoweredFlight, depart: float) -> Detail:
    begins, thrusts = flight.node_times[:-1], flight.thrusts[:, 0]
    columns = {"arc": np.arange(1, len(begins) + 1), **dated("epoch", depart + begins), "time_s": begins}
    columns |= {"duration_s": flight.durations[:, 0], **_thrust_columns(thrusts, "rtn")}
    return table(columns | {"mass_kg": flight.nodes[:-1, 0, 6]})
