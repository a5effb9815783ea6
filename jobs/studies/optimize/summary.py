"""What a finished optimisation says: its best feasible row, and its distinct optima."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from ....core.search.scores import cluster, ranking
from ....results.text import as_sentence, counted, format_row
from ...evaluation import details_of
from ...model import Model
from ...optimizable import Designed
from ...schema.outputs import headline_columns
from ...study import Finding
from .problem import Problem, no_effect_of

SAME_WITHIN = 0.02
"""Points that differ by less than this share of each variable's range are one optimum."""

_SAME_OBJECTIVE = 1e-3
"""Where there are no variables, so are answers whose objectives differ by less than this share."""

_TIED = 1e-5  # objectives that differ by a smaller share are a tie
_MOST_JOINED = 200  # optima that are compared with all the others, which takes quadratic time


def in_order(problem: Problem, candidates: pa.Table) -> pa.Table:
    cost = np.nan_to_num(problem.sign * candidates[problem.objective.column].to_numpy(), nan=np.inf)
    return candidates.take(ranking(cost, candidates["violation"].to_numpy()))


def distinct_optima(problem: Problem, ordered: pa.Table) -> pa.Table:
    """The feasible candidates that lead their neighbours, each `found` and `settled` as all of those are together."""
    feasible = ordered.filter(ordered["feasible"])
    objective = feasible[problem.objective.column].to_numpy()
    if problem.size and not problem.own_search:
        places = problem.identity(problem.points_of(feasible))
    else:
        places = objective[:, None] / abs(objective[0] or 1) * SAME_WITHIN / _SAME_OBJECTIVE
    leaders = _joined(problem, feasible, places, cluster(places, SAME_WITHIN))
    polished, found = np.array(feasible["stage"].to_pylist()) == "polish", feasible["found"].to_numpy()
    tallies = {"found": np.maximum(*(np.bincount(leaders, found * kind) for kind in (polished, ~polished))).astype(int)}
    if "settled" in feasible.column_names:
        tallies["settled"] = np.bincount(leaders, feasible["settled"].to_numpy()) > 0
    optima = feasible.take(np.unique(leaders))
    for name, values in tallies.items():
        column = pa.array(values[np.unique(leaders)]).cast(optima.field(name).type)
        optima = optima.set_column(optima.column_names.index(name), optima.field(name), column)
    return optima


def _joined(problem: Problem, feasible: pa.Table, places: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    """Each row's leader, after merging the optima that are tied or differ only in variables without effect."""
    objective, inert = feasible[problem.objective.column].to_numpy(), _without_effect(problem, feasible)
    for leader in np.unique(leaders)[:_MOST_JOINED]:
        if leaders[leader] == leader:
            is_same = np.zeros(len(leaders), bool)
            if problem.goal.ties_are_one:
                is_same = np.abs(objective - objective[leader]) <= _TIED * abs(objective[leader])
            if inert[leader].any():
                is_same |= np.abs(places - places[leader])[:, ~inert[leader]].max(axis=1, initial=0.0) <= SAME_WITHIN
            leaders = np.where(is_same[leaders] & (leaders > leader), leader, leaders)
    return leaders


def _without_effect(problem: Problem, rows: pa.Table) -> np.ndarray:
    """For each row and variable, whether the row's doubts say so. A row that was not polished is taken as the best."""
    inert = np.zeros((len(rows), len(problem.names)), bool)
    if "doubts" in rows.column_names and problem.fields and not problem.own_search:
        for row, text in enumerate(rows["doubts"].to_pylist()[:_MOST_JOINED]):
            inert[row, : len(problem.fields)] = [no_effect_of(field.key) in text for field in problem.fields]
        is_polish = np.array(rows["stage"].to_pylist()) == "polish"
        inert[~is_polish] = inert[is_polish.argmax()]
    return inert


def best_of(problem: Problem, candidates: pa.Table) -> dict[str, Any]:
    """The best row, with the `times_found` of its optimum if it is feasible."""
    ordered = in_order(problem, candidates)
    if not ordered["feasible"][0].as_py():
        return ordered.slice(0, 1).to_pylist()[0]
    best = distinct_optima(problem, ordered).slice(0, 1).to_pylist()[0]
    return best | {"times_found": best["found"]}


def doubts_about(problem: Problem, best: dict[str, Any]) -> list[str]:
    """Of a feasible row of `best_of`. A run that the first release began has no columns for some of this."""
    doubts = best["doubts"].splitlines() if isinstance(best.get("doubts"), str) else []
    if not best.get("settled", True):
        doubts.append(
            "the search that ended at the optimum was stopped by its cap on iterations, so it may not have converged. "
            "Run it again with start_from, or raise polish or iterations"
        )
    if best.get("times_found") == 1 and problem.goal.is_found_often:
        doubts.append(
            "the optimum was found only once, so a better one may have been missed. Raise starts or evaluations"
        )
    return doubts


def _capped_starts(candidates: pa.Table) -> list[str]:
    if "settled" not in candidates.column_names:
        return []
    starts = np.array(candidates["stage"].to_pylist()) == "start"
    if not starts.any() or candidates["settled"].to_numpy()[starts].any():
        return []
    return [
        "every start was stopped by its cap on iterations, so the wrong ones may have been polished. Raise iterations"
    ]


def sum_up(problem: Problem, candidates: pa.Table, model_of: Callable[[pa.Table], Model]) -> Finding:
    candidates, objective = in_order(problem, candidates), problem.objective.column
    top = candidates.slice(0, 1).to_pylist()[0]
    variables = [field.column for field in problem.fields]
    results = [objective, *headline_columns(problem.outputs), *(limit.output.column for limit in problem.limits)]
    shown = list(dict.fromkeys([field.shown_column for field in problem.fields] + results))
    summary = {"objective": objective, "maximize": problem.sign < 0, "variables": variables, "shown": shown}
    listed = format_row({name: top[name] for name in shown})
    if not top["feasible"]:
        nearest = f"The nearest miss is {top['status']}, with a violation of {top['violation']:.3g}:\n{listed}"
        reason = nearest if np.isfinite(top["violation"]) else f"No point had an answer: {top['status']}."
        return Finding(
            f"No feasible {problem.goal.noun} was found. {reason}",
            summary | {"best": None, "nearest": top},
            succeeded=False,
        )

    optima = distinct_optima(problem, candidates)
    lead = f"{'Greatest' if problem.sign < 0 else 'Least'} {objective} {top[objective]:.8g}"
    answer = f"{lead}, the best of {counted(len(optima), 'distinct result')}.\n{listed}"
    model = model_of(candidates.slice(0, 1))
    design = getattr(model, "design", []) if problem.own_search else [top[each.name] for each in problem.goal.design]
    summary |= {"best": top, "optima": len(optima), "design": design}
    if isinstance(problem.model, Designed):
        summary["design_basis"] = problem.model.design_basis()
    doubts = doubts_about(problem, best_of(problem, candidates)) + _capped_starts(candidates)
    details, warnings = details_of(model)
    return Finding(answer, summary, {"optima": optima, **details}, warnings=[*map(as_sentence, doubts), *warnings])
