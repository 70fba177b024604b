"""Records each tick in the history, and keeps the statistics that features are made from."""

from pumpwatch.features.habits import (
    BASAL_MU,
    BOLUS_MU,
    CARBS_Q4,
    DAY_EXCESS,
    DAY_INSULIN,
    DAYS_KNOWN,
    GLUCOSE_TICKS,
    HABIT_BITS,
    HABIT_FACTS,
    HALF_DAY_EXCESS,
    HIGHS,
    LOWS,
    MEAN,
    NOISE,
    OBSERVED,
    PUMP_TICKS,
    RECENT_BITS,
    RECENT_STEPS,
    SPREAD,
    STEPS,
    TOP_LEVEL,
    TOP_PLATEAU,
    TOP_RISE,
    TOP_STEP_DOWN,
    TOP_STEP_UP,
    is_unusual,
    observe,
    recall_habit,
    update_mean,
)
from pumpwatch.features.history import (
    BOLUS,
    CARBS,
    EXCESS,
    EXTRA_BASAL,
    HISTORY_TICKS,
    READ_IN_A_ROW,
    READINGS_SEEN,
    ROUGHNESS,
    SLOPE,
    UNREAD_TICKS,
    add_to_newest,
    change,
    open_tick,
    record_reading,
)
from pumpwatch.features.network_inputs import SWING_COUNT, UNIT_COUNT, find_swings
from pumpwatch.inputs.sample import (
    OUT_BASAL_MU,
    OUT_BOLUS_LOG,
    OUT_BOLUS_MU,
    OUT_CARBS_G,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_PUMP_TICKS,
    OUT_SKIPPED_TICKS,
    TICKS_PER_DAY,
    TICKS_PER_HOUR,
)
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr16, ptr32

# Statistics, after those of the habits.
READING = HABIT_FACTS
BASAL_SHARE = READING + 1
INSULIN_LOG = READING + 2  # 0: none; 1: boluses over an estimated basal; 2: whole
# The reading, the rise and the plateau, each less the person's usual daily peak of it.
OVER_TOP = READING + 3
SWINGS = OVER_TOP + 3
# The usual glucose, then the usual bolus, for this hour and for each second hour before it.
PROFILE = SWINGS + 3 * SWING_COUNT
PROFILE_COUNT = 4
# Units in Q4: one, the person's spread of glucose, and their sensor's noise.
UNITS = PROFILE + 2 * PROFILE_COUNT
# Format 2 ends here.
BOLUS_SHARE = UNITS + UNIT_COUNT  # this tick's, in thousandths of the daily insulin
DAILY_MU = BOLUS_SHARE + 1
DOSES = DAILY_MU + 1  # `active_doses.py` keeps the rest

LEAST_DAILY_MU = 1000
PRIOR_MEAN_MGDL = 140
PRIOR_SPREAD_MGDL = 33
PRIOR_NOISE_MGDL = 3
PRIOR_TOP_MGDL = 250
PRIOR_RISE_MGDL = 130
PRIOR_PLATEAU_MGDL = 165
HIGH_MGDL = 180
LOW_MGDL = 70
STEP_MGDL = 8
LONGEST_COUNTED_TICKS = 4
PEAK_FADE_BITS = 5


@micropython.viper
def record_steps(statistics: ptr32, history: ptr16, state: ptr32):
    """A step is the last slope but one, by as much as it stands out from both its neighbours."""
    step_mgdl = 0
    statistics[OBSERVED + NOISE] = 0
    if state[READ_IN_A_ROW] >= 4:
        after = int(change(history, state, SLOPE, 1, 0))
        before = int(change(history, state, SLOPE, 1, 2))
        roughness = int(clamp(after if after > 0 else 0 - after, 0, 60))
        add_to_newest(history, state, ROUGHNESS, roughness)
        statistics[OBSERVED + NOISE] = 2 * (int(clamp(roughness, 0, 15)) - PRIOR_NOISE_MGDL)
        step_mgdl = int(clamp(after, 0, before)) if before > 0 else int(clamp(after, before, 0))
    for peak in range(TOP_STEP_UP, TOP_STEP_DOWN + 1):
        faded = statistics[peak] - (statistics[peak] >> PEAK_FADE_BITS)
        statistics[peak] = step_mgdl << RECENT_BITS if step_mgdl << RECENT_BITS > faded else faded
        step_mgdl = 0 - step_mgdl
    large = int(clamp((step_mgdl if step_mgdl > 0 else 0 - step_mgdl) - STEP_MGDL, 0, 20))
    update_mean(statistics, RECENT_STEPS, large, 2 * TICKS_PER_HOUR)
    statistics[OBSERVED + STEPS] = 32 * large if large < 4 else 128


