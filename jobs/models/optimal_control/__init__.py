"""The `optimal-control` model."""
