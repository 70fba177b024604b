"""Turns the detectors' evidence and the guard into episodes and alarms.

An episode opens when its alarm rings, and closes after its quiet time without evidence. The alarm is active
for the first `ACTIVE_MIN` of that. Everything here counts minutes, so episodes age across gaps.
"""

from pumpwatch.alarms.guard import NO_DELIVERY, OUT_CAUSES, READING_STANDS_MIN
from pumpwatch.alarms.infusion import follow_guard, is_due, limit_margin, note_ring, take_acknowledgements
from pumpwatch.alarms.meals import LOW_MGDL, OUT_HOLD
from pumpwatch.alarms.words import (
    AFTER_MEAL_MIN,
    DOUBTED_MIN,
    INFUSION_AT,
    LATCHED,
    LEFT_MIN,
    OUT_ACTIVE,
    OUT_ACTIVE_PRIORITY,
    OUT_ALARM,
    OUT_BY_GUARD,
    OUT_EVIDENT,
    OUT_HELD_BACK,
    OUT_MARGIN,
    OUT_PRIORITY,
    OUT_REASON,
    OUT_REMINDER,
    OUT_STATUS,
    OUT_UNACKNOWLEDGED,
    PARAM_COVERS,
    PARAM_LONGEST_DOUBT_MIN,
    PARAM_QUIET_MIN,
    RULE_MARGIN,
    SHOWN,
    STUCK_AT,
    UNANSWERED,
)
from pumpwatch.codes import (
    CHECK_READING,
    COMPRESSION,
    GUARD_ONLY,
    INFUSION,
    MEAL,
    NEW_SENSOR,
    NO_INSULIN,
    NO_READING,
    PRIORITY_HIGH,
    REASON_DOUBTED_LOW,
)
from pumpwatch.detectors.evidence import FAULTS, MARGIN_MAX, NOT_JUDGED, PUMP_FAULTS
from pumpwatch.detectors.evidence import OUT_MARGIN as EVIDENCE_MARGIN
from pumpwatch.detectors.report import alarm_priority
from pumpwatch.inputs.clock import COUNT_MAX
from pumpwatch.inputs.quality import OUT_STUCK
from pumpwatch.inputs.sample import (
    OUT_ELAPSED_MIN,
    OUT_EVENTS,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_RESTART,
    OUT_UNREAD_MIN,
)
from pumpwatch.inputs.settings import OUT_EXTRA_MARGIN, OUT_SILENCED
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

ACTIVE_MIN = 30
# Without readings, evidence holds this long. That of `infusion` holds as long as the guard's.
RISK_HOLD_MIN = 30
MEAL_FOLLOWED_MIN = 240


@micropython.viper
def pass_time(out: ptr32, sample: ptr32, state: ptr32):
    minutes = sample[OUT_ELAPSED_MIN]
    for fault in range(FAULTS):
        state[LEFT_MIN + fault] = int(clamp(state[LEFT_MIN + fault] - minutes, 0, COUNT_MAX))
        hold_min = READING_STANDS_MIN if fault == INFUSION_AT else RISK_HOLD_MIN
        if sample[OUT_UNREAD_MIN] > hold_min or (sample[OUT_RESTART] and state[LEFT_MIN + fault] == 0):
            out[OUT_MARGIN + fault] = NOT_JUDGED
            out[OUT_HELD_BACK] &= ~(1 << fault)
        if sample[OUT_EVENTS] & NEW_SENSOR and fault >= PUMP_FAULTS:
            state[LEFT_MIN + fault] = 0
            out[OUT_MARGIN + fault] = NOT_JUDGED
    state[AFTER_MEAL_MIN] = int(clamp(state[AFTER_MEAL_MIN] - minutes, 0, COUNT_MAX))


@micropython.viper
def weighed_margin(evidence: ptr32, settings: ptr32, fault: int) -> int:
    """A detector's margin at the wearer's sensitivity. A silenced fault's is never evidence."""
    margin = evidence[EVIDENCE_MARGIN + fault]
    if margin == NOT_JUDGED:
        return margin
    most = 0 if settings[OUT_SILENCED] & (1 << fault) else MARGIN_MAX
    return int(clamp(margin + settings[OUT_EXTRA_MARGIN + fault], 0 - MARGIN_MAX, most))


@micropython.viper
def follow_episodes(out: ptr32, params: ptr32, state: ptr32) -> int:
    """Prolong the open episodes that have evidence, and return the alarms that they make needless."""
    covered = 0
    active = 0
    for fault in range(FAULTS):
        if state[LEFT_MIN + fault]:
            if out[OUT_MARGIN + fault] > 0:
                state[LEFT_MIN + fault] = params[PARAM_QUIET_MIN + fault]
            if params[PARAM_QUIET_MIN + fault] - state[LEFT_MIN + fault] < ACTIVE_MIN:
                active |= 1 << fault
            covered |= 1 << fault
            # A sensor fault comes and goes, but once `infusion` has passed, a new rise may be a meal.
            if fault != INFUSION_AT or active:
                covered |= params[PARAM_COVERS + fault]
    out[OUT_EVIDENT] = active
    return covered


