"""What would have happened to a real record had insulin gone missing: the glucose, and the doses in reply.

Missing insulin passes two subcutaneous compartments and a lag of action, and raises glucose by the person's
sensitivity. The excess clears by glucose effectiveness and, above 180 mg/dL, through the kidneys. Every
constant is drawn anew for each fault, so that there is no one response to learn.

In a lasting stop nothing clears, and the missing basal raises glucose as it did in studies of interrupted
infusion (Klonoff et al. 2024): by 37 mg/dL an hour, after the first hour. A fast stop climbs sooner and more
steeply, and levels off.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import expit

from pumpwatch_host.simulation.faults.plan import FaultPlan
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, STEP_MIN, Floats

# Rules of thumb: a unit lowers glucose by 1800 / daily units, and covers 500 / daily units grams.
SENSITIVITY_RULE = 1800.0
CARB_RULE = 500.0
RENAL_THRESHOLD_MGDL = 180.0
TARGET_MGDL = 120.0
LOOK_AHEAD_ROWS = 6
# The share of its extra insulin that a person or pump takes to be used up in a row.
FORGETS = 1 / 24
PUBLISHED_RISE_MGDL_PER_HOUR = 37.0
FAST_RISE_MGDL_PER_HOUR = 65.0
FAST_PLATEAU_MGDL = (150.0, 400.0)
HIGHEST_READING_MGDL = 400.0


class Response(NamedTuple):
    """Rates are shares a row."""

    mgdl_per_u: float
    believed_mgdl_per_u: float
    mgdl_per_g: float
    absorption: float
    action: float
    digestion: float
    effectiveness: float
    renal_clearance: float
    loop_gain: float
    loop_above_mgdl: float
    loop_most_u: float
    correction_chance: float
    corrects_above_mgdl: float
    correction_share: float
    correction_wait_rows: float


def draw_response(daily_u: float, reacts: bool, rng: np.random.Generator) -> Response:
    has_loop, corrects = [(True, False), (False, True), (True, True)][rng.integers(3)]
    return Response(
        mgdl_per_u=SENSITIVITY_RULE / daily_u * rng.lognormal(0, 0.25),
        believed_mgdl_per_u=SENSITIVITY_RULE / daily_u,
        mgdl_per_g=SENSITIVITY_RULE / CARB_RULE * rng.lognormal(0, 0.25),
        absorption=STEP_MIN / rng.uniform(40, 80),
        action=STEP_MIN / rng.uniform(10, 50),
        digestion=STEP_MIN / rng.uniform(25, 55),
        effectiveness=STEP_MIN * rng.uniform(0.001, 0.008),
        renal_clearance=STEP_MIN * rng.uniform(0, 0.002),
        loop_gain=rng.uniform(0.02, 0.2) * (reacts and has_loop),
        loop_above_mgdl=rng.uniform(110, 170),
        loop_most_u=rng.uniform(0.5, 3) * daily_u / 2 / ROWS_PER_DAY,
        correction_chance=rng.choice([0.03, 0.1, 0.5]) * (reacts and corrects),
        corrects_above_mgdl=rng.uniform(170, 280),
        correction_share=rng.uniform(0.5, 1.2),
        correction_wait_rows=rng.uniform(1, 3) * ROWS_PER_HOUR,
    )


def draw_rise(plan: FaultPlan, rows: int, rng: np.random.Generator) -> Floats:
    """By row, the rise in mg/dL that a `lasting` or a `fast` stop of the basal insulin causes."""
    is_fast = plan.kind == "fast"
    hours = np.arange(1, rows + 1) / ROWS_PER_HOUR
    onset = expit((hours - rng.uniform(0.3 if is_fast else 0.7, 1.3)) / rng.uniform(0.1, 0.3))
    if plan.rise_mgdl_per_hour:
        rise = onset * rng.uniform(*plan.rise_mgdl_per_hour) / ROWS_PER_HOUR
    elif is_fast:
        rise = onset * FAST_RISE_MGDL_PER_HOUR * rng.lognormal(0, 0.35) / ROWS_PER_HOUR
    else:
        rise = onset * PUBLISHED_RISE_MGDL_PER_HOUR * rng.lognormal(0, 0.2) / ROWS_PER_HOUR
    if is_fast:
        # The slope of plateau * tanh(total / plateau): nearly the whole rate at first, and never quite 0.
        rise /= np.cosh(np.minimum(rise.cumsum() / rng.uniform(*FAST_PLATEAU_MGDL), 20)) ** 2
    return np.asarray(rise)


@njit(cache=True)
def respond(
    response: Response,
    recorded_mgdl: Floats,
    missing_u: Floats,
    lost_share: Floats,
    extra_g: Floats,
    lasting_rise_mgdl: Floats,
    fault_rows: int,
    uniform_draws: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return by row the excess glucose, and the extra basal and bolus that the pump would have logged.

    Extra doses lose `lost_share` too. Nothing clears in a row that has a `lasting_rise_mgdl`. Once the fault
    is over, the person corrects what is left of it.
    """
    rows = len(recorded_mgdl)
    excess_mgdl, basal_u, bolus_u = np.zeros(rows), np.zeros(rows + 1), np.zeros(rows + 1)
    depot_u = tissue_u = acting_u = stomach_g = gut_g = excess = believed_on_board_u = 0.0
    corrected_row = -ROWS_PER_DAY
    for row in range(rows):
        acting_u += response.action * (response.absorption * tissue_u - acting_u)
        tissue_u += response.absorption * (depot_u - tissue_u)
        arrived_u = (1 - lost_share[row]) * (basal_u[row] + bolus_u[row])
        depot_u += missing_u[row] - arrived_u - response.absorption * depot_u
        gut_g += response.digestion * (stomach_g - gut_g)
        stomach_g += extra_g[row] - response.digestion * stomach_g
        over_renal = recorded_mgdl[row] - RENAL_THRESHOLD_MGDL
        change = response.mgdl_per_u * acting_u + response.mgdl_per_g * response.digestion * gut_g
        if lasting_rise_mgdl[row] > 0:
            change += lasting_rise_mgdl[row]
        else:
            change -= response.effectiveness * excess
            change -= response.renal_clearance * (max(over_renal + excess, 0) - max(over_renal, 0))
        excess = excess_mgdl[row] = max(excess + change, 0)

        reading = min(recorded_mgdl[row] + excess, HIGHEST_READING_MGDL)
        believed_on_board_u += basal_u[row] + bolus_u[row] - FORGETS * believed_on_board_u
        # The record already holds the doses for its own highs, so only the excess calls for more.
        too_high_mgdl = min(excess + LOOK_AHEAD_ROWS * change, reading - TARGET_MGDL)
        need_u = max(too_high_mgdl / response.believed_mgdl_per_u - believed_on_board_u, 0)
        if reading > response.loop_above_mgdl:
            basal_u[row + 1] = round(min(response.loop_gain * need_u, response.loop_most_u), 3)
        notices = reading > response.corrects_above_mgdl and uniform_draws[row] < response.correction_chance
        if row == fault_rows:
            bolus_u[row + 1] = round(max(min(excess, reading - TARGET_MGDL), 0) / response.mgdl_per_u, 2)
            believed_on_board_u, corrected_row = 0.0, row
        elif notices and row - corrected_row >= response.correction_wait_rows:
            bolus_u[row + 1] = round(response.correction_share * need_u, 2)
            corrected_row = row
    return excess_mgdl, basal_u[:rows], bolus_u[:rows]
