"""The words of the `episodes` stage, which `infusion.py` and `episodes.py` share, and firmware reads."""

from pumpwatch.codes import REASON_DOUBTED_LOW, REASON_MISSED_MEAL, REASON_SCORE, REASON_SENSOR_DOUBT
from pumpwatch.detectors.evidence import FAULTS, LOGIT_ONE, PUMP_FAULTS

INFUSION_AT = 0
STUCK_AT = FAULTS - 1
RULE_MARGIN = 32 * LOGIT_ONE
# Four bits for each fault, the first lowest. Every fault after `compression` is a doubt about the sensor.
USUAL_REASONS = (
    REASON_SCORE | REASON_MISSED_MEAL << 4 | REASON_DOUBTED_LOW << 8 | REASON_SENSOR_DOUBT * 0x1111000
)

# These hold alarm bits.
OUT_ACTIVE = 0
OUT_UNACKNOWLEDGED = 1  # firmware acknowledges an alarm by clearing its bit here
OUT_HELD_BACK = 2
OUT_REMINDER = 3
OUT_BY_GUARD = 4
OUT_MARGIN = 5  # by fault, as the rules and the settings leave it; or `NOT_JUDGED`
OUT_ALARM = OUT_MARGIN + FAULTS
OUT_EVIDENT = OUT_ALARM + 1  # the active alarms, less one that only waits for an answer
OUT_ACTIVE_PRIORITY = OUT_ALARM + 2
OUT_STATUS = OUT_ALARM + 3  # what stands in for a detector's own status, or 0
# The range to which the rules hold the margin of `infusion` on this tick.
OUT_LEAST_MARGIN = OUT_ALARM + 4
OUT_MOST_MARGIN = OUT_ALARM + 5
OUT_REASON = OUT_ALARM + 6  # by fault, of its last ring; 0 stands for the fault's usual one
OUT_PRIORITY = OUT_REASON + FAULTS  # by fault
OUT_WORDS = OUT_PRIORITY + FAULTS

PARAM_QUIET_MIN = 0  # by fault
PARAM_COVERS = FAULTS  # by fault, the alarms that its episode makes needless
PARAM_REMINDER_MIN = 2 * FAULTS
PARAM_STILL_HIGH_MGDL = 2 * FAULTS + 1
PARAM_LONGEST_DOUBT_MIN = 2 * FAULTS + 2
PARAM_WORDS = 2 * FAULTS + 3

LEFT_MIN = 0  # by fault, until its episode closes
DOUBTED_MIN = FAULTS  # by pump fault, how long the present sensor doubt has held it back
UNANSWERED = DOUBTED_MIN + PUMP_FAULTS  # alarms that rang and were not acknowledged since
SHOWN = UNANSWERED + 1  # `OUT_UNACKNOWLEDGED` as the last tick left it
# About the `infusion` episode.
SILENT_MIN = SHOWN + 1  # since it rang or was acknowledged
SET_CHANGED = SHOWN + 2  # since it rang
RANG_FOR = SHOWN + 3  # the guard's causes
BACK_OFF = SHOWN + 4  # how often the wait for a gentle reminder has doubled
LATCHED = SHOWN + 5  # `INFUSION`, if glucose has been out of range ever since it had evidence
AFTER_MEAL_MIN = SHOWN + 6  # for how much longer a failed bolus turns the last `meal` into `infusion`
STATE_WORDS = SHOWN + 7
