"""Optimisers. They work in the unit cube, and score whole batches of points at once."""
