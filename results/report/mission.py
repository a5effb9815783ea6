"""The panels of a plan of manoeuvres: its burns, its segments and its solvers."""

from typing import Any

from ..run import Run
from .panels import Panel, literal, new_figure

_MOST_SOLVES = 14


def burn_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    burns = run.top(table, 100)
    hidden = ("x_km", "y_km", "z_km", "epoch_mjd_tdb", "dv_x_km_s", "dv_y_km_s", "dv_z_km_s")
    return [Panel("Burns", rows=burns.select([name for name in burns.column_names if name not in hidden]).to_pylist())]


def segment_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    shown = ["segment", "kind", "end_utc", "duration_s", "center", "mass_kg"]
    return [Panel("Segments", "In the order in which they end.", rows=run.top(table, 200).select(shown).to_pylist())]


def iteration_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    errors = run.table(table, where="item == 'error_over_tolerance' and kept")
    figure, (axes,) = new_figure(height=3.6)
    for _, solve in list(errors.groupby((errors["iteration"] == 0).cumsum()))[:_MOST_SOLVES]:
        axes.semilogy(solve["iteration"], solve["value"].clip(lower=1e-6), ".-", label=literal(solve["target"].iloc[0]))
    axes.axhline(1.0, color="black", linestyle="dashed", linewidth=0.7)
    axes.set(xlabel="Iteration", ylabel="Worst error over its tolerance")
    axes.legend(fontsize=8)
    return [Panel("Solvers", figure=figure)]
