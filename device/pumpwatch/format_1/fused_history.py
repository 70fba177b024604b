"""What `fused` remembers in format 1: ten hours of each signal, and running means of the person's habits."""

from pumpwatch.features.history import (
    BOLUS,
    CARBS,
    EXCESS,
    EXTRA_BASAL,
    GLUCOSE,
    HISTORY_TICKS,
    READ_IN_A_ROW,
    READINGS_SEEN,
    ROUGHNESS,
    SLOPE,
    add_to_newest,
    change,
    open_tick,
    record_reading,
)
from pumpwatch.inputs.sample import (
    OUT_BASAL_MU,
    OUT_BOLUS_MU,
    OUT_CARBS_G,
    OUT_DAY_TICK,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_PUMP_TICKS,
    OUT_SKIPPED_TICKS,
    TICKS_PER_DAY,
    TICKS_PER_HOUR,
)
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr16, ptr32

HABIT_BITS = 12
HABIT_TICKS = 5 * TICKS_PER_DAY
PRIOR_TICKS = 4 * TICKS_PER_HOUR
# Habits learn from this far back, so that a fault under way does not pass for one.
SETTLED_TICKS = 8 * TICKS_PER_HOUR
PROFILE_BINS = 24
PROFILE_TICKS = 6 * TICKS_PER_HOUR
HIGH_MGDL = 180
LOW_MGDL = 70
STEP_MGDL = 8
RISE_MGDL = 30
WARY_MGDL = 25

# Habits are running means in Q12. Those of glucose are held as distances from a prior, so zeros start them.
MEAN = 0
SPREAD = 1
NOISE = 2
HIGHS = 3
LOWS = 4
RISES = 5
STEPS = 6
CARBS_A_TICK = 7
BASAL_MU = 8
BOLUS_MU = 9
HALF_DAY_EXCESS = 10
# Peaks, in Q12 too, that fade.
TOP_EXCESS = 11
TOP_RISE = 12
TOP_STEP_UP = 13
TOP_STEP_DOWN = 14
RECENT_STEPS = 15
HABITS = 16
PUMP_TICKS_SEEN = 17  # the words around it belong to the history
GLUCOSE_PROFILE = 21
BOLUS_PROFILE = GLUCOSE_PROFILE + PROFILE_BINS
STATE_WORDS = BOLUS_PROFILE + PROFILE_BINS

PRIOR_MEAN_MGDL = 135
PRIOR_SPREAD_MGDL = 30
PRIOR_NOISE_MGDL = 3


@micropython.viper
def follow(state: ptr32, at: int, value: int, ticks: int):
    """Move a running mean 1 / `ticks` of the way to `value`, where |value| < 2^16."""
    state[at] += ((value << HABIT_BITS) - state[at] + (ticks >> 1)) // ticks


@micropython.viper
def update_clipped_mean(state: ptr32, at: int, value: int, ticks: int):
    """As `follow`, but nearer a median than a mean: past faults must not become the person's normal."""
    usual = state[at] >> HABIT_BITS
    follow(state, at, int(clamp(value, usual - WARY_MGDL, usual + WARY_MGDL)), ticks)


@micropython.viper
def hold_peak(state: ptr32, at: int, value: int, fade_bits: int):
    faded = state[at] - (state[at] >> fade_bits)
    state[at] = value << HABIT_BITS if value << HABIT_BITS > faded else faded


@micropython.viper
def above(value: int, level: int) -> int:
    return value - level if value > level else 0


@micropython.viper
def learn_steps(history: ptr16, state: ptr32, ticks: int):
    """A step is the last slope but one, by as much as it stands out from both its neighbours."""
    step_mgdl = 0
    if state[READ_IN_A_ROW] >= 4:
        after = int(change(history, state, SLOPE, 1, 0))
        before = int(change(history, state, SLOPE, 1, 2))
        roughness = int(clamp(after if after > 0 else 0 - after, 0, 60))
        add_to_newest(history, state, ROUGHNESS, roughness)
        follow(state, NOISE, int(clamp(roughness, 0, 15)) - PRIOR_NOISE_MGDL, ticks)
        step_mgdl = int(clamp(after, 0, before)) if before > 0 else int(clamp(after, before, 0))
    hold_peak(state, TOP_STEP_UP, step_mgdl, 5)
    hold_peak(state, TOP_STEP_DOWN, 0 - step_mgdl, 5)
    large = int(above(step_mgdl if step_mgdl > 0 else 0 - step_mgdl, STEP_MGDL))
    follow(state, RECENT_STEPS, int(clamp(large, 0, 20)), 2 * TICKS_PER_HOUR)
    follow(state, STEPS, int(clamp(large, 0, 4)), ticks)


