"""Meneghetti's 19 features: six moving means each of glucose, insulin and a predictor's residual; set age.

Insulin is a multiple of the person's usual level, and the predictor works on distances from usual levels, so
that one set of tables serves people of any size.
"""

from pumpwatch.inputs.sample import (
    GLUCOSE_MAX_MGDL,
    GLUCOSE_MIN_MGDL,
    OUT_BASAL_MU,
    OUT_BOLUS_MU,
    OUT_CARBS_G,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_PUMP_TICKS,
    OUT_RESTART,
    OUT_SET_CHANGE,
    OUT_SKIPPED_TICKS,
    OUT_STEADY_TICKS,
    TICKS_PER_DAY,
    TICKS_PER_HOUR,
)
from pumpwatch.kernels.absorption import absorb
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.circular import slide_sums
from pumpwatch.kernels.delay_lines import push, weigh
from pumpwatch.viper import micropython, ptr16, ptr32

SIGNALS = 3
WINDOWS = 6
FEATURES = SIGNALS * WINDOWS + 1
SET_AGE_FEATURE = FEATURES - 1
HISTORY_TICKS = 2 * TICKS_PER_DAY
HORIZON_TICKS = 2 * TICKS_PER_HOUR
USUAL_TICKS = 7 * TICKS_PER_DAY
# Past this age, it is likelier that changes are no longer logged than that the set is still in.
OLDEST_SET_TICKS = 10 * TICKS_PER_DAY

FEATURE_MAX_Q8 = 12 * 256
SIGNAL_MAX = 32767
INSULIN_ONE = 1024
CENTIGRAMS_PER_G = 100
RESIDUAL_BIAS_Q5 = 16384
INNOVATION_MAX_Q6 = 128 * 64
DEVIATION_MAX_Q6 = (GLUCOSE_MAX_MGDL - GLUCOSE_MIN_MGDL) * 64
MODEL_SHIFT = 12
RESPONSE_SHIFT = 10

OUT_FEATURES_Q8 = 0  # in standard deviations of the population
OUT_WARM = FEATURES
OUT_DEVIATION_Q6 = FEATURES + 1  # glucose less its usual level; predicted where the reading is missing
OUT_EXTRA_INSULIN_Q10 = FEATURES + 2
OUT_EXTRA_CARBS_CG = FEATURES + 3
OUT_RESIDUAL_Q5 = FEATURES + 4
OUT_READINGS_IN_A_ROW = FEATURES + 5  # up to an hour's
OUT_FALL_Q6 = FEATURES + 6  # how far glucose is below its mean over the last hour
OUT_WORDS = FEATURES + 7

PARAM_ORDER = 0
PARAM_CENTRES_Q4 = 1
PARAM_SPREADS_Q4 = 1 + FEATURES
PARAM_WORDS = 1 + 2 * FEATURES

NEWEST = 0
TICKS_SEEN = 1
SET_TICKS = 2  # the set's age plus one, or 0 where it is unknown
INSULIN_MU_Q8 = 3  # each pair: waiting, then absorbed
CARBS_CG_Q8 = 5
USUAL_GLUCOSE = 7  # each pair: values seen, then their mean in Q12
USUAL_INSULIN = 9
USUAL_CARBS = 11
SUMS = 13
STATE_WORDS = SUMS + SIGNALS * WINDOWS

# The predictor's past and its coefficients hold `order` values of each, in this sequence.
PAST_DEVIATIONS = 0
PAST_INNOVATIONS = 1
PAST_INSULIN = 2
PAST_CARBS = 3
PAST_SIGNALS = 4


@micropython.viper
def follow_usual(state: ptr32, at: int, value: int, counts: int) -> int:
    """The mean in Q4 of the values (0 to 65535) that count; after a week of them, an exponential mean."""
    if counts:
        seen = int(clamp(state[at] + 1, 1, USUAL_TICKS))
        state[at] = seen
        state[at + 1] += ((value << 12) - state[at + 1] + (seen >> 1)) // seen
    return (state[at + 1] + 128) >> 8


