"""Idi's detector: a random forest on the LSTM encoder's latent vector."""

from pumpwatch.codes import INFUSION, RISK_HIGH
from pumpwatch.detectors.report import (
    OUT_CONFIDENCE,
    OUT_RISK,
    OUT_SCORE,
    REPORT_WORDS,
    open_report,
    opens_episode,
    raise_alarm,
)
from pumpwatch.features.lstm_encoder import OUT_READY
from pumpwatch.kernels.trees import sum_leaves
from pumpwatch.viper import micropython, ptr16, ptr32

CERTAIN = 10000

OUT_WORDS = REPORT_WORDS

PARAM_TREES = 0
PARAM_THRESHOLD = 1
PARAM_QUIET_TICKS = 2
PARAM_WORDS = 3

EPISODE = 0
STATE_WORDS = 1


@micropython.viper
def step(out: ptr32, sample: ptr32, encoder: ptr32, params: ptr32, nodes: ptr32, roots: ptr16, state: ptr32):
    """The score is the forest's mean probability of a fault, from 0 to `CERTAIN`."""
    if int(open_report(out, sample, encoder[OUT_READY], 1)):
        trees = params[PARAM_TREES]
        out[OUT_SCORE] = int(sum_leaves(encoder, nodes, roots, trees)) // trees
        if out[OUT_SCORE] > params[PARAM_THRESHOLD]:
            out[OUT_RISK] = RISK_HIGH
    if int(opens_episode(state, EPISODE, out[OUT_RISK], params[PARAM_QUIET_TICKS])):
        raise_alarm(out, sample, INFUSION)
        out[OUT_CONFIDENCE] = (out[OUT_SCORE] * 100 + CERTAIN - 1) // CERTAIN
