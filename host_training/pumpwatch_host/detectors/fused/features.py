"""The feature table that a newly trained `fused` gets: the sensor's own, the shared, then the pump's own."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pumpwatch.features import habits, recording
from pumpwatch.features.history import (
    BOLUS,
    CARBS,
    EXCESS,
    EXTRA_BASAL,
    GLUCOSE,
    MISSING,
    ROUGHNESS,
    SLOPE,
)
from pumpwatch.features.network_inputs import CENTRE, FEATURES, KNEE, STATISTIC, UNIT_COUNT
from pumpwatch_codegen.section import Ints

ONE, SPREAD, NOISE = range(UNIT_COUNT)
SIXTEENTHS = 16
HABIT = 2**habits.HABIT_BITS
RECENT = 2**habits.RECENT_BITS


class Feature(NamedTuple):
    source: int
    newer: int
    older: int
    unit: int
    centre: float
    knee: float


def _windows(series: int, edges: list[int], knee: float, unit: int = ONE) -> list[Feature]:
    return [Feature(series, newer, older, unit, 0, knee) for newer, older in pairwise(edges)]


def _since(series: int, ages: list[int], knee: float, unit: int = ONE) -> list[Feature]:
    return [Feature(series, 0, age, unit, 0, knee) for age in ages]


def _statistic(index: int, centre: float, knee: float, unit: int = ONE) -> Feature:
    return Feature(STATISTIC, index, 0, unit, centre, knee)


def _swing(stretch: int, part: int, knee: float) -> Feature:
    return _statistic(recording.SWINGS + 3 * stretch + part, 0, knee)


SENSOR_OWN = [
    *_windows(GLUCOSE, list(range(8, 21)), 20),
    *_windows(SLOPE, list(range(7)), 5, NOISE),
    *_since(GLUCOSE, [2, 3, 4, 6], 50),
    *_windows(ROUGHNESS, [2, 6], 20),
    *_windows(MISSING, [0, 2, 4], 1),
    _statistic(recording.READING, 40, 25),
    _statistic(habits.LOWS, 0, 4 * HABIT),
    _statistic(habits.STEPS, 0, 3 * HABIT),
    _statistic(habits.NOISE, 0, 4 * HABIT),
    _statistic(habits.TOP_STEP_UP, 0, 15 * RECENT),
    _statistic(habits.TOP_STEP_DOWN, 0, 15 * RECENT),
    _swing(0, 2, 60),
]
SHARED = [
    *_windows(GLUCOSE, list(range(9)), 20),
    *_since(GLUCOSE, [9, 12, 18, 24], 80),
    *_windows(GLUCOSE, [18, 24, 30, 36], 40),
    *_windows(ROUGHNESS, [0, 12, 48], 70),
    *_windows(MISSING, [0, 8, 72], 8),
    *_windows(EXCESS, [0, 24, 60, 120], 2500),
    *_windows(BOLUS, [0, 4, 9, 18, 36], 120),
    *_windows(CARBS, [0, 4, 9, 18, 36], 50),
    _statistic(recording.READING, 150, 150),
    _statistic(recording.OVER_TOP, -60, 90),
    _statistic(recording.INSULIN_LOG, 2, 2),
    _statistic(habits.MEAN, 0, 25 * HABIT),
    _statistic(habits.SPREAD, 0, 15 * HABIT),
    _statistic(habits.HALF_DAY_EXCESS, 0, 15 * RECENT),
    _statistic(habits.RECENT_STEPS, 0, 1 * RECENT),
    _statistic(habits.DAYS_KNOWN, 21, 25),
    _swing(0, 0, 60),
    _swing(1, 2, 80),
]
PUMP_OWN = [
    *_windows(GLUCOSE, [8, 10, 12, 15, 18], 25),
    *_windows(GLUCOSE, [36, 42, 48, 54, 60, 72, 96, 120], 45),
    *_since(GLUCOSE, [6, 12, 24, 36, 48, 60, 72], 2.5, SPREAD),
    *_windows(BOLUS, [36, 48, 60, 72, 96], 120),
    *_since(BOLUS, [24, 48, 64], 250),
    *_windows(CARBS, [36, 48, 60, 72, 96], 50),
    *_since(CARBS, [24, 60], 80),
    *_windows(EXTRA_BASAL, [0, 4, 12, 24, 36, 48, 72, 96], 250),
    *_since(EXTRA_BASAL, [24, 72], 700),
    *(_swing(stretch, 0, 100) for stretch in (1, 2, 3)),
    *(_swing(stretch, 1, 60) for stretch in (1, 3)),
    _swing(0, 2, 30),
    _swing(3, 2, 60),
    *(_statistic(recording.PROFILE + back, 0, 300) for back in range(recording.PROFILE_COUNT)),
    *(
        _statistic(recording.PROFILE + recording.PROFILE_COUNT + back, 30, 60)
        for back in range(recording.PROFILE_COUNT)
    ),
    _statistic(recording.OVER_TOP + 1, -40, 70),
    _statistic(recording.OVER_TOP + 2, -20, 50),
    _statistic(habits.TOP_LEVEL, 0, 60 * HABIT),
    _statistic(habits.TOP_RISE, 0, 50 * HABIT),
    _statistic(habits.HIGHS, 0, 10 * HABIT),
    _statistic(habits.CARBS_Q4, 6 * HABIT, 8 * HABIT),
    _statistic(habits.DAY_EXCESS, 0, 15 * RECENT),
    _statistic(habits.DAY_INSULIN, 0, 10 * RECENT),
    _statistic(recording.BASAL_SHARE, 50, 30),
]
INPUTS = {
    "sensor": slice(0, len(SENSOR_OWN + SHARED)),
    "pump": slice(len(SENSOR_OWN), FEATURES),
}


def feature_table() -> Ints:
    table = np.array(SENSOR_OWN + SHARED + PUMP_OWN, float)
    table[:, [CENTRE, KNEE]] *= SIXTEENTHS
    return np.rint(table).astype(np.int64)
