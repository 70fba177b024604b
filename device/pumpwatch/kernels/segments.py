"""Splits glucose into segments, within each of which one autoregressive model of its changes holds.

The model is the segment's least-squares fit, drawn toward a prior. A cumulative sum of its squared errors
ends the segment.
"""

from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.delay_lines import push, weigh
from pumpwatch.viper import micropython, ptr32

ORDER_MAX = 6
CHANGE_MAX_MGDL = 31
COEFFICIENT_MAX_Q12 = 2 << 12
# A model that has seen this much is well determined, and stops learning.
ENERGY_MAX = 30000
SWEEPS_MAX = 24

ORDER = 0
PRIOR_WEIGHT = 1
DRIFT_Q12 = 2
LIMIT_Q12 = 3

LAST_MGDL = 0
RUN = 1  # changes in a row, up to the order
EXCESS_Q12 = 2
ENERGY = 3
EQUATIONS = 4  # the normal equations, a row of `order` coefficients and a right-hand side at a time


@micropython.viper
def open_segment(segment: ptr32, model_q12: ptr32, prior_q12: ptr32, order: int):
    for slot in range(EXCESS_Q12, EQUATIONS + order * (order + 1)):
        segment[slot] = 0
    for lag in range(order):
        model_q12[lag] = prior_q12[lag]


@micropython.viper
def restart_segments(segment: ptr32, model_q12: ptr32, prior_q12: ptr32, rule: ptr32):
    segment[LAST_MGDL] = 0
    open_segment(segment, model_q12, prior_q12, rule[ORDER])


@micropython.viper
def refit(segment: ptr32, model_q12: ptr32, prior_q12: ptr32, order: int, weight: int) -> int:
    """One Gauss-Seidel sweep of (R + weight I) model = r + weight prior; returns 0 once nothing moves."""
    moved = 0
    at = EQUATIONS
    for row in range(order):
        old = model_q12[row]
        rest = (segment[at + order] << 12) + weight * (prior_q12[row] - old)
        for lag in range(order):
            rest -= segment[at + lag] * model_q12[lag]
        diagonal = segment[at + row] + weight
        new = int(
            clamp(old + (rest + (diagonal >> 1)) // diagonal, -COEFFICIENT_MAX_Q12, COEFFICIENT_MAX_Q12)
        )
        model_q12[row] = new
        moved |= new ^ old
        at += order + 1
    return moved


@micropython.viper
def learn(segment: ptr32, changes: ptr32, order: int, change: int):
    """Add one observation. `ENERGY` is at least any entry of the equations, in magnitude."""
    at = EQUATIONS
    largest = change * change
    for row in range(order):
        earlier = changes[row]
        for lag in range(order):
            segment[at + lag] += earlier * changes[lag]
        segment[at + order] += earlier * change
        at += order + 1
        if earlier * earlier > largest:
            largest = earlier * earlier
    segment[ENERGY] += largest


@micropython.viper
def follow_segment(
    segment: ptr32, changes: ptr32, model_q12: ptr32, prior_q12: ptr32, rule: ptr32, reading_mgdl: int
) -> int:
    """Take a reading (0: missing); return 1 if excess = max(0, excess + error^2 - drift) passes its limit."""
    last_mgdl = segment[LAST_MGDL]
    segment[LAST_MGDL] = reading_mgdl
    if reading_mgdl == 0 or last_mgdl == 0:
        segment[RUN] = 0
        return 0
    order = rule[ORDER]
    change = int(clamp(reading_mgdl - last_mgdl, -CHANGE_MAX_MGDL, CHANGE_MAX_MGDL))
    is_new = 0
    if segment[RUN] < order:
        segment[RUN] += 1
    else:
        error_q6 = (change << 6) - int(weigh(changes, model_q12, order, 6))
        excess = segment[EXCESS_Q12] + error_q6 * error_q6 - rule[DRIFT_Q12]
        segment[EXCESS_Q12] = excess if excess > 0 else 0
        if excess > rule[LIMIT_Q12]:
            is_new = 1
            open_segment(segment, model_q12, prior_q12, order)
        elif segment[ENERGY] < ENERGY_MAX:
            learn(segment, changes, order, change)
            for _ in range(SWEEPS_MAX):
                if int(refit(segment, model_q12, prior_q12, order, rule[PRIOR_WEIGHT])) == 0:
                    break
    push(changes, 0, order, change)
    return is_new
