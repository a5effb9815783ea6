"""The `command` model: any program, run in a folder of its own for each case."""
