"""TFLite Micro's int8 softmax, to the bit. Its numbers take all 32 bits, so they are passed in a buffer."""

from pumpwatch.viper import micropython, ptr32

MOST_CLASSES = 511  # with more, the last shift could pass 31
SUM_INTEGER_BITS = 12
ONE_Q29 = 1 << 29
NEWTON_STEPS = 3

PRODUCT = 0
FACTOR = 1


@micropython.viper
def multiply_q31(work: ptr32):
    """product = round(product * factor / 2^31), with halves rounded up."""
    high = work[PRODUCT] >> 16
    low = work[PRODUCT] & 0xFFFF
    other_high = work[FACTOR] >> 16
    other_low = work[FACTOR] & 0xFFFF
    carry = ((low >> 8) * other_low + ((low & 0xFF) * other_low >> 8)) >> 8
    low *= other_high
    other_low *= high
    carry += (low & 0x7FFF) + (other_low & 0x7FFF) + (1 << 14)
    work[PRODUCT] = (low >> 15) + (other_low >> 15) + (carry >> 15) + 2 * high * other_high


@micropython.viper
def invert(work: ptr32):
    """factor = 1 / (2 * factor) in Q31, for a factor from 1/2 to 1, by Newton's method in Q29."""
    divisor = work[FACTOR]
    work[PRODUCT] = -1010580540  # -32/17
    multiply_q31(work)
    guess = work[PRODUCT] + 757935405 + 757935405  # 48/17
    for _ in range(NEWTON_STEPS):
        work[PRODUCT] = guess
        work[FACTOR] = divisor
        multiply_q31(work)
        work[PRODUCT] = ONE_Q29 - work[PRODUCT]
        work[FACTOR] = guess
        multiply_q31(work)
        guess += 4 * work[PRODUCT]
    saturates = guess >> 30
    work[FACTOR] = 2 * (0x3FFFFFFF if saturates else guess) + saturates


@micropython.viper
def softmax(shares: ptr32, values: ptr32, count: int, params: ptr32, at: int):
    """shares = 256 * softmax(values). `params[at + k]` is exp(-k steps) in Q31. `values` is overwritten."""
    most = values[0]
    for index in range(count):
        if values[index] > most:
            most = values[index]
    total = 0
    for index in range(count):
        shares[index] = params[at + most - values[index]]
        total += ((shares[index] >> (SUM_INTEGER_BITS - 1)) + 1) >> 1
    shift = SUM_INTEGER_BITS + 22
    # At most `SUM_INTEGER_BITS` passes, since the largest value's share alone is 1.
    while total >> 30 == 0:
        total <<= 1
        shift -= 1
    values[FACTOR] = total
    invert(values)
    for index in range(count):
        values[PRODUCT] = shares[index]
        multiply_q31(values)
        shares[index] = ((values[PRODUCT] >> (shift - 1)) + 1) >> 1
    # It may be a later layer's padding, which must be small.
    values[FACTOR] = 0
