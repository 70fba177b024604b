"""Constants for `pumpwatch.kernels.quantized`."""

import math

import numpy as np

from pumpwatch.kernels.matrix import COLUMN_GROUP, ROW_GROUP, WEIGHT_BIAS
from pumpwatch.kernels.quantized import TABLE_LAST
from pumpwatch_codegen.section import Ints

# TFLite's table is the rounded sigmoid, raised by one at the entries whose bit is set here.
RAISED_ENTRIES = 0x11009020440005C0467BAEFA7BD110 | 1 << 135 | 1 << TABLE_LAST


def sigmoid_table() -> Ints:
    entries = range(TABLE_LAST + 1)
    return np.array([round(65536 / (1 + math.exp(-k / 24))) + (RAISED_ENTRIES >> k & 1) for k in entries])


def split_factor(factor: float) -> tuple[int, int]:
    """The multiplier and exponent with which TFLite writes `factor` as multiplier * 2^(exponent - 31)."""
    fraction, exponent = math.frexp(factor)
    multiplier = math.floor(fraction * 2**31 + 0.5)
    return (2**30, exponent + 1) if multiplier == 2**31 else (multiplier, exponent)


def split_scale_words(multiplier: int, exponent: int) -> list[int]:
    """The multiplier's two halves, a left shift and a right shift."""
    if exponent < -30:
        # Any product rounds to zero, and a shift of 31 would not fit.
        return [0, 0, 0, 0]
    return [multiplier >> 16, multiplier & 0xFFFF, max(exponent, 0), max(-exponent, 0)]


def scale_words(factor: float) -> list[int]:
    return split_scale_words(*split_factor(factor))


def interleave(weights: Ints) -> Ints:
    """A matrix as `multiply_interleaved` reads it, padded with zeros."""
    padded = np.pad(weights, [(0, -len(weights) % ROW_GROUP), (0, -weights.shape[1] % COLUMN_GROUP)])
    header = np.array(padded.shape, "<u2").view(np.uint8)
    by_group = padded.reshape(-1, ROW_GROUP, padded.shape[1]).swapaxes(1, 2)
    return np.concatenate([header, by_group.ravel() + WEIGHT_BIAS])