@micropython.viper
def filter_inputs(out: ptr32, sample: ptr32, state: ptr32):
    """Insulin that the pump does not log counts as usual."""
    plasma_mu = int(absorb(state, INSULIN_MU_Q8, sample[OUT_BASAL_MU] + sample[OUT_BOLUS_MU]))
    usual_q4 = int(follow_usual(state, USUAL_INSULIN, plasma_mu, sample[OUT_PUMP_TICKS])) + 1
    relative_q10 = int(clamp(((plasma_mu << 14) + (usual_q4 >> 1)) // usual_q4, 0, SIGNAL_MAX))
    out[OUT_EXTRA_INSULIN_Q10] = relative_q10 - INSULIN_ONE if sample[OUT_PUMP_TICKS] else 0
    carbs_cg = int(absorb(state, CARBS_CG_Q8, sample[OUT_CARBS_G] * CENTIGRAMS_PER_G))
    usual_q4 = int(follow_usual(state, USUAL_CARBS, carbs_cg, 1))
    out[OUT_EXTRA_CARBS_CG] = int(clamp(carbs_cg - ((usual_q4 + 8) >> 4), -SIGNAL_MAX, SIGNAL_MAX))


@micropython.viper
def predict(out: ptr32, sample: ptr32, state: ptr32, past: ptr32, model_q12: ptr32, order: int) -> int:
    """One step of the ARMAX model's steady-state Kalman filter; returns the innovation in Q6 mg/dL."""
    fresh = sample[OUT_FRESH]
    reading_q6 = sample[OUT_GLUCOSE_MGDL] << 6
    usual_q6 = (int(follow_usual(state, USUAL_GLUCOSE, reading_q6, fresh)) + 8) >> 4
    deviation = int(weigh(past, model_q12, PAST_SIGNALS * order, MODEL_SHIFT))
    deviation = int(clamp(usual_q6 + deviation, GLUCOSE_MIN_MGDL * 64, GLUCOSE_MAX_MGDL * 64)) - usual_q6
    in_a_row = 0 if sample[OUT_RESTART] else out[OUT_READINGS_IN_A_ROW]
    innovation = 0
    if fresh:
        innovation = reading_q6 - usual_q6 - deviation
        deviation += innovation
        if in_a_row == 0:
            # The error that a gap has built up is no trend: shift the past to meet the reading.
            for age in range(order):
                past[age] = int(clamp(past[age] + innovation, -DEVIATION_MAX_Q6, DEVIATION_MAX_Q6))
            innovation = 0
    out[OUT_READINGS_IN_A_ROW] = int(clamp(in_a_row + 1, 0, fresh * TICKS_PER_HOUR))
    innovation = int(clamp(innovation, -INNOVATION_MAX_Q6, INNOVATION_MAX_Q6))
    out[OUT_DEVIATION_Q6] = deviation
    push(past, PAST_DEVIATIONS * order, order, deviation)
    push(past, PAST_INNOVATIONS * order, order, innovation)
    push(past, PAST_INSULIN * order, order, out[OUT_EXTRA_INSULIN_Q10])
    push(past, PAST_CARBS * order, order, out[OUT_EXTRA_CARBS_CG])
    return innovation


@micropython.viper
def standardise(out: ptr32, params: ptr32, feature: int, value_q4: int):
    """round(256 (value - centre) / spread), within 12 deviations. All three are below 2^20."""
    spread = params[PARAM_SPREADS_Q4 + feature]
    scaled = ((value_q4 - params[PARAM_CENTRES_Q4 + feature]) << 8) + (spread >> 1)
    out[feature] = int(clamp(scaled // spread, -FEATURE_MAX_Q8, FEATURE_MAX_Q8))


@micropython.viper
def age_set(out: ptr32, sample: ptr32, params: ptr32, state: ptr32):
    """A set of unknown age counts as one of average age."""
    ticks = state[SET_TICKS]
    if sample[OUT_SET_CHANGE]:
        ticks = 1
    elif ticks:
        ticks += 1 + sample[OUT_SKIPPED_TICKS]
    if ticks > OLDEST_SET_TICKS:
        ticks = 0
    state[SET_TICKS] = ticks
    out[SET_AGE_FEATURE] = 0
    if ticks:
        standardise(out, params, SET_AGE_FEATURE, (ticks - 1) << 4)


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    params: ptr32,
    model_q12: ptr32,
    response_q9: ptr32,
    windows: ptr16,
    state: ptr32,
    past: ptr32,
    innovations: ptr32,
    history: ptr16,
):
    """The error of the prediction made 2 h ago is the innovations since, weighed by the noise response."""
    filter_inputs(out, sample, state)
    push(
        innovations, 0, HORIZON_TICKS, int(predict(out, sample, state, past, model_q12, params[PARAM_ORDER]))
    )
    residual = int(weigh(innovations, response_q9, HORIZON_TICKS, RESPONSE_SHIFT))
    out[OUT_RESIDUAL_Q5] = int(clamp(residual, -RESIDUAL_BIAS_Q5, RESIDUAL_BIAS_Q5 - 1))

    newest = (state[NEWEST] + 1) % HISTORY_TICKS
    state[NEWEST] = newest
    seen = int(clamp(state[TICKS_SEEN] + 1, 1, HISTORY_TICKS))
    state[TICKS_SEEN] = seen
    for signal in range(SIGNALS):
        value = out[OUT_RESIDUAL_Q5] + RESIDUAL_BIAS_Q5
        if signal == 0:
            value = out[OUT_DEVIATION_Q6] + ((int(follow_usual(state, USUAL_GLUCOSE, 0, 0)) + 8) >> 4)
        elif signal == 1:
            value = out[OUT_EXTRA_INSULIN_Q10] + INSULIN_ONE
        first = signal * WINDOWS
        slide_sums(state, SUMS + first, windows, WINDOWS, history, signal * HISTORY_TICKS, newest, value)
        for window in range(WINDOWS):
            length = int(clamp(seen, 1, windows[window]))
            standardise(out, params, first + window, (state[SUMS + first + window] << 4) // length)
    age_set(out, sample, params, state)
    out[OUT_FALL_Q6] = state[SUMS] // TICKS_PER_HOUR - (sample[OUT_GLUCOSE_MGDL] << 6)

    has_a_day = state[USUAL_GLUCOSE] >= TICKS_PER_DAY and state[USUAL_INSULIN] >= TICKS_PER_DAY
    is_steady = sample[OUT_STEADY_TICKS] >= TICKS_PER_HOUR and sample[OUT_PUMP_TICKS] > 0
    out[OUT_WARM] = 1 if has_a_day and is_steady else 0
