"""Low thrust against CasADi with IPOPT, and the continuous-thrust models over many seeds."""

import casadi
import numpy as np
from harness import benchmark, best, in_process, race, row, run_job, seeds
from support import changed, example
from truth import reference

from orbitsweep.core.bodies import AU, STANDARD_GRAVITY, SUN
from orbitsweep.jobs.job import load_job

LEG = changed(
    example("low-thrust-porkchop", model__depart="2028-08-01", model__flight_time="500 d", model__segments=20),
    study={"kind": "optimize", "starts": 1, "polish": 1},
)


def ipopt_dv(model):
    """The same leg by multiple shooting, with eight Runge-Kutta steps a segment, in canonical units."""
    speed, count = (SUN.mu / AU) ** 0.5, model.segments
    units, step = np.repeat([AU, speed], 3), model.flight_time * speed / AU / count / 8
    first, last = (
        model.states(end, np.array([model.depart + later]))[0] / units
        for end, later in ((model.origin, 0.0), (model.target, model.flight_time))
    )
    push, exhaust = model.thrust / model.mass * AU / speed**2, STANDARD_GRAVITY * model.isp / speed
    start, u0, u1 = (casadi.SX.sym("x", size) for size in (7, 4, 4))  # a control is the thrust and a bound on its size

    def rates(x, share):
        u = u0 + share * (u1 - u0)
        pull = push * u[:3] / x[6] - x[:3] / casadi.norm_2(x[:3]) ** 3
        return step * casadi.vertcat(x[3:6], pull, -push * u[3] / exhaust)

    x = start
    for share in np.arange(8) / 8:
        k1 = rates(x, share)
        k2 = rates(x + k1 / 2, share + 1 / 16)
        k3 = rates(x + k2 / 2, share + 1 / 16)
        x = x + (k1 + 2 * k2 + 2 * k3 + rates(x + k3, share + 1 / 8)) / 6
    segment, problem = casadi.Function("segment", [start, u0, u1], [x]), casadi.Opti()
    states, controls = problem.variable(7, count + 1), problem.variable(4, count + 1)
    problem.minimize(-states[6, -1])
    problem.subject_to(states[:, 1:] == segment.map(count)(states[:, :-1], controls[:, :-1], controls[:, 1:]))
    problem.subject_to([states[:, 0] == np.append(first, 1), states[:6, -1] == last])
    problem.subject_to(
        [casadi.sum1(controls[:3, :] ** 2) <= controls[3, :] ** 2, problem.bounded(0, controls[3, :], 1)]
    )
    state = np.append(first, 1)
    for node in range(count + 1):  # a third of the thrust along the motion
        control = np.append(0.3 * state[3:6] / np.linalg.norm(state[3:6]), 0.4)
        problem.set_initial(states[:, node], state)
        problem.set_initial(controls[:, node], control)
        state = segment(state, control, control).full()[:, 0]
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-6})
    return -exhaust * speed * np.log(problem.solve().value(states[6, -1]))


@benchmark
def low_thrust():
    model, found = load_job(LEG).model, []
    (ours, summary), (theirs,) = in_process(LEG), race(lambda: found.append(ipopt_dv(model)), rounds=1)
    own = f"{ours:.2f} s for {summary['best']['dv_total_km_s']:.4f} km/s"
    row("A low-thrust leg to Mars, from one guess", own, f"IPOPT {theirs:.2f} s for {found[0]:.4f}", theirs / ours)


@benchmark
def low_thrust_seeds():
    for name, most in (("1989ml", 4.118), ("mars", 5.655), ("venus", 5.647)):
        seeds(f"`low-thrust-{name}` to {most} km/s", f"low-thrust-{name}", 5, lambda run, most=most: best(run) <= most)


@benchmark
def optimal_control():
    for name, case in reference("optimal-control")["min_time"]["cases"].items():
        law = "bang-bang" if case["law"] == "per-axis" else "minimum-principle"
        settings = [
            f"model.law={law}",
            f"model.thrust={case['T']}",
            f"model.mass_flow={case['mdot']}",
            f"model.final_radius={case['r_final']}",
        ]
        seeds(
            f"`min-time`, {name}",
            "min-time",
            5,
            lambda run, tf=case["tf"]: abs(best(run, "final_time") - tf) < 1e-6,
            settings,
            "final_time",
            side_by_side=True,
        )
    for reversible in ("true", "false"):
        run = run_job("single-axis", settings=[f"model.attitude.reversible_thrust={reversible}"])
        found = f"{best(run, 'final_time_s'):.2f} s, missing by {1e3 * best(run, 'miss_position_km'):.1g} m"
        row(f"`single-axis`, reversible thrust {reversible}", f"{found}, in {run.seconds:.0f} s")
