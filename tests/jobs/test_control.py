import itertools

import numpy as np
import pytest
from numpy.linalg import norm
from oem import OrbitEphemerisMessage
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support import ROOT, call, changed, example
from truth import reference

import orbitsweep
from orbitsweep.core.control.collocation import System, collocate
from orbitsweep.core.control.synthesis import synthesize
from orbitsweep.core.search.scores import Scores
from orbitsweep.core.search.sqp import descend
from orbitsweep.jobs.job import load_job

LOW_THRUST, CONTROL = reference("low-thrust"), reference("optimal-control")
STATE = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]
FREE_DIRECTION = example("single-axis", model__system="free-direction", model__attitude=None)


def at_papers_dates(target, reading="literal"):
    def orbit(name):
        given = LOW_THRUST["elements"][reading][name]
        angles = {"i": "i_deg", "raan": "node_deg", "argp": "argp_deg", "mean_anomaly": "M_deg"}
        table = {"center": "sun", "epoch": f"MJD {given['epoch_mjd']} TDB", "a": f"{given['a_au']} au", "e": given["e"]}
        return table | {key: f"{given[column]} deg" for key, column in angles.items()}

    paper, job = LOW_THRUST["paper"][target], example("low-thrust-mars", study__starts=2, study__polish=1)
    job["model"] |= {"origin": orbit("earth"), "target": orbit(target), "segments": paper["N"]}
    return changed(job, model__depart=f"MJD {paper['t0']} TDB", model__flight_time=f"{paper['tof']} d")


@pytest.fixture(scope="module")
def to_mars(tmp_path_factory):
    return orbitsweep.run(at_papers_dates("mars"), tmp_path_factory.mktemp("mars") / "run", "inline")


def test_low_thrust_at_the_papers_dates_against_ipopt(run, to_mars):
    found = [
        done.summary["best"]["dv_total_km_s"]
        for done in (run(at_papers_dates("ml")), to_mars, run(at_papers_dates("venus")))
    ]
    assert found == pytest.approx([4.4199, 5.6954, 5.7296], abs=0.002)


