"""How much of the insulin and the carbs is still to act, and how long ago each last came.

A dose passes through two equal compartments, each of which gives up 1 / lag of its content a tick.
"""

from pumpwatch.features.habits import CARBS_Q4, HABIT_BITS
from pumpwatch.features.history import HISTORY_TICKS
from pumpwatch.features.recording import DAILY_MU, DOSES
from pumpwatch.inputs.sample import (
    OUT_BASAL_MU,
    OUT_BOLUS_MU,
    OUT_CARBS_G,
    OUT_SKIPPED_TICKS,
    TICKS_PER_DAY,
)
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

# This leaves 0.70, 0.35, 0.15 and 0.06 after 1 to 4 hours, within 0.02 of Padova's 6-hour curve.
INSULIN_LAG_TICKS = 11
CARBS_LAG_TICKS = 8
ON_BOARD_BITS = 8
# Added to the usual day's carbs, so that a share means something for a person who logs few.
LEAST_DAILY_CARBS_G = 50
LONGEST_AGO_TICKS = 10 * TICKS_PER_DAY

# Each of these has a word for all insulin, for boluses alone and for carbs, in the order of a sample's words.
ALL_INSULIN = 0
BOLUSES = 1
MEALS = 2
KINDS = 3
ON_BOARD = DOSES  # in both compartments; below 2^29
UNABSORBED = ON_BOARD + KINDS  # in the first
ON_BOARD_SHARE = UNABSORBED + KINDS  # thousandths of the daily total
# For a bolus, carbs and a set change: `LONGEST_AGO_TICKS` less the ticks since, so that 0 is long ago.
RECENCY = ON_BOARD_SHARE + KINDS
STATISTIC_COUNT = RECENCY + KINDS


@micropython.viper
def track_doses(statistics: ptr32, sample: ptr32):
    """Ticks lost in a gap get this tick's basal, and nothing else."""
    ticks = sample[OUT_SKIPPED_TICKS] + 1
    for kind in range(KINDS):
        lag = CARBS_LAG_TICKS if kind == MEALS else INSULIN_LAG_TICKS
        basal = sample[OUT_BASAL_MU] << ON_BOARD_BITS if kind == ALL_INSULIN else 0
        on_board = statistics[ON_BOARD + kind]
        unabsorbed = statistics[UNABSORBED + kind]
        for _ in range(int(clamp(ticks, 1, HISTORY_TICKS))):
            # Each loss is rounded up, so that nothing stays for ever.
            on_board += basal + (unabsorbed - on_board) // lag
            unabsorbed += basal + (0 - unabsorbed) // lag
        dose = sample[OUT_CARBS_G if kind == MEALS else OUT_BOLUS_MU] << ON_BOARD_BITS
        on_board += dose
        statistics[ON_BOARD + kind] = on_board
        statistics[UNABSORBED + kind] = unabsorbed + dose
        daily = statistics[DAILY_MU]
        if kind == MEALS:
            daily = (statistics[CARBS_Q4] * TICKS_PER_DAY >> (HABIT_BITS + 4)) + LEAST_DAILY_CARBS_G
        statistics[ON_BOARD_SHARE + kind] = 1000 * (on_board >> ON_BOARD_BITS) // daily if daily > 0 else 0
        recency = LONGEST_AGO_TICKS if sample[OUT_BOLUS_MU + kind] else statistics[RECENCY + kind] - ticks
        statistics[RECENCY + kind] = recency if recency > 0 else 0
