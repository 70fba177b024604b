"""Splits glucose into segments, within each of which one autoregressive model of its changes holds.

The model is the segment's least-squares fit, drawn toward a prior. A cumulative sum of its squared errors
ends the segment. All state is one buffer, whose vectors are `width` = order + 1 long.
"""

from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.delay_lines import push
from pumpwatch.viper import micropython, ptr32

ORDER_MAX = 6
CHANGE_MAX_MGDL = 31
COEFFICIENT_MAX_Q12 = 2 << 12
# A model that has seen this sum of squares is well determined, and stops learning.
ENERGY_MAX = 10000
SWEEPS = 24

WIDTH = 0
DRIFT_Q12 = 1
LIMIT_Q12 = 2
FRESH_WORDS = 3

LAST_MGDL = 0
RUN = 1  # changes in a row
CHANGES = 2  # newest first
# A segment begins as a copy of the table `fresh`, from here on.
EXCESS_Q12 = CHANGES + ORDER_MAX + 1
ENERGY = EXCESS_Q12 + 1
MODEL_Q12 = ENERGY + 1  # -1 for the newest change, then the coefficients; 0 asks for a new segment
EQUATIONS = MODEL_Q12 + ORDER_MAX + 1  # for each lag, the sums of its products with every change


@micropython.viper
def dot(segment: ptr32, first: int, second: int, width: int) -> int:
    total = 0
    for at in range(width):
        total += segment[first + at] * segment[second + at]
    return total


@micropython.viper
def learn(segment: ptr32, width: int):
    """Add the changes to the normal equations, and solve them by Gauss-Seidel sweeps from the last model."""
    order = width - 1
    for at in range(order * width):
        segment[EQUATIONS + at] += segment[CHANGES + 1 + at // width] * segment[CHANGES + at % width]
    for turn in range(SWEEPS * order):
        lag = turn % order + 1
        row = EQUATIONS - width + lag * width
        diagonal = segment[row + lag]
        value = (
            segment[MODEL_Q12 + lag]
            - (int(dot(segment, row, MODEL_Q12, width)) + (diagonal >> 1)) // diagonal
        )
        segment[MODEL_Q12 + lag] = int(clamp(value, -COEFFICIENT_MAX_Q12, COEFFICIENT_MAX_Q12))


@micropython.viper
def follow_segment(segment: ptr32, rule: ptr32, fresh: ptr32, reading_mgdl: int) -> int:
    """Take a reading (0: missing); return 1 if excess = max(0, excess + error^2 - drift) passes its limit."""
    if segment[MODEL_Q12] == 0:
        for at in range(rule[FRESH_WORDS]):
            segment[EXCESS_Q12 + at] = fresh[at]
    width = rule[WIDTH]
    last_mgdl = segment[LAST_MGDL]
    segment[LAST_MGDL] = reading_mgdl
    push(segment, CHANGES, width, int(clamp(reading_mgdl - last_mgdl, -CHANGE_MAX_MGDL, CHANGE_MAX_MGDL)))
    segment[RUN] = segment[RUN] + 1 if reading_mgdl * last_mgdl else 0
    if segment[RUN] < width:
        return 0
    error_q6 = (int(dot(segment, CHANGES, MODEL_Q12, width)) + 32) >> 6
    excess = segment[EXCESS_Q12] + error_q6 * error_q6 - rule[DRIFT_Q12]
    if excess > rule[LIMIT_Q12]:
        segment[MODEL_Q12] = 0
        return 1
    segment[EXCESS_Q12] = excess if excess > 0 else 0
    if segment[ENERGY] < ENERGY_MAX:
        segment[ENERGY] += int(dot(segment, CHANGES, CHANGES, width))
        learn(segment, width)
    return 0
