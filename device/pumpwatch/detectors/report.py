"""The words with which every detector's output begins, and the kernels that fill them."""

from pumpwatch.codes import (
    BAD_TIME,
    INFUSION,
    JUDGING,
    MEAL,
    NO_INSULIN,
    NO_READING,
    PRIORITY_HIGH,
    PRIORITY_LOW,
    PRIORITY_MEDIUM,
    SPIKE,
    WARMING_UP,
)
from pumpwatch.inputs.sample import OUT_EARLY, OUT_FRESH, OUT_GLUCOSE_MGDL, OUT_PUMP_TICKS
from pumpwatch.viper import micropython, ptr32

OUT_STATUS = 0
OUT_ALARM = 1  # alarm bits, set only on the sample that rings
OUT_SCORE = 2
OUT_RISK = 3
OUT_PRIORITY = 4
OUT_CONFIDENCE = 5  # percent; 0 where the method gives none
REPORT_WORDS = 6

# Near or below the low limit, a doubt about the sensor could hide a true low.
URGENT_CHECK_MGDL = 80


@micropython.viper
def clear_report(out: ptr32, status: int):
    for word in range(REPORT_WORDS):
        out[word] = 0
    out[OUT_STATUS] = status


@micropython.viper
def report_bad_time(out: ptr32, sample: ptr32):
    """Format 1's `hold_report`."""
    clear_report(out, BAD_TIME)


@micropython.viper
def clear_alarm(out: ptr32):
    out[OUT_ALARM] = 0
    out[OUT_PRIORITY] = 0
    out[OUT_CONFIDENCE] = 0


@micropython.viper
def hold_report(out: ptr32, sample: ptr32):
    """For a sample that made no tick. The evidence stands, and so does the status if none was due."""
    clear_alarm(out)
    if sample[OUT_EARLY] == 0:
        out[OUT_STATUS] = BAD_TIME


@micropython.viper
def open_report(out: ptr32, sample: ptr32, warm: int, needs_insulin: int) -> int:
    """Clear the report, set its status, and return 1 if the detector can judge this tick."""
    status = JUDGING
    if sample[OUT_FRESH] == 0:
        status = NO_READING
    elif needs_insulin and sample[OUT_PUMP_TICKS] == 0:
        status = NO_INSULIN
    elif warm == 0:
        status = WARMING_UP
    clear_report(out, status)
    return 1 if status == JUDGING else 0


@micropython.viper
def opens_episode(state: ptr32, at: int, active: int, quiet_ticks: int) -> int:
    """Return 1 if `active` now, and not in the `quiet_ticks` before. Call it on every tick."""
    remaining = state[at]
    if active:
        state[at] = quiet_ticks
        return 1 if remaining == 0 else 0
    if remaining > 0:
        state[at] = remaining - 1
    return 0


@micropython.viper
def alarm_priority(sample: ptr32, alarm: int) -> int:
    if alarm == MEAL:
        return PRIORITY_MEDIUM
    if alarm == INFUSION or sample[OUT_GLUCOSE_MGDL] < URGENT_CHECK_MGDL:
        return PRIORITY_HIGH
    return PRIORITY_LOW if alarm == SPIKE else PRIORITY_MEDIUM


@micropython.viper
def raise_alarm(out: ptr32, sample: ptr32, alarm: int):
    out[OUT_ALARM] = alarm
    out[OUT_PRIORITY] = int(alarm_priority(sample, alarm))
