"""The flyby search: against an open rewrite of JPL's Star, and on missions that have flown."""

import tempfile

import numpy as np
from harness import benchmark, in_process, row, run_job
from support import saved
from tour_searches import FLOWN, STAR, search_for, star_problem

import orbitsweep

INNER = ["venus", "earth", "mars"]
MISSIONS = {
    "Galileo": (INNER, 3, 20, 7),
    "Cassini": (["venus", "earth", "jupiter"], 4, 20, 8),
    "Juno": (INNER, 2, 35, 6),
    "Europa Clipper": (INNER, 2, 45, 7),
}


@benchmark
def flyby_search():
    from bench_lambert import ivlam_seconds

    row("A yardstick", f"ivlam, {1e9 * ivlam_seconds():.0f} ns a solve")
    for name, given in STAR.items():
        seconds, summary = in_process(job := star_problem(name))
        with tempfile.TemporaryDirectory() as folder:
            peak = run_job(saved(job, folder), "--no-report", "--engine", "inline").peak_mb
        ours = f"{seconds:.2f} s, {peak:.0f} MB, {summary['tours']:,} tours"
        row(name, ours, f"star-search, {given['cpu_s']} s as recorded", given["cpu_s"] / seconds)
    run = run_job("jupiter-search")
    row("`jupiter-search`, with its report", f"{run.seconds:.0f} s, {run.peak_mb:.0f} MB")


@benchmark
def flown_tours():
    for name, asked in MISSIONS.items():
        sequence = "-".join(each["body"] for each in FLOWN[name])
        with tempfile.TemporaryDirectory() as folder:
            run = orbitsweep.run(search_for(name, *asked), folder, report=False)
            tours, seconds = run.table("tours", where=f"sequence == {sequence!r}"), run.manifest["runs"][0]["wall_s"]
        launch = (np.datetime64(FLOWN[name][0]["utc"]) - np.datetime64("1858-11-17")).astype(int)
        apart = abs(tours.depart_mjd_tdb - launch)
        least = tours.dv_on_the_way_km_s[apart <= 30].min()
        found = f"{(apart <= 30).sum():,} tours within 30 d of its launch, the nearest by {apart.min():.1f} d"
        row(f"{name}: {sequence}", f"{found}; least dv on the way {least:.3f} km/s; {seconds:.0f} s")
