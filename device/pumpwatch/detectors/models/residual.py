"""The length of what PCA cannot reconstruct. Its square would not fit a word."""

from pumpwatch.detectors.models.projection import VALUE_MAX
from pumpwatch.inputs.sample import OUT_FRESH
from pumpwatch.kernels.arithmetic import square_root
from pumpwatch.viper import micropython, ptr32

OUT_VALUE = 0
OUT_WORDS = 1

PARAM_COUNT = 0
PARAM_WORDS = 1

# The square of the first, added to the second, stays under 2^30.
SHIFTED_MAX = 1 << 14
TOTAL_MAX = 1 << 29


@micropython.viper
def step(out: ptr32, sample: ptr32, source: ptr32, params: ptr32):
    """sqrt(sum(source^2)), up to 2^29, from the values' leading bits."""
    if sample[OUT_FRESH] == 0:
        return
    shift = 0
    total = 0
    for at in range(params[PARAM_COUNT]):
        size = source[at] if source[at] > 0 else 0 - source[at]
        # At most 17 passes, for a size within 2^30.
        while size >> shift >= SHIFTED_MAX or total > TOTAL_MAX:
            shift += 1
            total >>= 2
        size = (size + ((1 << shift) >> 1)) >> shift
        total += size * size
    root = int(square_root(total))
    out[OUT_VALUE] = root << shift if root < VALUE_MAX >> shift else VALUE_MAX
