"""The inputs of `fused`'s networks. A table in the bundle says what each one is.

A row of it names a change in a ring, or one of the facts below, and a personal unit. The feature is
127 x / (|x| + knee), where x is that value in its unit less a centre: nearly linear for usual values, and
bounded for any.
"""

from pumpwatch.format_1.fused_history import (
    BASAL_MU,
    BOLUS_MU,
    BOLUS_PROFILE,
    GLUCOSE,
    GLUCOSE_PROFILE,
    HABIT_BITS,
    HABITS,
    MEAN,
    NOISE,
    PRIOR_MEAN_MGDL,
    PRIOR_NOISE_MGDL,
    PRIOR_SPREAD_MGDL,
    PROFILE_BINS,
    PUMP_TICKS_SEEN,
    READINGS_SEEN,
    RINGS,
    SPREAD,
    change,
    remember,
)
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.sample import (
    OUT_DAY_TICK,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_PUMP_TICKS,
    OUT_STEADY_TICKS,
    TICKS_PER_HOUR,
)
from pumpwatch.viper import micropython, ptr16, ptr32

FEATURES = 136
FEATURE_MAX = 127
SENSOR_WARM_TICKS = TICKS_PER_HOUR
STEADY_TICKS = 3
PUMP_WARM_TICKS = 6 * TICKS_PER_HOUR

OUT_FEATURE = 0
OUT_SENSOR_READY = FEATURES
OUT_PUMP_READY = FEATURES + 1
OUT_WORDS = FEATURES + 2

# A row of the table. For a fact, NEWER is its index.
SOURCE = 0
NEWER = 1
OLDER = 2
UNIT = 3
CENTRE = 4
KNEE = 5
ROW_LENGTH = 6
FACT = RINGS
CENTRE_BIAS = 0x8000

# Facts. The first are the habits in Q8, of which the units are sums.
FACT_BITS = 8
READING = HABITS
READING_EXCESS = HABITS + 1
READINGS = HABITS + 2
BASAL_SHARE = HABITS + 3
HAS_PUMP = HABITS + 4
# Over the last 1, 2, ... times SWING_TICKS: the rise from the lowest, that low's age, the fall from the top.
SWINGS = HABITS + 5
SWING_TICKS = 18
SWING_COUNT = 4
# The usual glucose, then the usual bolus, for this hour and for each second hour before it.
PROFILE = SWINGS + 3 * SWING_COUNT
PROFILE_COUNT = 4
# Units in Q4: one, the person's spread of glucose, and their sensor's noise.
UNITS = PROFILE + 2 * PROFILE_COUNT
UNIT_COUNT = 3
FACTS = UNITS + UNIT_COUNT


@micropython.viper
def find_swings(facts: ptr32, rings: ptr16, state: ptr32):
    rise = 0
    rise_age = 0
    fall = 0
    for age in range(SWING_COUNT * SWING_TICKS):
        since = int(change(rings, state, GLUCOSE, 0, age + 1))
        if since > rise:
            rise = since
            rise_age = age + 1
        if since < fall:
            fall = since
        at = SWINGS + 3 * (age // SWING_TICKS)
        facts[at] = rise
        facts[at + 1] = rise_age
        facts[at + 2] = fall


@micropython.viper
def gather_facts(facts: ptr32, state: ptr32, sample: ptr32):
    for habit in range(HABITS):
        facts[habit] = state[habit] >> (HABIT_BITS - FACT_BITS)
    facts[READING] = sample[OUT_GLUCOSE_MGDL]
    facts[READING_EXCESS] = facts[READING] - PRIOR_MEAN_MGDL - (facts[MEAN] >> FACT_BITS)
    facts[READINGS] = state[READINGS_SEEN]
    facts[BASAL_SHARE] = 100 * facts[BASAL_MU] // (facts[BASAL_MU] + facts[BOLUS_MU] + 1)
    facts[HAS_PUMP] = 1 if sample[OUT_PUMP_TICKS] else 0
    for back in range(PROFILE_COUNT):
        hour = sample[OUT_DAY_TICK] // TICKS_PER_HOUR - 2 * back + PROFILE_BINS
        for which in range(2):
            start = BOLUS_PROFILE if which else GLUCOSE_PROFILE
            both = state[start + hour % PROFILE_BINS] + state[start + (hour - 1) % PROFILE_BINS]
            facts[PROFILE + which * PROFILE_COUNT + back] = both >> (HABIT_BITS - 3)
    facts[UNITS] = 16
    facts[UNITS + 1] = (facts[SPREAD] >> (FACT_BITS - 4)) + 16 * (PRIOR_SPREAD_MGDL + 10)
    facts[UNITS + 2] = (facts[NOISE] >> (FACT_BITS - 4)) + 16 * (PRIOR_NOISE_MGDL + 1)


@micropython.viper
def step(out: ptr32, sample: ptr32, table: ptr16, state: ptr32, rings: ptr16, facts: ptr32):
    remember(rings, state, sample)
    ready = sample[OUT_FRESH] if sample[OUT_STEADY_TICKS] >= STEADY_TICKS else 0
    out[OUT_SENSOR_READY] = ready if state[READINGS_SEEN] >= SENSOR_WARM_TICKS else 0
    has_pump = sample[OUT_PUMP_TICKS] > 0 and state[PUMP_TICKS_SEEN] >= PUMP_WARM_TICKS
    out[OUT_PUMP_READY] = out[OUT_SENSOR_READY] if has_pump else 0
    if out[OUT_SENSOR_READY] == 0:
        return
    gather_facts(facts, state, sample)
    find_swings(facts, rings, state)
    for feature in range(FEATURES):
        row = feature * ROW_LENGTH
        if table[row + SOURCE] == FACT:
            value = int(clamp(facts[table[row + NEWER]], -0x7FFFF, 0x7FFFF))
        else:
            value = int(change(rings, state, table[row + SOURCE], table[row + NEWER], table[row + OLDER]))
        # x, its centre and its knee are in sixteenths of the unit.
        x = (value << 8) // facts[UNITS + table[row + UNIT]] - table[row + CENTRE] + CENTRE_BIAS
        size = x if x > 0 else 0 - x
        whole = size + table[row + KNEE]
        size = (FEATURE_MAX * size + (whole >> 1)) // whole
        out[OUT_FEATURE + feature] = size if x > 0 else 0 - size
