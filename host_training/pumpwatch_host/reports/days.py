"""A record by calendar day, and its typical day as the ambulatory glucose profile draws it."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from pumpwatch_host.reports import wording
from pumpwatch_host.reports.clock import DAY_MIN
from pumpwatch_host.reports.record import Record
from pumpwatch_host.reports.summary import IN_RANGE, range_shares

PERCENTILES = (5, 25, 50, 75, 95)
PROFILE_STEP_MIN = 30
LEAST_PROFILE_DAYS = 5
LONGEST_UNFOLDED_DAYS = 42


@dataclass(frozen=True)
class Day:
    date: date
    from_min: int
    to_min: int
    in_range: float | None
    alarms: Counter[str]
    """By group of faults, without reminders."""

    @property
    def alarm_count(self) -> int:
        return self.alarms.total()

    @property
    def title(self) -> str:
        return wording.date(np.datetime64(self.date)).rsplit(" ", 1)[0]


def calendar(record: Record) -> dict[str, list[Day]]:
    """The days that have rows, by month; a short record has one untitled part."""
    clock, shown = record.clock, record.shown
    numbers = clock.wall_min // DAY_MIN
    alarms: dict[int, Counter[str]] = defaultdict(Counter)
    for alarm in record.detection.alarms:
        if not alarm.reminder:
            alarms[numbers[alarm.row]][wording.KINDS[alarm.fault].group] += 1
    order = shown.start + np.argsort(numbers[shown], kind="stable")
    by_day = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
    months = defaultdict(list)
    for rows in by_day:
        first, last = (int(clock.elapsed_min[row] - clock.wall_min[row] % DAY_MIN) for row in rows[[0, -1]])
        shares = range_shares(record.glucose_mgdl[rows])
        day = date(1970, 1, 1) + timedelta(int(numbers[rows[0]]))
        month = f"{wording.MONTHS[day.month - 1]} {day.year}" if len(by_day) > LONGEST_UNFOLDED_DAYS else ""
        in_range = shares[IN_RANGE] if any(shares) else None
        months[month].append(Day(day, first, last + DAY_MIN, in_range, alarms[numbers[rows[0]]]))
    return dict(months)


def typical_day(record: Record) -> list[list[float]] | None:
    """For each half hour, `PERCENTILES` of the readings within half an hour. None for too few days."""
    mgdl = record.glucose_mgdl[record.shown]
    wall_min = record.clock.wall_min[record.shown][np.isfinite(mgdl)]
    mgdl, minute = mgdl[np.isfinite(mgdl)], wall_min % DAY_MIN
    profile = []
    for centre in range(0, DAY_MIN, PROFILE_STEP_MIN):
        near = (minute - centre + PROFILE_STEP_MIN) % DAY_MIN <= 2 * PROFILE_STEP_MIN
        if len(np.unique((wall_min[near] - centre + PROFILE_STEP_MIN) // DAY_MIN)) < LEAST_PROFILE_DAYS:
            return None
        profile.append(np.percentile(mgdl[near], PERCENTILES).round().tolist())
    return [*profile, profile[0]]
