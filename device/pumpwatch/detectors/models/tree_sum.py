"""Adds up an ensemble's leaves: a probability, log-odds, or an isolation forest's path length."""

from pumpwatch.inputs.sample import OUT_FRESH
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.trees import sum_leaves
from pumpwatch.viper import micropython, ptr16, ptr32

OUT_VALUE = 0
OUT_WORDS = 1

# A leaf has 16 bits. A booster's few larger ones keep their upper bits in further, coarse trees.
COARSE_SHIFT = 15
COARSE_MAX = 1 << 13
FINE_MAX = 1 << 27

PARAM_FINE_TREES = 0
PARAM_COARSE_SPAN = 1
PARAM_OFFSET = 2
PARAM_DIVISOR = 3
PARAM_WORDS = 4


@micropython.viper
def step(out: ptr32, sample: ptr32, source: ptr32, params: ptr32, nodes: ptr32, roots: ptr16):
    """(offset + the leaves) // divisor, where the offset and the fine leaves stay within `FINE_MAX`."""
    if sample[OUT_FRESH] == 0:
        return
    total = int(sum_leaves(source, nodes, roots, params[PARAM_FINE_TREES])) + params[PARAM_OFFSET]
    if params[PARAM_COARSE_SPAN]:
        coarse = int(sum_leaves(source, nodes, roots, params[PARAM_COARSE_SPAN]))
        total += int(clamp(coarse, 0 - COARSE_MAX, COARSE_MAX)) << COARSE_SHIFT
    out[OUT_VALUE] = total // params[PARAM_DIVISOR]
