"""Ten hours of each of `fused`'s signals, a value a tick.

Each series holds 16 bits and may wrap, since only differences between two of its entries are used.
"""

from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr16, ptr32

HISTORY_BITS = 7
HISTORY_TICKS = 1 << HISTORY_BITS
HISTORY_MASK = HISTORY_TICKS - 1
GLUCOSE = 0
SLOPE = 1
# Running totals, so that a difference is the sum over a window.
BOLUS = 2  # thousandths of the daily insulin
EXTRA_BASAL = 3  # ten-thousandths of the daily insulin, above the usual basal
CARBS = 4
MISSING = 5
ROUGHNESS = 6  # |second difference|
EXCESS = 7  # glucose above the person's mean
SERIES_COUNT = 8

# Words of the feature stage's state. Format-1 snapshots fix their places.
READINGS_SEEN = 16
NEWEST = 18
UNREAD_TICKS = 19
READ_IN_A_ROW = 20


@micropython.viper
def change(history: ptr16, state: ptr32, series: int, newer: int, older: int) -> int:
    """A series' entry from `newer` ticks ago less that from `older` ticks ago, as signed 16 bits."""
    start = series << HISTORY_BITS
    now = state[NEWEST]
    difference = (
        history[start + ((now - newer) & HISTORY_MASK)] - history[start + ((now - older) & HISTORY_MASK)]
    )
    return ((difference + 0x8000) & 0xFFFF) - 0x8000


@micropython.viper
def add_to_newest(history: ptr16, state: ptr32, series: int, amount: int):
    at = (series << HISTORY_BITS) + state[NEWEST]
    history[at] = (history[at] + amount) & 0xFFFF


@micropython.viper
def open_tick(history: ptr16, state: ptr32):
    """Carry every series forward by a tick that has, so far, no reading."""
    last = state[NEWEST]
    newest = (last + 1) & HISTORY_MASK
    for series in range(SERIES_COUNT):
        history[(series << HISTORY_BITS) + newest] = history[(series << HISTORY_BITS) + last]
    state[NEWEST] = newest
    add_to_newest(history, state, MISSING, 1)
    if state[UNREAD_TICKS] < HISTORY_MASK:
        state[UNREAD_TICKS] += 1


@micropython.viper
def record_reading(history: ptr16, state: ptr32, glucose_mgdl: int):
    """Draw a line back to the last reading, so that the end of a dropout does not look like a step."""
    ticks = state[UNREAD_TICKS]
    rise = glucose_mgdl - history[state[NEWEST]]
    if state[READINGS_SEEN] == 0:
        ticks = HISTORY_TICKS
        rise = 0
    # At most `HISTORY_TICKS` passes.
    for age in range(ticks):
        at = (state[NEWEST] - age) & HISTORY_MASK
        history[at] = glucose_mgdl - (rise * age) // ticks
        history[(SLOPE << HISTORY_BITS) + at] = (rise // ticks) & 0xFFFF
    add_to_newest(history, state, MISSING, -1)
    state[READ_IN_A_ROW] = int(clamp(state[READ_IN_A_ROW] + 1, 0, 4)) if ticks == 1 else 1
    state[UNREAD_TICKS] = 0
