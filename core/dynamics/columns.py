"""The columns of a table of cases, which the integrators advance in place."""

STATE, MASS = 0, 6
EPOCH, DURATION, ELAPSED, STEP, STEPS_LEFT, LOWEST = range(7, 13)
STRENGTH, DRAG, RADIATION, EXHAUST_SPEED, DRY_MASS, THRUST = range(13, 19)
THRUST_RATE = THRUST + 3
WEATHER = THRUST_RATE + 3  # what the case adds to F10.7, to Ap, and to the strength of the coming solar cycles
BY_MULTISTEP = WEATHER + 3  # 1 for a case that the multistep method flies
COLUMNS = BY_MULTISTEP + 1

MEMORY = 53
"""Further columns, in which the multistep method keeps its past steps while a case pauses."""

FLYING = -1
"""The code of a case that has further to go."""
