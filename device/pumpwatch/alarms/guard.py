"""The guard: lasting high glucose, no insulin, or readings that end while high raise `infusion`.

It reads only the cleaned samples and the sensor's ceiling. Nothing that is learned, no other alarm and no
other setting reaches it.
"""

from pumpwatch.codes import BASAL_ESTIMATED, INSULIN_UNKNOWN, SUSPENDED
from pumpwatch.inputs.clock import COUNT_MAX, LONGEST_BRIDGED_MIN, TICK_MIN
from pumpwatch.inputs.sample import (
    OUT_BASAL_MU,
    OUT_BOLUS_MU,
    OUT_ELAPSED_MIN,
    OUT_EVENTS,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_PUMP_TICKS,
    OUT_RESTART,
    OUT_UNREAD_MIN,
)
from pumpwatch.inputs.settings import OUT_CEILING_MGDL
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

# Why the guard holds, as bits.
VERY_HIGH = 1
LONG_HIGH = 2
NO_DELIVERY = 4
READINGS_LOST = 8

# The first five describe the latest reading, and hold over missing ones.
OUT_HOLDS = 0  # `VERY_HIGH`, or 0
OUT_FALLING = 1
OUT_LONG_HIGH = 2  # `LONG_HIGH`, or 0
OUT_FALL_MGDL = 3
OUT_LONG_RUN_MIN = 4  # since readings reached `LONG_HIGH_MGDL`, or -1
OUT_NO_INSULIN_MIN = 5
OUT_CAUSES = 6  # all that hold on this tick
OUT_WORDS = 7

# Ketones build up in hours at this level too, if a set is the cause.
LONG_HIGH_MGDL = 250
LONG_HIGH_MIN = 240
# Closed loops withhold insulin for less than this, and little of the last dose is then left.
NO_INSULIN_MIN = 180
# Nobody stays well for a day without insulin, so zeros that last this long are a log that has ended.
ENDED_LOG_MIN = 24 * 60
# Nine in ten dropouts are shorter. A sensor that is past its range may give no number at all.
READINGS_LOST_MIN = 30
LOST_FROM_MGDL = 300
# A reading stands for this long, which is past a new sensor's warm-up.
READING_STANDS_MIN = 180

PARAM_HIGH_MGDL = 0
PARAM_HIGH_MIN = 1
PARAM_FALL_MGDL = 2
PARAM_FALL_MIN = 3
PARAM_TOP_MGDL = 4
PARAM_TOP_MIN = 5
PARAM_OUTLIERS = 6
PARAM_LONGEST_GAP_MIN = 7
PARAM_WORDS = 8

# A run of readings at or above a level.
RUN_MIN = 0
RUN_LOWS_LEFT = 1  # this many lower readings in a row would end the run; 0: there is no run
RUN_WORDS = 2
HIGH_RUN = 0
TOP_RUN = RUN_WORDS
# The latest readings, newest first, and their ages. Ticks are 4 minutes apart or more, so they span an hour.
RECENT = 16
RECENT_MGDL = 2 * RUN_WORDS
RECENT_AGE_MIN = RECENT_MGDL + RECENT
LONG_RUN = RECENT_AGE_MIN + RECENT
LOGS_BASAL = LONG_RUN + RUN_WORDS
STATE_WORDS = LOGS_BASAL + 1


@micropython.viper
def follow_run(state: ptr32, run: int, level_mgdl: int, sample: ptr32, params: ptr32) -> int:
    """Return the minutes since readings reached `level_mgdl`, or -1 if this one is below it."""
    if state[run + RUN_LOWS_LEFT] and sample[OUT_UNREAD_MIN] <= params[PARAM_LONGEST_GAP_MIN]:
        state[run + RUN_MIN] = int(clamp(state[run + RUN_MIN] + sample[OUT_UNREAD_MIN], 0, COUNT_MAX))
    else:
        state[run + RUN_MIN] = 0
        state[run + RUN_LOWS_LEFT] = 0
    if sample[OUT_GLUCOSE_MGDL] >= level_mgdl:
        state[run + RUN_LOWS_LEFT] = params[PARAM_OUTLIERS] + 1
        return state[run + RUN_MIN]
    if state[run + RUN_LOWS_LEFT]:
        state[run + RUN_LOWS_LEFT] -= 1
    return -1


