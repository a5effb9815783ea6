import numpy as np
import pytest
from lifetimes import EVERY_FORCE, GTO, ORBITS, air, lifetimes, orbit
from scipy import integrate
from support import changed, example
from truth import reference

from orbitsweep.core.bodies import EARTH

LOW = {"kind": "lifetime", "orbit": orbit(330, 330, 51.6), "forces": air(0.01)}


@pytest.mark.parametrize("name", ["Starshine 1", "Starshine 3"])
def test_the_starshines_come_down_when_they_did(name):
    flown = reference("flown-orbits")["lifetimes"][name]
    start = orbit(flown["altitude_km"], flown["altitude_km"], flown["i_deg"], epoch=flown["start"]) | {"mean": True}
    drag = {"atmosphere": "nrlmsise-00", "cd": flown["cd"], "area": f"{np.pi * flown['diameter_m'] ** 2 / 4} m^2"}
    days = lifetimes(start, {"zonal": 4, "drag": drag, "mass": f"{flown['mass_kg']} kg"})[0]
    assert days == pytest.approx(flown["flown_days"], rel=0.2)


@pytest.mark.parametrize("name", list(ORBITS)[1:])
def test_averaging_against_full_integration(name):
    assert lifetimes(*ORBITS[name]) == pytest.approx(lifetimes(*ORBITS[name], averaging=False), rel=0.03)


def test_a_gto_against_full_integration():
    assert lifetimes(GTO, EVERY_FORCE) == pytest.approx(lifetimes(GTO, EVERY_FORCE, averaging=False), rel=0.1)


def test_a_circle_in_still_air_against_a_quadrature():
    drag = {"area_to_mass": "0.01 m^2/kg", "density": "3e-12 kg/m^3", "scale_height": "50 km", "corotating": False}

    def seconds_a_km(a):
        return 1 / (2.2e-8 * 3e-3 * np.exp((EARTH.radius + 400 - a) / 50) * np.sqrt(EARTH.mu * a))

    expected = integrate.quad(seconds_a_km, EARTH.radius + 120, EARTH.radius + 500)[0] / 86400
    assert lifetimes(orbit(500, 500, 30), {"drag": drag})[0] == pytest.approx(expected, rel=1e-4)


def test_a_case_does_not_depend_on_its_neighbours():
    values = {"orbit.a": np.array([6700.0, 6480, 6760, 6530, 6720]), "orbit.epoch": np.array([0, 1, 9, 3, 2.5]) * 1e8}
    together = lifetimes(LOW["orbit"], LOW["forces"], values)
    alone = [lifetimes(LOW["orbit"], LOW["forces"], {k: v[n : n + 1] for k, v in values.items()})[0] for n in range(5)]
    assert together.tolist() == alone
    assert together[1] == 0


def test_stronger_cycles_shorten_only_the_lives_to_come():
    scales = {"forces.drag.solar_cycle_scale": np.array([0.6, 1.0, 1.5])}
    past, coming = (
        lifetimes(orbit(420, 420, 60, epoch=epoch), air(0.02), scales) for epoch in ("2013-01-01", "2034-01-01")
    )
    assert np.ptp(past) == 0
    assert coming[0] > 1.3 * coming[1] > 1.3**2 * coming[2]


def test_the_report_shows_the_decay_and_the_probability_by_year(run):
    done = run(example("cubesat-lifetime", study__samples=24, model__orbit__a="6850 km"), report=True)
    days, by_year = done.table("cases").lifetime_d, done.table("probability_of_reentry")
    assert by_year.probability.tolist() == [np.mean(days <= 365.25 * years) for years in by_year.time_yr]
    assert by_year.probability.iloc[-1] == 1
    decay = done.table("nominal_decay")
    assert decay.iloc[0, :3].tolist() == pytest.approx([0, 6850 * 0.999 - EARTH.radius, 6850 * 1.001 - EARTH.radius])
    assert decay.time_d.is_monotonic_increasing
    assert days.min() < decay.time_d.iloc[-1] < days.max()
    assert decay.periapsis_altitude_km.iloc[-1] < 130
    assert any("forecast" in text and "Ap is taken as 13" in text for text in done.summary["warnings"])


@pytest.mark.parametrize(("limit", "unknown"), [("60 d", False), ("70 d", True)])
def test_an_orbit_that_outlasts_max_duration_is_never_counted_as_down(run, limit, unknown):
    vary = {"forces.drag.cd": {"distribution": "uniform", "min": 1, "max": 4}}
    study = {"kind": "monte-carlo", "samples": 16, "vary": vary, "success": {"lifetime": {"max": limit}}}
    done = run({"model": LOW | {"max_duration": "60 d"}, "study": study})
    rows, success = done.table("cases"), done.summary["success"]
    up = rows[rows.reentered == 0]
    assert 0 < len(up) < 16
    assert (success["count"], success["unknown"]) == (16 - len(up), len(up) * unknown)
    assert up.reentry_utc.isna().all()
    assert (up.lifetime_d > 60).all()
    assert done.table("probability_of_reentry").time_yr.max() * 365.25 <= 60.001
    assert any("outlasts max_duration" in text for text in done.summary["warnings"])


def test_a_lunar_orbit_falls_when_a_coast_does(run):
    job = example("lunar-orbit-lifetime", model__orbit__a="1765 km", model__forces__gravity={"degree": 12})
    coast = {key: job["model"][key] for key in ("orbit", "forces")} | {"kind": "coast", "duration": "1 yr"}
    life, impact = (run(each).table("cases").iloc[0] for each in (job, {"model": coast}))
    assert (life.reentered, impact.status) == (1, "impact")
    assert life.lifetime_d * 86400 == pytest.approx(impact.impact_time_s, abs=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reentry_altitude": "400 km"}, "model.reentry_altitude: is 400 km, and the orbit starts at 330 km"),
        ({"forces__thrust": {"force": "1 N", "isp": "300 s"}}, "model.forces.thrust: is not for a lifetime"),
        ({"max_duration": "900 yr", "forces__bodies": ["moon"]}, "model.max_duration: needs the third bodies"),
    ],
)
def test_bad_lifetimes(refusal, changes, message):
    assert message in refusal({"model": changed(LOW, **changes)})
