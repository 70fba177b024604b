"""Adds to the network's log-odds of `infusion` a part that a steeper rise never lowers.

part = trees + odds per mg/dL * max(reading - high level, 0), in Q8. The other scores pass unchanged.
"""

from pumpwatch.detectors.evidence import MARGIN_MAX, NOT_JUDGED
from pumpwatch.detectors.fused_networks import OUT_INFUSION
from pumpwatch.detectors.fused_networks import OUT_WORDS as SCORES_WORDS
from pumpwatch.inputs.sample import GLUCOSE_MAX_MGDL, OUT_GLUCOSE_MGDL
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

OUT_SCORES = 0  # the words of `fused_networks`
OUT_PART = SCORES_WORDS
OUT_WORDS = SCORES_WORDS + 1

PARAM_HIGH_MGDL = 0
PARAM_ODDS_PER_MGDL = 1
PARAM_WORDS = 2


@micropython.viper
def step(out: ptr32, sample: ptr32, scores: ptr32, trees: ptr32, params: ptr32):
    for word in range(SCORES_WORDS):
        out[word] = scores[word]
    above_mgdl = int(clamp(sample[OUT_GLUCOSE_MGDL] - params[PARAM_HIGH_MGDL], 0, GLUCOSE_MAX_MGDL))
    out[OUT_PART] = (
        int(clamp(trees[0], 0 - MARGIN_MAX, MARGIN_MAX)) + above_mgdl * params[PARAM_ODDS_PER_MGDL]
    )
    if scores[OUT_INFUSION] != NOT_JUDGED:
        out[OUT_INFUSION] = int(clamp(scores[OUT_INFUSION] + out[OUT_PART], 0 - MARGIN_MAX, MARGIN_MAX))
