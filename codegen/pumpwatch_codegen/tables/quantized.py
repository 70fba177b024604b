"""Constants for `pumpwatch.kernels.quantized`."""

import math

import numpy as np

from pumpwatch.kernels.quantized import TABLE_LAST
from pumpwatch_codegen.section import Ints

# TFLite's table is the rounded sigmoid, raised by one at the entries whose bit is set here.
RAISED_ENTRIES = 0x11009020440005C0467BAEFA7BD110 | 1 << 135 | 1 << TABLE_LAST


def sigmoid_table() -> Ints:
    entries = range(TABLE_LAST + 1)
    return np.array([round(65536 / (1 + math.exp(-k / 24))) + (RAISED_ENTRIES >> k & 1) for k in entries])


def scale_words(factor: float) -> list[int]:
    """Split `factor` as TFLite does: a 31-bit multiplier's two halves, a left shift and a right shift."""
    fraction, exponent = math.frexp(factor)
    multiplier = math.floor(fraction * 2**31 + 0.5)
    if multiplier == 2**31:
        multiplier, exponent = 2**30, exponent + 1
    if exponent < -30:
        # Any product rounds to zero, and a shift of 31 would not fit.
        return [0, 0, 0, 0]
    return [multiplier >> 16, multiplier & 0xFFFF, max(exponent, 0), max(-exponent, 0)]
