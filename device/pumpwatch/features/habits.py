"""What `fused` learns of its person. Each habit is a quantile of one figure a day, over the last three weeks.

So a few days of a failing set hardly move a habit. Learning also pauses while glucose stays well above the
usual, for longer than any set is worn.
"""

from pumpwatch.features.days import DAY_MAX, DAYS, add_day, count_days, day_quantile
from pumpwatch.features.history import READ_IN_A_ROW
from pumpwatch.inputs.sample import TICKS_PER_DAY, TICKS_PER_HOUR
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr16, ptr32

# Habits are the first statistics, in Q3. Those of glucose are distances from a prior, so zeros start them.
HABIT_BITS = 3
MEAN = 0
SPREAD = 1
NOISE = 2
HIGHS = 3
STEPS = 4
LOWS = 5
# A day's highest reading, its largest rise in 3 h, and the highest level that it held for 3 h.
TOP_LEVEL = 6
TOP_RISE = 7
TOP_PLATEAU = 8
# Means a tick.
BASAL_MU = 9
BOLUS_MU = 10
CARBS_Q4 = 11
HABITS = 12
# What this tick adds to each habit's day, in whole units.
OBSERVED = HABITS
# Running means and fading peaks of the last hours, in Q8.
RECENT_BITS = 8
HALF_DAY_EXCESS = 2 * HABITS
DAY_EXCESS = HALF_DAY_EXCESS + 1
DAY_INSULIN = HALF_DAY_EXCESS + 2
RECENT_STEPS = HALF_DAY_EXCESS + 3
TOP_STEP_UP = HALF_DAY_EXCESS + 4
TOP_STEP_DOWN = HALF_DAY_EXCESS + 5
DAYS_KNOWN = HALF_DAY_EXCESS + 6
HABIT_FACTS = DAYS_KNOWN + 1

# After the days come two running means for each hour, in Q7: of glucose, and of boluses.
HOURS = 24
GLUCOSE_PROFILE = HABITS * DAYS
BOLUS_PROFILE = GLUCOSE_PROFILE + HOURS
LEARNED_LENGTH = BOLUS_PROFILE + HOURS
PROFILE_BITS = 7
PROFILE_TICKS = 6 * TICKS_PER_HOUR
PROFILE_STEP_MOST = 250

UNUSUAL_MGDL = 25
LEAST_DAYS = 3
LONGEST_PAUSE_TICKS = 7 * TICKS_PER_DAY

# The state. Words 16 and 18 to 20 belong to the history.
TODAY = 0  # each habit's sum or peak
GLUCOSE_TICKS = HABITS  # of today so far
PUMP_TICKS = HABITS + 1
NEXT_HABIT = HABITS + 2
UNUSUAL_TICKS = HABITS + 3
STATE_WORDS = READ_IN_A_ROW + 1


@micropython.viper
def update_mean(statistics: ptr32, at: int, value: int, ticks: int):
    """Move a running mean 1 / `ticks` of the way to `value`, where |value| < 2^20."""
    statistics[at] += ((value << RECENT_BITS) - statistics[at] + (ticks >> 1)) // ticks


@micropython.viper
def profile_at(learned: ptr16, at: int) -> int:
    """An hour's running mean, in Q7. It is stored as signed 16 bits."""
    return (learned[at] ^ 0x8000) - 0x8000


@micropython.viper
def update_profile(learned: ptr16, at: int, value: int):
    mean = int(profile_at(learned, at))
    target = int(clamp(value, 0 - PROFILE_STEP_MOST, PROFILE_STEP_MOST)) << PROFILE_BITS
    learned[at] = (mean + (target - mean + PROFILE_TICKS // 2) // PROFILE_TICKS) & 0xFFFF


@micropython.viper
def is_unusual(statistics: ptr32, state: ptr32) -> int:
    """Whether learning must pause. Call it once a tick."""
    if statistics[DAYS_KNOWN] < LEAST_DAYS or statistics[DAY_EXCESS] < UNUSUAL_MGDL << RECENT_BITS:
        state[UNUSUAL_TICKS] = 0
        return 0
    if state[UNUSUAL_TICKS] == LONGEST_PAUSE_TICKS:
        return 0
    state[UNUSUAL_TICKS] += 1
    return 1


@micropython.viper
def observe(learned: ptr16, state: ptr32, statistics: ptr32, counter: int, ticks: int):
    """Add `ticks` of the observed figures to the day of the glucose's habits, or of the pump's."""
    seen = state[counter] + ticks
    first = 0 if counter == GLUCOSE_TICKS else BASAL_MU
    stop = BASAL_MU if counter == GLUCOSE_TICKS else HABITS
    for habit in range(first, stop):
        value = statistics[OBSERVED + habit] << HABIT_BITS
        if habit < TOP_LEVEL or habit > TOP_PLATEAU:
            state[TODAY + habit] += value * ticks
            value = state[TODAY + habit] // seen
        elif seen == ticks or value > state[TODAY + habit]:
            state[TODAY + habit] = value
        else:
            value = state[TODAY + habit]
        value = int(clamp(value, 0 - DAY_MAX, DAY_MAX))
        if first and learned[habit * DAYS] == 0:
            statistics[habit] = value  # doses have no prior, so the first day stands in for one
        if seen >= TICKS_PER_DAY:
            add_day(learned, habit, value)
            state[TODAY + habit] = 0
    state[counter] = seen if seen < TICKS_PER_DAY else 0


@micropython.viper
def recall_habit(statistics: ptr32, state: ptr32, learned: ptr16):
    """Bring one habit up to date. Taking them in turn keeps the slowest step short."""
    habit = state[NEXT_HABIT]
    state[NEXT_HABIT] = (habit + 1) % HABITS
    days = int(count_days(learned, habit))
    if days == 0:
        return
    statistics[habit] = int(
        day_quantile(learned, habit, 75 if habit >= LOWS and habit <= TOP_PLATEAU else 50)
    )
    if habit < BASAL_MU:
        # The prior counts as half a day.
        statistics[habit] = 2 * days * statistics[habit] // (2 * days + 1)
        statistics[DAYS_KNOWN] = days
