"""What only `infusion` has: the guard, reminders, and a ring that stays until it is answered."""

from pumpwatch.alarms.guard import (
    LONG_HIGH_MGDL,
    NO_DELIVERY,
    OUT_CAUSES,
    OUT_FALLING,
    OUT_LONG_RUN_MIN,
    READINGS_LOST,
    VERY_HIGH,
)
from pumpwatch.alarms.meals import LOW_MGDL, OUT_BOLUS_FAILED
from pumpwatch.alarms.words import (
    AFTER_MEAL_MIN,
    BACK_OFF,
    INFUSION_AT,
    LATCHED,
    LEFT_MIN,
    OUT_BY_GUARD,
    OUT_EVIDENT,
    OUT_LEAST_MARGIN,
    OUT_MARGIN,
    OUT_MOST_MARGIN,
    OUT_PRIORITY,
    OUT_REASON,
    OUT_REMINDER,
    OUT_UNACKNOWLEDGED,
    PARAM_REMINDER_MIN,
    PARAM_STILL_HIGH_MGDL,
    RANG_FOR,
    RULE_MARGIN,
    SET_CHANGED,
    SHOWN,
    SILENT_MIN,
    UNANSWERED,
)
from pumpwatch.codes import (
    INFUSION,
    PRIORITY_HIGH,
    PRIORITY_MEDIUM,
    REASON_LASTING_HIGH,
    REASON_NO_DELIVERY,
    REASON_READINGS_LOST,
    REASON_RISE_AFTER_BOLUS,
)
from pumpwatch.detectors.evidence import MARGIN_MAX, NOT_JUDGED
from pumpwatch.inputs.clock import COUNT_MAX
from pumpwatch.inputs.sample import OUT_ELAPSED_MIN, OUT_FRESH, OUT_GLUCOSE_MGDL, OUT_SET_CHANGE
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

# Under this level, each answered ring doubles the wait for the next. Illness keeps people there for days.
GENTLE_UNDER_MGDL = LONG_HIGH_MGDL
MOST_DOUBLINGS = 3
# A meal takes such a person past that level for a while, which does not end the wait.
BRIEF_HIGH_MIN = 60
IN_RANGE_MGDL = 180
# Each of these needs its own advice, so it rings as it begins, even in an episode that was answered.
NEW_ADVICE = NO_DELIVERY | READINGS_LOST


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
        state[BACK_OFF] = 0
    state[UNANSWERED] &= ~answered


@micropython.viper
def limit_margin(
    out: ptr32, sample: ptr32, guard: ptr32, meals: ptr32, params: ptr32, state: ptr32, silenced: int
):
    least = NOT_JUDGED
    most = MARGIN_MAX
    if guard[OUT_CAUSES]:
        least = RULE_MARGIN
        most = RULE_MARGIN
    elif silenced & INFUSION:
        most = 0
    elif state[LEFT_MIN + INFUSION_AT] == 0:
        if meals[OUT_BOLUS_FAILED] and state[AFTER_MEAL_MIN]:
            least = 1
    elif sample[OUT_FRESH]:
        # Scores fade on a plateau and lag behind a recovery, so glucose itself says whether it is over.
        if guard[OUT_FALLING]:
            most = 0
        elif sample[OUT_GLUCOSE_MGDL] > params[PARAM_STILL_HIGH_MGDL]:
            least = 1
            most = RULE_MARGIN
    out[OUT_LEAST_MARGIN] = least
    out[OUT_MOST_MARGIN] = most
    out[OUT_MARGIN + INFUSION_AT] = int(clamp(out[OUT_MARGIN + INFUSION_AT], least, most))


@micropython.viper
def is_due(out: ptr32, sample: ptr32, guard: ptr32, params: ptr32, state: ptr32) -> int:
    """Whether the guard or a reminder must ring now. No sensor doubt delays either."""
    causes = guard[OUT_CAUSES]
    state[RANG_FOR] &= causes | VERY_HIGH
    if out[OUT_MARGIN + INFUSION_AT] <= 0:
        return 0
    if state[LEFT_MIN + INFUSION_AT] == 0:
        return causes
    new_causes = causes & ~state[RANG_FOR]
    if new_causes & NEW_ADVICE:
        return 1
    wait_min = params[PARAM_REMINDER_MIN]
    if state[UNANSWERED] & INFUSION:
        if new_causes & VERY_HIGH:
            return 1
    elif causes & NEW_ADVICE == READINGS_LOST and state[SET_CHANGED] == 0:
        return 0
    elif causes == 0 and guard[OUT_LONG_RUN_MIN] < BRIEF_HIGH_MIN:
        wait_min <<= state[BACK_OFF]
    # The next sample may be as far off as the last one was, and must not be too late.
    return 1 if state[SILENT_MIN] + sample[OUT_ELAPSED_MIN] > wait_min else 0


@micropython.viper
def note_ring(out: ptr32, sample: ptr32, causes: int, state: ptr32):
    reason = 0
    priority = PRIORITY_HIGH
    if out[OUT_REMINDER] == 0:
        state[RANG_FOR] = 0
        state[BACK_OFF] = 1
        if out[OUT_LEAST_MARGIN] > 0:
            reason = REASON_RISE_AFTER_BOLUS
    else:
        state[BACK_OFF] = int(clamp(state[BACK_OFF] + 1, 0, MOST_DOUBLINGS))
        if sample[OUT_GLUCOSE_MGDL] < GENTLE_UNDER_MGDL:
            priority = PRIORITY_MEDIUM
        if sample[OUT_GLUCOSE_MGDL] > IN_RANGE_MGDL:
            reason = REASON_LASTING_HIGH
    out[OUT_REASON + INFUSION_AT] = reason
    out[OUT_PRIORITY + INFUSION_AT] = priority
    out[OUT_BY_GUARD] = INFUSION if causes else 0
    state[RANG_FOR] |= causes
    state[SILENT_MIN] = 0
    state[SET_CHANGED] = 0


@micropython.viper
def follow_guard(out: ptr32, sample: ptr32, causes: int, state: ptr32):
    """While the guard holds, it gives the reason and the priority. Then latch the alarm, or let it go."""
    if causes:
        reason = REASON_READINGS_LOST if causes & READINGS_LOST else REASON_LASTING_HIGH
        out[OUT_REASON + INFUSION_AT] = REASON_NO_DELIVERY if causes & NO_DELIVERY else reason
        out[OUT_PRIORITY + INFUSION_AT] = PRIORITY_HIGH
    state[LATCHED] |= out[OUT_EVIDENT] & INFUSION
    if sample[OUT_GLUCOSE_MGDL] >= LOW_MGDL and sample[OUT_GLUCOSE_MGDL] <= IN_RANGE_MGDL:
        state[LATCHED] = 0
