"""The `monte-carlo` study."""
