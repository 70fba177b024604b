"""Tells apart two series of readings that one log holds for the same time, under one name."""

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.steps import MINUTE_S, STEP_S

_JITTER_S = 40
_LONGEST_DROPOUT_S = 30 * MINUTE_S
_LEAST_READINGS = 4
_LARGEST_STEP_MGDL = 10
# What speaks against a reading being the next of a series, in mg/dL of surprise.
_COST_OF_NEW_SERIES, _COST_OUT_OF_STEP, _COST_TOO_SOON = 15, 40, 1000


def crowded_stretches(times_s: Floats) -> list[slice]:
    """Return the stretches of these ordered times that have two readings each 5 minutes."""
    crowded = np.flatnonzero(np.abs(times_s[2:] - times_s[:-2] - STEP_S) < _JITTER_S)
    groups = np.split(crowded, np.flatnonzero(np.diff(times_s[crowded]) > _LONGEST_DROPOUT_S) + 1)
    # A 1-minute series looks crowded at each dropout, but only there.
    return [
        slice(group[0], group[-1] + 3)
        for group in groups
        if len(group) >= max(_LEAST_READINGS, (group[-1] - group[0]) / 2 if len(group) else 0)
    ]


def second_series(times_s: Floats, mgdl: Floats) -> NDArray[np.bool_]:
    """Mark the readings that do not continue the series of the first, going by their values and rhythm."""
    # Each series' latest time, value and change.
    latest: list[tuple[float, float, float] | None] = [None, None]
    second = np.zeros(len(times_s), np.bool_)

    def cost(series: int, time_s: float, value: float) -> float:
        if (before := latest[series]) is None:
            return _COST_OF_NEW_SERIES if series else 0
        since_s = time_s - before[0]
        in_step = abs((since_s + STEP_S / 2) % STEP_S - STEP_S / 2) < _JITTER_S
        late = _COST_TOO_SOON if since_s < STEP_S / 2 else 0 if in_step else _COST_OUT_OF_STEP
        return abs(value - before[1] - before[2] / 2) + late

    readings = list(zip(times_s.tolist(), mgdl.tolist(), strict=True))
    for index, (time_s, value) in enumerate(readings):
        costs = [cost(series, time_s, value) for series in (0, 1)]
        if index + 1 < len(readings) and readings[index + 1][0] - time_s < STEP_S / 2:
            # The next reading comes so soon that it has to go to the other series.
            costs = [costs[series] + cost(1 - series, *readings[index + 1]) for series in (0, 1)]
        series = int(index > 0 and costs[1] < costs[0])
        before = latest[series]
        latest[series] = (time_s, value, value - before[1] if before else 0)
        second[index] = series
    return second


def is_lived_twice(times_s: Floats, mgdl: Floats, clocks_went_back: bool) -> bool:
    """Tell a clock that was put back, where one series goes on from the other's end, from two sensors.

    The first and last readings lie outside the overlap. The calendar decides where the values cannot.
    """
    second = second_series(times_s, mgdl)
    if not second.any():
        return clocks_went_back
    before, after = mgdl[~second], mgdl[second]
    apart = after - np.interp(times_s[second], times_s[~second], before)
    seam = abs(after[0] - before[-1]) if second[-1] else np.inf
    if clocks_went_back:
        never_meet = max(apart.min(), -apart.max()) > _LARGEST_STEP_MGDL
        return not (never_meet and seam > 2 * _LARGEST_STEP_MGDL)
    return bool(seam <= min(_LARGEST_STEP_MGDL, np.median(np.abs(apart)) / 3))
