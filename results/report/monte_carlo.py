"""The panels of a Monte Carlo study."""

import itertools
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from ..run import Run
from ..statistics import histogram_edges, histogram_ends
from .dispersions import share_panels
from .panels import ACCENT, BLUE, Panel, axis_label, literal, panel_grid

_DRAWN = 100_000
_SCATTERED = 3000
_BARS = (8, 12, 16, 24, 32, 48, 60)  # each divides the stored bins evenly
_FAILED = "#c1121f"


def sample_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    statistics = summary["statistics"]
    distinct = {(statistics[name]["mean"], statistics[name]["std"]): name for name in reversed(summary["headline"])}
    names = [name for name in summary["headline"] if statistics[name]["std"] and name in distinct.values()]
    fields = ("mean", "std", "min", "p1", "p50", "p99", "max")
    rows = [
        {"column": name} | {field: entry[field] for field in fields} | {"95% interval of p99": _interval(entry)}
        for name, entry in statistics.items()
    ]
    panels = [Panel("Statistics", "Over every case whose status is ok. Angles are taken as plain numbers.", rows=rows)]
    panels += share_panels(summary)
    if not names:
        return panels
    sample = run.top("cases", _SCATTERED if "histograms" in run.tables else _DRAWN, where="status == 'ok'")
    note = "Lines are CDFs, and dotted lines mark p1, p50 and p99 of all the cases."
    if "histograms" in run.tables:
        counted = run.table("histograms")
        steps = {
            name: (rows["value"].to_numpy(), rows["cases_up_to"].to_numpy() / statistics[name]["count"])
            for name, rows in counted.groupby("column")
        }
    else:  # a run of the first release
        steps = {name: _steps_of(sample[name].to_numpy()) for name in names}
        note += f" The rest is drawn from the first {len(sample):,}."
    note += " Red shading fails the criterion of success." * ("success" in summary)
    panels.insert(0, Panel("Distributions", note, _histograms(steps, names, summary)))
    note = "The ellipses are 1, 2 and 3 sigma of all the cases; of a normal scatter they hold 39, 86 and 99 %."
    panels.append(Panel("Scatter", note, _scatter(sample.slice(0, _SCATTERED), names, summary)))
    panels.append(Panel("Convergence", "The running mean, within two standard errors.", _convergence(run, names)))
    indices = summary.get("sensitivity", {})
    if known := [name for name in names if name in indices and None not in indices[name]["total"].values()]:
        note = "The share of each variance that an input causes alone (first order), and with others (total)."
        panels.append(Panel("Sensitivity", note, _sensitivity(indices, known)))
    return panels


def _interval(entry: dict[str, Any]) -> str:
    return " to ".join("?" if end is None else f"{end:.6g}" for end in entry["intervals"]["p99"])


def _steps_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = np.sort(values[np.isfinite(values)])
    edges = histogram_edges(*histogram_ends(values))
    return edges, values.searchsorted(edges, "right") / len(values)


def _histograms(steps: dict[Any, tuple[np.ndarray, np.ndarray]], names: list[str], summary: dict[str, Any]) -> Figure:
    """`steps` has evenly spaced values of each column, and the share of the cases up to each."""
    figure, axes = panel_grid(len(names))
    for each, name in zip(axes, names, strict=True):
        edges, shares = steps[name]
        bars = max(count for count in _BARS if count**2 <= max(summary["statistics"][name]["count"], _BARS[0] ** 2))
        stride = (len(edges) - 1) // bars
        each.stairs(np.diff(shares[::stride]), edges[::stride], fill=True, color=BLUE, alpha=0.6)
        cdf = each.twinx()
        cdf.plot(edges, shares, color=ACCENT)
        cdf.set_ylim(0, 1.02)
        for quantile in ("p1", "p50", "p99"):
            each.axvline(summary["statistics"][name][quantile], color="black", linestyle="dotted", linewidth=0.8)
        view = each.set_xlim(each.get_xlim())
        for limit, edge in zip(summary.get("limits", {}).get(name, ()), view, strict=False):
            if limit is not None:
                each.axvspan(np.clip(limit, *view), edge, color=_FAILED, alpha=0.12, linewidth=0)
        each.set(xlabel=axis_label(name), yticks=[])
    return figure


