"""The promise that a program written against commit 6183248 keeps working. Add to this file; never edit it to pass."""

import inspect
import re

import numpy as np
import pytest
import tomli_w
from serving import Service
from support import call, changed, earth_orbit, example, without_none

import orbitsweep

PARAMETERS = {
    "run": "job out engine workers address settings report progress shard_timeout",
    "open_run": "path",
    "lambert": "mu r1 r2 tof revolutions branch normal long_way",
    "kepler": "mu r v dt",
    "propagate": "states duration forces epoch tolerance",
    "Client": "server token",
    "Client.submit": "self job settings key",
    "Client.jobs": "self",
    "Client.table": "self job_id name columns where",
    "Client.fetch": "self job_id out",
    **{f"Client.{name}": "self job_id" for name in ("status", "wait", "cancel", "resume", "summary")},
    **{f"Run.{name}": "self name columns where" for name in ("table", "batches", "arrow")},
    "Run.top": "self name count sort where columns",
}
FLAGS = {
    "run": "--out --set --engine --workers --address --shard-timeout --no-report --quiet",
    "check": "--set",
    "examples": "",
    "status": "--server --token-file",
    "show": "--table --where --columns --sort --top",
    "report": "",
    "export": "--to --table --where",
    "serve": "--root --host --port --address --allow-code --max-queue --max-cases",
    "submit": "--server --token-file --set --wait --key",
    "cancel": "--server --token-file",
    "resume": "--server --token-file",
    "fetch": "--server --token-file --out",
}


@pytest.mark.parametrize("name", PARAMETERS)
def test_parameters_keep_their_names_and_order(name):
    found = orbitsweep
    for part in name.split("."):
        found = getattr(found, part)
    released, now = PARAMETERS[name].split(), list(inspect.signature(found).parameters.values())
    assert [each.name for each in now[: len(released)]] == released
    assert all(each.default is not each.empty for each in now[len(released) :])


@pytest.mark.parametrize("command", FLAGS)
def test_commands_keep_their_flags(command):
    reply = call(command, "--help")
    assert reply.code == 0
    assert set(FLAGS[command].split()) <= set(re.findall(r"--[\w-]+", reply.out))


def test_a_program_of_kernels():
    mu, r1, r2 = 398600.4418, [7000, 0, 0], [0, 9000, 500]
    arc = orbitsweep.lambert(mu, r1, r2, tof=[1800, -1], revolutions=0, branch="small_a", normal=(0, 0, 1))
    assert (arc.ok.tolist(), arc.status.tolist()) == ([True, False], ["ok", "flight_time_not_positive"])
    r, v = orbitsweep.kepler(mu, r1, arc.v1[0], 1800)
    np.testing.assert_allclose([r, v], [r2, arc.v2[0]], atol=1e-8)
    end = orbitsweep.propagate([[7000, 0, 0, 0, 7.5, 1], [7000, 0, 0, 0, 5, 1]], 86400, {"zonal": 4}, "2027-01-01")
    assert (end.status.tolist(), end.ok.tolist(), end.states.shape) == (["ok", "impact"], [True, False], (2, 6))
    assert (end.elapsed[0], end.mass[0], end.lowest[0] < 7000) == (86400, 1, True)
    with pytest.raises(orbitsweep.InputError):
        orbitsweep.run({"model": {"kind": "none"}})
    assert (issubclass(orbitsweep.InputError, ValueError), issubclass(orbitsweep.RunError, RuntimeError)) == (True,) * 2


def test_a_program_of_routes(released):
    service = Service(released / "service")
    try:
        settings = ["study.depart.step=30 d", "study.flight_time.step=50 d"]
        sent = service.http.post("/v1/jobs", json={"example": "mars-2028", "name": "mars", "settings": settings})
        assert sent.status_code == 201
        assert sent.json().keys() >= {"id", "name", "state", "error", "cases", "cases_done", "statuses", "tables"}
        job = f"/v1/jobs/{sent.json()['id']}"
        best = service.client.wait(sent.json()["id"])["best"]
        for route in (
            "",
            "/summary",
            "/report",
            "/files",
            "/files/job.toml",
            "/tables/cells?columns=type&where=type>1",
        ):
            assert service.http.get(job + route).status_code == 200
        assert service.http.get(f"{job}/tables/cells?format=json&sort=c3_km2_s2&top=1").json() == [best]
        assert [service.http.post(f"{job}/{verb}").json()["state"] for verb in ("cancel", "resume")] == ["done"] * 2
        assert "mars-2028" in service.http.get("/v1/examples").json()
        assert [service.http.get(route).status_code for route in ("/v1/jobs", "/v1/openapi.json")] == [200, 200]
        assert service.http.get("/v1/jobs/none").status_code == 404
        assert service.http.post("/v1/jobs", json={"job": "["}).status_code == 422
        assert service.http.get("/v1/jobs", headers={"Authorization": ""}).status_code == 401
    finally:
        service.end()


def test_the_released_examples_are_accepted(released):
    jobs = sorted((released / "examples").glob("*.toml"))
    assert len(jobs) == 26
    assert [job.name for job in jobs if call("check", job, "--no-timing").code] == []


