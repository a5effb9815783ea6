"""The `optimize` study."""
