"""Places a record's rows on one axis that never runs backward."""

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.traces.trace import STEP_MIN, Trace

Minutes = NDArray[np.int64]

DAY_MIN = 24 * 60
LONGEST_STEP_MIN = 20
"""Some sensors read every 15 minutes. A longer step between rows is a gap in the record."""


class Clock:
    """A trace may have gaps, repeated times, a stray time, or a clock that was set back."""

    def __init__(self, trace: Trace) -> None:
        padded = np.pad(trace.minutes, 1, mode="edge")
        # The median of three leaves rising times alone, and replaces a single stray one.
        steady = np.sort([padded[:-2], padded[1:-1], padded[2:]], axis=0)[1]
        steps = np.diff(steady, prepend=steady[0] - STEP_MIN)
        self.step_min: Minutes = np.where(steps < 0, STEP_MIN, steps)
        """From the row before."""
        self.covered_min: Minutes = np.where(self.step_min > LONGEST_STEP_MIN, STEP_MIN, self.step_min)
        """The part of each step that its row describes."""
        self.elapsed_min: Minutes = np.cumsum(self.step_min) - STEP_MIN
        self.wall_min: Minutes = steady + (0 if trace.utc_offset_min is None else trace.utc_offset_min)
        """Since 1970, on the person's own clock."""

    def between(self, first_row: int, last_row: int) -> int:
        return int(self.elapsed_min[last_row] - self.elapsed_min[first_row])

    def leading_up_to(self, row: int, minutes: int) -> slice:
        """`row`, and the rows of the `minutes` before it."""
        return slice(int(np.searchsorted(self.elapsed_min, self.elapsed_min[row] - minutes)), row + 1)