STATE = {"center": "earth", "epoch": "2027-01-01", "position": ["7000 km", "0 km", "0 km"]}
STATE |= {"velocity": ["0 km/s", "7.5 km/s", "1 km/s"], "frame": "icrf", "name": "probe"}
SIX = ["1 km"] * 3 + ["1 m/s"] * 3
BY_PERIAPSIS = {key: value for key, value in earth_orbit().items() if key not in ("a", "true_anomaly")}
BY_PERIAPSIS |= {"periapsis_radius": "7000 km", "mean_anomaly": "5 deg", "offset": SIX, "offset_rtn": SIX}
DRAG = {"area": "1 m^2", "cd": 2, "density": "1e-12 kg/m^3", "altitude": "450 km", "scale_height": "60 km"}
FORCES = {
    "gravity": {"degree": 4, "order": 2},
    "bodies": ["sun", "moon"],
    "radiation": {"area_to_mass": "0.01 m^2/kg", "cr": 1.2, "pressure": "4.5e-6 Pa", "shadow": "cylindrical"},
    "drag": DRAG | {"corotating": False},
    "thrust": {"force": "1 N", "isp": "300 s", "direction": [0, 1, 0], "axes": "rtn"},
    "mass": "100 kg",
    "tolerance": 1e-10,
}
CONSTANTS = {"zonal": 4, "mu": "398600 km^3/s^2", "radius": "6378 km", "j2": 1e-3, "j3": -2e-6, "j4": -1e-6}
COAST = {"kind": "coast", "orbit": BY_PERIAPSIS, "duration": "1 h"}
CRAFT = {"mass": "900 kg", "dry_mass": "100 kg", "drag_area": "1 m^2", "cd": 2, "radiation_area": "1 m^2", "cr": 1}
BURN = dict.fromkeys("vncrtxyz", "1 m/s") | {"magnitude_error": 0.01, "pointing_error": ["1 deg"] * 2}
EVENT = {"event": "altitude", "value": "630 km", "direction": "rising", "count": 2, "interval": "1 min"}
SEGMENTS = {
    "start": {"kind": "initial", "orbit": STATE} | CRAFT,
    "refill": {"kind": "update", "propellant": "500 kg"},
    "wait": {"kind": "propagate", "until": [EVENT, {"epoch": "2027-01-02"}], "max_duration": "2 d"},
    "kick": {"kind": "maneuver", "fixed_error": ["1 mm/s"] * 3, "center": "earth"} | BURN,
    "push": {"kind": "maneuver", "v": "1 m/s", "thrust": "9 N", "isp": "300 s", "steering": "rtn", "forces": {}},
    "meet": {"kind": "lambert", "craft": "other", "duration": "3 h", "revolutions": 1, "branch": "large_a"},
    "stay": {"kind": "hold", "body": "earth", "duration": "1 min"},
    "back": {"kind": "backward", "sequence": ["stay", "leave"]},
    "leave": {"kind": "return"},
    "end": {"kind": "stop"},
    "aim": {
        "kind": "target",
        "sequence": ["kick"],
        "vary": [{"field": "kick.v", "min": "0 m/s", "max": "9 m/s", "max_step": "1 m/s"}],
        "achieve": [{"quantity": "period", "min": "1 h", "max": "2 h"}],
        "minimize": {"quantity": "dv_total"},
        "solver": "sqp",
        "iterations": 20,
        "derivatives": "central",
    },
}
REPORT = {
    "rise": {"quantity": "difference", "of": "semi_major_axis", "since": "start", "mean": True},
    "apart": {"quantity": "relative_declination", "other_body": "moon"},
}
MISSION = {"kind": "mission", "segments": SEGMENTS, "craft": {"other": BY_PERIAPSIS}, "report": REPORT}
MISSION["sequence"] = ["start", "refill", "wait", "aim", "push", "meet", "back", "end"]
STEERING = {"launch_u": 0.5, "launch_v": 0.5, "burn_shares": [0.5] * 5, "flyby_angles": ["1 deg"] * 4}
ISLANDS = {"method": ["de-rand-1-bin", "ga-binary"], "islands": 2, "population": 20, "evaluations": 4000, "time": "9 s"}
ISLANDS |= {"target": "5 km/s", "topology": "full", "migrants": 2, "epoch": 9, "weight": 0.5, "crossover": 0.5}
ISLANDS |= {"mutation": 0.1, "bits": 16, "polish": 1, "objective": "dv_total", "maximize": False}
DRAWS = {
    "orbit.e": {"distribution": "triangular", "min": 0, "mode": 0.001, "max": 0.01},
    "orbit.i": {"distribution": "truncated-normal", "mean": "1 deg", "sigma": "1 deg", "min": "0 deg"},
    "duration": {"distribution": "log-normal", "median": "1 h", "sigma": 0.1},
    "pair": {"fields": ["orbit.raan", "orbit.argp"], "covariance": [[1, 0], [0, 1]], "units": ["deg", "deg"]},
    "orbit": {"axes": "inertial", "sigma": SIX, "correlation": np.eye(6).tolist()},
}
ARRIVALS = {"start": "2027-06-01", "stop": "2027-12-01", "count": 9}
WINDOW = {"flight_time": None, "arrive": ARRIVALS, "arrival": "fixed", "spacing": "2 yr", "keep_cells": True}
WINDOW |= {"parking": {"altitude": "200 km"}, "capture": {"altitude": "400 km", "apoapsis_altitude": "9000 km"}}
WINDOW |= {"objective": "dv_total", "targets": ["mars", "venus"]}
IN_UNITS = {"center": "earth", "initial_radius": "7000 km", "final_radius": "9000 km", "thrust": "500 N"}
IN_UNITS |= {"kind": "min-time", "mass": "1 t", "isp": "3000 s", "final_eccentricity": 0.1, "design": [0, 0, 0.5]}
OWN_SYSTEM = {"kind": "optimal-control", "system": "python", "initial": {"x": 0}, "final": {"x": 1}, "time": [1, 9]}
OWN_SYSTEM |= {"controls": {"u": [-1, 1]}, "bounds": {"x": [0, 2]}, "intervals": 4, "nodes": 3, "tolerance": 1e-5}
OWN_SYSTEM |= dict.fromkeys(("rates", "path", "running_cost"), "own.py:along") | {"files": ["rows.csv"]}
OWN_SYSTEM |= dict.fromkeys(("end", "final_cost"), "own.py:at_end")
OWN_CODE = "def along(x, u, t):\n    return [u[0]]\ndef at_end(x, t):\n    return [t]\ndef y(x):\n    return {'y': x}\n"
FUNCTION = {"kind": "python", "function": "own.py:y", "inputs": {"x": 1}, "outputs": ["y"], "files": ["rows.csv"]}


