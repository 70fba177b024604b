"""Cescon's early warning: glucose changes its dynamics and trends up, while dosing is above yesterday's."""

from pumpwatch.codes import INFUSION, RISK_HIGH, RISK_LOW
from pumpwatch.detectors.report import (
    OUT_RISK,
    OUT_SCORE,
    REPORT_WORDS,
    open_report,
    opens_episode,
    raise_alarm,
)
from pumpwatch.inputs.sample import (
    LONGEST_DROPOUT_TICKS,
    OUT_BASAL_MU,
    OUT_BOLUS_MU,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_MISSING_TICKS,
    OUT_PUMP_TICKS,
    OUT_RESTART,
    OUT_SET_CHANGE,
    OUT_SKIPPED_TICKS,
    TICKS_PER_DAY,
    TICKS_PER_HOUR,
)
from pumpwatch.kernels.segments import LAST_MGDL, MODEL_Q12, follow_segment
from pumpwatch.viper import micropython, ptr16, ptr32

MIDDLE_MGDL = 220
LONGEST_WEAR_TICKS = 10 * TICKS_PER_DAY
LONGEST_IGNORED_GAP_TICKS = TICKS_PER_HOUR
# A logged dose is its insulin in mU, except that the low bit marks a bolus.
INSULIN_MASK = 0xFFFE
AGE_POWER_MAX = 2
# The power shares a word, since one more would make older bundles refuse their snapshots.
AGE_POWER_SHIFT = 16
WEAR_TICKS_MASK = 0xFFFF

OUT_NEW_SEGMENT = REPORT_WORDS
OUT_RISE_Q4 = REPORT_WORDS + 1  # mg/dL
OUT_MORE_DOSING = REPORT_WORDS + 2
OUT_WORDS = REPORT_WORDS + 3

PARAM_SEGMENTATION = 0
PARAM_RISE_LIMIT_Q4 = 4
PARAM_CHECK_TICKS = 5
PARAM_WEAR_TICKS = 6  # with the age's power above it
PARAM_QUIET_TICKS = 7
PARAM_LOG_TICKS = 8  # a day and the interval
PARAM_WORDS = 9

EPISODE = 0
SET_TICKS = 1
GLUCOSE_SUM = 2
GLUCOSE_MOMENT = 3
CHECK_UNTIL = 4  # the set's age
SET_WORDS = 5  # a new set clears the words before this
LOGGED_TICKS = 5  # in a row; it falls back by the log's length rather than reach twice that
STATE_WORDS = 6


@micropython.viper
def extend_trend(state: ptr32, sample: ptr32) -> int:
    """How far the least-squares line has risen since the set went in: 6 M / (n (n + 1)), in Q4 mg/dL.

    M = sum((2 t - n + 1) (glucose - 220)) stays within 90 n^2.
    """
    ticks = state[SET_TICKS]
    glucose = sample[OUT_GLUCOSE_MGDL] - MIDDLE_MGDL
    if sample[OUT_MISSING_TICKS] > LONGEST_DROPOUT_TICKS and ticks > 0:
        # A reading held for hours would tilt the line; the mean does not.
        glucose = (state[GLUCOSE_SUM] + (ticks >> 1)) // ticks
    state[GLUCOSE_MOMENT] += ticks * glucose - state[GLUCOSE_SUM]
    state[GLUCOSE_SUM] += glucose
    ticks += 1
    state[SET_TICKS] = ticks
    return (state[GLUCOSE_MOMENT] // ticks) * (6 * 16) // (ticks + 1)


@micropython.viper
def count_doses(doses: ptr16, sample: ptr32, length: int, newest: int) -> int:
    """Return 1 if the last hours hold more boluses and more insulin than the same hours a day before."""
    bolus_mu = sample[OUT_BOLUS_MU]
    doses[newest % length] = (sample[OUT_BASAL_MU] + bolus_mu) & INSULIN_MASK | (1 if bolus_mu else 0)
    insulin = 0
    boluses = 0
    # At most `length` less a day.
    for at in range(newest + 1, newest + 1 + length - TICKS_PER_DAY):
        today = doses[(at + TICKS_PER_DAY) % length]
        yesterday = doses[at % length]
        insulin += (today >> 1) - (yesterday >> 1)
        boluses += (today & 1) - (yesterday & 1)
    return 1 if insulin > 0 and boluses > 0 else 0


@micropython.viper
def step(out: ptr32, sample: ptr32, params: ptr32, fresh: ptr32, state: ptr32, segment: ptr32, doses: ptr16):
    """The score is the trend's rise over a power of the set's age in days.

    It is 0 except early in a segment, and while dosing is up.
    """
    skipped = sample[OUT_SKIPPED_TICKS]
    wear_ticks = params[PARAM_WEAR_TICKS] & WEAR_TICKS_MASK
    if sample[OUT_SET_CHANGE] or state[SET_TICKS] >= wear_ticks or skipped > TICKS_PER_DAY:
        for slot in range(SET_WORDS):
            state[slot] = 0
    if state[SET_TICKS] == 0 or sample[OUT_RESTART]:
        segment[LAST_MGDL] = 0
        segment[MODEL_Q12] = 0
    is_new = int(follow_segment(segment, params, fresh, sample[OUT_GLUCOSE_MGDL] * sample[OUT_FRESH]))
    out[OUT_NEW_SEGMENT] = is_new
    if is_new:
        state[CHECK_UNTIL] = state[SET_TICKS] + params[PARAM_CHECK_TICKS]
    rise = int(extend_trend(state, sample))
    out[OUT_RISE_Q4] = rise

    length = params[PARAM_LOG_TICKS]
    logged = state[LOGGED_TICKS] + 1 if sample[OUT_PUMP_TICKS] and skipped <= LONGEST_IGNORED_GAP_TICKS else 0
    state[LOGGED_TICKS] = length if logged == 2 * length else logged
    out[OUT_MORE_DOSING] = int(count_doses(doses, sample, length, logged))

    active = 0
    if int(open_report(out, sample, 1 if logged >= length and state[SET_TICKS] >= TICKS_PER_DAY else 0, 1)):
        # At most `AGE_POWER_MAX` passes.
        for _ in range(params[PARAM_WEAR_TICKS] >> AGE_POWER_SHIFT):
            rise = rise * TICKS_PER_DAY // state[SET_TICKS]
        if rise > 0 and state[SET_TICKS] <= state[CHECK_UNTIL]:
            out[OUT_SCORE] = rise * out[OUT_MORE_DOSING]
        if rise > params[PARAM_RISE_LIMIT_Q4]:
            active = 1 if out[OUT_SCORE] else 0
            out[OUT_RISK] = RISK_HIGH if active else RISK_LOW
    if int(opens_episode(state, EPISODE, active, params[PARAM_QUIET_TICKS])):
        raise_alarm(out, sample, INFUSION)
