"""`fused`'s alarm logic: turns scores and the guard into episodes, alarms and reminders.

An episode opens when its alarm rings, and closes after its quiet time without evidence. The alarm is active
for the first `ACTIVE_MIN` of that. Everything here counts minutes, so episodes age across gaps.
"""

from pumpwatch.alarms.guard import OUT_FALLING, OUT_HOLDS
from pumpwatch.codes import (
    CHECK_READING,
    INFUSION,
    MEAL,
    NEW_SENSOR,
    RISK_HIGH,
    RISK_LOW,
    SUSPENDED,
)
from pumpwatch.detectors.fused_networks import LOGIT_ONE, NOT_JUDGED, PUMP_FAULTS, SCORED_FAULTS
from pumpwatch.detectors.fused_thresholds import OUT_MARGIN
from pumpwatch.detectors.report import (
    OUT_CONFIDENCE,
    OUT_RISK,
    OUT_SCORE,
    OUT_STATUS,
    REPORT_WORDS,
    clear_alarm,
    raise_alarm,
)
from pumpwatch.inputs.clock import COUNT_MAX
from pumpwatch.inputs.quality import OUT_STATUS as READINESS_STATUS
from pumpwatch.inputs.quality import OUT_STUCK as READINESS_STUCK
from pumpwatch.inputs.sample import (
    OUT_ELAPSED_MIN,
    OUT_EVENTS,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_RESTART,
    OUT_SET_CHANGE,
    OUT_UNREAD_MIN,
)
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

# Faults are in the order of their alarm bits. The last, `stuck`, has a rule and no score.
FAULTS = SCORED_FAULTS + 1
INFUSION_AT = 0
STUCK_AT = SCORED_FAULTS
RULE_MARGIN = 32 * LOGIT_ONE

# These five hold alarm bits.
OUT_ACTIVE = REPORT_WORDS
OUT_UNACKNOWLEDGED = REPORT_WORDS + 1  # firmware acknowledges an alarm by clearing its bit here
OUT_HELD_BACK = REPORT_WORDS + 2
OUT_REMINDER = REPORT_WORDS + 3
OUT_BY_GUARD = REPORT_WORDS + 4
# Each fault's distance above its threshold, in Q8 log-odds; or `NOT_JUDGED`.
OUT_INFUSION = REPORT_WORDS + 5
OUT_MEAL = OUT_INFUSION + 1
OUT_COMPRESSION = OUT_INFUSION + 2
OUT_SPIKE = OUT_INFUSION + 3
OUT_JUMP = OUT_INFUSION + 4
OUT_AMPLITUDE_LOSS = OUT_INFUSION + 5
OUT_STUCK = OUT_INFUSION + 6
OUT_WORDS = OUT_INFUSION + FAULTS

PARAM_QUIET_MIN = 0  # by fault
PARAM_COVERS = FAULTS  # by fault, the alarms that its episode makes needless
PARAM_REMINDER_MIN = 2 * FAULTS
PARAM_STILL_HIGH_MGDL = 2 * FAULTS + 1
PARAM_LONGEST_DOUBT_MIN = 2 * FAULTS + 2
PARAM_WORDS = 2 * FAULTS + 3

ACTIVE_MIN = 30
# Without readings, evidence holds this long: for `infusion`, past a new sensor's warm-up.
RISK_HOLD_MIN = 30
INFUSION_HOLD_MIN = 180
# Glucose rises for hours after a suspend, as it would after a missed meal.
AFTER_SUSPEND_FACTOR = 4
AFTER_SUSPEND_MOST_MIN = 240

LEFT_MIN = 0  # by fault, until its episode closes
DOUBTED_MIN = FAULTS  # by pump fault, how long the present sensor doubt has held it back
AFTER_SUSPEND_MIN = DOUBTED_MIN + PUMP_FAULTS
UNANSWERED = AFTER_SUSPEND_MIN + 1  # alarms that rang and were not acknowledged since
SHOWN = UNANSWERED + 1  # `OUT_UNACKNOWLEDGED` as the last tick left it
# About the `infusion` episode.
SILENT_MIN = SHOWN + 1  # since it rang or was acknowledged
SET_CHANGED = SILENT_MIN + 1  # since it rang
GUARD_RANG = SET_CHANGED + 1
STATE_WORDS = GUARD_RANG + 1


