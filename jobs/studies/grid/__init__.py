"""The `grid` study."""
