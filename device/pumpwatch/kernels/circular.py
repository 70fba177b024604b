"""Circular buffers of past values, and exact running sums over them. Several may share one array."""

from pumpwatch.viper import micropython, ptr16, ptr32


@micropython.viper
def value_ago(past: ptr16, start: int, capacity: int, newest: int, age: int) -> int:
    """The value from `age` ticks back (0 to `capacity`) in the buffer that begins at `start`."""
    at = newest - age
    return past[start + (at + capacity if at < 0 else at)]


@micropython.viper
def slide_sums(
    sums: ptr32, at: int, lengths: ptr16, count: int, past: ptr16, start: int, newest: int, value: int
):
    """Store `value` at `newest`, and keep `sums[at + k]` the sum of the last `lengths[k]` values.

    The `count` lengths rise, and the last is the buffer's capacity. Sums of whole numbers never drift.
    """
    capacity = lengths[count - 1]
    for window in range(count):
        leaving = newest - lengths[window]
        sums[at + window] += value - past[start + (leaving + capacity if leaving < 0 else leaving)]
    past[start + newest] = value
