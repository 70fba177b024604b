"""The length of what PCA cannot reconstruct. Its square would not fit a word."""

from pumpwatch.detectors.models.projection import VALUE_MAX
from pumpwatch.kernels.arithmetic import square_root
from pumpwatch.viper import micropython, ptr32

OUT_VALUE = 0
OUT_WORDS = 1

PARAM_COUNT = 0
PARAM_LARGEST = 1  # so many squares of this add up to less than 2^30
PARAM_WORDS = 2


@micropython.viper
def step(out: ptr32, source: ptr32, params: ptr32):
    """sqrt(sum(source^2)), up to 2^29, from the values' leading bits."""
    shift = 0
    for at in range(params[PARAM_COUNT]):
        size = source[at] if source[at] > 0 else 0 - source[at]
        while size >> shift >= params[PARAM_LARGEST]:
            shift += 1
    total = 0
    for at in range(params[PARAM_COUNT]):
        value = (source[at] + ((1 << shift) >> 1)) >> shift
        total += value * value
    root = int(square_root(total))
    out[OUT_VALUE] = root << shift if root < VALUE_MAX >> shift else VALUE_MAX
