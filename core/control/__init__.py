"""Continuous thrust: motion synthesis, the minimum principle and collocation."""
