"""`orbitsweep sbatch`, and what it runs in a Slurm allocation."""
