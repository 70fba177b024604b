"""The guard: glucose that stays dangerously high raises `infusion`, whatever any model says.

It reads only the cleaned readings and their times. Nothing that is learned, and no other alarm, reaches it.
"""

from pumpwatch.inputs.clock import COUNT_MAX
from pumpwatch.inputs.sample import OUT_FRESH, OUT_GLUCOSE_MGDL, OUT_UNREAD_MIN
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

# Both describe the latest reading, and hold over missing ones.
OUT_HOLDS = 0  # 1: the guard's condition is met
OUT_FALLING = 1
OUT_WORDS = 2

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
STATE_WORDS = RECENT_AGE_MIN + RECENT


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
def step(out: ptr32, sample: ptr32, params: ptr32, state: ptr32):
    if sample[OUT_FRESH] == 0:
        return
    high_min = int(follow_run(state, HIGH_RUN, params[PARAM_HIGH_MGDL], sample, params))
    top_min = int(follow_run(state, TOP_RUN, params[PARAM_TOP_MGDL], sample, params))
    fall_mgdl = int(follow_fall(state, sample, params[PARAM_FALL_MIN]))
    out[OUT_FALLING] = 1 if fall_mgdl >= params[PARAM_FALL_MGDL] else 0
    out[OUT_HOLDS] = 0
    if high_min >= params[PARAM_HIGH_MIN] and out[OUT_FALLING] == 0:
        out[OUT_HOLDS] = 1
    if top_min >= params[PARAM_TOP_MIN]:
        out[OUT_HOLDS] = 1
