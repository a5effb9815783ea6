"""What a finished optimisation says: its best feasible row, and its distinct optima."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from ....core.search.scores import cluster, ranking
from ....results.text import counted, format_row
from ...model import Model
from ...study import Finding, headline_columns
from .problem import Problem

SAME_WITHIN = 0.02
"""Points that differ by less than this share of each variable's range are one optimum."""


def in_order(problem: Problem, candidates: pa.Table) -> pa.Table:
    cost = np.nan_to_num(problem.sign * candidates[problem.objective.column].to_numpy(), nan=np.inf)
    return candidates.take(ranking(cost, candidates["violation"].to_numpy()))


def sum_up(problem: Problem, candidates: pa.Table, model_of: Callable[[pa.Table], Model]) -> Finding:
    candidates, objective = in_order(problem, candidates), problem.objective.column
    top, feasible = candidates.slice(0, 1).to_pylist()[0], candidates.filter(candidates["feasible"])
    variables = [field.column for field in problem.fields]
    results = [objective, *headline_columns(problem.outputs), *(limit.output.column for limit in problem.limits)]
    shown = list(dict.fromkeys([name.replace("_mjd_tdb", "_utc") for name in variables] + results))
    summary = {"objective": objective, "maximize": problem.sign < 0, "variables": variables, "shown": shown}
    listed = format_row({name: top[name] for name in shown})
    if not top["feasible"]:
        nearest = f"The nearest miss, with a violation of {top['violation']:.3g}:\n{listed}"
        reason = nearest if np.isfinite(top["violation"]) else f"No point had an answer: {top['status']}."
        return Finding(
            f"No feasible {problem.goal.noun} was found. {reason}",
            summary | {"best": None, "nearest": top},
            succeeded=False,
        )

    places = (
        problem.identity(problem.points_of(feasible))
        if problem.size
        else feasible[objective].to_numpy()[:, None] / abs(top[objective] or 1) * 20
    )
    leaders = cluster(places, SAME_WITHIN)
    polished, found = np.array(feasible["stage"].to_pylist()) == "polish", feasible["found"].to_numpy()
    counts = np.maximum(*(np.bincount(leaders, found * kind) for kind in (polished, ~polished)))[np.unique(leaders)]
    optima = feasible.take(np.unique(leaders))
    optima = optima.set_column(optima.column_names.index("found"), optima.field("found"), pa.array(counts.astype(int)))
    lead = f"{'Greatest' if problem.sign < 0 else 'Least'} {objective} {top[objective]:.8g}"
    answer = f"{lead}, the best of {counted(len(optima), 'distinct result')}.\n{listed}"
    summary |= {"best": top, "optima": len(optima), "design": [top[each.name] for each in problem.goal.design]}
    return Finding(answer, summary, {"optima": optima, **model_of(candidates.slice(0, 1)).details()})
