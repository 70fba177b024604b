"""Filters over circular buffers of past values."""

from pumpwatch.viper import micropython, ptr16


@micropython.viper
def convolve_q10(past: ptr16, taps_q10: ptr16, newest: int, length: int) -> int:
    """round(sum(taps[k] * past[newest - k]) / 1024) over a buffer of `length`. The sum must fit 31 bits."""
    total = 512
    for age in range(length):
        total += taps_q10[age] * past[newest]
        newest = (newest if newest > 0 else length) - 1
    return total >> 10
