"""A table of legs: a row of single-precision numbers for each."""

import numpy as np

from ..encounters import speed_of

COLUMNS = (
    *("depart", "arrive"),  # places among the dates
    *("out_x", "out_y", "out_z", "vinf_out_km_s", "slack_out_km_s", "slack_out_rad"),
    *("in_x", "in_y", "in_z", "vinf_in_km_s", "slack_in_km_s", "slack_in_rad"),
    *("burn_km_s", "burn_share", "family", "exact_time_s", "end_cost_km_s", "least_burn_km_s", "to_go_km_s", "soonest"),
)
DEPART, ARRIVE, OUT, IN = 0, 1, 2, 8
SPEED, SPEED_SLACK, ANGLE_SLACK = 3, 4, 5
"""After the direction at either end. A slack is how much that may change within half a step of the dates."""
BURN, SHARE, FAMILY, EXACT_TIME, END_COST, LEAST_BURN, TO_GO, SOONEST = range(14, 22)
"""A return has an EXACT_TIME. END_COST is that of a launch, an arrival or a stay.

TO_GO is the least that the burns on the way can be from this leg on, and SOONEST the first date of the tour's end.
"""


def no_legs() -> np.ndarray:
    return np.empty((0, len(COLUMNS)), np.float32)


def make_legs(departs: np.ndarray, arrives: np.ndarray, leaving: np.ndarray, arriving: np.ndarray) -> np.ndarray:
    legs = np.zeros((len(departs), len(COLUMNS)), np.float32)
    legs[:, DEPART], legs[:, ARRIVE], legs[:, SHARE], legs[:, EXACT_TIME] = departs, arrives, np.nan, np.nan
    for end, excess in ((OUT, leaving), (IN, arriving)):
        legs[:, end + SPEED] = speed = speed_of(excess)
        legs[:, end : end + SPEED] = excess / np.maximum(speed, 1e-30)[:, None]
    return legs


def in_order(legs: np.ndarray, dates: int) -> tuple[np.ndarray, np.ndarray]:
    """By date and then by speed, with the first row of each date and of the one after the last."""
    speeds = legs[:, OUT + SPEED].astype(float)
    legs = legs.take(np.argsort(legs[:, DEPART] + speeds / (1.0 + speeds.max(initial=0.0)), kind="stable"), axis=0)
    return legs, np.searchsorted(legs[:, DEPART], np.arange(dates + 1, dtype=np.float32))
