"""One alarm that names the fault: a network for the sensor, one for the pump, and rules between the names."""

from pumpwatch.codes import JUDGING, RISK_HIGH, RISK_LOW, SENSOR_ONLY
from pumpwatch.detectors.report import (
    OUT_CONFIDENCE,
    OUT_RISK,
    OUT_SCORE,
    OUT_STATUS,
    REPORT_WORDS,
    open_report,
    opens_episode,
    raise_alarm,
)
from pumpwatch.format_1.fused_features import OUT_PUMP_READY, OUT_SENSOR_READY
from pumpwatch.kernels.network import LAYER_WORDS, LAYERS, run_network
from pumpwatch.viper import micropython, ptr8, ptr32

# Faults are in the order of their alarm bits.
FAULTS = 6
PUMP_FAULTS = 2
LOGIT_ONE = 256
NOT_JUDGED = -32768

OUT_INFUSION = REPORT_WORDS  # each fault's log-odds, in Q8
OUT_MEAL = REPORT_WORDS + 1
OUT_COMPRESSION = REPORT_WORDS + 2
OUT_SPIKE = REPORT_WORDS + 3
OUT_JUMP = REPORT_WORDS + 4
OUT_AMPLITUDE_LOSS = REPORT_WORDS + 5
OUT_WORDS = REPORT_WORDS + FAULTS

PARAM_THRESHOLD = 0
PARAM_QUIET_TICKS = FAULTS
PARAM_SILENCES = 2 * FAULTS  # the alarm bits that a fault's episode holds back
PARAM_PUMP_LAYERS = 3 * FAULTS
PARAM_SENSOR_LAYERS = PARAM_PUMP_LAYERS + LAYERS * LAYER_WORDS
PARAM_WORDS = PARAM_SENSOR_LAYERS + LAYERS * LAYER_WORDS


@micropython.viper
def name_fault(out: ptr32, sample: ptr32, params: ptr32, episodes: ptr32):
    """Raise at most one alarm: of the faults that are new and not silenced, the furthest over its threshold.

    The score is the largest such distance among all faults, new or not.
    """
    silenced = 0
    for fault in range(FAULTS):
        if episodes[fault] > 0:
            silenced |= params[PARAM_SILENCES + fault]
    named = -1
    named_margin = 0
    score = NOT_JUDGED
    # Sensor faults go first, to silence a pump alarm on the very tick that they are named.
    for back in range(FAULTS):
        fault = FAULTS - 1 - back
        logit = out[OUT_INFUSION + fault]
        margin = logit - params[PARAM_THRESHOLD + fault] if logit > NOT_JUDGED else NOT_JUDGED
        if episodes[fault] > 0:
            opens_episode(episodes, fault, 1 if margin > 0 else 0, params[PARAM_QUIET_TICKS + fault])
        elif silenced & (1 << fault):
            continue
        elif margin > named_margin and (named < PUMP_FAULTS or fault >= PUMP_FAULTS):
            named = fault
            named_margin = margin
        if margin > score:
            score = margin
    if score > NOT_JUDGED:
        out[OUT_SCORE] = score
        if score > 0 - LOGIT_ONE:
            out[OUT_RISK] = RISK_HIGH if score > 0 else RISK_LOW
    if named >= 0:
        episodes[named] = params[PARAM_QUIET_TICKS + named]
        raise_alarm(out, sample, 1 << named)
        logit = out[OUT_INFUSION + named]
        # Close to the logistic curve, and never 0 or 100.
        out[OUT_CONFIDENCE] = 50 + 49 * logit // ((logit if logit > 0 else 0 - logit) + LOGIT_ONE)


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    features: ptr32,
    params: ptr32,
    biases: ptr32,
    pump_1: ptr8,
    pump_2: ptr8,
    pump_3: ptr8,
    sensor_1: ptr8,
    sensor_2: ptr8,
    sensor_3: ptr8,
    episodes: ptr32,
    vector: ptr32,
    products: ptr32,
):
    for fault in range(FAULTS):
        out[OUT_INFUSION + fault] = NOT_JUDGED
    if int(open_report(out, sample, features[OUT_SENSOR_READY], 0)):
        run_network(
            vector, products, features, params, PARAM_SENSOR_LAYERS, biases, sensor_1, sensor_2, sensor_3
        )
        for fault in range(PUMP_FAULTS, FAULTS):
            out[OUT_INFUSION + fault] = vector[fault - PUMP_FAULTS]
        out[OUT_STATUS] = JUDGING if features[OUT_PUMP_READY] else SENSOR_ONLY
    if features[OUT_PUMP_READY]:
        run_network(vector, products, features, params, PARAM_PUMP_LAYERS, biases, pump_1, pump_2, pump_3)
        for fault in range(PUMP_FAULTS):
            out[OUT_INFUSION + fault] = vector[fault]
    name_fault(out, sample, params, episodes)
