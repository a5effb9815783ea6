"""The `launch-window` study."""
