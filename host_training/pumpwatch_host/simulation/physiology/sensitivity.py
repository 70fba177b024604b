"""How insulin sensitivity moves by hour and by day, after Visentin et al. 2015."""

from typing import NamedTuple

import numpy as np

from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, Floats

# High or low at breakfast, lunch and dinner, and how common each pattern is.
PATTERNS = {"hhh": 0.10, "hhl": 0.05, "hlh": 0.05, "hll": 0.10, "lhh": 0.20, "lhl": 0.20, "llh": 0.30}
PERIOD_START_HOURS = (4, 11, 17)
LOW_OVER_HIGH = 0.4
DAILY_LOG_SD = 0.2
# How much of the daily pattern a person's pump settings follow.
KNOWN_SHARE = (0.0, 0.5)
CHANGE_HOURS = 1.0
BOLUS_ACTS_AFTER_ROWS = ROWS_PER_HOUR


class Sensitivity(NamedTuple):
    """Factors around 1, one for each row."""

    overall: Floats
    """Random variation from day to day."""
    above_rest: Floats
    """The daily pattern."""
    expected: Floats
    """The daily pattern as the pump's settings have it."""


def draw_sensitivity(days: int, variation: float, rng: np.random.Generator) -> Sensitivity:
    pattern = list(PATTERNS)[rng.choice(len(PATTERNS), p=list(PATTERNS.values()))]
    levels = np.log([1.0 if level == "h" else LOW_OVER_HIGH for level in pattern])
    known_share = rng.uniform(*KNOWN_SHARE)
    # One day more at each end, since the evening's period runs past midnight.
    daily_pattern = np.tile(levels - levels.mean(), days + 2) * variation
    daily_noise = np.clip(rng.normal(size=len(daily_pattern)), -2.5, 2.5) * DAILY_LOG_SD * variation

    starts = (24 * np.arange(-1, days + 1)[:, None] + PERIOD_START_HOURS).ravel()
    corners = np.column_stack([starts, starts + CHANGE_HOURS]).ravel()[1:] * ROWS_PER_HOUR
    rows = np.arange(days * ROWS_PER_DAY)

    def curve(log_levels: Floats, ahead_rows: int = 0) -> Floats:
        return np.exp(np.interp(rows + ahead_rows, corners, np.repeat(log_levels, 2)[:-1]))

    return Sensitivity(
        overall=curve(daily_noise),
        above_rest=curve(daily_pattern),
        expected=curve(known_share * daily_pattern, BOLUS_ACTS_AFTER_ROWS),
    )
