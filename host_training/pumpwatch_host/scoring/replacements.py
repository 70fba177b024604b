"""Scores alarms as the clinical studies did: against the moments at which failed sets were replaced."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pumpwatch_host.scoring.events import Rows, Tally
from pumpwatch_host.simulation.life.therapy import FAILED_ABOVE_MGDL
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, STEP_MIN, Fault, Trace

WINDOW_ROWS = 6 * ROWS_PER_HOUR
# An alarm soon after a replacement is late: the paper counts it neither as a hit nor as false.
FALSE, LATE = -1, -2
# As `quiet_rows`, it leaves only reminders, which then act as a snooze.
NEVER_QUIET = 2**39
CANDIDATES = 60
RAREST_SHARE = 0.002


def failures(trace: Trace) -> list[Fault]:
    """The losses that a clinic would label: the set came out with true glucose above 250 mg/dL."""
    return [
        fault
        for fault in trace.faults
        if fault.name == "infusion"
        and fault.stop < len(trace)
        and trace.truth["true_glucose_mgdl"][fault.stop - 1] > FAILED_ABOVE_MGDL
    ]


def verdicts(trace: Trace) -> Rows:
    """For each row, the number of the failure that an alarm there would catch, or `FALSE`, or `LATE`."""
    verdict = np.full(len(trace), FALSE)
    for number, fault in reversed(list(enumerate(failures(trace)))):
        after = verdict[fault.stop : fault.stop + WINDOW_ROWS]
        after[after == FALSE] = LATE
        verdict[max(fault.stop - WINDOW_ROWS, 0) : fault.stop] = number
    return verdict


def tally_replacements(trace: Trace, alarm_rows: Rows) -> Tally:
    """Meneghetti's rule. The delays are negative: minus the time gained on the replacement."""
    verdict = verdicts(trace)[alarm_rows]
    delays_min = tuple(
        int(alarm_rows[verdict == number].min() - fault.stop) * STEP_MIN
        for number, fault in enumerate(failures(trace))
        if number in verdict
    )
    return Tally(trace.group, trace.days, len(failures(trace)), delays_min, int((verdict == FALSE).sum()))


@njit(cache=True)
def alarm_indices(rows: Rows, scores: Rows, threshold: int, quiet_rows: int, reminder_rows: int) -> Rows:
    """The indices in `rows`, which is sorted, at which the device's `site_alarm.judge` would alarm."""
    found = np.empty(len(rows), np.int64)
    count = 0
    last_active = last_alarm = -(2**40)
    for index in range(len(rows)):
        if scores[index] > threshold:
            row = rows[index]
            if row - last_active > quiet_rows or 0 < reminder_rows <= row - last_alarm:
                found[count] = index
                count += 1
                last_alarm = row
            last_active = row
    return found[:count]


def alarms_above(
    scores: NDArray[np.integer], threshold: int, quiet_rows: int, reminder_rows: int = 0
) -> Rows:
    """`alarm_indices` for a score on every row."""
    return alarm_indices(
        np.arange(len(scores)), scores.astype(np.int64), threshold, quiet_rows, reminder_rows
    )


@dataclass(frozen=True, eq=False)
class Timeline:
    """Traces joined end to end, to try many thresholds at once."""

    rows: Rows
    verdict: Rows
    person: Rows
    """For each of `rows`, an index into `people`."""
    people: tuple[str, ...]
    failure_person: Rows
    days: NDArray[np.float64]

    @classmethod
    def of(cls, traces: Sequence[Trace]) -> "Timeline":
        people = tuple(sorted({trace.group for trace in traces}))
        owners = [people.index(trace.group) for trace in traces]
        rows, verdict = [], []
        failure_person: list[int] = []
        for place, (trace, owner) in enumerate(zip(traces, owners, strict=True)):
            rows.append((place << 32) + np.arange(len(trace)))
            own = verdicts(trace)
            verdict.append(np.where(own >= 0, own + len(failure_person), own))
            failure_person += [owner] * len(failures(trace))
        person = np.repeat(owners, [len(trace) for trace in traces])
        days = np.bincount(person) / ROWS_PER_DAY
        return cls(
            np.concatenate(rows), np.concatenate(verdict), person, people, np.array(failure_person, int), days
        )

    def only(self, kept: NDArray[np.bool_]) -> "Timeline":
        return replace(self, rows=self.rows[kept], verdict=self.verdict[kept], person=self.person[kept])

    def sweep(self, scores: Rows, quiet_rows: int, reminder_rows: int) -> "Sweep":
        """Count each person's hits and false alarms at thresholds across the range of the scores."""
        kept = scores > 0
        line, scores = self.only(kept), scores[kept].astype(np.int64)
        levels = 1 - np.geomspace(1, RAREST_SHARE, CANDIDATES)
        thresholds = np.unique(np.quantile(scores, levels).astype(int)) if len(scores) else np.zeros(1, int)
        hits, false_alarms = np.zeros((2, len(thresholds), len(self.people)), np.int64)
        for at, threshold in enumerate(thresholds):
            alarms = alarm_indices(line.rows, scores, threshold, quiet_rows, reminder_rows)
            verdict = line.verdict[alarms]
            caught = self.failure_person[np.unique(verdict[verdict >= 0])]
            hits[at] = np.bincount(caught, minlength=len(self.people))
            false_alarms[at] = np.bincount(line.person[alarms[verdict == FALSE]], minlength=len(self.people))
        faults = np.bincount(self.failure_person, minlength=len(self.people))
        return Sweep(thresholds, hits, false_alarms, faults, self.days)


@dataclass(frozen=True, eq=False)
class Sweep:
    thresholds: Rows
    hits: Rows
    """By threshold and person, as is `false_alarms`."""
    false_alarms: Rows
    faults: Rows
    days: NDArray[np.float64]

    def rates(self, left_out: int | None = None) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Sensitivity and false alarms a day at each threshold."""
        counted = np.arange(len(self.days)) != left_out
        sensitivity = self.hits[:, counted].sum(axis=1) / max(self.faults[counted].sum(), 1)
        return sensitivity, self.false_alarms[:, counted].sum(axis=1) / self.days[counted].sum()

    def costs(self, left_out: int | None = None) -> NDArray[np.float64]:
        """J at each threshold: the distance from a sensitivity of 1 with no false alarms."""
        sensitivity, rate = self.rates(left_out)
        return np.hypot(1 - sensitivity, rate)

    def threshold_without(self, person: int, most_false_a_day: float | None = None) -> int:
        """The threshold with the lowest J for everyone but `person`, within the false-alarm rate if given."""
        costs = self.costs(person)
        if most_false_a_day is not None:
            rate = self.rates(person)[1]
            costs[rate > max(most_false_a_day, rate.min())] = np.inf
        return int(self.thresholds[costs.argmin()])