@micropython.viper
def follow_fall(state: ptr32, sample: ptr32, window_min: int) -> int:
    """Return the fall since the oldest reading of the last `window_min`. Without one, there is no fall."""
    fall_mgdl = 0
    reading = sample[OUT_GLUCOSE_MGDL]
    age_min = 0
    for slot in range(RECENT):
        if reading and age_min <= window_min:
            fall_mgdl = reading - sample[OUT_GLUCOSE_MGDL]
        older = state[RECENT_MGDL + slot]
        older_age_min = state[RECENT_AGE_MIN + slot] + sample[OUT_UNREAD_MIN]
        state[RECENT_MGDL + slot] = reading
        state[RECENT_AGE_MIN + slot] = age_min
        reading = older
        age_min = older_age_min
    return fall_mgdl


@micropython.viper
def follow_highs(out: ptr32, sample: ptr32, params: ptr32, state: ptr32, ceiling_mgdl: int):
    """A level that the sensor cannot show is met at its ceiling."""
    level_mgdl = int(clamp(params[PARAM_HIGH_MGDL], 0, ceiling_mgdl))
    high_min = int(follow_run(state, HIGH_RUN, level_mgdl, sample, params))
    level_mgdl = int(clamp(params[PARAM_TOP_MGDL], 0, ceiling_mgdl))
    top_min = int(follow_run(state, TOP_RUN, level_mgdl, sample, params))
    long_min = int(follow_run(state, LONG_RUN, LONG_HIGH_MGDL, sample, params))
    out[OUT_LONG_RUN_MIN] = long_min
    out[OUT_FALL_MGDL] = int(follow_fall(state, sample, params[PARAM_FALL_MIN]))
    falling = 1 if out[OUT_FALL_MGDL] >= params[PARAM_FALL_MGDL] else 0
    out[OUT_FALLING] = falling
    out[OUT_HOLDS] = 0
    if top_min >= params[PARAM_TOP_MIN] or (high_min >= params[PARAM_HIGH_MIN] and falling == 0):
        out[OUT_HOLDS] = VERY_HIGH
    out[OUT_LONG_HIGH] = LONG_HIGH if long_min >= LONG_HIGH_MIN and falling == 0 else 0


@micropython.viper
def follow_delivery(sample: ptr32, state: ptr32, dry_min: int) -> int:
    """Return for how long the log has shown no insulin. A hole in the log drains that time."""
    suspended = sample[OUT_EVENTS] & SUSPENDED
    minutes = sample[OUT_ELAPSED_MIN]
    if sample[OUT_BASAL_MU] | sample[OUT_PUMP_TICKS]:
        state[LOGS_BASAL] = 1
    if sample[OUT_BOLUS_MU]:
        return 0
    if suspended == 0:
        if dry_min >= ENDED_LOG_MIN:
            state[LOGS_BASAL] = 0
        if sample[OUT_BASAL_MU] or state[LOGS_BASAL] == 0:
            return 0
        if sample[OUT_EVENTS] & (INSULIN_UNKNOWN | BASAL_ESTIMATED):
            return int(clamp(dry_min - minutes, 0, NO_INSULIN_MIN + LONGEST_BRIDGED_MIN))
    if dry_min == 0 and sample[OUT_RESTART]:
        minutes = TICK_MIN  # insulin was given before the gap, and may have been during it
    return int(clamp(dry_min + minutes, 0, ENDED_LOG_MIN))


@micropython.viper
def step(out: ptr32, sample: ptr32, settings: ptr32, params: ptr32, state: ptr32):
    if sample[OUT_ELAPSED_MIN] == 0:
        return
    causes = 0
    unread_min = 0
    if sample[OUT_FRESH]:
        follow_highs(out, sample, params, state, settings[OUT_CEILING_MGDL])
    else:
        unread_min = sample[OUT_UNREAD_MIN]
    if unread_min <= READING_STANDS_MIN:
        causes = out[OUT_HOLDS] | out[OUT_LONG_HIGH]
    if unread_min >= READINGS_LOST_MIN and sample[OUT_GLUCOSE_MGDL] >= LOST_FROM_MGDL:
        causes |= READINGS_LOST
    out[OUT_NO_INSULIN_MIN] = int(follow_delivery(sample, state, out[OUT_NO_INSULIN_MIN]))
    if out[OUT_NO_INSULIN_MIN] >= NO_INSULIN_MIN:
        causes |= NO_DELIVERY
    out[OUT_CAUSES] = causes
