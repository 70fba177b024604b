"""Counts hits, false alarms and delays by event, and sums them up over people."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, STEP_MIN, Trace

Rows = NDArray[np.int64]
Interval = tuple[float, float]

RECOVERY_ROWS: Mapping[str, int] = {
    "infusion": 6 * ROWS_PER_HOUR,
    "meal": 0,
    "compression": ROWS_PER_HOUR // 2,
    "spike": 1,
    "jump": ROWS_PER_HOUR // 2,
    "amplitude_loss": ROWS_PER_HOUR // 2,
    "stuck": ROWS_PER_HOUR // 2,
}
"""After a fault, an alarm with its name is for this long neither a hit nor false."""

REVEAL_ROWS: Mapping[str, int] = {"spike": 1}
"""A high reading is a spike only once the next has come back down, so that reading belongs to the fault."""

BOOTSTRAP_DRAWS = 2000


class Match(NamedTuple):
    delays_min: list[int | None]
    """One for each known fault; None for a miss."""
    false_rows: list[int]


@dataclass(frozen=True)
class Tally:
    """One trace's events for one fault name."""

    person: str
    days: float
    faults: int
    delays_min: tuple[int, ...]
    """One for each fault that was caught."""
    false_alarms: int


@dataclass(frozen=True)
class Figures:
    """Events pooled over people. Intervals are 95%, from resampling people; None is not measurable."""

    people: int
    days: float
    faults: int
    recall: float | None
    recall_interval: Interval | None
    false_alarms_a_day: float
    false_alarms_interval: Interval | None
    mean_delay_min: float | None
    mean_delay_interval: Interval | None
    median_delay_min: float | None


def episode_starts(active: NDArray[np.bool_], quiet_rows: int) -> Rows:
    """The rows on which the device's `opens_episode` fires, to try thresholds without running it again."""
    rows = np.flatnonzero(active)
    return rows[np.diff(rows, prepend=-quiet_rows - 2) > quiet_rows]


def faulty_rows(trace: Trace) -> NDArray[np.bool_]:
    """Whether each row lies in a known fault or its recovery, and so shows nothing of what is normal."""
    is_faulty = np.zeros(len(trace), bool)
    for fault in trace.faults:
        after = REVEAL_ROWS.get(fault.name, 0) + RECOVERY_ROWS[fault.name]
        is_faulty[max(fault.start, 0) : fault.stop + after] = True
    return is_faulty


def without_faults(trace: Trace) -> Trace:
    """The record with no readings in its known faults and their recovery."""
    return replace(trace, glucose_mgdl=np.where(faulty_rows(trace), np.nan, trace.glucose_mgdl), faults=())


def match_alarms(
    trace: Trace, fault: str, alarm_rows: Sequence[int] | Rows, reminder_rows: Sequence[int] | Rows = ()
) -> Match:
    """Judge the rows on which `fault` was named: a hit falls within a fault of that name.

    Those that are among `reminder_rows` can be hits, but a false episode counts only once.
    """
    rows = np.sort(np.asarray(alarm_rows, np.int64))
    is_false = ~np.isin(rows, reminder_rows)
    delays_min = []
    for known in (each for each in trace.faults if each.name == fault):
        stop = known.stop + REVEAL_ROWS.get(fault, 0)
        first, last, recovered = np.searchsorted(rows, [known.start, stop, stop + RECOVERY_ROWS[fault]])
        delays_min.append(int(rows[first] - known.start) * STEP_MIN if first < last else None)
        is_false[first:recovered] = False
    return Match(delays_min, rows[is_false].tolist())


def tally(
    trace: Trace, alarm_rows: Sequence[int] | Rows, fault: str, reminder_rows: Sequence[int] | Rows = ()
) -> Tally:
    delays_min, false_rows = match_alarms(trace, fault, alarm_rows, reminder_rows)
    days = np.isfinite(trace.glucose_mgdl).sum() / ROWS_PER_DAY
    caught = tuple(delay for delay in delays_min if delay is not None)
    return Tally(trace.group, float(days), len(delays_min), caught, len(false_rows))


def cost_j(tallies: Iterable[Tally]) -> float:
    """Idi's J: the distance from a recall of 1 with no false alarms."""
    faults, hits, false_alarms, days = np.sum(
        [(each.faults, len(each.delays_min), each.false_alarms, each.days) for each in tallies], axis=0
    )
    return float(np.hypot(1 - hits / max(faults, 1), false_alarms / max(days, 1 / ROWS_PER_DAY)))


def threshold_by_j(
    traces: Sequence[Trace], scores: Sequence[NDArray[np.integer]], candidates: Iterable[int], quiet_rows: int
) -> int:
    """The candidate with the least J for `infusion` alarms at score > threshold; the middle of a tie."""
    thresholds = sorted(candidates)
    costs = np.array(
        [
            cost_j(
                tally(trace, episode_starts(score > threshold, quiet_rows), "infusion")
                for trace, score in zip(traces, scores, strict=True)
            )
            for threshold in thresholds
        ]
    )
    best = np.flatnonzero(costs == costs.min())
    return int(thresholds[best[len(best) // 2]])


def summarise(tallies: Iterable[Tally]) -> Figures:
    by_person: dict[str, NDArray[np.float64]] = defaultdict(lambda: np.zeros(5))
    delays_min: list[int] = []
    for each in tallies:
        by_person[each.person] += (
            each.faults,
            len(each.delays_min),
            sum(each.delays_min),
            each.false_alarms,
            each.days,
        )
        delays_min += each.delays_min
    faults, hits, delay_sum, false_alarms, days = np.reshape(list(by_person.values()), (-1, 5)).T
    recall, recall_interval = _ratio(hits, faults)
    rate, rate_interval = _ratio(false_alarms, days)
    delay, delay_interval = _ratio(delay_sum, hits)
    return Figures(
        people=len(by_person),
        days=round(float(days.sum()), 1),
        faults=int(faults.sum()),
        recall=recall,
        recall_interval=recall_interval,
        false_alarms_a_day=rate or 0.0,
        false_alarms_interval=rate_interval,
        mean_delay_min=delay,
        mean_delay_interval=delay_interval,
        median_delay_min=float(np.median(delays_min)) if delays_min else None,
    )


def _ratio(above: NDArray[np.float64], below: NDArray[np.float64]) -> tuple[float | None, Interval | None]:
    if below.sum() == 0:
        return None, None
    ratio = round(float(above.sum() / below.sum()), 4)
    if np.count_nonzero(below) < 2:
        return ratio, None
    draws = np.random.default_rng(0).integers(len(below), size=(BOOTSTRAP_DRAWS, len(below)))
    tops, bottoms = above[draws].sum(axis=1), below[draws].sum(axis=1)
    low, high = np.percentile(tops[bottoms > 0] / bottoms[bottoms > 0], [2.5, 97.5])
    return ratio, (round(float(low), 4), round(float(high), 4))
