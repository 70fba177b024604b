"""What happened, over one record or many: alarms by kind, time in range, and what could be judged."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.detection import STATUS_CODES
from pumpwatch_host.reports import wording
from pumpwatch_host.reports.clock import DAY_MIN, Minutes
from pumpwatch_host.reports.episodes import Episode, has_truth
from pumpwatch_host.reports.record import Record
from pumpwatch_host.traces.trace import PUMP_FAULTS, Floats

RANGE_STARTS_MGDL = (54, 70, 181, 251)
"""The lowest reading of the low, target, high and very high ranges of the ambulatory glucose profile."""
IN_RANGE = 2
MOSTLY = 0.5


class KindCount(NamedTuple):
    fault: str
    alarms: int
    judged: float
    verdicts: Counter[str]


class Coverage(NamedTuple):
    detector: str
    judged: float
    reasons: list[tuple[str, float]]
    """Why the rest was not, with each reason's share of the whole time, largest first."""


@dataclass(frozen=True)
class Summary:
    minutes: int
    alarms: int
    reminders: int
    by_guard: int
    kinds: list[KindCount]
    not_looked_for: list[str]
    verdicts: Counter[str] | None
    """None where no record says which faults it holds."""
    readings: int
    range_shares: list[float]
    """From very low to very high."""
    mean_mgdl: float
    variation: float
    insulin_u_a_day: float | None
    coverage: list[Coverage]

    @property
    def in_range(self) -> float | None:
        return self.range_shares[IN_RANGE] if self.readings else None

    @property
    def mostly_blind(self) -> list[Coverage]:
        return [each for each in self.coverage if each.judged < MOSTLY]


def range_shares(mgdl: Floats) -> list[float]:
    readings = mgdl[np.isfinite(mgdl)]
    counts = np.bincount(np.digitize(readings, RANGE_STARTS_MGDL), minlength=len(RANGE_STARTS_MGDL) + 1)
    return [int(count) / max(len(readings), 1) for count in counts]


def judged_rows(record: Record, fault: str) -> NDArray[np.bool_]:
    """The rows on which some detector could have named `fault`."""
    able = [STATUS_CODES["judging"], STATUS_CODES["pump_only" if fault in PUMP_FAULTS else "sensor_only"]]
    judged = np.zeros(len(record.trace), bool)
    for detector, statuses in record.statuses.items():
        if fault in record.can_name[detector]:
            judged |= np.isin(statuses, able)
    return judged


def summarise(records: Sequence[Record], episodes: Sequence[Episode]) -> Summary:
    def pooled(columns: Sequence[NDArray]) -> NDArray:
        return np.concatenate([each[record.shown] for record, each in zip(records, columns, strict=True)])

    covered_min: Minutes = pooled([record.clock.covered_min for record in records])
    minutes = sum(_span_min(record) for record in records)
    alarms = [alarm for record in records for alarm in record.detection.alarms]
    first_rings = Counter(alarm.fault for alarm in alarms if not alarm.reminder)
    looked_for = records[0].looked_for
    kinds = [
        KindCount(
            fault,
            first_rings[fault],
            covered_min[pooled([judged_rows(record, fault) for record in records])].sum() / minutes,
            _verdicts([episode for episode in episodes if episode.fault == fault]),
        )
        for fault in wording.KINDS
        if fault in looked_for
    ]
    mgdl = pooled([record.glucose_mgdl for record in records])
    readings = mgdl[np.isfinite(mgdl)]
    mean_mgdl = float(readings.mean()) if len(readings) else 0.0
    is_logged = ~pooled([record.marked("insulin_unknown") for record in records])
    insulin_u = pooled([record.amounts["basal_u"] + record.amounts["bolus_u"] for record in records])
    logged_days = covered_min[is_logged].sum() / DAY_MIN
    has_insulin = logged_days >= max(1, MOSTLY * minutes / DAY_MIN) and insulin_u.any()
    return Summary(
        minutes=minutes,
        alarms=first_rings.total(),
        reminders=len(alarms) - first_rings.total(),
        by_guard=sum(episode.by_guard for episode in episodes),
        kinds=kinds,
        not_looked_for=[kind.title for fault, kind in wording.KINDS.items() if fault not in looked_for],
        verdicts=_verdicts(episodes) if any(has_truth(record.trace) for record in records) else None,
        readings=len(readings),
        range_shares=range_shares(readings),
        mean_mgdl=mean_mgdl,
        variation=float(readings.std() / mean_mgdl) if len(readings) else 0.0,
        insulin_u_a_day=float(insulin_u[is_logged].sum() / logged_days) if has_insulin else None,
        coverage=[
            _coverage(name, pooled([record.statuses[name] for record in records]), covered_min, minutes)
            for name in records[0].detectors
        ],
    )


def _span_min(record: Record) -> int:
    clock, shown = record.clock, record.shown
    return max(clock.between(shown.start, shown.stop - 1) + int(clock.covered_min[shown.start]), 1)


def _verdicts(episodes: Sequence[Episode]) -> Counter[str]:
    return Counter(episode.verdict for episode in episodes)


def _coverage(detector: str, statuses: NDArray[np.int32], covered_min: Minutes, minutes: int) -> Coverage:
    by_status = {name: int(covered_min[statuses == code].sum()) for name, code in STATUS_CODES.items()}
    by_status[wording.NO_ROWS] = minutes - int(covered_min.sum())
    judged = by_status.pop("judging") / minutes
    reasons = [(wording.WHY_NOT_JUDGED[name], part / minutes) for name, part in by_status.items() if part > 0]
    return Coverage(detector, judged, sorted(reasons, key=lambda reason: -reason[1]))
