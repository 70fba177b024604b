"""Runs `fused`'s two networks, one for the pump's faults and one for the sensor's."""

from pumpwatch.detectors.evidence import LOGIT_ONE as LOGIT_ONE
from pumpwatch.detectors.evidence import NOT_JUDGED, PUMP_FAULTS
from pumpwatch.features.summary import OUT_UNUSUAL as FEATURES_UNUSUAL
from pumpwatch.inputs.quality import OUT_PUMP_READY, OUT_SENSOR_READY
from pumpwatch.kernels.network import LAYER_WORDS, LAYERS, run_network
from pumpwatch.viper import micropython, ptr8, ptr32

# Faults are in the order of their alarm bits.
SCORED_FAULTS = 6

OUT_INFUSION = 0  # each fault's log-odds, in Q8
OUT_MEAL = 1
OUT_COMPRESSION = 2
OUT_SPIKE = 3
OUT_JUMP = 4
OUT_AMPLITUDE_LOSS = 5
OUT_UNUSUAL = SCORED_FAULTS  # passed on, so that later stages need not read the features
OUT_WORDS = SCORED_FAULTS + 1

PARAM_PUMP_LAYERS = 0
PARAM_SENSOR_LAYERS = LAYERS * LAYER_WORDS
PARAM_WORDS = 2 * LAYERS * LAYER_WORDS


@micropython.viper
def step(
    out: ptr32,
    quality: ptr32,
    features: ptr32,
    params: ptr32,
    biases: ptr32,
    pump_1: ptr8,
    pump_2: ptr8,
    pump_3: ptr8,
    sensor_1: ptr8,
    sensor_2: ptr8,
    sensor_3: ptr8,
    vector: ptr32,
    products: ptr32,
):
    out[OUT_UNUSUAL] = features[FEATURES_UNUSUAL]
    for fault in range(SCORED_FAULTS):
        out[fault] = NOT_JUDGED
    if quality[OUT_SENSOR_READY]:
        run_network(
            vector, products, features, params, PARAM_SENSOR_LAYERS, biases, sensor_1, sensor_2, sensor_3
        )
        for fault in range(PUMP_FAULTS, SCORED_FAULTS):
            out[fault] = vector[fault - PUMP_FAULTS]
    if quality[OUT_PUMP_READY]:
        run_network(vector, products, features, params, PARAM_PUMP_LAYERS, biases, pump_1, pump_2, pump_3)
        for fault in range(PUMP_FAULTS):
            out[fault] = vector[fault]
