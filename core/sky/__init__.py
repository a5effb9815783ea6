"""Time scales and ephemerides."""
