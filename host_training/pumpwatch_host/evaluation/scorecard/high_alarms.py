"""The rival that every CGM already has: an alarm when glucose has been above a level for some time."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from pumpwatch_host.traces.trace import ROWS_PER_HOUR, STEP_MIN, Floats

LEVELS_MGDL = range(180, 400, 10)
DURATIONS_MIN = (0, 30, 60, 120, 180)
# As for `fused`'s `infusion`, so that both count an episode in the same way.
QUIET_ROWS = 3 * ROWS_PER_HOUR
LONGEST_HELD_ROWS = 6


class HighAlarm(NamedTuple):
    minutes: int
    level_mgdl: int

    def __str__(self) -> str:
        return f"glucose above {self.level_mgdl}" + (f" for {self.minutes} min" if self.minutes else "")


HIGH_ALARMS = tuple(HighAlarm(*each) for each in product(DURATIONS_MIN, LEVELS_MGDL))
COMMON_ALARM = HighAlarm(0, 250)


def high_alarm_states(glucose_mgdl: Floats, alarms: Sequence[HighAlarm] = HIGH_ALARMS) -> NDArray[np.bool_]:
    """For each of `alarms` and each row, whether its condition holds."""
    rows = np.arange(len(glucose_mgdl))
    latest = np.maximum.accumulate(np.where(np.isfinite(glucose_mgdl), rows, 0))
    held = np.where(rows - latest <= LONGEST_HELD_ROWS, np.nan_to_num(glucose_mgdl[latest]), 0)
    lowest = {
        minutes: minimum_filter1d(held, size, mode="constant", origin=(size - 1) // 2)
        for minutes in {alarm.minutes for alarm in alarms}
        for size in [minutes // STEP_MIN + 1]
    }
    return np.array([lowest[alarm.minutes] > alarm.level_mgdl for alarm in alarms])