def over(model, **study):
    return {"name": "a name", "seed": 1, "model": model, "study": study}


def update(name, **tables):
    return changed(example(name), **{f"{t}__{key}": value for t in tables for key, value in tables[t].items()})


OTHER_KEYS = {
    "forces": {"model": COAST | {"orbit": STATE, "forces": FORCES, "escape_radius": "1e6 km"}},
    "constants": {"model": COAST | {"forces": CONSTANTS}},
    "mission": {"model": MISSION},
    "transfer": update(
        "geo-porkchop",
        model={"center": "earth", "min_revolutions": 1, "direction": "retrograde"},
        study={"branches": "all", "columns": ["dv_total"], "limits": {"dv_total": {"max": "9 km/s"}}},
    ),
    "launch-window": update("mars-launch-period", model={"target": None}, study=WINDOW),
    "tour": update("cassini2", model=STEERING | {"arrival": "flyby"}, study=ISLANDS),
    "rendezvous": update(
        "geo-rendezvous",
        model={"dv_limit": "1 km/s", "min_altitude": "1 km", "aim": SIX[:3], "max_revolutions": 3}
        | {"offsets_from": "orbits"},
        study={"method": "sqp", "iterations": 9, "constraints": {"last_burn": {"max": "20 h"}}},
    ),
    "start-from": update("geo-rendezvous", study={"start_from": "finished/optimize-rendezvous"}),
    "design": {"model": example("geo-rendezvous", model__design="finished/optimize-rendezvous")["model"]},
    "low-thrust": update("low-thrust-mars", model={"launch_vinf": "1 km/s", "arrival": "flyby"}),
    "min-time": {"model": IN_UNITS},
    "free-direction": update("single-axis", model={"system": "free-direction", "attitude": None, "bound": "per-axis"}),
    "own-system": over(OWN_SYSTEM, kind="optimize"),
    "rows": over(FUNCTION, kind="grid", rows="rows.csv"),
    "zip": over(COAST, kind="grid", combine="zip", vary={"orbit.e": [0, 0.1], "duration": ["1 h", "2 h"]}),
    "draws": over(COAST, kind="monte-carlo", samples=9, sampler="latin-hypercube", replay=2, vary=DRAWS),
    "a in place of periapsis_radius": over(COAST, kind="grid", vary={"orbit.a": ["7000 km", "8000 km"]}),
    "mean in place of true anomaly": over(
        COAST | {"orbit": earth_orbit()}, kind="grid", vary={"orbit.mean_anomaly": ["0 deg", "9 deg"]}
    ),
    "area_to_mass in place of area": over(
        COAST | {"forces": FORCES}, kind="grid", vary={"forces.drag.area_to_mass": ["1 m^2/kg", "2 m^2/kg"]}
    ),
}


@pytest.mark.parametrize("name", OTHER_KEYS)
def test_the_keys_that_no_example_writes_are_accepted(name, released):
    (released / "own.py").write_text(OWN_CODE)
    (released / "rows.csv").write_text("inputs.x\n1\n2\n")
    (released / "job.toml").write_text(tomli_w.dumps(without_none(OTHER_KEYS[name])))
    reply = call("check", released / "job.toml")
    assert reply.code == 0, reply.err
