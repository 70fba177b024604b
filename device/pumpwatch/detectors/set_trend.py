"""Cescon's early warning: glucose changes its dynamics and trends up, while dosing is above yesterday's."""

from pumpwatch.codes import INFUSION, RISK_HIGH, RISK_LOW
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.rings import slide_sums
from pumpwatch.kernels.segments import follow_segment, restart_segments
from pumpwatch.report import OUT_RISK, OUT_SCORE, REPORT_WORDS, open_report, opens_episode, raise_alarm
from pumpwatch.sample import (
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
from pumpwatch.viper import micropython, ptr16, ptr32

MIDDLE_MGDL = 220
LONGEST_WEAR_TICKS = 10 * TICKS_PER_DAY
LONGEST_IGNORED_GAP_TICKS = TICKS_PER_HOUR
DOSE_WINDOWS = 3  # the interval, a day, and both together

OUT_NEW_SEGMENT = REPORT_WORDS
OUT_RISE_Q4 = REPORT_WORDS + 1  # mg/dL
OUT_MORE_DOSING = REPORT_WORDS + 2
OUT_WORDS = REPORT_WORDS + 3

PARAM_SEGMENTATION = 0
PARAM_RISE_LIMIT_Q4 = 4
PARAM_CHECK_TICKS = 5
PARAM_WEAR_TICKS = 6
PARAM_QUIET_TICKS = 7
PARAM_WORDS = 8

EPISODE = 0
SET_TICKS = 1
GLUCOSE_SUM = 2
GLUCOSE_MOMENT = 3
CHECKS_LEFT = 4
SET_WORDS = 5  # a new set clears the words before this
NEWEST = 5
DOSE_TICKS = 6
INSULIN_SUMS = 7
BOLUS_SUMS = 10
STATE_WORDS = 13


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
def count_doses(state: ptr32, sample: ptr32, windows: ptr16, doses: ptr16) -> int:
    """Return 1 if the last hours hold more boluses and more insulin than the same hours a day before."""
    capacity = windows[DOSE_WINDOWS - 1]
    newest = (state[NEWEST] + 1) % capacity
    state[NEWEST] = newest
    is_logged = sample[OUT_PUMP_TICKS] > 0 and sample[OUT_SKIPPED_TICKS] <= LONGEST_IGNORED_GAP_TICKS
    state[DOSE_TICKS] = int(clamp(state[DOSE_TICKS] + 1, 0, capacity)) if is_logged else 0
    bolus_mu = sample[OUT_BOLUS_MU]
    slide_sums(state, INSULIN_SUMS, windows, DOSE_WINDOWS, doses, 0, newest, sample[OUT_BASAL_MU] + bolus_mu)
    slide_sums(state, BOLUS_SUMS, windows, DOSE_WINDOWS, doses, capacity, newest, 1 if bolus_mu else 0)
    more_insulin = state[INSULIN_SUMS] > state[INSULIN_SUMS + 2] - state[INSULIN_SUMS + 1]
    return 1 if more_insulin and state[BOLUS_SUMS] > state[BOLUS_SUMS + 2] - state[BOLUS_SUMS + 1] else 0


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    params: ptr32,
    windows: ptr16,
    prior_q12: ptr32,
    state: ptr32,
    segment: ptr32,
    changes: ptr32,
    model_q12: ptr32,
    doses: ptr16,
):
    """The score is the trend's rise, early in a segment and while dosing is up; otherwise it is 0."""
    is_overdue = state[SET_TICKS] >= params[PARAM_WEAR_TICKS]
    if sample[OUT_SET_CHANGE] or is_overdue or sample[OUT_SKIPPED_TICKS] > TICKS_PER_DAY:
        for slot in range(SET_WORDS):
            state[slot] = 0
    if state[SET_TICKS] == 0 or sample[OUT_RESTART]:
        restart_segments(segment, model_q12, prior_q12, params)
    reading = sample[OUT_GLUCOSE_MGDL] * sample[OUT_FRESH]
    out[OUT_NEW_SEGMENT] = int(follow_segment(segment, changes, model_q12, prior_q12, params, reading))
    checks = params[PARAM_CHECK_TICKS] if out[OUT_NEW_SEGMENT] else state[CHECKS_LEFT]
    state[CHECKS_LEFT] = checks - 1 if checks else 0
    rise = int(extend_trend(state, sample))
    out[OUT_RISE_Q4] = rise
    out[OUT_MORE_DOSING] = int(count_doses(state, sample, windows, doses))

    has_yesterday = state[DOSE_TICKS] == windows[DOSE_WINDOWS - 1]
    warm = 1 if has_yesterday and state[SET_TICKS] >= TICKS_PER_DAY else 0
    active = 0
    if int(open_report(out, sample, warm, 1)) and rise > 0:
        out[OUT_SCORE] = rise if checks and out[OUT_MORE_DOSING] else 0
        if rise > params[PARAM_RISE_LIMIT_Q4]:
            active = 1 if out[OUT_SCORE] else 0
            out[OUT_RISK] = RISK_HIGH if active else RISK_LOW
    if int(opens_episode(state, EPISODE, active, params[PARAM_QUIET_TICKS])):
        raise_alarm(out, sample, INFUSION)
