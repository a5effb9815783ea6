"""The `porkchop` study."""
