"""Says what the inputs allow a scorer to judge, and finds a frozen reading, which needs no model."""

from pumpwatch.codes import GUARD_ONLY, JUDGING, NEW_SENSOR, NO_READING, PUMP_ONLY, SENSOR_ONLY, WARMING_UP
from pumpwatch.inputs.clock import COUNT_MAX, TICK_MIN
from pumpwatch.inputs.sample import (
    GLUCOSE_MIN_MGDL,
    OUT_BOLUS_LOG,
    OUT_EVENTS,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_STEADY_TICKS,
    OUT_UNREAD_MIN,
    TICKS_PER_HOUR,
)
from pumpwatch.inputs.settings import OUT_CEILING_MGDL
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

OUT_STATUS = 0
OUT_SENSOR_READY = 1
OUT_PUMP_READY = 2
OUT_STUCK = 3  # 1: this tick's reading is frozen
OUT_WORDS = 4

SENSOR_WARM_READINGS = TICKS_PER_HOUR
NEW_SENSOR_READINGS = 6
PUMP_WARM_TICKS = 6 * TICKS_PER_HOUR
STEADY_TICKS = 3

# Readings are sparse once most of the latest came more than a tick and a half apart, as 15-minute ones do.
SPARSE_GAP_MIN = TICK_MIN + TICK_MIN // 2
SPARSE_LEAST = 3
SPARSE_MOST = 6
SPARSE_LATE_MIN = 20

STUCK_MIN = 70
STUCK_READINGS = 10
GUARDIAN_LOWEST_MGDL = 50  # Medtronic's sensors hold at this limit, as others do at 40

SETTLED_READINGS = 0
LOG_TICKS = 1
SPARSENESS = 2
SAME_MGDL = 3
SAME_MIN = 4
SAME_READINGS = 5
STATE_WORDS = 6


@micropython.viper
def is_stuck(state: ptr32, sample: ptr32, ceiling_mgdl: int) -> int:
    reading = sample[OUT_GLUCOSE_MGDL]
    if reading != state[SAME_MGDL]:
        state[SAME_MGDL] = reading
        state[SAME_MIN] = 0
        state[SAME_READINGS] = 1
        return 0
    state[SAME_MIN] = int(clamp(state[SAME_MIN] + sample[OUT_UNREAD_MIN], 0, COUNT_MAX))
    state[SAME_READINGS] = int(clamp(state[SAME_READINGS] + 1, 0, COUNT_MAX))
    if reading <= GLUCOSE_MIN_MGDL or reading >= ceiling_mgdl or reading == GUARDIAN_LOWEST_MGDL:
        return 0
    return 1 if state[SAME_MIN] >= STUCK_MIN and state[SAME_READINGS] >= STUCK_READINGS else 0


@micropython.viper
def step(out: ptr32, sample: ptr32, settings: ptr32, state: ptr32):
    out[OUT_SENSOR_READY] = 0
    out[OUT_PUMP_READY] = 0
    out[OUT_STUCK] = 0
    state[LOG_TICKS] = int(clamp(state[LOG_TICKS] + sample[OUT_BOLUS_LOG], 0, PUMP_WARM_TICKS))
    if sample[OUT_EVENTS] & NEW_SENSOR:
        # The step from the old sensor's level to the new one's is no fault.
        settled = SENSOR_WARM_READINGS - NEW_SENSOR_READINGS
        state[SETTLED_READINGS] = int(clamp(state[SETTLED_READINGS], 0, settled))
        state[SAME_MGDL] = 0
    if sample[OUT_FRESH] == 0:
        if state[SPARSENESS] < SPARSE_LEAST or sample[OUT_UNREAD_MIN] >= SPARSE_LATE_MIN:
            out[OUT_STATUS] = NO_READING
        return

    vote = 1 if sample[OUT_UNREAD_MIN] > SPARSE_GAP_MIN else -1
    state[SPARSENESS] = int(clamp(state[SPARSENESS] + vote, 0, SPARSE_MOST))
    state[SETTLED_READINGS] = int(clamp(state[SETTLED_READINGS] + 1, 0, SENSOR_WARM_READINGS))
    if int(is_stuck(state, sample, settings[OUT_CEILING_MGDL])):
        out[OUT_STUCK] = 1
        out[OUT_STATUS] = NO_READING
        return
    out[OUT_STATUS] = WARMING_UP
    if sample[OUT_STEADY_TICKS] < STEADY_TICKS:
        return
    if sample[OUT_BOLUS_LOG] and state[LOG_TICKS] == PUMP_WARM_TICKS:
        out[OUT_PUMP_READY] = 1
        out[OUT_STATUS] = PUMP_ONLY
    if state[SPARSENESS] >= SPARSE_LEAST:
        if out[OUT_PUMP_READY] == 0:
            out[OUT_STATUS] = GUARD_ONLY
    elif state[SETTLED_READINGS] == SENSOR_WARM_READINGS:
        out[OUT_SENSOR_READY] = 1
        out[OUT_STATUS] = JUDGING if out[OUT_PUMP_READY] else SENSOR_ONLY
