"""The panels of a Monte Carlo study."""

import itertools
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from ..run import Run
from ..statistics import histogram_edges, histogram_ends
from .dispersions import share_panels
from .fonts import literal
from .live.commands import replaying
from .live.explorers import cloud_panels
from .panels import ACCENT, BLUE, STATIC, Panel, axis_label, in_view, panel_grid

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
    note = "Lines are CDFs, and dotted lines mark p1, p50 and p99." + _left_out(summary)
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
    note, group = f"The first {min(len(sample), _SCATTERED):,} cases that are ok.", {"success"} & {*sample.column_names}
    pairs = _telling_pairs(names, summary, np.array(summary["covariance"]["matrix"], float))
    shown = [*itertools.chain(*pairs[:1]), *names, *summary["inputs"]]
    panels[1:1] = cloud_panels("Explore the samples", note, sample[:_SCATTERED], shown, summary, replaying(run), *group)
    note = "The ellipses are 1, 2 and 3 sigma of all the cases; of a normal scatter they hold 39, 86 and 99 %."
    panels.append(Panel("Scatter", note, _scatter(sample.slice(0, _SCATTERED), names, summary), live=STATIC))
    panels.append(Panel("Convergence", "The running mean, within two standard errors.", _convergence(run, names)))
    indices = summary.get("sensitivity", {})
    if known := [name for name in names if name in indices and None not in indices[name]["total"].values()]:
        note = "The share of each variance that an input causes alone (first order), and with others (total)."
        panels.append(Panel("Sensitivity", note, _sensitivity(indices, known)))
    return panels


def _left_out(summary: dict[str, Any]) -> str:
    others = sorted(((count, name) for name, count in summary["statuses"].items() if name != "ok"), reverse=True)
    if not (lost := sum(count for count, _ in others)):
        return ""
    total = sum(summary["statuses"].values())
    return (
        f" {lost:,} of the {total:,} cases ({lost / total:.1%}) are not ok, and are left out; most are: {others[0][1]}."
    )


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
        (edges, shares), entry = steps[name], summary["statistics"][name]
        factor, shown = in_view(name, abs(entry["p99"]))
        bars = max(count for count in _BARS if count**2 <= max(entry["count"], _BARS[0] ** 2))
        stride, edges = (len(edges) - 1) // bars, factor * edges
        heights = 100.0 * np.diff(shares[::stride])
        each.stairs(heights, edges[::stride], fill=True, color=BLUE, alpha=0.6)
        if heights.max() > 50.0:  # or that bar would be all that is seen
            each.set(yscale="log", ylim=(50.0 / entry["count"], 150.0))
        cdf = each.twinx()
        cdf.plot(edges, shares, color=ACCENT)
        cdf.set_ylim(0, 1.02)
        if (outside := shares[0] + 1.0 - shares[-1]) > 5e-3:
            each.set_title(
                f"{outside:.1%} lie outside; all from {factor * entry['min']:.4g} to {factor * entry['max']:.4g}",
                fontsize=9,
            )
        view = each.set_xlim(each.get_xlim())
        for quantile in ("p1", "p50", "p99"):
            each.axvline(factor * entry[quantile], color="black", linestyle="dotted", linewidth=0.8)
        low, high = summary.get("limits", {}).get(name, (None, None))
        failing = [(low, view[0]), (high, view[1])]
        if low is not None and high is not None and low > high:  # an arc through the wrap of an angle
            failing = [(low, np.clip(factor * high, *view))]
        for limit, edge in failing:
            if limit is not None:
                each.axvspan(np.clip(factor * limit, *view), edge, color=_FAILED, alpha=0.12, linewidth=0)
        each.set(xlabel=axis_label(shown), ylabel="% of cases")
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
        factors, shown = zip(*(in_view(name, abs(summary["statistics"][name]["p99"])) for name in pair), strict=True)
        factors = np.array(factors)[:, None]
        each.scatter(*factors * [sample[name].to_numpy() for name in pair], s=4, c=colours, alpha=0.35, linewidths=0)
        places = [columns.index(name) for name in pair]
        variances, directions = np.linalg.eigh(np.nan_to_num(matrix[np.ix_(places, places)]))
        outline = directions * np.sqrt(np.maximum(variances, 0)) @ np.array([np.cos(turn), np.sin(turn)])
        centre = np.array([[summary["statistics"][name]["mean"]] for name in pair], float)
        for sigmas in (1, 2, 3):
            each.plot(*factors * (centre + sigmas * outline), color=ACCENT, linewidth=0.9)
        each.set(xlabel=axis_label(shown[0]), ylabel=axis_label(shown[1]))
    return figure


def _convergence(run: Run, names: list[str]) -> Figure:
    figure, axes = panel_grid(len(names))
    for each, name in zip(axes, names, strict=True):
        cases, mean, std = (
            column.to_numpy() for column in run.arrow("convergence", ["cases", "mean", "std"], f"column == {name!r}")
        )
        factor, shown = in_view(name, abs(mean[-1]))
        mean, std = factor * mean, factor * std
        later = cases >= min(30, cases[-1] // 4)
        each.fill_between(
            cases[later], *((mean + side * 2 * std / np.sqrt(cases))[later] for side in (-1, 1)), color=BLUE, alpha=0.2
        )
        each.semilogx(cases[later], mean[later], color=BLUE)
        each.set(xlabel="Cases", ylabel=axis_label(shown))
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