def powered(mu, exhaust, state, times, thrusts):
    def rates(time, y):
        thrust = np.array([np.interp(time, times, part) for part in thrusts.T])
        return [*y[3:6], *(thrust / y[6] - mu * y[:3] / norm(y[:3]) ** 3), -norm(thrust) / exhaust]

    for span in itertools.pairwise(times):
        state = solve_ivp(rates, span, state, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    return state


def test_the_stored_thrust_table_flies_with_scipy(to_mars):
    nodes, path = to_mars.table("thrust"), to_mars.table("trajectory").groupby("craft")[STATE]
    thrusts = nodes[["thrust_x_n", "thrust_y_n", "thrust_z_n"]].to_numpy()
    end = powered(
        132712440041.27942,
        3000 * 9.80665e-3,
        [*path.first().loc["Origin"], 1000],
        nodes.time_s.to_numpy(),
        1e-3 * thrusts,
    )
    miss = end[:6] - path.last().loc["Target"].to_numpy()
    assert norm(miss[:3]) < 1
    assert norm(miss[3:]) < 1e-3
    assert norm(thrusts, axis=1).max() <= 0.3
    assert end[6] == pytest.approx(to_mars.summary["best"]["final_mass_kg"], abs=1e-6)


def test_the_oem_package_reads_the_export(to_mars, tmp_path):
    assert call("export", to_mars.path, "--table", "trajectory", "--to", tmp_path / "mars.oem").code == 0
    states = OrbitEphemerisMessage.open(tmp_path / "mars.oem").states
    path = to_mars.table("trajectory", where="craft == 'craft'")
    np.testing.assert_allclose([[*state.position, *state.velocity] for state in states], path[STATE], rtol=1e-14)
    assert states[-1].epoch.mjd == pytest.approx(path.epoch_mjd_tdb.iloc[-1], abs=1e-9)
    assert call("export", to_mars.path, "--table", "thrust", "--to", tmp_path / "no.oem").code == 2


def test_motion_synthesis_is_of_fourth_order():
    start = np.array([1, 0, 0, 0.05, 1, 0.1])
    thrusts = 0.03 * np.array([[0, 1, 0], [-1, 0.5, 0.2], [-0.5, -1, 0], [1, -0.5, 0]])
    exact = powered(1.0, 0.5, [*start, 1.0], np.linspace(0, 4, 4), thrusts)
    errors = np.array(
        [norm(synthesize(1.0, start[None], 4.0, thrusts[..., None], 0.5, n, 0.0)[0] - exact) for n in (16, 32, 64)]
    )
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([4, 4], abs=0.15)


def test_too_little_thrust_is_no_feasible_transfer(run):
    done = run(changed(at_papers_dates("venus", "physical"), model__segments=8), report=True)
    assert (done.summary["succeeded"], done.summary["best"]) == (False, None)
    assert "No feasible transfer" in done.summary["answer"]
    assert done.summary["nearest"]["miss_position_km"] + 1e6 * done.summary["nearest"]["miss_velocity_km_s"] > 1e3


def test_a_launcher_and_a_flyby_each_make_it_cheaper(run):
    job = changed(
        example("low-thrust-porkchop"), study={"kind": "optimize", "starts": 2, "polish": 1}, model__flight_time="500 d"
    )
    plain, thrown, passing = (
        run(job | {"model": job["model"] | keys}).summary["best"]
        for keys in ({}, {"launch_vinf": "2 km/s"}, {"arrival": "flyby"})
    )
    assert max(thrown["dv_total_km_s"], passing["dv_total_km_s"]) < plain["dv_total_km_s"] - 1
    assert thrown["vinf_depart_km_s"] == pytest.approx(2, abs=1e-4)
    assert passing["miss_position_km"] < 1 < passing["vinf_arrive_km_s"]


def test_slsqp_is_not_believed_when_constraints_conflict():
    def score(points):
        x = 4 * points - 2
        margins = np.column_stack([x[:, 0] - 1, -x[:, 0]])
        return Scores((x**2).sum(axis=1), np.maximum(-margins, 0).sum(axis=1), np.empty((len(x), 0)), margins)

    assert score(descend(score, np.array([0.9, 0.9]), np.ones(2), 50, 1e-9).point[None]).violation[0] >= 1


@pytest.mark.parametrize("case", CONTROL["min_time"]["cases"].values(), ids=CONTROL["min_time"]["cases"])
def test_min_time_against_shooting_and_collocation(run, case):
    law = "bang-bang" if case["law"] == "per-axis" else "minimum-principle"
    done = run(
        example(
            "min-time",
            model__law=law,
            model__thrust=case["T"],
            model__mass_flow=case["mdot"],
            model__final_radius=case["r_final"],
        )
    )
    best = done.summary["best"]
    assert best["final_time"] == pytest.approx(case["tf"], abs=1e-6)
    assert [best[f"costate_{name}"] for name in ("radial_speed", "transverse_speed", "radius")] == pytest.approx(
        case["costate0_H0"], abs=1e-5
    )
    assert (best["sweep_deg"], 1 - best["propellant_share"]) == pytest.approx((case["sweep_deg"], case["mf"]), abs=1e-5)
    assert done.table("profile").hamiltonian[-1 if case["mdot"] else 0 :].abs().max() < 1e-7


CLIMB = """
def rates(x, u, t):
    vr, vt, r = x
    return [vt**2 / r - 1 / r**2 + 0.1 * u[0], -vr * vt / r + 0.1 * u[1], vr]

def engine(x, u, t):
    return [u[0] ** 2 + u[1] ** 2 - 1]

def ellipse(x, t):
    vr, vt, r = x
    return [2 / r - vr**2 - vt**2 - 1 / 2, r * vt - (2 * 0.91) ** 0.5]

def unsafe(x, u, t):
    return [1 if x[0] > 0 else 0] * 3
"""


@pytest.fixture
def climb(tmp_path):
    (tmp_path / "climb.py").write_text(CLIMB)
    model = {
        "kind": "optimal-control",
        "system": "python",
        "rates": f"{tmp_path}/climb.py:rates",
        "path": f"{tmp_path}/climb.py:engine",
    }
    model |= {"initial": {"vr": 0, "vt": 1, "r": 1}, "final": {"vr": 0, "vt": 0.5**0.5, "r": 2}, "time": [2, 12]}
    return {
        "model": model | {"controls": {"radial": [-2, 2], "along": [-2, 2]}},
        "study": {"kind": "optimize", "starts": 2},
    }


def test_collocation_of_a_users_system_agrees_with_shooting(run, climb):
    direct, shot = run(climb, report=True), run("min-time", report=True)
    assert direct.summary["best"]["final_time"] == pytest.approx(shot.summary["best"]["final_time"], abs=1e-4)
    estimates, exact = direct.table("costates"), shot.table("profile")
    for name, column in (("vr", "radial_speed"), ("vt", "transverse_speed"), ("r", "radius")):
        np.testing.assert_allclose(
            estimates[name], np.interp(estimates.time, exact.time, exact[f"costate_{column}"]), atol=2e-3
        )


def test_an_ellipse_in_physical_units_agrees_with_collocation(run, climb):
    direct = run(
        changed(
            climb, model__final=None, model__end=climb["model"]["rates"].replace(":rates", ":ellipse"), study__starts=4
        )
    )
    second, gravity = (7000**3 / 398600.435507) ** 0.5, 398600.435507e3 / 7000**2
    model = {
        "kind": "min-time",
        "center": "earth",
        "initial_radius": "7000 km",
        "final_radius": "14000 km",
        "final_eccentricity": 0.3,
    }
    shot = run({"model": model | {"mass": "10 kg", "thrust": f"{gravity} N"}, "study": {"kind": "optimize"}})
    assert shot.summary["best"]["final_time_s"] / second == pytest.approx(
        direct.summary["best"]["final_time"], abs=1e-4
    )


def test_collocation_converges_spectrally():
    """x' = u from 1, at least cost (x^2 + u^2) / 2: x is cosh(T - t) / cosh T, and the costate sinh(T - t) / cosh T."""
    free, one = np.array([[-np.inf], [np.inf]]), np.ones(1)
    costs = {"running_cost": lambda x, u, t: 0.5 * (x**2 + u**2), "final_cost": lambda x, t: 0.0}
    system, errors = System(lambda x, u, t: u, one, lambda x, t: [], (3, 3), free, free, one, one, **costs), []
    for nodes in (2, 4, 6, 8, 10):
        found = collocate(system, np.array([0.0, 1.0]), nodes, lambda s: (np.ones((len(s), 1)),) * 2, 3.0)
        left = 3 - 3 * found.node_shares()
        errors.append(
            np.abs(
                np.append(
                    found.states[0, 1:, 0] - np.cosh(left) / np.cosh(3),
                    found.costates[0, :, 0] - np.sinh(left) / np.cosh(3),
                )
            ).max()
        )
    gains = np.array(errors[:-1]) / errors[1:]
    assert errors[-1] < 1e-8
    assert (np.diff(gains) > 0).all()


@pytest.mark.parametrize(("bound", "name"), [("norm", "free_norm"), ("per-axis", "free_box")])
def test_free_direction(run, bound, name):
    best = run(changed(FREE_DIRECTION, model__bound=bound), report=bound == "norm").summary["best"]
    assert best["final_time_s"] == pytest.approx(CONTROL["single_axis"]["cases"][name]["tf"], abs=0.05)


def test_single_axis_with_one_sign_stays_inside_its_limits(run):
    done = run(example("single-axis", model__attitude__reversible_thrust=False, study__starts=1), report=True)
    best, profile = done.summary["best"], done.table("profile")
    assert 966 < best["final_time_s"] <= 967.0
    assert best["miss_position_km"] < 5e-4
    assert best["miss_velocity_km_s"] < 1e-6
    assert profile.thrust_x_m_s2.between(0, 0.004 * (1 + 1e-12)).all()
    assert profile.filter(regex="torque_[xyz]").abs().max(axis=None) <= 0.06 * (1 + 1e-12)
    assert profile.filter(regex="rate_[xyz]").abs().max(axis=None) <= np.degrees(0.1)
    pushes = (
        Rotation.from_quat(profile.filter(like="quaternion").to_numpy().copy()).apply([1, 0, 0])[:, 1]
        * profile.thrust_x_m_s2
    )
    drift = profile.velocity_y_m_s + 0.002 * profile.position_x_m  # only along-track thrust changes this
    assert np.trapezoid(pushes, profile.time_s) == pytest.approx(drift.iloc[-1] - drift.iloc[0], abs=2e-3)


def test_bad_control_problems(run, refusal, climb):
    assert "burn the whole mass" in refusal(example("min-time", model__mass_flow=5.0))
    assert "attitude.quaternion: is zero" in refusal(example("single-axis", model__attitude__quaternion=[0, 0, 0, 0]))
    assert 'must be "optimize"' in refusal(example("single-axis", study=None))
    assert "model.rates: raised" in refusal(
        changed(climb, model__rates=climb["model"]["rates"].replace(":rates", ":unsafe"))
    )
    assert "final.z: is not a state" in refusal(changed(climb, model__final={"z": 1}))
    assert load_job(climb).plan.shards == 2
    hurried = run(changed(climb, model__time=[0.5, 1], study__starts=1), report=True)
    assert (hurried.summary["best"], hurried.table("candidates").status[0].startswith("not_converged")) == (None, True)
    assert np.isnan(hurried.table("candidates").final_time[0])
    assert run(example("min-time", model__mass_flow=0.9)).summary["best"] is None


def test_every_start_finds_its_way_to_venus_at_fixed_dates(run):
    done = run(changed(at_papers_dates("venus"), seed=1, study__starts=4))
    assert done.table("search").violation.max() < 0.05


def test_betts_hypersensitive_problem(run, capfd):
    summary = run(ROOT / "tests/data/optimisers/hypersensitive.toml", settings=["study.starts=2"]).summary
    assert summary["best"]["cost"] == pytest.approx(6.7241, abs=1e-4)
    assert "casadi" not in "".join(capfd.readouterr()).lower()


CONSTRAINED = """
import numpy as np
def cart(x, u, t): return [x[1] * np.exp(0 * t), u[0]]
def effort(x, u, t): return 0.5 * u[0] ** 2
def circuit(x, u, t): return [x[1], -x[0] + x[1] * (1.4 - 0.14 * x[1] ** 2) + 4 * u[0]]
def loss(x, u, t): return u[0] ** 2 + x[0] ** 2
def limit(x, u, t): return [u[0] + x[0] / 6]
"""


@pytest.mark.filterwarnings("error::FutureWarning")
def test_the_cost_is_right_where_a_constraint_begins_to_hold(run, tmp_path):
    """Bryson and Denham's problem costs 4 / (9 l), and Rayleigh's with a mixed constraint 44.8044433 (Betts)."""
    (path := tmp_path / "systems.py").write_text(CONSTRAINED)
    cart = {"rates": f"{path}:cart", "running_cost": f"{path}:effort", "time": [1, 1], "bounds": {"x": [-10, 1 / 9]}}
    cart |= {"initial": {"x": 0, "v": 1}, "final": {"x": 0, "v": -1}}
    circuit = {"rates": f"{path}:circuit", "running_cost": f"{path}:loss", "path": f"{path}:limit", "time": [4.5, 4.5]}
    for keys, cost, within in ((cart, 4.0, 2e-5), (circuit | {"initial": {"x": -5, "v": -5}}, 44.8044433, 1e-5)):
        model = {"kind": "optimal-control", "system": "python", "controls": {"u": [-50, 50]}} | keys
        summary = run({"model": model, "study": {"kind": "optimize", "starts": 1}}).summary
        assert summary["best"]["cost"] == pytest.approx(cost, abs=within)
