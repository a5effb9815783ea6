"""What a summary of the first release does not say about its columns and tables, worked out from their names."""

from typing import Any

from ..run import Run

_DRAWN_BY_NAME = ("burns", "trajectory", "views", "segments", "iterations", "primer")
_NAMED = {
    "c3_km2_s2": ("C3", "km^2/s^2"),
    "dv_total_km_s": ("total dv", "km/s"),
    "dv_depart_km_s": ("departure dv", "km/s"),
    "vinf_arrive_km_s": ("arrival speed", "km/s"),
    "dla_deg": ("DLA", "deg"),
    "delivered_mass_kg": ("delivered mass", "kg"),
}
_ABOUT_THE_SUN = {
    "maps": {"c3_km2_s2": 5.0, "vinf_arrive_km_s": 3.0},
    "contours": {"vinf_arrive_km_s": None, "dla_deg": [-50, -28.5, 0, 28.5, 50]},
}
_ABOUT_A_PLANET = {"maps": {"dv_total_km_s": 20.0, "dv_depart_km_s": 20.0}, "contours": {}}


def upgraded(run: Run, summary: dict[str, Any]) -> dict[str, Any]:
    """The summary with the keys that the report reads. The folder is not changed."""
    if "outputs" in summary:
        return summary
    outputs = {name: {"residual": name.startswith("miss")} for name in summary.get("headline", ())}
    outputs |= {name: {"label": label, "unit": unit} for name, (label, unit) in _NAMED.items()}
    drawings: dict[str, Any] = {name: {"kind": name} for name in _DRAWN_BY_NAME if name in run.tables}
    if "profile" in run.tables:
        drawings["profile"] = {"kind": "curves", "plots": _plots(run.columns("profile")[1:])}
    cost = summary.get("cost", "c3_km2_s2")
    added = {"warnings": [], "outputs": outputs, "drawings": drawings, "cost": cost}
    added["picture"] = _ABOUT_THE_SUN if cost == "c3_km2_s2" else _ABOUT_A_PLANET
    if "days" in run.tables:
        added["across_period"] = [name for name in _NAMED if name in run.columns("days") and name != "dv_depart_km_s"]
    return summary | added


def _plots(columns: list[str]) -> list[dict[str, Any]]:
    """Columns are grouped by their first word."""
    plots: dict[str, dict[str, Any]] = {}
    for name in columns:
        word = name.split("_")[0]
        plot = plots.setdefault(word, {"label": word, "columns": [], "limit": None})
        if name.startswith(f"{word}_limit"):
            plot["limit"] = name
        else:
            plot["columns"].append(name)
    return list(plots.values())
