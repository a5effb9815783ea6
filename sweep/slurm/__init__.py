"""`orbitsweep sbatch`, and what it runs in a Slurm allocation."""

UNDER_SBATCH = "ORBITSWEEP_UNDER_SBATCH"
"""The variable that tells a driver that its own command line would not resume its run."""
