"""One layer of a multi-layer perceptron, with 24-bit weights.

A vector's values share an exponent, the word after them, which follows their size on each tick. So a network
keeps its precision without sample data to calibrate it, even if its inputs were not scaled.
"""

from pumpwatch.inputs.sample import OUT_FRESH
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.matrix import multiply_int8
from pumpwatch.kernels.quantized import INT16_MAX, sigmoid_q15
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

OUT_VALUE = 0
OUT_WORDS = 1

# The activation. From `SIGMOID` on, the sums take the biases' exponent.
IDENTITY = 0
RELU = 1
SIGMOID = 2
LOG_ODDS = 3

SIGMOID_INPUT_EXPONENT = -12
SIGMOID_OUTPUT_EXPONENT = -15

WEIGHT_BYTES = 3  # `multiply_int8` takes every unit's highest bytes, then the middle ones, then the lowest
SIZE_SHIFT = 10
INPUT_SUM_BITS = 22
BIAS_MAX = 1 << 27
FIXED_MAX = 1 << 28
SHIFT_MAX = 28
# Sums coarser than this, as unscaled inputs give, also take in the bits that were shifted out.
COARSE_EXPONENT = -19

PARAM_INPUTS = 0
PARAM_PADDED_INPUTS = 1  # to the multiple of 4 that `multiply_int8` takes
PARAM_UNITS = 2
PARAM_WEIGHT_EXPONENT = 3  # of the highest byte
PARAM_BIAS_EXPONENT = 4
PARAM_ACTIVATION = 5
PARAM_WORDS = 6


@micropython.viper
def shift_to_fit(source: ptr32, count: int) -> int:
    """The right shift after which the sizes of these values, each within +-2^30, add up to about 2^22."""
    size = count
    for at in range(count):
        value = source[at]
        size += (value if value > 0 else 0 - value) >> SIZE_SHIFT
    shift = 0
    # At most one pass a bit of `size`.
    while size >> shift >= 1 << (INPUT_SUM_BITS - SIZE_SHIFT):
        shift += 1
    return shift


@micropython.viper
def weigh(sums: ptr32, source: ptr32, params: ptr32, weights: ptr8, vector: ptr32, products: ptr32) -> int:
    """sums = weights @ source. Returns their exponent."""
    inputs = params[PARAM_INPUTS]
    units = params[PARAM_UNITS]
    shift = int(shift_to_fit(source, inputs))
    exponent = source[inputs] + shift + params[PARAM_WEIGHT_EXPONENT]
    is_coarse = 1 if shift > 0 and exponent > COARSE_EXPONENT else 0
    if is_coarse:
        for at in range(inputs):
            vector[at] = (source[at] & ((1 << shift) - 1)) << 8 >> shift
        multiply_int8(sums, vector, weights, units << 16 | params[PARAM_PADDED_INPUTS])
    for at in range(inputs):
        vector[at] = source[at] >> shift
    multiply_int8(products, vector, weights, WEIGHT_BYTES * units << 16 | params[PARAM_PADDED_INPUTS])
    for unit in range(units):
        middle = products[units + unit] + (products[2 * units + unit] >> 8) + is_coarse * sums[unit]
        sums[unit] = products[unit] + (middle >> 8)
    return exponent


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    source: ptr32,
    params: ptr32,
    weights: ptr8,
    biases: ptr32,
    sigmoid: ptr16,
    vector: ptr32,
    products: ptr32,
):
    if sample[OUT_FRESH] == 0:
        return
    units = params[PARAM_UNITS]
    activation = params[PARAM_ACTIVATION]
    exponent = int(weigh(out, source, params, weights, vector, products))

    # The sums and the biases meet at the larger of their exponents, unless the activation fixes it.
    excess = exponent - params[PARAM_BIAS_EXPONENT]
    down = int(clamp(0 - excess, 0, SHIFT_MAX))
    up = int(clamp(excess, 0, SHIFT_MAX))
    for unit in range(units):
        value = out[unit] >> down
        if activation < SIGMOID:
            value += biases[unit] >> up
            out[unit] = 0 if value < 0 and activation == RELU else value
        else:
            value = (int(clamp(value, 0 - (FIXED_MAX >> up), FIXED_MAX >> up)) << up) + biases[unit]
            out[unit] = int(clamp(value, 0 - INT16_MAX, INT16_MAX)) if activation == SIGMOID else value
    out[units] = exponent if excess > 0 and activation < SIGMOID else params[PARAM_BIAS_EXPONENT]
    if activation == SIGMOID:
        sigmoid_q15(out, sigmoid, units)
        out[units] = SIGMOID_OUTPUT_EXPONENT
