"""Sampling, and statistics of tables that do not fit in memory."""
