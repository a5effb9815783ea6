"""The parts from which job files are validated."""
