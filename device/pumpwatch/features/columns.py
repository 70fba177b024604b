"""The named features that one model takes, in its order and within their ranges, and whether it can judge."""

from pumpwatch.codes import GUARD_ONLY, JUDGING, NO_INSULIN, NO_READING, WARMING_UP
from pumpwatch.features.signal_windows import OUT_STATUS as SIGNALS_STATUS
from pumpwatch.inputs.quality import OUT_PUMP_READY, OUT_SENSOR_READY, SPARSE_GAP_MIN
from pumpwatch.inputs.quality import OUT_STATUS as QUALITY_STATUS
from pumpwatch.inputs.sample import OUT_BOLUS_LOG, OUT_FRESH, OUT_PUMP_TICKS, OUT_STEADY_TICKS, OUT_UNREAD_MIN
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

OUT_STATUS = 0  # it stays as it was between the readings of a 15-minute sensor
OUT_READY = 1  # 1: this tick can be scored
OUT_COLUMN = 2
OUT_WORDS = OUT_COLUMN

# What a column needs besides a reading.
NEEDS_CLOSE_READINGS = 1
NEEDS_INSULIN_LOG = 2
NEEDS_TIMED_BASAL = 4
NEEDS_SIGNALS = 8

# The stages that a value can come from.
FROM_HISTORY = 0
FROM_DOSES = 1
FROM_SIGNALS = 2

# A column is clamp(value * times // per + plus, low, high).
ORIGIN = 0
WORD = 1
TIMES = 2
PER = 3
PLUS = 4
LOW = 5
HIGH = 6
ROW_WORDS = 7

PARAM_NEEDS = 0
PARAM_WARM_TICKS = 1  # the longest window
PARAM_COLUMNS = 2
PARAM_WORDS = 3

READ_TICKS = 0  # up to `PARAM_WARM_TICKS`
STATE_WORDS = 1


@micropython.viper
def status_of_reading(sample: ptr32, quality: ptr32, signals: ptr32, needs: int) -> int:
    status = quality[QUALITY_STATUS]
    if status == NO_READING:
        return status
    if needs & NEEDS_SIGNALS and signals[SIGNALS_STATUS] != JUDGING:
        return signals[SIGNALS_STATUS]
    if needs & NEEDS_INSULIN_LOG:
        if sample[OUT_PUMP_TICKS if needs & NEEDS_TIMED_BASAL else OUT_BOLUS_LOG] == 0:
            return NO_INSULIN
        if quality[OUT_PUMP_READY] == 0:
            return WARMING_UP
    if status == WARMING_UP:
        return status
    if needs & NEEDS_CLOSE_READINGS and quality[OUT_SENSOR_READY] == 0:
        return GUARD_ONLY if sample[OUT_UNREAD_MIN] > SPARSE_GAP_MIN else WARMING_UP
    return JUDGING


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    quality: ptr32,
    history: ptr32,
    doses: ptr32,
    signals: ptr32,
    params: ptr32,
    rows: ptr32,
    state: ptr32,
):
    for column in range(params[PARAM_COLUMNS]):
        row = column * ROW_WORDS
        word = rows[row + WORD]
        origin = rows[row + ORIGIN]
        value = (
            history[word]
            if origin == FROM_HISTORY
            else doses[word]
            if origin == FROM_DOSES
            else signals[word]
        )
        value = value * rows[row + TIMES] // rows[row + PER] + rows[row + PLUS]
        out[OUT_COLUMN + column] = int(clamp(value, rows[row + LOW], rows[row + HIGH]))

    status = int(status_of_reading(sample, quality, signals, params[PARAM_NEEDS]))
    if state[READ_TICKS] < params[PARAM_WARM_TICKS]:
        state[READ_TICKS] += 1 if sample[OUT_STEADY_TICKS] else 0
        if status == JUDGING:
            status = WARMING_UP
    if sample[OUT_FRESH] or status == NO_READING:
        out[OUT_STATUS] = status
    out[OUT_READY] = sample[OUT_FRESH] if status == JUDGING else 0
