"""Says when advice about a meal bolus would be wrong or dangerous, and when a bolus has had no effect."""

from pumpwatch.alarms.guard import OUT_FALL_MGDL, OUT_NO_INSULIN_MIN
from pumpwatch.codes import SUSPENDED
from pumpwatch.inputs.sample import (
    OUT_BOLUS_MU,
    OUT_CARBS_G,
    OUT_ELAPSED_MIN,
    OUT_EVENTS,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
)
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

OUT_HOLD = 0  # not 0: `meal` must wait
OUT_BOLUS_FAILED = 1  # 1: this reading is high, and still climbing long after a bolus
OUT_WORDS = 2

# A rise after a low is most often the low's treatment, and a bolus then would be dangerous.
LOW_MGDL = 70
AFTER_LOW_MIN = 90
# A meal bolus comes with carbs, or is larger than most corrections. It takes an hour to bite.
WITH_CARBS_MIN = 15
MEAL_BOLUS_MU = 3000
AFTER_BOLUS_MIN = 60
# Glucose rises for hours after a suspend, as it would after a missed meal.
AFTER_SUSPEND_FACTOR = 4
AFTER_SUSPEND_MOST_MIN = 240

# A bolus is followed for three hours, and should have stopped a rise within the first of them.
FOLLOWED_BOLUS_MU = 500
FOLLOWED_MIN = 180
BOLUS_BITES_MIN = 60
FAILED_LEVEL_MGDL = 300
FAILED_RISE_MGDL = 60
STILL_CLIMBING_MGDL = 20

# Timers that count down. One that is set to n + 1 runs through the nth minute.
AFTER_SUSPEND = 0
AFTER_LOW = 1
AFTER_MEAL_BOLUS = 2
AFTER_CARBS = 3
AFTER_BOLUS = 4
FOLLOWING = 5
TIMERS = 6
AT_BOLUS_MGDL = TIMERS
STATE_WORDS = TIMERS + 1


@micropython.viper
def follow_bolus(sample: ptr32, guard: ptr32, state: ptr32) -> int:
    """Follow the first bolus of a rise, and return 1 if glucose climbs on in spite of it."""
    glucose_mgdl = sample[OUT_GLUCOSE_MGDL]
    is_new_rise = state[FOLLOWING] == 0 or glucose_mgdl < state[AT_BOLUS_MGDL]
    if sample[OUT_BOLUS_MU] >= FOLLOWED_BOLUS_MU and is_new_rise:
        state[FOLLOWING] = FOLLOWED_MIN
        state[AT_BOLUS_MGDL] = glucose_mgdl
    if state[FOLLOWING] == 0 or state[FOLLOWING] > FOLLOWED_MIN - BOLUS_BITES_MIN:
        return 0
    if glucose_mgdl < FAILED_LEVEL_MGDL or glucose_mgdl < state[AT_BOLUS_MGDL] + FAILED_RISE_MGDL:
        return 0
    return sample[OUT_FRESH] if guard[OUT_FALL_MGDL] + STILL_CLIMBING_MGDL <= 0 else 0


@micropython.viper
def step(out: ptr32, sample: ptr32, guard: ptr32, state: ptr32):
    minutes = sample[OUT_ELAPSED_MIN]
    if sample[OUT_EVENTS] & SUSPENDED:
        state[AFTER_SUSPEND] += (AFTER_SUSPEND_FACTOR + 1) * minutes
    for timer in range(TIMERS):
        state[timer] = int(clamp(state[timer] - minutes, 0, AFTER_SUSPEND_MOST_MIN))
    if sample[OUT_FRESH] and sample[OUT_GLUCOSE_MGDL] < LOW_MGDL:
        state[AFTER_LOW] = AFTER_LOW_MIN + 1
    if sample[OUT_CARBS_G]:
        state[AFTER_CARBS] = WITH_CARBS_MIN + 1
    if sample[OUT_BOLUS_MU]:
        state[AFTER_BOLUS] = WITH_CARBS_MIN + 1
    is_paired = (sample[OUT_BOLUS_MU] and state[AFTER_CARBS]) or (sample[OUT_CARBS_G] and state[AFTER_BOLUS])
    if is_paired or sample[OUT_BOLUS_MU] >= MEAL_BOLUS_MU:
        state[AFTER_MEAL_BOLUS] = AFTER_BOLUS_MIN + 1
    waits = state[AFTER_SUSPEND] | state[AFTER_LOW] | state[AFTER_MEAL_BOLUS]
    out[OUT_HOLD] = waits | guard[OUT_NO_INSULIN_MIN]
    out[OUT_BOLUS_FAILED] = int(follow_bolus(sample, guard, state))
