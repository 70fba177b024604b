"""What the pump and the person decide in each row. Doses follow the sensor, faulty or not."""

import math
from typing import Any, NamedTuple

import numpy as np

from pumpwatch_host.simulation.compiling import compiled
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, STEP_MIN

BASAL_STEP_U = 0.001
BOLUS_STEP_U = 0.05
MAX_BOLUS_U = 30.0
# The share that leaves each of two compartments in a row.
INSULIN_FLOW = STEP_MIN / 75
CARB_FLOW = STEP_MIN / 45

TREND_SMOOTHING = 0.4
MAX_TREND_MGDL_ROW = 15.0
LOOK_AHEAD_ROWS = 6
SUSPEND_BELOW_MGDL = 75.0

AWAKE_ROWS = (round(6.5 * ROWS_PER_HOUR), 23 * ROWS_PER_HOUR)
CORRECTION_WAIT_ROWS = 2 * ROWS_PER_HOUR
WAKES_ABOVE_MGDL = 300.0
# The chance of acting in any one row.
CORRECTS_AWAKE, CORRECTS_ASLEEP, TREATS_AWAKE, TREATS_ASLEEP = 0.1, 0.03, 0.25, 0.06
LOW_MGDL = 70.0
FEELS_LOW_MGDL = 52.0
FEELS_FINE_MGDL = 100.0
RESCUE_WAIT_ROWS = 4

FAILED_ABOVE_MGDL = 250.0
EXPECTED_FALL_MGDL = 50.0
RECHECK_ROWS = ROWS_PER_HOUR
MEAL_EXPLAINS_ROWS = 3 * ROWS_PER_HOUR

MEMORY = np.dtype(
    [
        ("trend_mgdl_row", np.float64),
        ("insulin_1_u", np.float64),  # above the scheduled basal
        ("insulin_2_u", np.float64),
        ("carbs_1_u", np.float64),  # as the insulin that they need
        ("carbs_2_u", np.float64),
        ("suspended_rows", np.int64),
        ("bolus_row", np.int64),
        ("meal_row", np.int64),
        ("rescue_row", np.int64),
        ("recheck_row", np.int64),
        ("recheck_from_mgdl", np.float64),
    ]
)


class Therapy(NamedTuple):
    """One person's pump settings and habits."""

    basal_u: float
    """For one row."""
    carb_ratio_g_u: float
    correction_factor_mgdl_u: float
    target_mgdl: float
    is_closed_loop: bool
    loop_gain: float
    """The share of the predicted need that the loop gives in one row."""
    max_basal_u: float
    corrects: bool
    corrects_above_mgdl: float
    rescue_g: float
    logged_share: float
    replaces_failed_sets: bool
    longest_suspend_rows: int = 2 * ROWS_PER_HOUR
    """After this many without basal, the loop gives the pump's smallest pulse. 0 is no limit."""


def fresh_memory() -> Any:
    memory = np.zeros(1, dtype=MEMORY)
    for event in ("bolus_row", "meal_row", "rescue_row", "recheck_row"):
        memory[event] = -ROWS_PER_DAY
    return memory


@compiled
def basal_u(therapy: Therapy, memory: Any, reading_mgdl: float, sensitivity: float) -> float:
    dose_u = _wanted_basal_u(therapy, memory, reading_mgdl, sensitivity)
    if 0 < therapy.longest_suspend_rows <= memory.suspended_rows:
        dose_u = max(dose_u, BASAL_STEP_U)
    memory.suspended_rows = 0 if dose_u > 0 else memory.suspended_rows + 1
    return dose_u


@compiled
def _wanted_basal_u(therapy: Therapy, memory: Any, reading_mgdl: float, sensitivity: float) -> float:
    """The loop predicts where glucose will settle, from its trend and the insulin and carbs on board."""
    if not therapy.is_closed_loop or math.isnan(reading_mgdl):
        return therapy.basal_u
    soon_mgdl = reading_mgdl + LOOK_AHEAD_ROWS * memory.trend_mgdl_row
    if min(reading_mgdl, soon_mgdl) < SUSPEND_BELOW_MGDL:
        return 0.0
    dose_u = therapy.basal_u + therapy.loop_gain * _need_u(therapy, memory, soon_mgdl, sensitivity)
    return _in_steps(min(max(dose_u, 0.0), therapy.max_basal_u), BASAL_STEP_U)


@compiled
def meal_bolus_u(
    therapy: Therapy, memory: Any, reading_mgdl: float, sensitivity: float, carbs_g: float
) -> float:
    dose_u = carbs_g / (therapy.carb_ratio_g_u * sensitivity)
    if therapy.corrects and not math.isnan(reading_mgdl):
        need_u = _need_u(therapy, memory, reading_mgdl, sensitivity)
        # Insulin on board cancels a correction, but only a reading under target cuts the meal's own dose.
        dose_u += (
            max(need_u, 0.0) if reading_mgdl > therapy.target_mgdl else max(min(need_u, 0.0), -0.2 * dose_u)
        )
    return _in_steps(min(dose_u, MAX_BOLUS_U), BOLUS_STEP_U)


