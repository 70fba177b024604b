"""The history stage of a build without `fused`: only the values behind the named features that it uses."""

from pumpwatch.features.active_doses import track_doses
from pumpwatch.features.history import change
from pumpwatch.features.network_inputs import STATISTIC
from pumpwatch.features.recording import record_tick
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

OUT_UNUSUAL = 0  # 1: glucose has long been above the usual, and nothing is being learned
OUT_NAMED = 1
OUT_WORDS = OUT_NAMED

# The table is the number of its rows, and then the rows.
ROW_COUNT = 0
FIRST_ROW = 1
SOURCE = 0  # a series, or `STATISTIC`
PLACE = 1  # the ticks over which the series' change is taken, or the statistic's index
ROW_LENGTH = 2


@micropython.viper
def fill_named(
    out: ptr32, first: int, named: ptr8, history: ptr16, state: ptr32, statistics: ptr32, sample: ptr32
):
    track_doses(statistics, sample)
    for value in range(named[ROW_COUNT]):
        source = named[FIRST_ROW + value * ROW_LENGTH + SOURCE]
        place = named[FIRST_ROW + value * ROW_LENGTH + PLACE]
        if source == STATISTIC:
            out[first + value] = statistics[place]
        else:
            out[first + value] = int(change(history, state, source, 0, place))


@micropython.viper
def step(
    out: ptr32, sample: ptr32, named: ptr8, state: ptr32, history: ptr16, statistics: ptr32, learned: ptr16
):
    out[OUT_UNUSUAL] = int(record_tick(statistics, history, state, learned, sample))
    fill_named(out, OUT_NAMED, named, history, state, statistics, sample)
