"""What a person eats, and what they tell the pump."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.settings import Range
from pumpwatch_host.simulation.cohort import Cohort
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, Floats

FULL_PORTION_WEIGHT_KG = 50.0
SPEED_LOG_SD = 0.35
SNACK_G = (8.0, 30.0)
SNACK_HOURS = ((9.5, 11.0), (14.5, 17.0), (21.5, 23.0))
# Counts are right on average for a meal of this size, and low for larger ones.
WELL_COUNTED_G = 50.0
# A median of 40 g with an interquartile range of 35 g.
ZHENG_MEDIAN_G, ZHENG_LOG_SD = 40.0, 0.63


class Sitting(NamedTuple):
    hours: Range
    grams: Range | None
    """None draws from Zheng's log-normal sizes."""
    chance: float = 1.0


class MealPlan(NamedTuple):
    sittings: tuple[Sitting, ...]
    snacks_per_day: float
    carb_error: float


MEAL_PLANS = {
    "idi": MealPlan(
        (Sitting((6.5, 8), (9, 97)), Sitting((11.5, 13), (31, 124)), Sitting((18, 20.5), (28, 140))), 1.0, 0.2
    ),
    # The thesis counts its hours from the start of a run, taken here as 06:00.
    "thesis": MealPlan(
        (Sitting((7, 9), (35, 55)), Sitting((13, 15), (65, 85)), Sitting((20, 22), (75, 95))), 0.0, 0.0
    ),
    "zheng": MealPlan(
        (
            Sitting((6.5, 9), None),
            Sitting((11.5, 13.5), None),
            Sitting((15.5, 17), None, 0.4),
            Sitting((19, 21), None),
        ),
        0.0,
        0.0,
    ),
    "none": MealPlan((), 0.0, 0.0),
}


class Meals(NamedTuple):
    """Each meal stands, whole, in the row in which eating starts."""

    eaten_g: Floats
    announced_g: Floats
    is_main: NDArray[np.bool_]
    speed: Floats
    """How fast a meal that starts in this row is digested, around 1."""


def appetite(weight_kg: float) -> float:
    """The share of an adult's portions that a person eats."""
    return min(1.0, weight_kg / FULL_PORTION_WEIGHT_KG)


def draw_meals(cohort: Cohort, portion: float, rng: np.random.Generator) -> Meals:
    plan = MEAL_PLANS[cohort.meals]
    rows = cohort.days * ROWS_PER_DAY
    # One stream each, so that switching snacks or errors leaves the main meals as they were.
    main_rng, snack_rng, count_rng, speed_rng = rng.spawn(4)

    eaten_g = np.zeros(rows)
    for sitting in plan.sittings:
        at = _daily_rows(sitting.hours, cohort.days, main_rng)
        if sitting.grams is None:
            grams = np.clip(ZHENG_MEDIAN_G * main_rng.lognormal(0, ZHENG_LOG_SD, cohort.days), 8, 160)
        else:
            grams = main_rng.uniform(*sitting.grams, cohort.days)
        eaten_g[at] = grams * (main_rng.random(cohort.days) < sitting.chance)
    is_main = eaten_g > 0

    snacks_per_day = plan.snacks_per_day if cohort.snacks_per_day is None else cohort.snacks_per_day
    chances_per_day = len(SNACK_HOURS) * max(1, int(np.ceil(snacks_per_day / len(SNACK_HOURS))))
    for chance in range(chances_per_day):
        at = _daily_rows(SNACK_HOURS[chance % len(SNACK_HOURS)], cohort.days, snack_rng)
        taken = (snack_rng.random(cohort.days) < snacks_per_day / chances_per_day) & ~is_main[at]
        eaten_g[at] += snack_rng.uniform(*SNACK_G, cohort.days) * taken
    eaten_g = np.round(eaten_g * portion)

    at = np.flatnonzero(eaten_g)
    error = plan.carb_error if cohort.carb_error is None else cohort.carb_error
    miscount = count_rng.normal(size=rows)[at] - 0.5 * np.log(eaten_g[at] / (WELL_COUNTED_G * portion))
    logged = is_main[at] | (count_rng.random(rows)[at] < cohort.logged_share)
    announced_g = np.zeros(rows)
    announced_g[at] = (
        np.maximum(np.round(eaten_g[at] * np.exp(error * np.clip(miscount, -2.5, 2.5))), 1) * logged
    )
    speed = np.exp(cohort.absorption_variation * SPEED_LOG_SD * np.clip(speed_rng.normal(size=rows), -2, 2))
    return Meals(eaten_g, announced_g, is_main, speed)


def _daily_rows(hours: Range, days: int, rng: np.random.Generator) -> NDArray[np.int64]:
    first, last = (round(hour * ROWS_PER_HOUR) for hour in hours)
    return np.arange(days) * ROWS_PER_DAY + rng.integers(first, last, days, endpoint=True)
