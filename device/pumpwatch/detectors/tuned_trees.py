"""Gives one of `fused`'s faults a second way to ring: trees that learned a user's labelled failures.

margin = max(margin so far, running mean of the trees' sum - level). The other faults' margins pass unchanged.
It comes after the personal thresholds, which would otherwise rise with the trees' scores and lose recall.
"""

from pumpwatch.detectors.evidence import MARGIN_MAX, NOT_JUDGED
from pumpwatch.detectors.fused_networks import SCORED_FAULTS
from pumpwatch.inputs.sample import OUT_FRESH, OUT_UNREAD_MIN
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.trees import sum_leaves
from pumpwatch.viper import micropython, ptr16, ptr32

OUT_MARGIN = 0  # by fault, as in `fused_thresholds`
OUT_MEAN = SCORED_FAULTS
OUT_WORDS = SCORED_FAULTS + 1

PARAM_FAULT = 0
PARAM_TREES = 1
PARAM_MEAN_MIN = 2
PARAM_LEVEL = 3
PARAM_WORDS = 4

SUM_MAX = 1 << 20
LONGEST_GAP_MIN = 30
LONGEST_STEP_MIN = 15


@micropython.viper
def step(out: ptr32, sample: ptr32, margins: ptr32, inputs: ptr32, params: ptr32, nodes: ptr32, roots: ptr16):
    for word in range(SCORED_FAULTS):
        out[word] = margins[word]
    fault = params[PARAM_FAULT]
    if sample[OUT_UNREAD_MIN] > LONGEST_GAP_MIN or (sample[OUT_FRESH] and margins[fault] == NOT_JUDGED):
        out[OUT_MEAN] = 0
    if margins[fault] == NOT_JUDGED:
        return
    total = int(clamp(int(sum_leaves(inputs, nodes, roots, params[PARAM_TREES])), 0 - SUM_MAX, SUM_MAX))
    minutes = int(clamp(int(clamp(sample[OUT_UNREAD_MIN], 1, LONGEST_STEP_MIN)), 1, params[PARAM_MEAN_MIN]))
    out[OUT_MEAN] += (total - out[OUT_MEAN]) * minutes // params[PARAM_MEAN_MIN]
    margin = int(clamp(out[OUT_MEAN] - params[PARAM_LEVEL], 0 - MARGIN_MAX, MARGIN_MAX))
    if margin > margins[fault]:
        out[fault] = margin
