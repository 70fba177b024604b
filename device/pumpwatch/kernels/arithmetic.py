"""Scalar arithmetic. Arguments and results stay within +-2^30, or passing them would allocate."""

from pumpwatch.viper import micropython


@micropython.viper
def clamp(value: int, low: int, high: int) -> int:
    if value < low:
        return low
    return high if value > high else value


@micropython.viper
def square_root(value: int) -> int:
    """floor(sqrt(value)), for 0 <= value < 2^30."""
    root = 0
    bit = 1 << 28
    # At most 15 passes.
    while bit > 0:
        if value >= root + bit:
            value -= root + bit
            root = (root >> 1) + bit
        else:
            root >>= 1
        bit >>= 2
    return root
