"""Figures that are fit to show, the files that they go to, and a run in a notebook."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from support import call, example

from orbitsweep import InputError, open_run
from orbitsweep.jobs.studies.grid import summary as grid_summary
from orbitsweep.results.grid_picture import grid_picture
from orbitsweep.results.report.levels import usual_range
from orbitsweep.results.report.page import _key_figures
from orbitsweep.results.report.panels import as_image, axis_label, in_view, table_panel

COAST = example("injection-errors", model__duration="10 min")["model"]
AXES = {
    "orbit.a": {"start": "7000 km", "stop": "8000 km", "count": 11},
    "orbit.i": {"start": "10 deg", "stop": "50 deg", "count": 9},
}


def labels(figure):
    return [text for axes in figure.axes for text in (axes.get_xlabel(), axes.get_ylabel(), axes.get_title())]


def test_figures_for_papers_with_the_users_levels(run, mars):
    done = run(example("mars-2028", study__depart__step="10 d", study__flight_time__step="10 d"))
    assert call("report", done.path, "--format", "svg,pdf", "--levels", "c3=9.5,11,17.25").code == 0
    assert ">17.25</text>" in Path(done.path, "plots", "pork-chop.svg").read_text()
    assert Path(done.path, "plots", "pork-chop.pdf").read_bytes().startswith(b"%PDF")
    assert Path(mars.path, "report.html").stat().st_size < 6e6
    for levels, words in (({"c4": [1, 2]}, 'no column "c4"'), ({"c3": [1]}, "2 to 60 different numbers")):
        with pytest.raises(InputError, match=words):
            done.plot(levels)


def test_a_launch_window_shows_its_objective_and_its_limits(run):
    job = example("mars-launch-period", study__objective="vinf_arrive", study__flight_time__step="10 d")
    figure = run(job).plot()["The period on the pork-chop"]
    assert {"Earth to Mars", "Arrival speed (km/s)"} <= set(labels(figure))
    assert "Pale: outside the limits" in [each.get_text() for each in figure.legends[0].get_texts()]


def test_only_a_time_is_drawn_in_hours():
    assert in_view("coast_s", 5e4) == (1 / 3600, "coast_h")
    assert in_view("momentum_km2_s", 5e4) == (1.0, "momentum_km2_s")
    assert list(map(axis_label, ["gain_km_s_km", "inertia_kg_m2"])) == ["gain (km/s/km)", "inertia (kg m²)"]


def test_a_table_that_is_cut_short_says_so():
    whole, cut = (table_panel("Burns", "", [{"n": 1}] * count, 2) for count in (2, 3))
    assert (whole.note, len(cut.rows), "first 2 rows" in cut.note) == ("", 2, True)


def test_a_grid_of_monte_carlos_is_compared_by_its_worst_point():
    summary = {"headline": ["dv_km_s"], "worst": {"dv_km_s.p99": {"case": 1, "value": 0.5}}}
    assert _key_figures(summary) == {"worst dv_km_s.p99": 0.5}


def test_no_outlier_sets_a_colour_scale():
    values = np.append(np.linspace(5.0, 6.0, 99), [-1e9, 1e9, np.nan])
    assert usual_range(values) == (5.0, 6.0)


def test_constants_and_copies_of_an_axis_are_not_drawn(run):
    model = {key: value for key, value in COAST.items() if key != "forces"}
    done = run({"model": model, "study": {"kind": "grid", "vary": AXES}}, report=True)
    page = Path(done.path, "report.html").read_text()
    assert "a_km equals orbit.a_km" in page and "e is 0.001 throughout" in page


def test_a_large_grid_stores_its_picture(run, monkeypatch):
    job = {"model": COAST, "study": {"kind": "grid", "vary": AXES}}
    plain = run(job)
    monkeypatch.setattr(grid_summary, "_MOST_UNPICTURED", 10)
    large = run(job)
    assert "pixels" in large.tables and "pixels" not in plain.tables
    made, stored = (grid_picture(each, [11, 9], each.summary["inputs"], {"a_km": 1.0}) for each in (plain, large))
    np.testing.assert_array_equal(made.values["a_km"], stored.values["a_km"])
    assert [list(each) for each in made.places.values()] == [list(each) for each in stored.places.values()]


def test_a_histogram_of_a_long_time_says_what_it_leaves_out(run, tmp_path):
    code = "def f(x):\n    return {'wait_s': 1e7 * (1 + max(x, 2)) if x > -1 else float('nan')}\n"
    (tmp_path / "f.py").write_text(code)
    model = {"kind": "python", "function": f"{tmp_path}/f.py:f", "inputs": {"x": 0.0}}
    study = {"kind": "monte-carlo", "samples": 400, "vary": {"inputs.x": {"distribution": "normal", "sigma": 1}}}
    done = run({"model": model, "study": study}, report=True)
    figure = done.plot()["Distributions"]
    assert "wait (d)" in labels(figure) and figure.axes[0].get_yscale() == "log"
    assert f"{done.summary['failed']} of the 400 cases" in Path(done.path, "report.html").read_text()


def test_many_revolutions_show_the_drift_of_the_node(run):
    orbit = {"center": "earth", "epoch": "2030-01-01", "a": "7078.137 km", "e": 0.001, "i": "98.188 deg", "mean": True}
    orbit |= {"raan": "10 deg", "argp": "0 deg", "true_anomaly": "0 deg"}
    figures = run({"model": {"kind": "coast", "orbit": orbit, "duration": "5 d", "forces": {"zonal": 2}}}).plot()
    a, _, _, node = (axes.lines[0].get_xydata() for axes in figures["Elements"].axes)
    assert np.abs(a[:, 1] - 7078.137).max() < 0.2
    assert np.polyfit(*node.T, 1)[0] == pytest.approx(360 / 365.2422, rel=5e-3)  # it is sun-synchronous
    assert "The first and last revolutions" in labels(figures["Trajectory"])


def test_a_name_in_any_script_is_never_boxes(run):
    orbits = [COAST["orbit"] | {"name": name, "e": k / 100} for k, name in enumerate(("天问一号", "Δv $x^$"))]
    figure = run({"model": COAST, "study": {"kind": "grid", "vary": {"orbit": orbits}}}).plot()["Lines"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each letter that it has to draw as a box
        assert as_image(figure).startswith(b"\x89PNG")


def test_a_notebook_shows_progress_the_answer_and_figures(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    cells = [
        "import orbitsweep\nrun = orbitsweep.run('mars-2028', 'run', report=False, settings=['study.depart.step=9 d'])",
        "run",
        "figure = run.plot({'c3': [10, 15, 20]})['Pork-chop']\nfigure.axes[0].set_title('Mine')\nfigure",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": str(tmp_path)}}).execute()
    progress, shown, figure = (cell.outputs[-1].data for cell in notebook.cells)
    assert "<progress" in progress["text/html"] and "100%" in progress["text/plain"]
    assert open_run(tmp_path / "run").summary["answer"] in shown["text/html"] and "image/png" in shown["text/html"]
    assert "image/png" in figure
