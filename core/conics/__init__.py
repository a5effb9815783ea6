"""Two-body motion."""
