"""Finds a person's pump settings as a clinic would: by a test meal, and by the daily dose."""

import numpy as np

from pumpwatch_host.simulation.physiology.body import Body, response_mgdl
from pumpwatch_host.simulation.physiology.compartments import zero_of
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, STEP_MIN

TEST_ROWS = 8 * ROWS_PER_HOUR
TEST_MEAL_G = 70.0
DAILY_CARBS_G = 230.0
CARB_RATIO_RANGE_G_U = (2.5, 60.0)
# The "1800 rule": one unit lowers glucose by this over the total daily dose.
CORRECTION_RULE_MGDL = 1800.0


def carb_ratio_g_u(body: Body, lowest_mgdl: float, portion: float) -> float:
    """The ratio at which glucose comes down to `lowest_mgdl` after a meal."""
    meal_g = TEST_MEAL_G * portion
    at_start = np.zeros(TEST_ROWS)
    at_start[0] = 1
    basal_u = np.full(TEST_ROWS, body.basal_u_min * STEP_MIN)

    def margin_mgdl(dose_u: float) -> float:
        return float(response_mgdl(body, meal_g * at_start, basal_u, dose_u * at_start).min()) - lowest_mgdl

    least_u, most_u = (meal_g / ratio for ratio in reversed(CARB_RATIO_RANGE_G_U))
    return meal_g / zero_of(margin_mgdl, least_u, most_u, halvings=12)


def correction_factor_mgdl_u(body: Body, carb_ratio_g_u: float, portion: float) -> float:
    return CORRECTION_RULE_MGDL / (body.basal_u_min * 24 * 60 + DAILY_CARBS_G * portion / carb_ratio_g_u)
