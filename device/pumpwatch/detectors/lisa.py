"""Howsmon's rule: glucose has been building up and still rises, although insulin is above its usual level."""

from pumpwatch.codes import INFUSION, RISK_HIGH
from pumpwatch.detectors.report import OUT_RISK, OUT_SCORE, REPORT_WORDS, open_report, raise_alarm
from pumpwatch.inputs.sample import (
    OUT_BASAL_MU,
    OUT_BOLUS_MU,
    OUT_GLUCOSE_MGDL,
    OUT_RESTART,
    OUT_STEADY_TICKS,
    TICKS_PER_DAY,
    TICKS_PER_HOUR,
)
from pumpwatch.kernels.absorption import absorb
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.circular import slide_sums, value_ago
from pumpwatch.viper import micropython, ptr16, ptr32

GFM_PER_MGDL_HOUR = TICKS_PER_DAY * TICKS_PER_HOUR
SLOPE_PER_MGDL_MIN = 1430
IFM_ONE = 4096
SCORE_AT_LIMIT = 256
SCORE_MAX_LIMITS = 4
GFM_MAX = 1 << 28

OUT_GFM = REPORT_WORDS
OUT_IFM = REPORT_WORDS + 1
OUT_SLOPE = REPORT_WORDS + 2
OUT_WORDS = REPORT_WORDS + 3

PARAM_GFM_LIMIT = 0
PARAM_IFM_LIMIT = 1
PARAM_SLOPE_LIMIT = 2
PARAM_SNOOZE_TICKS = 3
PARAM_WORDS = 4

NEWEST = 0
TICKS_SEEN = 1
SNOOZE = 2
INSULIN_MU_Q8 = 3  # under the skin, then in plasma
GLUCOSE_SUMS = 5  # over an hour, then a day
PLASMA_SUMS = 7
STATE_WORDS = 9

GLUCOSE_HISTORY = 0
PLASMA_HISTORY = TICKS_PER_DAY
HISTORY_LENGTH = 2 * TICKS_PER_DAY


@micropython.viper
def share_of_limit(value: int, limit: int) -> int:
    """ceil(256 * value / limit) from 0 to 1024, so it is above 256 exactly when `value` is above `limit`."""
    return (int(clamp(value, 0, SCORE_MAX_LIMITS * limit)) * SCORE_AT_LIMIT + limit - 1) // limit


@micropython.viper
def step(out: ptr32, sample: ptr32, params: ptr32, windows: ptr16, state: ptr32, history: ptr16):
    """The score is the least of the three metrics, each as a share of its limit."""
    newest = (state[NEWEST] + 1) % TICKS_PER_DAY
    state[NEWEST] = newest
    plasma_mu = int(absorb(state, INSULIN_MU_Q8, sample[OUT_BASAL_MU] + sample[OUT_BOLUS_MU]))
    slide_sums(state, GLUCOSE_SUMS, windows, 2, history, GLUCOSE_HISTORY, newest, sample[OUT_GLUCOSE_MGDL])
    slide_sums(state, PLASMA_SUMS, windows, 2, history, PLASMA_HISTORY, newest, plasma_mu)
    if state[TICKS_SEEN] < TICKS_PER_DAY:
        state[TICKS_SEEN] += 1
    if state[SNOOZE] > 0:
        state[SNOOZE] -= 1

    has_a_day = state[TICKS_SEEN] == TICKS_PER_DAY
    excess = 24 * state[GLUCOSE_SUMS] - state[GLUCOSE_SUMS + 1]
    if has_a_day and excess > 0 and sample[OUT_RESTART] == 0:
        out[OUT_GFM] = int(clamp(out[OUT_GFM] + excess, 0, GFM_MAX))
    else:
        out[OUT_GFM] = 0
    warm = 1 if has_a_day and sample[OUT_STEADY_TICKS] >= TICKS_PER_HOUR else 0
    if int(open_report(out, sample, warm, 1)) == 0:
        return

    # In two steps, since 4096 times a day's sum would overflow.
    usual = state[PLASMA_SUMS + 1] + 1
    scaled = 24 * 64 * state[PLASMA_SUMS]
    out[OUT_IFM] = (scaled // usual) * 64 + ((scaled % usual) * 64) // usual - IFM_ONE
    slope = 0
    for age in range(TICKS_PER_HOUR):
        slope += (11 - 2 * age) * int(value_ago(history, GLUCOSE_HISTORY, TICKS_PER_DAY, newest, age))
    out[OUT_SLOPE] = slope

    score = int(share_of_limit(out[OUT_GFM], params[PARAM_GFM_LIMIT]))
    score = int(clamp(int(share_of_limit(out[OUT_IFM], params[PARAM_IFM_LIMIT])), 0, score))
    score = int(clamp(int(share_of_limit(slope, params[PARAM_SLOPE_LIMIT])), 0, score))
    out[OUT_SCORE] = score
    if score > SCORE_AT_LIMIT:
        out[OUT_RISK] = RISK_HIGH
        if state[SNOOZE] == 0:
            state[SNOOZE] = params[PARAM_SNOOZE_TICKS]
            raise_alarm(out, sample, INFUSION)