@micropython.viper
def take_acknowledgements(out: ptr32, sample: ptr32, state: ptr32):
    """Each ring can be acknowledged once, and answered by a set change once. Either delays the next ring."""
    answered = state[SHOWN] & ~out[OUT_UNACKNOWLEDGED]
    if answered & INFUSION:
        state[SILENT_MIN] = 0
    state[SILENT_MIN] = int(clamp(state[SILENT_MIN] + sample[OUT_ELAPSED_MIN], 0, COUNT_MAX))
    if sample[OUT_SET_CHANGE] and state[SET_CHANGED] == 0:
        answered |= INFUSION
        state[SET_CHANGED] = 1
        state[SILENT_MIN] = 0
    state[UNANSWERED] &= ~answered


@micropython.viper
def weigh_evidence(out: ptr32, sample: ptr32, margins: ptr32, guard: ptr32, params: ptr32, state: ptr32):
    """Set each fault's margin for a new reading. Above 0, it is evidence."""
    for fault in range(SCORED_FAULTS):
        out[OUT_INFUSION + fault] = margins[OUT_MARGIN + fault]
    margin = out[OUT_INFUSION]
    if guard[OUT_HOLDS]:
        margin = RULE_MARGIN
    elif state[LEFT_MIN + INFUSION_AT]:
        # Scores fade on a plateau and lag behind a recovery, so glucose itself says whether it is over.
        if guard[OUT_FALLING]:
            margin = int(clamp(margin, NOT_JUDGED, 0))
        elif sample[OUT_GLUCOSE_MGDL] > params[PARAM_STILL_HIGH_MGDL]:
            margin = int(clamp(margin, 1, RULE_MARGIN))
    out[OUT_INFUSION] = margin


@micropython.viper
def follow_episodes(out: ptr32, params: ptr32, state: ptr32) -> int:
    """Prolong the open episodes that have evidence, and return the alarms that they make needless."""
    covered = 0
    active = 0
    for fault in range(FAULTS):
        if state[LEFT_MIN + fault]:
            if out[OUT_INFUSION + fault] > 0:
                state[LEFT_MIN + fault] = params[PARAM_QUIET_MIN + fault]
            if params[PARAM_QUIET_MIN + fault] - state[LEFT_MIN + fault] < ACTIVE_MIN:
                active |= 1 << fault
            covered |= 1 << fault
            # A sensor fault comes and goes, but once `infusion` has passed, a new rise may be a meal.
            if fault != INFUSION_AT or active:
                covered |= params[PARAM_COVERS + fault]
    out[OUT_ACTIVE] = active
    return covered


@micropython.viper
def new_sensor_fault(out: ptr32, covered: int) -> int:
    """Return the sensor fault without an episode that is furthest over its threshold, or -1."""
    named = -1
    best = 0
    for fault in range(PUMP_FAULTS, FAULTS):
        if covered & (1 << fault) == 0 and out[OUT_INFUSION + fault] > best:
            named = fault
            best = out[OUT_INFUSION + fault]
    return named


@micropython.viper
def new_pump_fault(out: ptr32, sample: ptr32, params: ptr32, state: ptr32, covered: int, doubt: int) -> int:
    """Return the more serious pump fault that is over its threshold and may wait no longer, or -1."""
    named = -1
    held_back = 0
    for fault in range(PUMP_FAULTS):
        if doubt == 0:
            state[DOUBTED_MIN + fault] = 0
        if covered & (1 << fault) or out[OUT_INFUSION + fault] <= 0:
            continue
        if 1 << fault == MEAL and state[AFTER_SUSPEND_MIN]:
            held_back |= MEAL
        elif doubt and state[DOUBTED_MIN + fault] < params[PARAM_LONGEST_DOUBT_MIN]:
            held_back |= 1 << fault
            state[DOUBTED_MIN + fault] += sample[OUT_UNREAD_MIN]
        elif named < 0:
            named = fault
    out[OUT_HELD_BACK] = held_back
    return named


@micropython.viper
def infusion_is_due(out: ptr32, sample: ptr32, guard: ptr32, params: ptr32, state: ptr32) -> int:
    """Whether the guard or a reminder must ring now. No sensor doubt delays either."""
    if out[OUT_INFUSION] <= 0:
        return 0
    if state[LEFT_MIN + INFUSION_AT] == 0:
        return guard[OUT_HOLDS]
    # The next sample may be as far off as the last one was, and must not be too late.
    if state[SILENT_MIN] + sample[OUT_ELAPSED_MIN] > params[PARAM_REMINDER_MIN]:
        return 1
    return guard[OUT_HOLDS] if state[GUARD_RANG] == 0 and state[UNANSWERED] & INFUSION else 0