@micropython.viper
def sensor_fault_due(out: ptr32, sample: ptr32, state: ptr32, covered: int, silenced: int) -> int:
    """Return a doubt that a low has made urgent; or the new fault furthest over its threshold; or -1."""
    named = -1
    best = 0
    # A true low follows a fall that was taken for a compression, perhaps after its evidence has gone.
    doubted = (out[OUT_EVIDENT] | COMPRESSION) & ~silenced if sample[OUT_GLUCOSE_MGDL] < LOW_MGDL else 0
    for fault in range(PUMP_FAULTS, FAULTS):
        bit = 1 << fault
        if doubted & bit and state[LEFT_MIN + fault] and out[OUT_PRIORITY + fault] != PRIORITY_HIGH:
            return fault
        if covered & bit == 0 and out[OUT_MARGIN + fault] > best:
            named = fault
            best = out[OUT_MARGIN + fault]
    return named


@micropython.viper
def pump_fault_due(
    out: ptr32, sample: ptr32, meals: ptr32, params: ptr32, state: ptr32, covered: int, doubt: int
) -> int:
    """Return the more serious pump fault that is over its threshold and may wait no longer, or -1."""
    named = -1
    held_back = 0
    for fault in range(PUMP_FAULTS):
        if doubt == 0:
            state[DOUBTED_MIN + fault] = 0
        if covered & (1 << fault) or out[OUT_MARGIN + fault] <= 0:
            continue
        if 1 << fault == MEAL and meals[OUT_HOLD]:
            held_back |= MEAL
        elif doubt and state[DOUBTED_MIN + fault] < params[PARAM_LONGEST_DOUBT_MIN]:
            held_back |= 1 << fault
            state[DOUBTED_MIN + fault] += sample[OUT_UNREAD_MIN]
        elif named < 0:
            named = fault
    out[OUT_HELD_BACK] = held_back
    return named


@micropython.viper
def ring(out: ptr32, sample: ptr32, causes: int, params: ptr32, state: ptr32, fault: int):
    bit = 1 << fault
    out[OUT_ALARM] = bit
    if state[LEFT_MIN + fault]:
        out[OUT_REMINDER] = bit
    if bit == INFUSION:
        note_ring(out, sample, causes, state)
    else:
        priority = int(alarm_priority(sample, bit))
        out[OUT_PRIORITY + fault] = priority
        out[OUT_REASON + fault] = REASON_DOUBTED_LOW if priority == PRIORITY_HIGH else 0
    state[LEFT_MIN + fault] = params[PARAM_QUIET_MIN + fault]
    state[UNANSWERED] |= bit
    out[OUT_EVIDENT] |= bit
    out[OUT_HELD_BACK] &= ~bit


@micropython.viper
def show_active(out: ptr32, state: ptr32):
    active = out[OUT_EVIDENT] | (state[LATCHED] & state[UNANSWERED])
    out[OUT_ACTIVE] = active
    state[SHOWN] = state[UNANSWERED] & active
    out[OUT_UNACKNOWLEDGED] = state[SHOWN]
    highest = 0
    for fault in range(FAULTS):
        if active & (1 << fault):
            # An older snapshot holds no priorities.
            priority = out[OUT_PRIORITY + fault] or PRIORITY_HIGH
            highest = int(clamp(priority, highest, PRIORITY_HIGH))
    out[OUT_ACTIVE_PRIORITY] = highest


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    settings: ptr32,
    quality: ptr32,
    guard: ptr32,
    meals: ptr32,
    evidence: ptr32,
    params: ptr32,
    state: ptr32,
):
    """Raise at most one alarm a sample, and none on a tick that only bridges a gap."""
    out[OUT_ALARM] = 0
    out[OUT_REMINDER] = 0
    out[OUT_BY_GUARD] = 0
    if sample[OUT_ELAPSED_MIN] == 0:
        return
    silenced = settings[OUT_SILENCED]
    causes = guard[OUT_CAUSES]
    take_acknowledgements(out, sample, state)
    pass_time(out, sample, state)
    if sample[OUT_FRESH]:
        for fault in range(FAULTS):
            out[OUT_MARGIN + fault] = int(weighed_margin(evidence, settings, fault))
        if quality[OUT_STUCK] and silenced & (1 << STUCK_AT) == 0:
            out[OUT_MARGIN + STUCK_AT] = RULE_MARGIN
    limit_margin(out, sample, guard, meals, params, state, silenced)
    covered = int(follow_episodes(out, params, state))

    named = -1
    if sample[OUT_FRESH]:
        named = int(sensor_fault_due(out, sample, state, covered, silenced))
        doubt = 1 if named >= 0 else out[OUT_EVIDENT] & CHECK_READING
        pump_fault = int(pump_fault_due(out, sample, meals, params, state, covered, doubt))
        if pump_fault >= 0:
            named = pump_fault
    if int(is_due(out, sample, guard, params, state)):
        named = INFUSION_AT
    if named >= 0:
        ring(out, sample, causes, params, state, named)
    # A meal that waits for a bolus to work is followed too: the bolus may never have arrived.
    if (out[OUT_ALARM] | out[OUT_HELD_BACK]) & MEAL:
        state[AFTER_MEAL_MIN] = MEAL_FOLLOWED_MIN
    follow_guard(out, sample, causes, state)
    show_active(out, state)

    out[OUT_STATUS] = GUARD_ONLY if silenced & INFUSION else 0
    if causes & NO_DELIVERY:
        out[OUT_STATUS] = NO_INSULIN
    if quality[OUT_STUCK]:
        out[OUT_STATUS] = NO_READING
