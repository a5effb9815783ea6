"""Time scales, frames, bodies and their ephemerides."""
