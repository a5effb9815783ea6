"""Perturbed motion: forces, integrators and events."""
