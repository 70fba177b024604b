"""The inputs of `fused`'s networks in format 1."""

from pumpwatch.features.history import READINGS_SEEN
from pumpwatch.features.network_inputs import FEATURES, SWING_COUNT, UNIT_COUNT, fill_features, find_swings
from pumpwatch.format_1.fused_history import (
    BASAL_MU,
    BOLUS_MU,
    BOLUS_PROFILE,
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
    SPREAD,
    remember,
)
from pumpwatch.inputs.sample import (
    OUT_DAY_TICK,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_PUMP_TICKS,
    OUT_STEADY_TICKS,
    TICKS_PER_HOUR,
)
from pumpwatch.viper import micropython, ptr16, ptr32

SENSOR_WARM_TICKS = TICKS_PER_HOUR
STEADY_TICKS = 3
PUMP_WARM_TICKS = 6 * TICKS_PER_HOUR

OUT_FEATURE = 0
OUT_SENSOR_READY = FEATURES
OUT_PUMP_READY = FEATURES + 1
OUT_WORDS = FEATURES + 2

# Statistics. The first are the habits in Q8, of which the units are sums.
STATISTIC_BITS = 8
READING = HABITS
READING_EXCESS = HABITS + 1
READINGS = HABITS + 2
BASAL_SHARE = HABITS + 3
HAS_PUMP = HABITS + 4
SWINGS = HABITS + 5
# The usual glucose, then the usual bolus, for this hour and for each second hour before it.
PROFILE = SWINGS + 3 * SWING_COUNT
PROFILE_COUNT = 4
# Units in Q4: one, the person's spread of glucose, and their sensor's noise.
UNITS = PROFILE + 2 * PROFILE_COUNT
STATISTIC_COUNT = UNITS + UNIT_COUNT


@micropython.viper
def gather_statistics(statistics: ptr32, state: ptr32, sample: ptr32):
    for habit in range(HABITS):
        statistics[habit] = state[habit] >> (HABIT_BITS - STATISTIC_BITS)
    statistics[READING] = sample[OUT_GLUCOSE_MGDL]
    statistics[READING_EXCESS] = statistics[READING] - PRIOR_MEAN_MGDL - (statistics[MEAN] >> STATISTIC_BITS)
    statistics[READINGS] = state[READINGS_SEEN]
    statistics[BASAL_SHARE] = 100 * statistics[BASAL_MU] // (statistics[BASAL_MU] + statistics[BOLUS_MU] + 1)
    statistics[HAS_PUMP] = 1 if sample[OUT_PUMP_TICKS] else 0
    for back in range(PROFILE_COUNT):
        hour = sample[OUT_DAY_TICK] // TICKS_PER_HOUR - 2 * back + PROFILE_BINS
        for which in range(2):
            start = BOLUS_PROFILE if which else GLUCOSE_PROFILE
            both = state[start + hour % PROFILE_BINS] + state[start + (hour - 1) % PROFILE_BINS]
            statistics[PROFILE + which * PROFILE_COUNT + back] = both >> (HABIT_BITS - 3)
    statistics[UNITS] = 16
    statistics[UNITS + 1] = (statistics[SPREAD] >> (STATISTIC_BITS - 4)) + 16 * (PRIOR_SPREAD_MGDL + 10)
    statistics[UNITS + 2] = (statistics[NOISE] >> (STATISTIC_BITS - 4)) + 16 * (PRIOR_NOISE_MGDL + 1)


@micropython.viper
def step(out: ptr32, sample: ptr32, table: ptr16, state: ptr32, history: ptr16, statistics: ptr32):
    remember(history, state, sample)
    ready = sample[OUT_FRESH] if sample[OUT_STEADY_TICKS] >= STEADY_TICKS else 0
    out[OUT_SENSOR_READY] = ready if state[READINGS_SEEN] >= SENSOR_WARM_TICKS else 0
    has_pump = sample[OUT_PUMP_TICKS] > 0 and state[PUMP_TICKS_SEEN] >= PUMP_WARM_TICKS
    out[OUT_PUMP_READY] = out[OUT_SENSOR_READY] if has_pump else 0
    if out[OUT_SENSOR_READY] == 0:
        return
    gather_statistics(statistics, state, sample)
    find_swings(statistics, SWINGS, history, state)
    fill_features(out, table, history, state, statistics, UNITS)
