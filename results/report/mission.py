"""The panels of a plan of manoeuvres: its burns, segments, solvers, eclipses and contacts."""

from typing import Any

from ..run import Run
from .fonts import literal
from .panels import Panel, calendar, new_figure, table_panel, use_calendar

_MOST_BURNS, _MOST_SEGMENTS, _MOST_SOLVES, _MOST_SPELLS = 100, 200, 14, 30


def burn_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    burns = run.top(table, _MOST_BURNS + 1)
    hidden = ("x_km", "y_km", "z_km", "epoch_mjd_tdb", "dv_x_km_s", "dv_y_km_s", "dv_z_km_s")
    rows = burns.select([name for name in burns.column_names if name not in hidden]).to_pylist()
    return [table_panel("Burns", "", [dict(map(_in_m_s, row.items())) for row in rows], _MOST_BURNS)] * bool(rows)


def _in_m_s(cell: tuple[str, Any]) -> tuple[str, Any]:
    """To a nanometre a second, so that rounding reads as 0."""
    name, value = cell
    return (name.removesuffix("_km_s") + "_m_s", round(1e3 * value, 9) + 0.0) if name.endswith("_km_s") else cell


def eclipse_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    return _spell_panels(run, table, "body", ["umbra_s"])


def contact_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    return _spell_panels(run, table, "station", [])


def _spell_panels(run: Run, table: str, cause: str, more: list[str]) -> list[Panel]:
    spells = run.table(table)
    if spells.empty:
        return []
    figure, (axes,) = new_figure(height=3.2)
    for name, own in spells.groupby(cause):
        axes.plot(calendar(own["start_mjd_tdb"]), own["duration_s"] / 60.0, "o", markersize=4, label=literal(name))
    axes.set(ylabel="Duration (min)", ylim=(0, None))
    axes.legend(fontsize=8)
    use_calendar(axes.xaxis, 6)
    rows = run.top(table, _MOST_SPELLS).select([cause, "start_utc", "end_utc", "duration_s", *more, "whole"])
    note = f"The first {len(rows)} of {len(spells):,}. The longest lasts {spells['duration_s'].max():,.1f} s."
    return [Panel(table.title(), note, figure if len(spells) > 2 else None, rows.to_pylist())]


def segment_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    shown = ["segment", "kind", "end_utc", "duration_s", "center", "mass_kg", *{"stopped_by"} & set(run.columns(table))]
    rows = run.top(table, _MOST_SEGMENTS + 1).select(shown).to_pylist()
    return [table_panel("Segments", "In the order in which they end.", rows, _MOST_SEGMENTS)]


def iteration_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    errors = run.table(table, where="item == 'error_over_tolerance' and kept")
    figure, (axes,) = new_figure(height=3.6)
    colours: dict[str, str] = {}
    solves = list(errors.groupby((errors["iteration"] == 0).cumsum()))
    for _, solve in solves[:_MOST_SOLVES]:
        name = literal(solve["target"].iloc[0])
        style = {"label": None if name in colours else name, "color": colours.setdefault(name, f"C{len(colours)}")}
        axes.semilogy(solve["iteration"], solve["value"].clip(lower=1e-6), ".-", **style)
    axes.axhline(1.0, color="black", linestyle="dashed", linewidth=0.7)
    axes.set(xlabel="Iteration", ylabel="Worst error over its tolerance")
    axes.legend(fontsize=8)
    return [Panel("Solvers", f"The first {_MOST_SOLVES} of {len(solves):,}." * (len(solves) > _MOST_SOLVES), figure)]
