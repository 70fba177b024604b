"""Ten hours of each of `fused`'s signals, a value a tick.

The rings hold 16 bits and may wrap, since only differences between two of a ring's entries are used.
"""

from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr16, ptr32

RING_BITS = 7
RING_TICKS = 1 << RING_BITS
RING_MASK = RING_TICKS - 1
GLUCOSE = 0
SLOPE = 1
# Running totals, so that a difference is the sum over a window.
BOLUS = 2  # thousandths of the daily insulin
EXTRA_BASAL = 3  # ten-thousandths of the daily insulin, above the usual basal
CARBS = 4
MISSING = 5
ROUGHNESS = 6  # |second difference|
EXCESS = 7  # glucose above the person's mean
RINGS = 8

# Words of the feature stage's state. Format-1 snapshots fix their places.
READINGS_SEEN = 16
NEWEST = 18
UNREAD_TICKS = 19
READ_IN_A_ROW = 20


@micropython.viper
def change(rings: ptr16, state: ptr32, ring: int, newer: int, older: int) -> int:
    """A ring's entry from `newer` ticks ago less that from `older` ticks ago, as signed 16 bits."""
    start = ring << RING_BITS
    now = state[NEWEST]
    difference = rings[start + ((now - newer) & RING_MASK)] - rings[start + ((now - older) & RING_MASK)]
    return ((difference + 0x8000) & 0xFFFF) - 0x8000


@micropython.viper
def add_to_newest(rings: ptr16, state: ptr32, ring: int, amount: int):
    at = (ring << RING_BITS) + state[NEWEST]
    rings[at] = (rings[at] + amount) & 0xFFFF


@micropython.viper
def open_tick(rings: ptr16, state: ptr32):
    """Carry every ring forward by a tick that has, so far, no reading."""
    last = state[NEWEST]
    newest = (last + 1) & RING_MASK
    for ring in range(RINGS):
        rings[(ring << RING_BITS) + newest] = rings[(ring << RING_BITS) + last]
    state[NEWEST] = newest
    add_to_newest(rings, state, MISSING, 1)
    if state[UNREAD_TICKS] < RING_MASK:
        state[UNREAD_TICKS] += 1


@micropython.viper
def record_reading(rings: ptr16, state: ptr32, glucose_mgdl: int):
    """Draw a line back to the last reading, so that the end of a dropout does not look like a step."""
    ticks = state[UNREAD_TICKS]
    rise = glucose_mgdl - rings[state[NEWEST]]
    if state[READINGS_SEEN] == 0:
        ticks = RING_TICKS
        rise = 0
    # At most `RING_TICKS` passes.
    for age in range(ticks):
        at = (state[NEWEST] - age) & RING_MASK
        rings[at] = glucose_mgdl - (rise * age) // ticks
        rings[(SLOPE << RING_BITS) + at] = (rise // ticks) & 0xFFFF
    add_to_newest(rings, state, MISSING, -1)
    state[READ_IN_A_ROW] = int(clamp(state[READ_IN_A_ROW] + 1, 0, 4)) if ticks == 1 else 1
    state[UNREAD_TICKS] = 0
