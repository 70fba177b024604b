"""One figure for each of a person's last days, and its quantiles. A few odd days hardly move those."""

from pumpwatch.viper import micropython, ptr16

DAYS = 21
# A row holds its days newest first, each plus this bias. Zero is a day that has not been lived yet.
DAY_BIAS = 0x8000
DAY_MAX = 0x7FFF
TALLY_BITS = 21
TALLY_MASK = (1 << TALLY_BITS) - 1


@micropython.viper
def add_day(days: ptr16, row: int, value: int):
    """`value` is within +-`DAY_MAX`."""
    newer = value + DAY_BIAS
    for at in range(row * DAYS, (row + 1) * DAYS):
        older = days[at]
        days[at] = newer
        newer = older


@micropython.viper
def count_days(days: ptr16, row: int) -> int:
    count = 0
    # At most `DAYS` passes.
    while count < DAYS and days[row * DAYS + count]:
        count += 1
    return count


@micropython.viper
def tally_days(days: ptr16, at: int, stop: int, highest: int) -> int:
    """Of the days up to `highest`: their number, from `TALLY_BITS` on, and their sum below that."""
    tally = 0
    # At most `DAYS` passes.
    while at < stop:
        if days[at] <= highest:
            tally += days[at] + (1 << TALLY_BITS)
        at += 1
    return tally


@micropython.viper
def day_quantile(days: ptr16, row: int, percent: int) -> int:
    """The day nearest to that quantile of the row, or 0 without any.

    Each pass splits the days still in question at their mean. That about halves them, in whatever order
    they came, and needs no copy to sort.
    """
    count = int(count_days(days, row))
    if count == 0:
        return 0
    rank = (percent * (count - 1) + 50) // 100
    too_few = 0
    enough = 0
    split = 0xFFFF
    for _ in range(DAYS):
        tally = int(tally_days(days, row * DAYS, row * DAYS + count, split))
        if tally == enough:
            return split - DAY_BIAS
        if tally >> TALLY_BITS > rank:
            enough = tally
        else:
            too_few = tally
        between = enough - too_few
        split = (between & TALLY_MASK) // (between >> TALLY_BITS)
        if between >> TALLY_BITS == 1:
            break
    return split - DAY_BIAS
