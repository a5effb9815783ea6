"""Running jobs: the scheduler, the engines and the command line."""
