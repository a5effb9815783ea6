"""Missions, from the command line."""

from harness import benchmark, row, run_job


@benchmark
def mission():
    run_job("free-return")  # compiles
    slowest = max(run_job(name).seconds for name in ("gto", "approach", "free-return", "halo-keeping"))
    row("The slowest of `gto`, `approach`, `free-return` and `halo-keeping`, with report", f"{slowest:.1f} s")
    run = run_job("gto-dv99")
    row("`gto-dv99`, 10,000 closed-loop samples, with report", f"{run.seconds:.0f} s, {run.summary['failed']} failed")
