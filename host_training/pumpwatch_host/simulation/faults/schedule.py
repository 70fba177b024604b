"""Turns a cohort's fault plans into one person's faults."""

import logging
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.simulation.faults.plan import FaultPlan, usual
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, STEP_MIN, Fault, Floats

LEAST_READINGS_SHARE = 0.8


class Openings(NamedTuple):
    """What decides, row by row, where a fault may go."""

    meal_g: Floats
    is_main_meal: NDArray[np.bool_]
    is_meal_bolus: NDArray[np.bool_]
    row_of_day: NDArray[np.int64]
    has_reading: NDArray[np.bool_] | None = None
    """Of a recorded trace: no fault is placed where the sensor was mostly off."""


def schedule_faults(
    plans: tuple[FaultPlan, ...], openings: Openings, rng: np.random.Generator, known: Iterable[Fault] = ()
) -> tuple[dict[Fault, FaultPlan], int]:
    """Return the faults in order of time, each with its plan, and how many more found no room."""
    calendar = _Calendar(openings, rng, known)
    # The hardest to fit go first.
    for plan in sorted(
        plans, key=lambda plan: (plan.at_hours is None, plan.share is not None, -_longest_min(plan))
    ):
        if plan.at_hours is not None:
            calendar.add_exact(plan, plan.at_hours)
        elif plan.share is not None:
            calendar.add_share_of_meals(plan, plan.share)
        else:
            calendar.add_recurring(plan)
    return dict(sorted(calendar.faults.items(), key=lambda item: item[0].start)), calendar.left_out


def warn_of_left_out(count: int) -> None:
    if count:
        logging.getLogger("pumpwatch").warning(
            "%d planned fault(s) found no room and were left out. Raise every_days or days, "
            "or widen start_hours or size.",
            count,
        )


def _longest_min(plan: FaultPlan) -> float:
    return (plan.duration_min or usual(plan).duration_min)[1]


class _Calendar:
    def __init__(self, openings: Openings, rng: np.random.Generator, known: Iterable[Fault]) -> None:
        self.faults: dict[Fault, FaultPlan] = {}
        self.left_out = 0
        self._openings = openings
        self._known = list(known)
        self._rng = rng
        self._rows = len(openings.meal_g)
        self._taken = np.zeros(self._rows, dtype=bool)
        for fault in self._known:
            self._taken[fault.start : fault.stop] = True

    def add_exact(self, plan: FaultPlan, at_hours: float) -> None:
        # Row 0 has no interval before it, in which to eat or to lose insulin.
        start = min(max(round(at_hours * ROWS_PER_HOUR), 1), self._rows - 1)
        stop = start + self._draw_rows(plan)
        for other in (*self._known, *self.faults):
            if other.start < stop and start < other.stop:
                raise PumpwatchError(
                    f"fault {plan.name!r} at hour {at_hours:g} overlaps {other.name!r} at hour "
                    f"{other.start / ROWS_PER_HOUR:g}. Move one, or shorten duration_min."
                )
        size = self._draw_size(plan)
        self._add(plan, start, stop, max(round(size), 1) if plan.name == "meal" else size)

    def add_recurring(self, plan: FaultPlan) -> None:
        first = plan.first_day * ROWS_PER_DAY
        period_rows = (plan.every_days or usual(plan).every_days) * ROWS_PER_DAY
        count = max(1, round((self._rows - first) / period_rows))
        edges = np.linspace(first, self._rows, count + 1).round().astype(int)
        for begin, end in pairwise(edges):
            rows = min(self._draw_rows(plan), max(self._rows - first, 1))
            starts = self._at_meals(plan, self._open_starts(plan, begin, end, rows))
            if len(starts) == 0:
                self.left_out += 1
                continue
            start = int(self._rng.choice(starts))
            size = self._openings.meal_g[start] if plan.name == "meal" else self._draw_size(plan)
            self._add(plan, start, start + rows, size)

    def add_share_of_meals(self, plan: FaultPlan, share: float) -> None:
        """Missed meals may follow each other closely; each one's truth ends where the next starts."""
        rows = self._draw_rows(plan)
        starts = self._open_starts(plan, plan.first_day * ROWS_PER_DAY, self._rows, rows, may_be_cut=True)
        missed = starts[self._rng.random(len(starts)) < share].tolist()
        for start, following in zip(missed, [*missed[1:], self._rows], strict=False):
            self._add(plan, start, min(start + rows, following), self._openings.meal_g[start])

    def _open_starts(
        self, plan: FaultPlan, begin: int, end: int, rows: int, may_be_cut: bool = False
    ) -> NDArray[np.int64]:
        """The rows from `begin` up to `end` at which a fault of `rows` and its recovery would fit."""
        starts = np.arange(max(begin, 1), end if may_be_cut else min(end, self._rows - rows + 1))
        if plan.start_hours is not None:
            opens, closes = (round(hour * ROWS_PER_HOUR) for hour in plan.start_hours)
            width = closes - opens if closes >= opens else closes - opens + ROWS_PER_DAY
            starts = starts[(self._openings.row_of_day[starts] - opens) % ROWS_PER_DAY <= width]
        if self._openings.has_reading is not None:
            starts = starts[self._is_watched(self._openings.has_reading, starts, rows)]
        if plan.name == "meal":
            least_g, most_g = plan.size or (0, np.inf)
            grams = self._openings.meal_g[starts]
            starts = starts[self._openings.is_main_meal[starts] & (least_g <= grams) & (grams <= most_g)]
        span = rows + usual(plan).recovery_min // STEP_MIN
        taken_before = np.concatenate([[0], np.cumsum(self._taken[begin : end + span])])
        ends = np.minimum(starts - begin + span, len(taken_before) - 1)
        return starts[taken_before[ends] == taken_before[starts - begin]]

    def _at_meals(self, plan: FaultPlan, starts: NDArray[np.int64]) -> NDArray[np.int64]:
        """For the plan's share of faults, keep only the starts at a meal bolus, if there are any."""
        share = usual(plan).at_meal_share if plan.at_meal_share is None else plan.at_meal_share
        if share and self._rng.random() < share and (is_kept := self._openings.is_meal_bolus[starts]).any():
            return starts[is_kept]
        return starts

    def _is_watched(
        self, has_reading: NDArray[np.bool_], starts: NDArray[np.int64], rows: int
    ) -> NDArray[np.bool_]:
        """Whether most of the fault, and a reading to either side, would be seen."""
        if len(starts) == 0:
            return np.zeros(0, bool)
        first, stops = starts[0] - 1, np.minimum(starts + rows + 1, self._rows)
        readings_before = np.concatenate([[0], np.cumsum(has_reading[first : stops[-1]])])
        readings = readings_before[stops - first] - readings_before[starts - 1 - first]
        return np.asarray(readings >= LEAST_READINGS_SHARE * (stops - starts + 1))

    def _add(self, plan: FaultPlan, start: int, stop: int, size: float) -> None:
        self.faults[Fault(plan.name, start, stop, plan.kind, float(size))] = plan
        self._taken[start : stop + usual(plan).recovery_min // STEP_MIN] = True

    def _draw_rows(self, plan: FaultPlan) -> int:
        least, most = (round(minutes / STEP_MIN) for minutes in plan.duration_min or usual(plan).duration_min)
        return int(self._rng.integers(least, most, endpoint=True))

    def _draw_size(self, plan: FaultPlan) -> float:
        return round(self._rng.uniform(*(plan.size or usual(plan).size)), 3)