@micropython.viper
def ring(out: ptr32, sample: ptr32, guard: ptr32, params: ptr32, state: ptr32, fault: int):
    bit = 1 << fault
    raise_alarm(out, sample, bit)
    margin = out[OUT_INFUSION + fault]
    out[OUT_CONFIDENCE] = 50 + 50 * margin // (margin + LOGIT_ONE)
    if state[LEFT_MIN + fault]:
        out[OUT_REMINDER] = bit
    if bit == INFUSION:
        out[OUT_BY_GUARD] = guard[OUT_HOLDS]
        state[GUARD_RANG] = guard[OUT_HOLDS] | (state[GUARD_RANG] & out[OUT_REMINDER])
        state[SILENT_MIN] = 0
        state[SET_CHANGED] = 0
    state[LEFT_MIN + fault] = params[PARAM_QUIET_MIN + fault]
    state[UNANSWERED] |= bit
    out[OUT_ACTIVE] |= bit
    out[OUT_HELD_BACK] &= ~bit


@micropython.viper
def pass_time(out: ptr32, sample: ptr32, state: ptr32):
    minutes = sample[OUT_ELAPSED_MIN]
    for fault in range(FAULTS):
        state[LEFT_MIN + fault] = int(clamp(state[LEFT_MIN + fault] - minutes, 0, COUNT_MAX))
        hold_min = INFUSION_HOLD_MIN if fault == INFUSION_AT else RISK_HOLD_MIN
        if sample[OUT_UNREAD_MIN] > hold_min or (sample[OUT_RESTART] and state[LEFT_MIN + fault] == 0):
            out[OUT_INFUSION + fault] = NOT_JUDGED
            out[OUT_HELD_BACK] &= ~(1 << fault)
        if sample[OUT_EVENTS] & NEW_SENSOR and fault >= PUMP_FAULTS:
            state[LEFT_MIN + fault] = 0
            out[OUT_INFUSION + fault] = NOT_JUDGED
    change_min = AFTER_SUSPEND_FACTOR * minutes if sample[OUT_EVENTS] & SUSPENDED else 0 - minutes
    state[AFTER_SUSPEND_MIN] = int(clamp(state[AFTER_SUSPEND_MIN] + change_min, 0, AFTER_SUSPEND_MOST_MIN))


@micropython.viper
def report_risk(out: ptr32):
    score = NOT_JUDGED
    for fault in range(FAULTS):
        score = int(clamp(out[OUT_INFUSION + fault], score, COUNT_MAX))
    out[OUT_SCORE] = 0 if score == NOT_JUDGED else score
    if score > 0 or out[OUT_ACTIVE] & INFUSION:
        out[OUT_RISK] = RISK_HIGH
    else:
        out[OUT_RISK] = RISK_LOW if score > 0 - LOGIT_ONE else 0


@micropython.viper
def step(
    out: ptr32, sample: ptr32, readiness: ptr32, margins: ptr32, guard: ptr32, params: ptr32, state: ptr32
):
    """Raise at most one alarm a sample, and none on a tick that only bridges a gap."""
    clear_alarm(out)
    if sample[OUT_ELAPSED_MIN] == 0:
        return
    out[OUT_REMINDER] = 0
    out[OUT_BY_GUARD] = 0
    out[OUT_STATUS] = readiness[READINESS_STATUS]
    take_acknowledgements(out, sample, state)
    pass_time(out, sample, state)
    if sample[OUT_FRESH]:
        weigh_evidence(out, sample, margins, guard, params, state)
        out[OUT_STUCK] = RULE_MARGIN if readiness[READINESS_STUCK] else NOT_JUDGED
    covered = int(follow_episodes(out, params, state))

    named = -1
    if sample[OUT_FRESH]:
        named = int(new_sensor_fault(out, covered))
        doubt = 1 if named >= 0 else out[OUT_ACTIVE] & CHECK_READING
        pump_fault = int(new_pump_fault(out, sample, params, state, covered, doubt))
        if pump_fault >= 0:
            named = pump_fault
    if int(infusion_is_due(out, sample, guard, params, state)):
        named = INFUSION_AT
    if named >= 0:
        ring(out, sample, guard, params, state, named)
    out[OUT_UNACKNOWLEDGED] = state[UNANSWERED] & out[OUT_ACTIVE]
    state[SHOWN] = out[OUT_UNACKNOWLEDGED]
    report_risk(out)