@micropython.viper
def learn_glucose(history: ptr16, state: ptr32, glucose_mgdl: int, settled_bin: int):
    if state[READINGS_SEEN] < HABIT_TICKS:
        state[READINGS_SEEN] += 1
    ticks = state[READINGS_SEEN] + PRIOR_TICKS
    learn_steps(history, state, ticks)
    update_clipped_mean(state, MEAN, glucose_mgdl - PRIOR_MEAN_MGDL, ticks >> 1)
    excess = glucose_mgdl - PRIOR_MEAN_MGDL - (state[MEAN] >> HABIT_BITS)
    add_to_newest(history, state, EXCESS, excess)
    follow(state, HALF_DAY_EXCESS, excess, 8 * TICKS_PER_HOUR)
    update_clipped_mean(state, SPREAD, (excess if excess > 0 else 0 - excess) - PRIOR_SPREAD_MGDL, ticks)

    settled = excess - int(change(history, state, GLUCOSE, 0, SETTLED_TICKS))
    settled_mgdl = settled + glucose_mgdl - excess
    rise = int(change(history, state, GLUCOSE, SETTLED_TICKS, SETTLED_TICKS + 30))
    follow(state, HIGHS, int(above(settled_mgdl, HIGH_MGDL)), ticks)
    follow(state, LOWS, 1 if settled_mgdl < LOW_MGDL else 0, ticks)
    follow(state, RISES, int(above(rise, RISE_MGDL)), ticks)
    hold_peak(state, TOP_EXCESS, settled, 11)
    hold_peak(state, TOP_RISE, rise, 11)
    update_clipped_mean(state, GLUCOSE_PROFILE + settled_bin, settled, PROFILE_TICKS >> 1)


@micropython.viper
def learn_doses(history: ptr16, state: ptr32, sample: ptr32, settled_bin: int):
    if state[PUMP_TICKS_SEEN] < HABIT_TICKS:
        state[PUMP_TICKS_SEEN] += 1
    ticks = state[PUMP_TICKS_SEEN]
    follow(state, BASAL_MU, sample[OUT_BASAL_MU], ticks)
    follow(state, BOLUS_MU, sample[OUT_BOLUS_MU], ticks)
    follow(state, CARBS_A_TICK, sample[OUT_CARBS_G], ticks)

    # Until a whole day has been seen, the boluses to come are taken to match the basal.
    basal_q4 = state[BASAL_MU] >> (HABIT_BITS - 4)
    bolus_q4 = state[BOLUS_MU] >> (HABIT_BITS - 4)
    bolus_q4 += ((basal_q4 - bolus_q4) * int(above(TICKS_PER_DAY, ticks))) // TICKS_PER_DAY
    daily_mu = (basal_q4 + bolus_q4) * (TICKS_PER_DAY >> 4) + 1000
    bolus = (sample[OUT_BOLUS_MU] * 1000 + (daily_mu >> 1)) // daily_mu
    extra_basal = (((sample[OUT_BASAL_MU] << 4) - basal_q4) * 625 + (daily_mu >> 1)) // daily_mu
    add_to_newest(history, state, BOLUS, int(clamp(bolus, 0, 500)))
    add_to_newest(history, state, EXTRA_BASAL, int(clamp(extra_basal, -250, 250)))
    add_to_newest(history, state, CARBS, sample[OUT_CARBS_G])
    settled = int(change(history, state, BOLUS, SETTLED_TICKS, SETTLED_TICKS + 1))
    follow(state, BOLUS_PROFILE + settled_bin, settled, PROFILE_TICKS)


@micropython.viper
def remember(history: ptr16, state: ptr32, sample: ptr32):
    for _ in range(int(clamp(sample[OUT_SKIPPED_TICKS] + 1, 1, HISTORY_TICKS))):
        open_tick(history, state)
    settled_bin = (sample[OUT_DAY_TICK] + TICKS_PER_DAY - SETTLED_TICKS) // TICKS_PER_HOUR % PROFILE_BINS
    if sample[OUT_FRESH]:
        record_reading(history, state, sample[OUT_GLUCOSE_MGDL])
        learn_glucose(history, state, sample[OUT_GLUCOSE_MGDL], settled_bin)
    if sample[OUT_PUMP_TICKS]:
        learn_doses(history, state, sample, settled_bin)
