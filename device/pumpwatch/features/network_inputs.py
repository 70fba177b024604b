"""Computes the inputs of `fused`'s networks from the bundle's table of what each one is.

A row of it names a change in a series, or a statistic that the stage has gathered, and a personal unit.
The feature is 127 x / (|x| + knee), where x is that value in its unit less a centre:
nearly linear for usual values, and bounded for any.
"""

from pumpwatch.features.history import HISTORY_MASK, NEWEST, SERIES_COUNT, change
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr16, ptr32

FEATURES = 136
FEATURE_MAX = 127
UNIT_COUNT = 3
SWING_TICKS = 18
SWING_COUNT = 4

# A row of the table. For a statistic, NEWER is its index.
SOURCE = 0
NEWER = 1
OLDER = 2
UNIT = 3
CENTRE = 4
KNEE = 5
ROW_LENGTH = 6
STATISTIC = SERIES_COUNT
CENTRE_BIAS = 0x8000


@micropython.viper
def find_swings(statistics: ptr32, first: int, history: ptr16, state: ptr32):
    """Over each multiple of `SWING_TICKS`: the rise from the low, that low's age, and the fall."""
    rise = 0
    rise_age = 0
    fall = 0
    # Readings never wrap, so they are taken straight from their series, which comes first.
    now = state[NEWEST]
    reading = history[now]
    for swing in range(SWING_COUNT):
        for back in range(SWING_TICKS):
            age = swing * SWING_TICKS + back + 1
            since = reading - history[(now - age) & HISTORY_MASK]
            if since > rise:
                rise = since
                rise_age = age
            if since < fall:
                fall = since
        at = first + 3 * swing
        statistics[at] = rise
        statistics[at + 1] = rise_age
        statistics[at + 2] = fall


@micropython.viper
def fill_features(out: ptr32, table: ptr16, history: ptr16, state: ptr32, statistics: ptr32, units: int):
    """`statistics` holds the units, in Q4, from `units` on."""
    for feature in range(FEATURES):
        row = feature * ROW_LENGTH
        if table[row + SOURCE] == STATISTIC:
            value = int(clamp(statistics[table[row + NEWER]], -0x7FFFF, 0x7FFFF))
        else:
            value = int(change(history, state, table[row + SOURCE], table[row + NEWER], table[row + OLDER]))
        # x, its centre and its knee are in sixteenths of the unit.
        x = (value << 8) // statistics[units + table[row + UNIT]] - table[row + CENTRE] + CENTRE_BIAS
        size = x if x > 0 else 0 - x
        whole = size + table[row + KNEE]
        size = (FEATURE_MAX * size + (whole >> 1)) // whole
        out[feature] = size if x > 0 else 0 - size
