"""The `flyby-search` study: which bodies to fly by, and when."""
