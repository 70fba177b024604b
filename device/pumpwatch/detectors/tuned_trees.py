"""Gives one of `fused`'s faults a second way to ring: trees that learned a user's labelled failures.

score = max(score so far, offset + running mean of the trees' sum). The other faults' scores pass unchanged.
"""

from pumpwatch.detectors.evidence import NOT_JUDGED
from pumpwatch.detectors.fused_networks import OUT_WORDS as SCORE_WORDS
from pumpwatch.inputs.sample import OUT_FRESH, OUT_UNREAD_MIN
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.network import ACTIVATION_MAX
from pumpwatch.kernels.trees import sum_leaves
from pumpwatch.viper import micropython, ptr16, ptr32

OUT_SCORE = 0  # as in `fused_networks`
OUT_MEAN = SCORE_WORDS
OUT_WORDS = SCORE_WORDS + 1

PARAM_FAULT = 0
PARAM_TREES = 1
PARAM_MEAN_MIN = 2
PARAM_OFFSET = 3
PARAM_WORDS = 4

SUM_MAX = 1 << 20
LONGEST_GAP_MIN = 30
LONGEST_STEP_MIN = 15


@micropython.viper
def step(out: ptr32, sample: ptr32, scores: ptr32, inputs: ptr32, params: ptr32, nodes: ptr32, roots: ptr16):
    for word in range(SCORE_WORDS):
        out[word] = scores[word]
    fault = params[PARAM_FAULT]
    if sample[OUT_UNREAD_MIN] > LONGEST_GAP_MIN or (sample[OUT_FRESH] and scores[fault] == NOT_JUDGED):
        out[OUT_MEAN] = 0
    if scores[fault] == NOT_JUDGED:
        return
    total = int(clamp(int(sum_leaves(inputs, nodes, roots, params[PARAM_TREES])), 0 - SUM_MAX, SUM_MAX))
    minutes = int(clamp(int(clamp(sample[OUT_UNREAD_MIN], 1, LONGEST_STEP_MIN)), 1, params[PARAM_MEAN_MIN]))
    out[OUT_MEAN] += (total - out[OUT_MEAN]) * minutes // params[PARAM_MEAN_MIN]
    score = out[OUT_MEAN] + params[PARAM_OFFSET]
    if score > scores[fault]:
        out[fault] = int(clamp(score, 0 - ACTIVATION_MAX, ACTIVATION_MAX))
