"""Integrators, which advance a table of cases in SIMD lanes."""
