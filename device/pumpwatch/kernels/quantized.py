"""TFLite Micro's rescaling, dense layer and 16-bit activations, to the bit, in 32-bit arithmetic."""

from pumpwatch.kernels.matrix import multiply_interleaved
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

INT16_MIN = -32768
INT16_MAX = 32767
RESCALE_MAX = INT16_MAX * INT16_MAX

# A scale is a 31-bit multiplier, in halves so that each is a small int, and two shifts.
SCALE_HIGH = 0
SCALE_LOW = 1
SCALE_LEFT = 2
SCALE_RIGHT = 3
SCALE_WORDS = 4

DENSE_MATRIX = 0  # where it begins in the weights
DENSE_ROWS = 1
DENSE_RUNS = 2  # the `shape` for `rescale`
DENSE_BIASES = 3  # one a row, and then the scales

# The table holds 65536 * sigmoid(k / 24).
TABLE_LAST = 255
TANH_FEWEST_BITS = 6
TANH_MOST_BITS = 20


@micropython.viper
def rescale(values: ptr32, scales: ptr32, at: int, shape: int):
    """Scale each run of values by its own scale, from `scales[at]` on, and saturate to 16 bits.

    There are `shape >> 16` runs of `shape & 0xFFFF` values, and neither is 0.
    value = round(round((value << left) * multiplier / 2^31) / 2^right), for |value << left| <= 32767^2.
    """
    size = shape & 0xFFFF
    for group in range(shape >> 16):
        high = scales[at + SCALE_HIGH]
        low = scales[at + SCALE_LOW]
        left = scales[at + SCALE_LEFT]
        right = scales[at + SCALE_RIGHT]
        half = (1 << right) >> 1
        at += SCALE_WORDS
        for index in range(group * size, group * size + size):
            value = values[index] << left
            top = value >> 15
            value &= 0x7FFF
            value = top * high + (((((value * low) >> 15) + top * low + 0x8000 >> 1) + value * high) >> 15)
            if half:
                # Halves round away from zero.
                value = (value + half + (value >> 31)) >> right
            if value > INT16_MAX:
                value = INT16_MAX
            elif value < INT16_MIN:
                value = INT16_MIN
            values[index] = value


@micropython.viper
def dense(sums: ptr32, vector: ptr32, weights: ptr8, params: ptr32, at: int):
    """sums = rescale(weights @ vector + biases), by the `DENSE_*` words from `params[at]` on."""
    multiply_interleaved(sums, vector, weights, params[at + DENSE_MATRIX])
    rows = params[at + DENSE_ROWS]
    for row in range(rows):
        sums[row] += params[at + DENSE_BIASES + row]
    rescale(sums, params, at + DENSE_BIASES + rows, params[at + DENSE_RUNS])


@micropython.viper
def sigmoid_q15(values: ptr32, table: ptr16, count: int):
    """Replace the first `count` (1 or more) 16-bit values, in Q12, with their sigmoids."""
    for index in range(count):
        value = 3 * values[index]
        size = value if value >= 0 else 0 - value
        below = table[size >> 9]
        curve = (below << 9) + (size & 511) * (table[(size >> 9) + 1] - below)
        values[index] = (curve + 512 if value >= 0 else (1 << 25) + 511 - curve) >> 10


@micropython.viper
def tanh_q15(values: ptr32, table: ptr16, span: int, fraction_bits: int):
    """Replace 16-bit values, with 6 to 20 `fraction_bits`, with tanh(x) = 2 sigmoid(2x) - 1.

    They are those from `span >> 16` up to `span & 0xFFFF`, and there is at least one.
    """
    factor = 3 << (TANH_MOST_BITS - fraction_bits)
    for index in range(span >> 16, span & 0xFFFF):
        value = (values[index] * factor + 128) >> 8
        size = value if value >= 0 else 0 - value
        curve = 0xFFFF << 8
        if size >> 8 < TABLE_LAST:
            below = table[size >> 8]
            curve = (below << 8) + (size & 255) * (table[(size >> 8) + 1] - below)
        values[index] = (curve - (1 << 23) + 128 if value >= 0 else (1 << 23) + 127 - curve) >> 8
