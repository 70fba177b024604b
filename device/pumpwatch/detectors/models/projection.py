"""Weighted sums without rounding, for PCA and logistic regression: 60-bit weights, in digits of 15 bits.

A row gives its sum >> 30, held within +-2^29. Ahead of trees it gives the sum's rank among their cuts,
which takes 60 bits of the sum into account and fits a node's 16.
"""

from pumpwatch.inputs.sample import OUT_FRESH
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr16, ptr32

OUT_VALUE = 0
OUT_WORDS = 0

DIGIT_BITS = 15
DIGIT_MASK = 0x7FFF
WEIGHT_DIGITS = 4
SUM_DIGITS = 6
FRACTION_BITS = 30
VALUE_MAX = 1 << 29

# A term is its source word, doubled and plus 1 for a negative weight, and then the digits from the lowest.
TERM_LENGTH = 5

# By row, and once more after the last: the first of its terms, and of its cuts.
FIRST_TERM = 0
FIRST_CUT = 1
ROW_WORDS = 2

PARAM_ROWS = 0
PARAM_WORDS = 1


@micropython.viper
def add_terms(digits: ptr32, source: ptr32, terms: ptr16, start: int, stop: int):
    """digits = the sum of weight * value, for values within +-2^30. Only the top digit has a sign."""
    for digit in range(SUM_DIGITS):
        digits[digit] = 0
    for term in range(start, stop):
        at = term * TERM_LENGTH
        value = source[terms[at] >> 1]
        if terms[at] & 1:
            value = 0 - value
        for digit in range(WEIGHT_DIGITS):
            weight = terms[at + 1 + digit]
            low = weight * (value & DIGIT_MASK)
            high = weight * (value >> DIGIT_BITS) + (low >> DIGIT_BITS)
            digits[digit] += low & DIGIT_MASK
            digits[digit + 1] += high & DIGIT_MASK
            digits[digit + 2] += high >> DIGIT_BITS
    for digit in range(SUM_DIGITS - 1):
        digits[digit + 1] += digits[digit] >> DIGIT_BITS
        digits[digit] &= DIGIT_MASK


@micropython.viper
def count_below(cuts: ptr32, start: int, stop: int, whole: int, fraction: int) -> int:
    """How many of the rising cuts, each a whole part and a fraction, lie below the value."""
    low = start
    high = stop
    # At most log2(stop - start) + 1 passes.
    while low < high:
        middle = (low + high) >> 1
        cut = cuts[2 * middle]
        if cut < whole or (cut == whole and cuts[2 * middle + 1] < fraction):
            low = middle + 1
        else:
            high = middle
    return low - start


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    source: ptr32,
    params: ptr32,
    rows: ptr32,
    terms: ptr16,
    cuts: ptr32,
    digits: ptr32,
):
    if sample[OUT_FRESH] == 0:
        return
    reach = (VALUE_MAX >> DIGIT_BITS) + 1
    for row in range(params[PARAM_ROWS]):
        at = row * ROW_WORDS
        add_terms(digits, source, terms, rows[at + FIRST_TERM], rows[at + ROW_WORDS + FIRST_TERM])
        value = digits[SUM_DIGITS - 1]
        for lower in range(3):
            value = (int(clamp(value, 0 - reach, reach)) << DIGIT_BITS) + digits[SUM_DIGITS - 2 - lower]
        value = int(clamp(value, 0 - VALUE_MAX, VALUE_MAX))
        start = rows[at + FIRST_CUT]
        stop = rows[at + ROW_WORDS + FIRST_CUT]
        if start < stop:
            value = int(count_below(cuts, start, stop, value, (digits[1] << DIGIT_BITS) + digits[0]))
        out[row] = value