@compiled
def correction_u(
    therapy: Therapy, memory: Any, row: int, reading_mgdl: float, sensitivity: float, uniform_draw: float
) -> float:
    if not therapy.corrects or row - max(memory.bolus_row, memory.meal_row) < CORRECTION_WAIT_ROWS:
        return 0.0
    if _is_awake(row):
        acts = reading_mgdl > therapy.corrects_above_mgdl and uniform_draw < CORRECTS_AWAKE
    else:
        acts = reading_mgdl > WAKES_ABOVE_MGDL and uniform_draw < CORRECTS_ASLEEP
    if not acts:
        return 0.0
    dose_u = _need_u(therapy, memory, reading_mgdl, sensitivity)
    return _in_steps(min(dose_u, MAX_BOLUS_U), BOLUS_STEP_U) if dose_u > 2 * therapy.basal_u else 0.0


@compiled
def rescue_g(
    therapy: Therapy, memory: Any, row: int, reading_mgdl: float, true_mgdl: float, uniform_draw: float
) -> float:
    """People feel a deep low whatever the sensor says, and ignore a low reading that is plainly false."""
    if row - max(memory.rescue_row, memory.meal_row) < RESCUE_WAIT_ROWS:
        return 0.0
    notices = uniform_draw < (TREATS_AWAKE if _is_awake(row) else TREATS_ASLEEP)
    if true_mgdl < FEELS_LOW_MGDL or (notices and reading_mgdl < LOW_MGDL and true_mgdl < FEELS_FINE_MGDL):
        memory.rescue_row = row
        return therapy.rescue_g
    return 0.0


@compiled
def correction_has_failed(memory: Any, row: int, meter_mgdl: float, corrected: bool) -> bool:
    """The clinical rule: above 250 mg/dL, a correction brings no fall of 50 mg/dL within the hour."""
    if row - memory.meal_row < MEAL_EXPLAINS_ROWS or meter_mgdl <= FAILED_ABOVE_MGDL:
        memory.recheck_row = -1
    elif corrected:
        memory.recheck_row = row + RECHECK_ROWS
        memory.recheck_from_mgdl = meter_mgdl
    return bool(row == memory.recheck_row and meter_mgdl > memory.recheck_from_mgdl - EXPECTED_FALL_MGDL)


@compiled
def remember(memory: Any, extra_insulin_u: float, carbs_as_u: float, change_mgdl: float) -> None:
    """Take in one row of the log. `change_mgdl` is NaN beside a missing reading."""
    memory.insulin_2_u += INSULIN_FLOW * (memory.insulin_1_u - memory.insulin_2_u)
    memory.insulin_1_u += extra_insulin_u - INSULIN_FLOW * memory.insulin_1_u
    memory.carbs_2_u += CARB_FLOW * (memory.carbs_1_u - memory.carbs_2_u)
    memory.carbs_1_u += carbs_as_u - CARB_FLOW * memory.carbs_1_u
    seen_mgdl = (
        0.0 if math.isnan(change_mgdl) else min(max(change_mgdl, -MAX_TREND_MGDL_ROW), MAX_TREND_MGDL_ROW)
    )
    memory.trend_mgdl_row += TREND_SMOOTHING * (seen_mgdl - memory.trend_mgdl_row)


@compiled
def forget_lost_insulin(memory: Any) -> None:
    """Someone who finds a failed set knows that the last doses never arrived, and may correct at once."""
    memory.insulin_1_u = memory.insulin_2_u = memory.carbs_1_u = memory.carbs_2_u = 0.0
    memory.bolus_row = -ROWS_PER_DAY


@compiled
def _need_u(therapy: Therapy, memory: Any, glucose_mgdl: float, sensitivity: float) -> float:
    on_board_u = memory.insulin_1_u + memory.insulin_2_u - memory.carbs_1_u - memory.carbs_2_u
    factor_mgdl_u = therapy.correction_factor_mgdl_u * sensitivity
    return float((glucose_mgdl - therapy.target_mgdl) / factor_mgdl_u - on_board_u)


@compiled
def _is_awake(row: int) -> bool:
    return AWAKE_ROWS[0] <= row % ROWS_PER_DAY < AWAKE_ROWS[1]


@compiled
def _in_steps(amount: float, step: float) -> float:
    # Dividing gives the float nearest to the decimal, which survives a trip through CSV.
    per_unit = round(1 / step)
    return round(amount * per_unit) / per_unit
