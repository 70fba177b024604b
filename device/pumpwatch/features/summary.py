"""The history stage of a build with `fused`: its networks' inputs, and then the named features."""

from pumpwatch.features.habits import (
    BOLUS_PROFILE,
    DAY_EXCESS,
    GLUCOSE_PROFILE,
    HABIT_BITS,
    HOURS,
    MEAN,
    NOISE,
    OBSERVED,
    RECENT_BITS,
    SPREAD,
    profile_at,
    update_profile,
)
from pumpwatch.features.named import fill_named
from pumpwatch.features.network_inputs import FEATURES, fill_features
from pumpwatch.features.recording import (
    BOLUS_SHARE,
    PRIOR_NOISE_MGDL,
    PRIOR_SPREAD_MGDL,
    PROFILE,
    PROFILE_COUNT,
    UNITS,
    record_tick,
)
from pumpwatch.features.time_of_day import follow_day
from pumpwatch.inputs.sample import OUT_BOLUS_LOG, OUT_FRESH
from pumpwatch.inputs.settings import OUT_DAY_SHIFT_MIN
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

OUT_FEATURE = 0
OUT_UNUSUAL = FEATURES  # 1: glucose has long been above the usual, and nothing is being learned
OUT_NAMED = FEATURES + 1
OUT_WORDS = OUT_NAMED


@micropython.viper
def gather_statistics(statistics: ptr32, learned: ptr16, hour: int):
    for back in range(2 * PROFILE_COUNT):
        start = GLUCOSE_PROFILE if back < PROFILE_COUNT else BOLUS_PROFILE
        at = hour - 2 * (back % PROFILE_COUNT)
        both = int(profile_at(learned, start + at % HOURS)) + int(
            profile_at(learned, start + (at - 1) % HOURS)
        )
        statistics[PROFILE + back] = both >> 4
    statistics[UNITS] = 16
    statistics[UNITS + 1] = int(clamp(2 * statistics[SPREAD] + 16 * (PRIOR_SPREAD_MGDL + 10), 16, 0xFFFF))
    statistics[UNITS + 2] = int(clamp(statistics[NOISE] + 16 * (PRIOR_NOISE_MGDL + 1), 16, 0xFFFF))


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    settings: ptr32,
    table: ptr16,
    named: ptr8,
    state: ptr32,
    history: ptr16,
    statistics: ptr32,
    clock: ptr32,
    learned: ptr16,
):
    paused = int(record_tick(statistics, history, state, learned, sample))
    out[OUT_UNUSUAL] = paused
    fill_named(out, OUT_NAMED, named, history, state, statistics, sample)
    hour = int(follow_day(clock, learned, history, state, statistics, sample, settings[OUT_DAY_SHIFT_MIN]))
    if sample[OUT_BOLUS_LOG] and paused == 0:
        update_profile(learned, BOLUS_PROFILE + hour, statistics[BOLUS_SHARE])
    if sample[OUT_FRESH] == 0:
        return
    if paused == 0:
        # The shape of the day, and not its level, which a failing set would raise.
        level = (statistics[MEAN] >> HABIT_BITS) + (statistics[DAY_EXCESS] >> RECENT_BITS)
        update_profile(
            learned, GLUCOSE_PROFILE + hour, int(clamp(statistics[OBSERVED + MEAN] - level, -60, 60))
        )
    gather_statistics(statistics, learned, hour)
    fill_features(out, table, history, state, statistics, UNITS)
