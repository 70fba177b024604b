"""Zheng's rule: an extended isolation forest finds a rise that carbs and insulin on board do not explain."""

from pumpwatch.codes import MEAL, RISK_HIGH, RISK_LOW
from pumpwatch.detectors.report import (
    OUT_RISK,
    OUT_SCORE,
    REPORT_WORDS,
    open_report,
    opens_episode,
    raise_alarm,
)
from pumpwatch.inputs.sample import (
    OUT_BASAL_MU,
    OUT_BOLUS_MU,
    OUT_CARBS_G,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_MISSING_TICKS,
    OUT_SKIPPED_TICKS,
    OUT_STEADY_TICKS,
    TICK_MIN,
    TICKS_PER_DAY,
    TICKS_PER_HOUR,
)
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.oblique_trees import sum_oblique_leaves
from pumpwatch.kernels.recent import push_bridging
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

MGDL_PER_MMOL = 18
CG_PER_G = 100
RISE_MAX_MGDL = 127
FEATURE_MAX_Q8 = (1 << 14) - 1
HALVING_MAX = 120000
USUAL_MAX_MU_Q4 = (1 << 15) - 1
USUAL_TICKS = 3 * TICKS_PER_DAY
WARM_UP_TICKS = 5 * TICKS_PER_HOUR
CATCH_UP_TICKS = 6 * TICKS_PER_HOUR
SCORE_ONE = 1 << 14
LOW_RISKS_FOR_ALARM = 3

OUT_GLUCOSE_MMOL_Q8 = REPORT_WORDS
OUT_DCOB_Q8 = REPORT_WORDS + 1
OUT_DIOB_Q8 = REPORT_WORDS + 2
OUT_RISE_MGDL = REPORT_WORDS + 3
OUT_RISKS_IN_A_ROW = REPORT_WORDS + 4  # counted up to three
OUT_WORDS = REPORT_WORDS + 5

PARAM_CARB_LAG_MIN = 0
PARAM_INSULIN_LAG_MIN = 1
PARAM_HALVING_COB_CG = 2  # the carbs on board that halve DCOB
PARAM_HALVING_IOB_MU = 3
PARAM_HALVING_IOB_TICKS_Q4 = 4  # added to the last, in ticks of the person's usual insulin
PARAM_RISE_TICKS = 5
PARAM_LEAST_RISE_MGDL = 6
PARAM_TREES = 7
PARAM_USUAL_PATH_Q12 = 8
PARAM_LOW_THRESHOLD = 9
PARAM_HIGH_THRESHOLD = 10
PARAM_QUIET_TICKS = 11
PARAM_WORDS = 12

TICKS_SEEN = 0
HELD_TICKS = 1
EPISODE = 2
USUAL_MU_Q12 = 3
CARBS_CG_Q8 = 4  # two compartments
INSULIN_MU_Q8 = 6
STATE_WORDS = 8


@micropython.viper
def absorb(state: ptr32, at: int, amount: int, lag_min: int):
    """Five 1-minute steps of a' = u - a / lag, b' = (a - b) / lag. Each stays near 256 * amount * lag / 5."""
    first = state[at]
    second = state[at + 1]
    for _ in range(TICK_MIN):
        second += (first - second + (lag_min >> 1)) // lag_min
        first += (amount << 8) // TICK_MIN - (first + (lag_min >> 1)) // lag_min
    state[at] = first
    state[at + 1] = second


@micropython.viper
def discount(value_q8: int, state: ptr32, at: int, halving: int) -> int:
    """round(value / (1 + on board / halving)), where on board is the sum of two compartments."""
    divisor = halving + ((state[at] + state[at + 1] + 128) >> 8)
    return (value_q8 * halving + (divisor >> 1)) // divisor


