"""The `flyby-tour` model: its keys, their checks, the solved tour, and its tables."""
