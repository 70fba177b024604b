"""The feature table that a newly trained `fused` gets: the sensor's own, the shared, then the pump's own."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pumpwatch.format_1 import fused_features as device
from pumpwatch.format_1 import fused_history as history
from pumpwatch.format_1.fused_features import FACT
from pumpwatch.format_1.fused_history import (
    BOLUS,
    CARBS,
    EXCESS,
    EXTRA_BASAL,
    GLUCOSE,
    MISSING,
    ROUGHNESS,
    SLOPE,
)
from pumpwatch_codegen.section import Ints

ONE, SPREAD, NOISE = range(device.UNIT_COUNT)
SIXTEENTHS = 16
HABIT = 2**device.FACT_BITS


class Feature(NamedTuple):
    source: int
    newer: int
    older: int
    unit: int
    centre: float
    knee: float


def _windows(ring: int, edges: list[int], knee: float, unit: int = ONE) -> list[Feature]:
    return [Feature(ring, newer, older, unit, 0, knee) for newer, older in pairwise(edges)]


def _since(ring: int, ages: list[int], knee: float, unit: int = ONE) -> list[Feature]:
    return [Feature(ring, 0, age, unit, 0, knee) for age in ages]


def _fact(index: int, centre: float, knee: float, unit: int = ONE) -> Feature:
    return Feature(FACT, index, 0, unit, centre, knee)


def _swing(stretch: int, part: int, knee: float) -> Feature:
    return _fact(device.SWINGS + 3 * stretch + part, 0, knee)


SENSOR_OWN = [
    *_windows(GLUCOSE, list(range(8, 21)), 20),
    *_windows(SLOPE, list(range(7)), 5, NOISE),
    *_since(GLUCOSE, [2, 3, 4, 6], 50),
    *_windows(ROUGHNESS, [2, 6], 20),
    *_windows(MISSING, [0, 2, 4], 1),
    _fact(device.READING, 40, 25),
    _fact(history.LOWS, 0, 0.04 * HABIT),
    _fact(history.STEPS, 0, 0.1 * HABIT),
    _fact(device.HAS_PUMP, 1, 1),
    _fact(history.TOP_STEP_UP, 0, 15 * HABIT),
    _fact(history.TOP_STEP_DOWN, 0, 15 * HABIT),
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
    _fact(device.READING, 150, 150),
    _fact(device.READING_EXCESS, 0, 2.5, SPREAD),
    _fact(history.MEAN, 0, 15 * HABIT),
    _fact(history.SPREAD, 0, 15 * HABIT),
    _fact(history.NOISE, 0, 2 * HABIT),
    _fact(history.HALF_DAY_EXCESS, 0, 15 * HABIT),
    _fact(history.RECENT_STEPS, 0, 1 * HABIT),
    _fact(device.READINGS, history.HABIT_TICKS, 1000),
    _swing(0, 0, 60),
    _swing(1, 2, 80),
]
PUMP_OWN = [
    *_windows(GLUCOSE, [8, 10, 12, 15, 18], 25),
    *_windows(GLUCOSE, [36, 42, 48, 54, 60, 66, 72, 84, 96, 120], 45),
    *_since(GLUCOSE, [6, 12, 24, 36, 48, 60, 72], 2.5, SPREAD),
    *_windows(BOLUS, [36, 48, 60, 72, 96], 120),
    *_since(BOLUS, [24, 48, 64], 250),
    *_windows(CARBS, [36, 48, 60, 72, 96], 50),
    *_since(CARBS, [24, 60], 80),
    *_windows(EXTRA_BASAL, [0, 4, 12, 24, 36, 48, 72, 96], 250),
    *_since(EXTRA_BASAL, [24, 72], 700),
    *_since(GLUCOSE, [96], 100),
    *(_swing(stretch, 0, 100) for stretch in (1, 2, 3)),
    *(_swing(stretch, 1, 60) for stretch in (1, 3)),
    _swing(0, 2, 30),
    _swing(3, 2, 60),
    *(_fact(device.PROFILE + back, 0, 300) for back in range(device.PROFILE_COUNT)),
    *(_fact(device.PROFILE + device.PROFILE_COUNT + back, 20, 40) for back in range(device.PROFILE_COUNT)),
    _fact(history.HIGHS, 0, 10 * HABIT),
    _fact(history.RISES, 4 * HABIT, 6 * HABIT),
    _fact(history.CARBS_A_TICK, 0.4 * HABIT, 0.5 * HABIT),
    _fact(history.TOP_EXCESS, HABIT * 1.5, HABIT * 1.5, SPREAD),
    _fact(history.TOP_RISE, HABIT * 2, HABIT * 1.5, SPREAD),
    _fact(device.BASAL_SHARE, 50, 30),
]
INPUTS = {
    "sensor": slice(0, len(SENSOR_OWN + SHARED)),
    "pump": slice(len(SENSOR_OWN), device.FEATURES),
}


def feature_table() -> Ints:
    table = np.array(SENSOR_OWN + SHARED + PUMP_OWN, float)
    table[:, [device.CENTRE, device.KNEE]] *= SIXTEENTHS
    return np.rint(table).astype(np.int64)
