"""The last few values, newest first, so that a window of any length is a vector from index 0."""

from pumpwatch.viper import micropython, ptr32


@micropython.viper
def push(recent: ptr32, length: int, value: int):
    at = length - 1
    # At most `length` passes.
    while at > 0:
        recent[at] = recent[at - 1]
        at -= 1
    recent[0] = value


@micropython.viper
def push_bridging(recent: ptr32, length: int, value: int, held: int):
    """Push `value`, and put the `held` values before it, which were only repeats, on a line that ends at it.

    Otherwise the first reading after a dropout looks like a jump. `held` times any difference fits 30 bits.
    """
    rise = recent[0] - value
    push(recent, length, value)
    # At most `length` passes.
    for age in range(1, held + 1 if held < length else length):
        recent[age] = value + (2 * rise * age + held + 1) // (2 * held + 2)
