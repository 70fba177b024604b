"""Each fault's distance above a threshold that follows the person's own scores, within fixed limits.

threshold = base + clamp(gain * baseline * days / (days + prior days), -most down, most up), where the
baseline is a quantile of the last days' highest scores, less that of a typical person.
"""

from pumpwatch.alarms.guard import OUT_HOLDS
from pumpwatch.detectors.fused_networks import (
    NOT_JUDGED,
    OUT_INFUSION,
    OUT_UNUSUAL,
    PUMP_FAULTS,
    SCORED_FAULTS,
)
from pumpwatch.features.days import DAY_MAX, add_day, count_days, day_quantile
from pumpwatch.inputs.sample import OUT_ELAPSED_MIN, OUT_SET_CHANGE, OUT_UNREAD_MIN
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr16, ptr32

OUT_MARGIN = 0  # by fault, in Q8 log-odds; or `NOT_JUDGED`
OUT_SHIFT = SCORED_FAULTS  # by fault, how far the threshold has moved for this person
OUT_WORDS = 2 * SCORED_FAULTS

# Each has a word for each fault.
PARAM_THRESHOLD = 0
PARAM_TYPICAL = SCORED_FAULTS
PARAM_GAIN_PERCENT = 2 * SCORED_FAULTS
PARAM_QUANTILE_PERCENT = 3 * SCORED_FAULTS
PARAM_MOST_DOWN = 4 * SCORED_FAULTS
PARAM_MOST_UP = 5 * SCORED_FAULTS
# What the set's age adds to the log-odds of `infusion`: for a new set, a settled one and an old one.
PARAM_SET_AGE_ODDS = 6 * SCORED_FAULTS
SET_AGES = 3
PARAM_WORDS = PARAM_SET_AGE_ODDS + SET_AGES

PRIOR_DAYS = 2
DAY_MIN = 24 * 60
LONGEST_COUNTED_GAP_MIN = 20
# A score that stays over its threshold this long is taken for a real fault, and its day is not learned.
LASTING_FAULT_MIN = 180
NEW_SET_MIN = 12 * 60
OLD_SET_MIN = 3 * DAY_MIN
# After this long without a change, the changes are taken to go unlogged.
OLDEST_SET_MIN = 10 * DAY_MIN

# Each has a word for each fault, about the day that is under way.
JUDGED_MIN = 0
HIGHEST = SCORED_FAULTS
OVER_MIN = 2 * SCORED_FAULTS
NEXT_FAULT = 3 * SCORED_FAULTS
SET_LEFT_MIN = NEXT_FAULT + 1  # `OLDEST_SET_MIN` less the set's age; 0 where that is unknown
STATE_WORDS = NEXT_FAULT + 2


@micropython.viper
def personal_shift(learned: ptr16, params: ptr32, fault: int) -> int:
    days = int(count_days(learned, fault))
    baseline = int(day_quantile(learned, fault, params[PARAM_QUANTILE_PERCENT + fault]))
    shift = baseline * params[PARAM_GAIN_PERCENT + fault] * days // (100 * (days + PRIOR_DAYS))
    return int(clamp(shift, 0 - params[PARAM_MOST_DOWN + fault], params[PARAM_MOST_UP + fault]))


@micropython.viper
def set_age_odds(sample: ptr32, params: ptr32, state: ptr32) -> int:
    left_min = OLDEST_SET_MIN if sample[OUT_SET_CHANGE] else state[SET_LEFT_MIN] - sample[OUT_ELAPSED_MIN]
    state[SET_LEFT_MIN] = left_min if left_min > 0 else 0
    if left_min <= 0:
        return 0
    age_min = OLDEST_SET_MIN - left_min
    return params[PARAM_SET_AGE_ODDS + (0 if age_min < NEW_SET_MIN else 1 if age_min < OLD_SET_MIN else 2)]


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    guard: ptr32,
    scores: ptr32,
    params: ptr32,
    state: ptr32,
    learned: ptr16,
):
    # One fault a tick, which keeps the slowest step short.
    turn = state[NEXT_FAULT]
    out[OUT_SHIFT + turn] = int(personal_shift(learned, params, turn))
    state[NEXT_FAULT] = (turn + 1) % SCORED_FAULTS

    minutes = int(clamp(sample[OUT_UNREAD_MIN], 0, LONGEST_COUNTED_GAP_MIN))
    prior = int(set_age_odds(sample, params, state))
    for fault in range(SCORED_FAULTS):
        score = scores[fault]
        if score == NOT_JUDGED:
            out[OUT_MARGIN + fault] = NOT_JUDGED
            continue
        if fault == OUT_INFUSION:
            score += prior
        margin = score - params[PARAM_THRESHOLD + fault] - out[OUT_SHIFT + fault]
        out[OUT_MARGIN + fault] = int(clamp(margin, 0 - DAY_MAX, DAY_MAX))
        if state[JUDGED_MIN + fault] == 0 or score > state[HIGHEST + fault]:
            state[HIGHEST + fault] = score
        state[JUDGED_MIN + fault] += minutes
        if margin > 0:
            state[OVER_MIN + fault] += minutes
        if guard[OUT_HOLDS] | scores[OUT_UNUSUAL] and fault < PUMP_FAULTS:
            state[OVER_MIN + fault] = LASTING_FAULT_MIN
        if state[JUDGED_MIN + fault] >= DAY_MIN:
            if state[OVER_MIN + fault] < LASTING_FAULT_MIN:
                above_typical = state[HIGHEST + fault] - params[PARAM_TYPICAL + fault]
                add_day(learned, fault, int(clamp(above_typical, 0 - DAY_MAX, DAY_MAX)))
            state[JUDGED_MIN + fault] = 0
            state[OVER_MIN + fault] = 0
