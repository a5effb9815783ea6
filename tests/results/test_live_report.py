"""The report in a real browser, and the commands that it offers."""

import re
import shlex
import time
from pathlib import Path

import numpy as np
import pytest
from browser import chromium, needs_chromium
from support import example, wait_until

import orbitsweep

pytestmark = needs_chromium
MARKUP = '<img src=x onerror="document.title=1"><b>$a$ %{x} 火星</b></script>'


@pytest.fixture(scope="module")
def session():
    with chromium() as browser:
        yield browser


@pytest.fixture
def opened(session):
    def open_report(run):
        session.driver.get(Path(run.path, "report.html").as_uri())
        return session

    yield open_report
    assert session.errors() == []
    assert session.script("return performance.getEntriesByType('resource').filter(k => /^http/.test(k.name))") == []


def run_alone(command):
    """As the command line would."""
    _, verb, job, *options = shlex.split(command)
    assert (verb, set(options[:-2:2]), options[-2]) == ("run", {"--set"}, "--out")
    return orbitsweep.run(job, options[-1], "inline", settings=options[1:-2:2], report=False)


def plot_of(holder, selector=".js-plotly-plot"):
    return holder.find_element("css selector", selector)


def test_a_porkchop_gives_its_cells_and_follows_a_limit(opened, mars):
    browser, cells = opened(mars), mars.table("cells")
    holder, cell = browser.live("Pork-chop"), cells.query("depart_mjd_tdb == 62120 and flight_time_d == 250").iloc[0]
    plot = plot_of(holder)
    zoom = {"xaxis.range": ["2028-12-01", "2028-12-31"], "yaxis.range": [230, 270]}
    browser.script("return Plotly.relayout(...arguments).then(() => 0)", plot, zoom)
    place = plot, "2028-12-15", 250
    tip = browser.hover(*place, "Departure: 2028-12-15\n", "Flight time (d): 250\n")
    assert f"C3 (km²/s²): {cell.c3_km2_s2:.4f}\n" in tip
    assert f"Arrival speed (km/s): {cell.vinf_arrive_km_s:.5f}\n" in tip

    alone = run_alone(browser.pick(*place))
    assert alone.summary["best"]["c3_km2_s2"] == pytest.approx(cell.c3_km2_s2, rel=1e-9)

    slider = browser.find("[data-column=c3_km2_s2] [type=range][aria-label^=Greatest]")
    browser.in_view(slider).click()  # at its middle
    most = float(slider.get_attribute("value"))
    browser.wait_for(".feasible", f"{(cells.c3_km2_s2.round(4) <= most).sum():,} of the {len(cells):,} cells")
    browser.find("[data-column=dla_deg] [type=number][aria-label^=Greatest]").send_keys("20")
    within = cells[(cells.c3_km2_s2.round(4) <= most) & (cells.dla_deg.round(5) <= 20)]
    browser.wait_for(".feasible", f"{len(within):,} of the", f"C3 (km²/s²): {within.c3_km2_s2.min():.4f};")
    veiled = browser.script("return arguments[0].data[1].z.flatMap(row => [...row]).filter(k => k === 1).length", plot)
    assert veiled == len(cells) - len(within)
    plot_of(holder, "option:nth-child(2)").click()
    browser.wait_for(".feasible", f"Arrival speed (km/s): {within.vinf_arrive_km_s.min():.5f};")


def test_a_launch_windows_other_rules_hold_when_a_limit_is_widened(opened, run):
    job = example("mars-launch-period", study__types=[1], study__flight_time__step="5 d", study__depart__step="3 d")
    browser = opened(done := run(job, report=True))
    plot, cells = plot_of(browser.live("The period")), done.table("overview")
    for box in browser.find_all("[data-column=dla_deg] [type=number]"):
        browser.script("arguments[0].value = ''; arguments[0].oninput()", box)
    within = cells.query("type == 1 and vinf_arrive_km_s <= 3")
    browser.wait_for(".feasible", f"{len(within):,} of the", f"C3 (km²/s²): {within.c3_km2_s2.min():.4f};")
    cell = cells[cells.feasible].iloc[-3]
    place = plot, str(cell.depart_utc)[:19], cell.flight_time_d
    browser.hover(*place, "Type: 1")
    alone = run_alone(browser.pick(*place))
    assert alone.summary["best"]["worst_c3_km2_s2"] == pytest.approx(cell.c3_km2_s2, rel=1e-9)


