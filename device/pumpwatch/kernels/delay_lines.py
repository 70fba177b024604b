"""Short runs of signed past values, newest first. Several may share one buffer."""

from pumpwatch.viper import micropython, ptr32


@micropython.viper
def push(line: ptr32, start: int, length: int, value: int):
    for at in range(start, start + length):
        older = line[at]
        line[at] = value
        value = older


@micropython.viper
def weigh(line: ptr32, weights: ptr32, length: int, shift: int) -> int:
    """round(sum(weights[k] * line[k]) / 2^shift), for a shift of 2 or more. The sum must fit 32 bits."""
    total = 1 << (shift - 1)
    for at in range(length):
        total += weights[at] * line[at]
    return total >> shift