@micropython.viper
def record_glucose(statistics: ptr32, history: ptr16, state: ptr32, glucose_mgdl: int, ticks: int):
    """`ticks` is how many the reading stands for."""
    record_reading(history, state, glucose_mgdl)
    state[READINGS_SEEN] = 1
    record_steps(statistics, history, state)
    find_swings(statistics, SWINGS, history, state)
    excess = glucose_mgdl - PRIOR_MEAN_MGDL - (statistics[MEAN] >> HABIT_BITS)
    add_to_newest(history, state, EXCESS, excess * ticks)
    update_mean(statistics, HALF_DAY_EXCESS, excess, 8 * TICKS_PER_HOUR // ticks)
    update_mean(statistics, DAY_EXCESS, excess, TICKS_PER_DAY // ticks)
    rise = statistics[SWINGS + 3]
    statistics[READING] = glucose_mgdl
    statistics[OBSERVED + MEAN] = glucose_mgdl - PRIOR_MEAN_MGDL
    statistics[OBSERVED + SPREAD] = (excess if excess > 0 else 0 - excess) - PRIOR_SPREAD_MGDL
    statistics[OBSERVED + HIGHS] = glucose_mgdl - HIGH_MGDL if glucose_mgdl > HIGH_MGDL else 0
    statistics[OBSERVED + LOWS] = 100 if glucose_mgdl < LOW_MGDL else 0
    statistics[OBSERVED + TOP_LEVEL] = glucose_mgdl - PRIOR_TOP_MGDL
    statistics[OBSERVED + TOP_RISE] = rise - PRIOR_RISE_MGDL
    statistics[OBSERVED + TOP_PLATEAU] = glucose_mgdl - rise - PRIOR_PLATEAU_MGDL
    for top in range(3):
        statistics[OVER_TOP + top] = statistics[OBSERVED + TOP_LEVEL + top] - (
            statistics[TOP_LEVEL + top] >> HABIT_BITS
        )


@micropython.viper
def record_doses(statistics: ptr32, history: ptr16, state: ptr32, sample: ptr32):
    """Record them as shares of the person's daily insulin."""
    basal = statistics[BASAL_MU]
    bolus = statistics[BOLUS_MU]
    if statistics[DAYS_KNOWN] == 0:
        # Until a whole day has been seen, the boluses to come are taken to match the basal.
        bolus += (basal - bolus) * (TICKS_PER_DAY - state[PUMP_TICKS]) // TICKS_PER_DAY
    daily_mu = (basal + bolus) * (TICKS_PER_DAY >> HABIT_BITS) + LEAST_DAILY_MU
    statistics[DAILY_MU] = daily_mu
    statistics[BASAL_SHARE] = 100 * basal // (basal + bolus + 1)
    # An estimate of the basal says nothing of what the pump did at this hour.
    extra = (sample[OUT_BASAL_MU] << HABIT_BITS) - basal if sample[OUT_PUMP_TICKS] else 0
    extra = int(clamp((extra * (10000 >> HABIT_BITS) + (daily_mu >> 1)) // daily_mu, -250, 250))
    share = int(clamp((sample[OUT_BOLUS_MU] * 1000 + (daily_mu >> 1)) // daily_mu, 0, 500))
    add_to_newest(history, state, BOLUS, share)
    add_to_newest(history, state, EXTRA_BASAL, extra)
    add_to_newest(history, state, CARBS, sample[OUT_CARBS_G])
    usual = 35 - 35 * statistics[BASAL_SHARE] // 100  # ten-thousandths a tick
    update_mean(statistics, DAY_INSULIN, 10 * share - usual + extra, TICKS_PER_DAY)
    statistics[OBSERVED + BASAL_MU] = sample[OUT_BASAL_MU]
    statistics[OBSERVED + BOLUS_MU] = sample[OUT_BOLUS_MU]
    statistics[OBSERVED + CARBS_Q4] = sample[OUT_CARBS_G] << 4
    statistics[BOLUS_SHARE] = share


@micropython.viper
def record_tick(statistics: ptr32, history: ptr16, state: ptr32, learned: ptr16, sample: ptr32) -> int:
    """Return 1 if glucose has long been above the usual, so that nothing may be learned."""
    for _ in range(int(clamp(sample[OUT_SKIPPED_TICKS] + 1, 1, HISTORY_TICKS))):
        open_tick(history, state)
    recall_habit(statistics, state, learned)
    paused = int(is_unusual(statistics, state))
    statistics[INSULIN_LOG] = 2 if sample[OUT_PUMP_TICKS] else sample[OUT_BOLUS_LOG]
    if sample[OUT_BOLUS_LOG]:
        record_doses(statistics, history, state, sample)
        if paused == 0:
            observe(learned, state, statistics, PUMP_TICKS, 1)
    if sample[OUT_FRESH]:
        ticks = int(clamp(state[UNREAD_TICKS], 1, LONGEST_COUNTED_TICKS))
        record_glucose(statistics, history, state, sample[OUT_GLUCOSE_MGDL], ticks)
        if paused == 0:
            observe(learned, state, statistics, GLUCOSE_TICKS, ticks)
    return paused
