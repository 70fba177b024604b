"""One figure for each of a person's last days, and its quantiles. A few odd days hardly move those."""

from pumpwatch.viper import micropython, ptr16

DAYS = 21
# A row holds its days newest first, each plus this bias. Zero is a day that has not been lived yet.
DAY_BIAS = 0x8000
DAY_MAX = 0x7FFF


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
    while count < DAYS and days[row * DAYS + count]:
        count += 1
    return count


@micropython.viper
def day_quantile(days: ptr16, row: int, percent: int) -> int:
    """The day nearest to that quantile of the row, or 0 without any."""
    first = row * DAYS
    count = int(count_days(days, row))
    rank = (percent * (count - 1) + 50) // 100
    best = DAY_BIAS if count == 0 else 0
    for at in range(first, first + count):
        value = days[at]
        if value > best:
            below = 0
            for other in range(first, first + count):
                if days[other] < value:
                    below += 1
            if below <= rank:
                best = value
    return best - DAY_BIAS
