"""TFLite's fixed-point arithmetic in 64 bits. Its tables depend on every rounding here."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pumpwatch_codegen.section import Ints
from pumpwatch_codegen.tables.quantized import scale_words

ONE_Q31 = 2**31 - 1
ONE_Q29 = 2**29


def multiply_q31(first: Ints, second: ArrayLike) -> Ints:
    return (first * np.asarray(second, np.int64) + 2**30) >> 31


def shift_right(values: Ints, bits: ArrayLike) -> Ints:
    """Halves round away from zero."""
    bits = np.asarray(bits, np.int64)
    return np.sign(values) * ((np.abs(values) + (1 << bits >> 1)) >> bits)


def rescale(values: Ints, scales: ArrayLike) -> Ints:
    """Each of `scales` serves an equal share of the last axis."""
    words = np.reshape(scales, (-1, 4))
    high, low, left, right = words.repeat(values.shape[-1] // len(words), axis=0).T
    return shift_right(multiply_q31(values << left, high << 16 | low), right)


def saturating_input(steps: Ints, scale: float, integer_bits: int) -> tuple[Ints, int]:
    """`steps * scale` with these integer bits, and the number of steps at which it is held."""
    words = scale_words(min(scale * 2 ** (31 - integer_bits), ONE_Q31))
    radius = (2**integer_bits - 1) << (31 - integer_bits) >> words[2]
    return rescale(np.clip(steps, -radius, radius), words), radius


def exponential(values: Ints, fraction_bits: int) -> Ints:
    """exp(values) in Q31, for values up to 0: a series for the last quarter, times a factor a bit."""
    quarter = 1 << (fraction_bits - 2)
    within = values % quarter - quarter
    offset = (within << (31 - fraction_bits)) + 2**28
    square = multiply_q31(offset, offset)
    higher = shift_right(multiply_q31(square, square), 2) + multiply_q31(square, offset)
    series = offset + shift_right(multiply_q31(higher, round(2**31 / 3)) + square, 1)
    centre = round(2**31 * math.exp(-1 / 8))
    result = centre + multiply_q31(series, centre)
    for bit in range(fraction_bits - 2, 31):
        factor = round(2**31 * math.exp(-(2.0 ** (bit - fraction_bits))))
        result = np.where((within - values) >> bit & 1, multiply_q31(result, factor), result)
    return np.where(values == 0, ONE_Q31, result)


def two_over_one_plus(values: Ints) -> Ints:
    """2 / (1 + values), from Q31 to Q29, by three of Newton's steps."""
    half = (values + 2**31) >> 1
    guess = round(ONE_Q29 * 48 / 17) + multiply_q31(half, round(-ONE_Q29 * 32 / 17))
    for _ in range(3):
        guess = guess + 4 * multiply_q31(guess, ONE_Q29 - multiply_q31(half, guess))
    return guess


def one_over_one_plus(values: Ints) -> Ints:
    return np.minimum(2 * two_over_one_plus(values), ONE_Q31)


def logistic(values_q27: Ints) -> Ints:
    """In 256ths."""
    upper = one_over_one_plus(exponential(-np.abs(values_q27), 27))
    return shift_right(np.select([values_q27 > 0, values_q27 < 0], [upper, ONE_Q31 - upper], 2**30), 23)


def tanh(values_q27: Ints) -> Ints:
    """In 128ths."""
    size = np.minimum(4 * (two_over_one_plus(exponential(-np.abs(values_q27), 26)) - ONE_Q29), ONE_Q31)
    return shift_right(np.sign(values_q27) * size, 24)
