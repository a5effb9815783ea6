"""Lifetimes: the shipped Monte Carlo's time, averaging against full integration, and the thermosphere's error."""

import numpy as np
import thermosphere
from harness import benchmark, row, run_job
from lifetimes import EVERY_FORCE, GTO, ORBITS, lifetimes


@benchmark
def lifetime():
    run_job("cubesat-lifetime", settings=["study.samples=8"])  # compiles
    row("`cubesat-lifetime`, with its report", f"{run_job('cubesat-lifetime').seconds:.0f} s")


@benchmark
def averaging():
    for name, (orbit, forces) in ORBITS.items():
        averaged, full = (lifetimes(orbit, forces, averaging=each)[0] for each in (True, False))
        row(f"Lifetime of {name}", f"{averaged:,.1f} d", f"Integrated, {full:,.1f} d", averaged / full)
    areas = {"forces.drag.area_to_mass": np.linspace(0.018e-6, 0.022e-6, 24)}
    for node in range(0, 360, 45):
        orbit = GTO | {"raan": f"{node} deg"}
        averaged, full = (
            lifetimes(orbit, EVERY_FORCE, areas, averaging=each, max_duration="15 yr") for each in (True, False)
        )
        apart = np.abs(averaged / full - 1)
        each = f"; single cases differ by {np.median(apart):.1%} (median) to {apart.max():.0%}"
        row(
            f"Median of 24 GTOs with the node at {node} deg",
            f"{np.median(averaged):,.0f} d{each}",
            f"Integrated, {np.median(full):,.0f} d",
            np.median(averaged) / np.median(full),
        )


@benchmark
def air():
    for low, high in ((0, 120), (120, 150), (150, 200), (200, 600), (600, 1000), (1000, 2500)):
        errors = thermosphere.errors(np.random.default_rng(1).uniform(low, high, 20_000))
        found = np.mean(errors), np.sqrt(np.mean(errors**2)), np.quantile(np.abs(errors), 0.99), np.abs(errors).max()
        row(
            f"Density from {low} to {high} km against pymsis: mean, rms, p99, worst",
            ", ".join(f"{each:.2%}" for each in found),
        )