def _telling_pairs(names: list[str], summary: dict[str, Any], covariance: np.ndarray) -> list[tuple[str, str]]:
    """Neighbouring coordinates of one unit, such as a B-plane's; then outputs against their strongest inputs."""
    inputs, columns = summary["inputs"], summary["covariance"]["columns"]
    about = {name: summary["outputs"].get(name, {}) for name in names}
    units = {name: about[name].get("unit") for name in names if not about[name].get("better")}
    alike = [(a, b) for a, b in itertools.pairwise(names) if units.get(a) and units.get(a) == units.get(b)]

    def drive(given: str, name: str) -> float:
        k = columns.index(given)
        return float(abs(np.nan_to_num(covariance[k, columns.index(name)])) / (covariance[k, k] ** 0.5 or np.inf))

    drivers = [
        [(given, name) for given in sorted(inputs, key=lambda given: -drive(given, name)) if given != name]
        for name in names
    ]
    return [*alike[:3], *filter(None, itertools.chain.from_iterable(itertools.zip_longest(*drivers)))][:6]


def _scatter(sample: pa.Table, names: list[str], summary: dict[str, Any]) -> Figure:
    columns, matrix = summary["covariance"]["columns"], np.array(summary["covariance"]["matrix"], float)
    pairs = _telling_pairs(names, summary, matrix)
    figure, axes = panel_grid(max(len(pairs), 1))
    turn = np.linspace(0, 2 * np.pi, 100)
    for each, pair in zip(axes, pairs, strict=False):
        colours = np.where(sample["success"], BLUE, _FAILED) if "success" in sample.column_names else BLUE
        each.scatter(*(sample[name].to_numpy() for name in pair), s=4, c=colours, alpha=0.35, linewidths=0)
        places = [columns.index(name) for name in pair]
        variances, directions = np.linalg.eigh(np.nan_to_num(matrix[np.ix_(places, places)]))
        outline = directions * np.sqrt(np.maximum(variances, 0)) @ np.array([np.cos(turn), np.sin(turn)])
        centre = np.array([[summary["statistics"][name]["mean"]] for name in pair], float)
        for sigmas in (1, 2, 3):
            each.plot(*(centre + sigmas * outline), color=ACCENT, linewidth=0.9)
        each.set(xlabel=axis_label(pair[0]), ylabel=axis_label(pair[1]))
    return figure


def _convergence(run: Run, names: list[str]) -> Figure:
    figure, axes = panel_grid(len(names))
    for each, name in zip(axes, names, strict=True):
        cases, mean, std = (
            column.to_numpy() for column in run.arrow("convergence", ["cases", "mean", "std"], f"column == {name!r}")
        )
        later = cases >= min(30, cases[-1] // 4)
        each.fill_between(
            cases[later], *((mean + side * 2 * std / np.sqrt(cases))[later] for side in (-1, 1)), color=BLUE, alpha=0.2
        )
        each.semilogx(cases[later], mean[later], color=BLUE)
        each.set(xlabel="Cases", ylabel=axis_label(name))
    return figure


def _sensitivity(indices: dict[str, Any], names: list[str]) -> Figure:
    figure, axes = panel_grid(len(names))
    for each, name in zip(axes, names, strict=True):
        factors = sorted(indices[name]["total"], key=lambda factor: indices[name]["total"][factor] or 0)[-12:]
        for shift, kind, label, colour in ((0.2, "first", "First order", BLUE), (-0.2, "total", "Total", ACCENT)):
            shares = [indices[name][kind][factor] or 0 for factor in factors]
            each.barh(np.arange(len(factors)) + shift, shares, 0.38, color=colour, label=label)
        each.set_yticks(range(len(factors)), list(map(literal, factors)))
        each.set(xlabel=axis_label(name), xlim=(0, 1.05))
    axes[0].legend(loc="lower right")
    return figure
