"""What firmware has set. The stage's output is its state, so a snapshot holds it. Zeros are the defaults."""

from pumpwatch.codes import SENSITIVITY_HIGH, SENSITIVITY_LOW, SENSITIVITY_NORMAL
from pumpwatch.detectors.evidence import ALL_ALARMS, FAULTS, LOGIT_ONE
from pumpwatch.inputs.sample import GLUCOSE_MAX_MGDL, OUT_ELAPSED_MIN, PLAUSIBLE_MAX_MGDL
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

OUT_SILENCED = 0  # the alarms that are paused or switched off
OUT_CEILING_MGDL = 1
OUT_DAY_SHIFT_MIN = 2  # the total of the declared shifts of the time of day, 0..1439
OUT_PAUSE_MIN = 3  # by fault, what is left of its pause; or `SWITCHED_OFF`
OUT_EXTRA_MARGIN = OUT_PAUSE_MIN + FAULTS  # by fault, what its sensitivity adds to a margin
OUT_WORDS = OUT_EXTRA_MARGIN + FAULTS

# What `configure` can set. The serial protocol carries these numbers.
PAUSE = 1
SWITCH_OFF = 2
SENSITIVITY = 3
CEILING = 4
DAY_SHIFT = 5

DAY_MIN = 24 * 60
SWITCHED_OFF = -1
SENSITIVITY_STEP = LOGIT_ONE
LOWEST_CEILING_MGDL = 300


@micropython.viper
def pass_pauses(out: ptr32, minutes: int):
    silenced = 0
    for fault in range(FAULTS):
        left_min = out[OUT_PAUSE_MIN + fault]
        if left_min > 0:
            left_min = int(clamp(left_min - minutes, 0, DAY_MIN))
            out[OUT_PAUSE_MIN + fault] = left_min
        if left_min:
            silenced |= 1 << fault
    out[OUT_SILENCED] = silenced


@micropython.viper
def configure(out: ptr32, setting: int, alarms: int, value: int) -> int:
    """Return 1, or change nothing and return 0 if an argument is out of range."""
    if setting == CEILING and value >= LOWEST_CEILING_MGDL and value <= PLAUSIBLE_MAX_MGDL:
        out[OUT_CEILING_MGDL] = int(clamp(value, 0, GLUCOSE_MAX_MGDL))
        return 1
    if setting == DAY_SHIFT and value >= 0 - DAY_MIN and value <= DAY_MIN:
        out[OUT_DAY_SHIFT_MIN] = (out[OUT_DAY_SHIFT_MIN] + value) % DAY_MIN
        return 1
    first = OUT_PAUSE_MIN
    if setting == SENSITIVITY and value >= SENSITIVITY_LOW and value <= SENSITIVITY_HIGH:
        first = OUT_EXTRA_MARGIN
        value = (value - SENSITIVITY_NORMAL) * SENSITIVITY_STEP
    elif setting == SWITCH_OFF:
        value = SWITCHED_OFF
    elif setting != PAUSE or value < 0 or value > DAY_MIN:
        return 0
    if alarms & ~ALL_ALARMS:
        return 0
    for fault in range(FAULTS):
        if alarms & (1 << fault):
            out[first + fault] = value
    pass_pauses(out, 0)
    return 1


@micropython.viper
def step(out: ptr32, sample: ptr32):
    if out[OUT_CEILING_MGDL] == 0:
        out[OUT_CEILING_MGDL] = GLUCOSE_MAX_MGDL
    pass_pauses(out, sample[OUT_ELAPSED_MIN])
