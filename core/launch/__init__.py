"""When to launch: opportunities, periods and lift-off times."""
