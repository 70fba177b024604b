"""Finds a person's pump settings by test meals and test doses, as a clinic would."""

import numpy as np

from pumpwatch_host.simulation.body import Body, response_mgdl
from pumpwatch_host.simulation.compartments import zero_of
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, STEP_MIN

TEST_ROWS = 8 * ROWS_PER_HOUR
TEST_MEAL_G = 70.0
MEAL_UNDERSHOOT_MGDL = 25.0
TEST_DROP_MGDL = 30.0
CARB_RATIO_RANGE_G_U = (2.5, 60.0)
CORRECTION_FACTOR_RANGE_MGDL_U = (8.0, 300.0)


def carb_ratio_g_u(body: Body, fasting_mgdl: float, appetite: float) -> float:
    """The ratio at which glucose dips a little under its fasting level after a meal."""
    meal_g = TEST_MEAL_G * appetite
    least_u, most_u = (meal_g / ratio for ratio in reversed(CARB_RATIO_RANGE_G_U))
    return meal_g / _dose_reaching(body, fasting_mgdl - MEAL_UNDERSHOOT_MGDL, meal_g, least_u, most_u)


def correction_factor_mgdl_u(body: Body, fasting_mgdl: float) -> float:
    least_u, most_u = (TEST_DROP_MGDL / factor for factor in reversed(CORRECTION_FACTOR_RANGE_MGDL_U))
    return TEST_DROP_MGDL / _dose_reaching(body, fasting_mgdl - TEST_DROP_MGDL, 0, least_u, most_u)


def _dose_reaching(body: Body, lowest_mgdl: float, meal_g: float, least_u: float, most_u: float) -> float:
    at_start = np.zeros(TEST_ROWS)
    at_start[0] = 1
    basal_u = np.full(TEST_ROWS, body.basal_u_min * STEP_MIN)

    def margin_mgdl(dose_u: float) -> float:
        return float(response_mgdl(body, meal_g * at_start, basal_u, dose_u * at_start).min()) - lowest_mgdl

    return zero_of(margin_mgdl, least_u, most_u, halvings=12)
