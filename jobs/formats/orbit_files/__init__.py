"""Orbits as other tools write them. `reader` tells the formats apart, and each has a module."""