def test_samples_are_brushed_and_replayed_and_tables_sort(opened, run):
    done = run(example("injection-errors", study__samples=300), report=True)
    browser, cases = opened(done), done.table("cases")
    holder, (x, y) = browser.live("Explore the samples"), ("deviation_radial_km", "deviation_along_km")
    scatter, lines = plot_of(holder, ".scatter"), plot_of(holder, ".parallel")

    def middle_of_a_gap(values):
        ordered = np.sort(values)[5:-50]
        return ordered[np.diff(ordered).argmax() :][:2].mean()

    edge = middle_of_a_gap(cases[y])
    corners = browser.pixel(scatter, cases[x].min() - 0.5, edge), browser.pixel(scatter, cases[x].max() + 0.5, 2000)
    browser.mouse(corners[0], np.mean(corners, axis=0).tolist(), corners[1], press=True)
    browser.wait_for(".brushed", f"{(cases[y] > edge).sum()} of 300 rows")
    cut = middle_of_a_gap(cases[x])
    share = (cut - cases[x].min()) / np.ptp(cases[x])
    time.sleep(0.4)  # or plotly takes the two drags for a double click
    browser.mouse(
        *(browser.pixel(lines, across, up) for across, up in ((-0.2, share), (0, 0), (0.2, -0.1))), press=True
    )
    browser.wait_for(".brushed", f"{((cases[y] > edge) & (cases[x] < cut)).sum()} of 300 rows")

    far = cases.loc[cases[x].idxmin()]
    place = scatter, far[x], far[y]
    browser.hover(*place, f"case: {far.case}\n")
    assert run_alone(browser.pick(*place)).summary["best"][x] == far[x]

    browser.in_view(browser.driver.find_element("xpath", "//th[.='mean']")).click()
    means = [float(each.text) for each in browser.driver.find_elements("xpath", "//table[.//th='mean']//td[2]")]
    assert means == sorted(means) and len(means) == len(done.summary["statistics"])


def test_a_grid_gives_its_cases(opened, run):
    vary = {
        "orbit.i": [f"{k} deg" for k in range(50, 5, -5)],
        "orbit.a": {"start": "7000 km", "stop": "8000 km", "count": 11},
    }
    model = example("injection-errors", model__duration="10 min")["model"]
    done = run({"model": model, "study": {"kind": "grid", "vary": vary}}, report=True)
    browser, case = opened(done), done.table("cases").iloc[25]
    plot = plot_of(browser.live("Heat maps"))
    place = plot, case["orbit.a_km"], case["orbit.i_deg"]
    browser.hover(*place, "Case 25\n")
    alone = run_alone(browser.pick(*place))
    assert (alone.summary["best"]["x_km"], "trajectory" in alone.tables) == (case.x_km, True)


def test_a_trajectory_turns_and_its_names_stay_text(opened, run):
    job = example("hohmann", name=MARKUP)
    name = next(name for name, each in job["model"]["segments"].items() if each["kind"] == "propagate")
    job["model"]["segments"]["火星"] = job["model"]["segments"][name]
    job["model"]["sequence"].append("火星")
    browser = opened(run(job, report=True))
    assert "火星" in browser.live("Trajectory").text
    plot = plot_of(browser.live("In three dimensions"))

    def drawn():
        return browser.script("return arguments[0].data[3].x[0]", plot)

    before, (x, y) = drawn(), browser.pixel(plot, 0, 0)
    browser.mouse((x, y), (x + 60, y), press=True)
    wait_until(lambda: drawn() != before)
    assert browser.driver.title == MARKUP


def test_labels_stay_text_in_plots_and_tips(opened, run):
    orbits = [example("injection-errors")["model"]["orbit"] | {"name": f"{MARKUP}{k}", "e": k / 100} for k in range(3)]
    model = example("injection-errors", model__duration="10 min")["model"]
    browser = opened(run({"model": model, "study": {"kind": "grid", "vary": {"orbit": orbits}}}, report=True))
    for title in ("Lines", "Explore the cases"):
        assert "<img src=x" in browser.live(title).text
    assert browser.find_all(".live img, .live a[href], .live b") == []
    assert not re.fullmatch(r"\d", browser.driver.title)
