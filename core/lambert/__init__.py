"""Lambert's problem, after Izzo (2015), Revisiting Lambert's problem."""