@micropython.viper
def halved(exponent_q14: int) -> int:
    """2^14 * 2^-exponent to within 3, by a cubic for the fraction. The exponent is from 0 to 31."""
    part = exponent_q14 & 16383
    power = 16384 - ((part * (11329 - ((part * (3780 - ((part * 643) >> 14))) >> 14)) + 8192) >> 14)
    return power >> (exponent_q14 >> 14)


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    params: ptr32,
    growth_q8: ptr16,
    nodes: ptr8,
    tree_bytes: ptr16,
    state: ptr32,
    readings: ptr32,
):
    """The features are those of the tick before, since the central difference needs this one."""
    rise_ticks = params[PARAM_RISE_TICKS]
    held = state[HELD_TICKS] if sample[OUT_FRESH] else 0
    push_bridging(readings, rise_ticks + 1, sample[OUT_GLUCOSE_MGDL], held)
    state[HELD_TICKS] = sample[OUT_MISSING_TICKS]

    insulin_mu = sample[OUT_BASAL_MU] + sample[OUT_BOLUS_MU]
    seen = int(clamp(state[TICKS_SEEN] + 1, 1, USUAL_TICKS))
    state[TICKS_SEEN] = seen
    state[USUAL_MU_Q12] += ((insulin_mu << 12) - state[USUAL_MU_Q12] + (seen >> 1)) // seen
    for _ in range(int(clamp(sample[OUT_SKIPPED_TICKS], 0, CATCH_UP_TICKS))):
        absorb(state, CARBS_CG_Q8, 0, params[PARAM_CARB_LAG_MIN])
        absorb(state, INSULIN_MU_Q8, sample[OUT_BASAL_MU], params[PARAM_INSULIN_LAG_MIN])

    rise = int(clamp(readings[0] - readings[rise_ticks], 0 - RISE_MAX_MGDL, RISE_MAX_MGDL))
    growth = growth_q8[rise + RISE_MAX_MGDL]
    usual_q4 = int(clamp(state[USUAL_MU_Q12] >> 8, 0, USUAL_MAX_MU_Q4))
    halving_mu = params[PARAM_HALVING_IOB_MU] + ((usual_q4 * params[PARAM_HALVING_IOB_TICKS_Q4]) >> 8)
    out[OUT_RISE_MGDL] = rise
    out[OUT_GLUCOSE_MMOL_Q8] = ((readings[1] << 8) + MGDL_PER_MMOL // 2) // MGDL_PER_MMOL
    out[OUT_DCOB_Q8] = int(discount(growth, state, CARBS_CG_Q8, params[PARAM_HALVING_COB_CG]))
    out[OUT_DIOB_Q8] = int(discount(growth, state, INSULIN_MU_Q8, int(clamp(halving_mu, 1, HALVING_MAX))))
    absorb(state, CARBS_CG_Q8, sample[OUT_CARBS_G] * CG_PER_G, params[PARAM_CARB_LAG_MIN])
    absorb(state, INSULIN_MU_Q8, insulin_mu, params[PARAM_INSULIN_LAG_MIN])

    warm = 1 if seen > WARM_UP_TICKS and sample[OUT_STEADY_TICKS] > rise_ticks else 0
    risk = 0
    if int(open_report(out, sample, warm, 1)):
        trees = params[PARAM_TREES]
        paths_q8 = int(sum_oblique_leaves(out, OUT_GLUCOSE_MMOL_Q8, nodes, tree_bytes, trees))
        score = int(halved((((paths_q8 << 8) // trees) << 10) // params[PARAM_USUAL_PATH_Q12]))
        out[OUT_SCORE] = score
        if rise >= params[PARAM_LEAST_RISE_MGDL] and score > params[PARAM_LOW_THRESHOLD]:
            risk = RISK_HIGH if score > params[PARAM_HIGH_THRESHOLD] else RISK_LOW
    out[OUT_RISK] = risk
    run = int(clamp(out[OUT_RISKS_IN_A_ROW] + 1, 0, LOW_RISKS_FOR_ALARM)) if risk else 0
    out[OUT_RISKS_IN_A_ROW] = run
    active = 1 if risk == RISK_HIGH or run == LOW_RISKS_FOR_ALARM else 0
    if int(opens_episode(state, EPISODE, active, params[PARAM_QUIET_TICKS])):
        raise_alarm(out, sample, MEAL)
