"""Scores an early warning as Cescon did: one verdict for each infusion set, from its first alarm."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pumpwatch_host.scoring.events import Rows
from pumpwatch_host.scoring.replacements import failures
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, Trace

HIGH_MGDL = 180


@dataclass(frozen=True)
class WornSet:
    """Lengths are in days from insertion."""

    worn_days: float
    failed: bool
    loss_days: float | None
    """When it began to lose insulin."""
    alarm_days: float | None
    high_hours: float
    high_hours_to_alarm: float


@dataclass(frozen=True)
class SetFigures:
    """A figure is None where there are no sets to measure it on."""

    sets: int
    failed_sets: int
    sensitivity: float | None
    specificity: float | None
    accuracy: float | None
    lead_days: float | None
    """From the alarm to the replacement, for the failures that were caught."""
    loss_lasted_days: float | None
    """From the first lost insulin to the replacement: no warning of the failure itself can lead by more."""
    alarms_before_loss: float | None
    """The share of caught failures whose alarm came while the set still worked."""
    high_hours: float | None
    """Above 180 mg/dL in a set's week, up to its removal."""
    high_hours_with_alarm: float | None
    """The same, had each set come out at its alarm."""


def set_spans(trace: Trace) -> list[tuple[int, int]]:
    """The rows of each set whose insertion and removal the record holds, and that stayed in for a day."""
    spans = pairwise(np.flatnonzero(trace.set_change).tolist())
    return [(start, stop) for start, stop in spans if stop - start >= ROWS_PER_DAY]


def worn_sets(trace: Trace, alarm_rows: Rows) -> list[WornSet]:
    is_high = trace.glucose_mgdl > HIGH_MGDL
    loss_start = {fault.stop: fault.start for fault in trace.faults if fault.name == "infusion"}
    failed_at = {fault.stop for fault in failures(trace)}
    sets = []
    for start, stop in set_spans(trace):
        alarm = int(alarm_rows[alarm_rows >= start].min(initial=stop))
        sets.append(
            WornSet(
                worn_days=(stop - start) / ROWS_PER_DAY,
                failed=stop in failed_at,
                loss_days=(loss_start[stop] - start) / ROWS_PER_DAY if stop in loss_start else None,
                alarm_days=(alarm - start) / ROWS_PER_DAY if alarm < stop else None,
                high_hours=float(is_high[start:stop].sum() / ROWS_PER_HOUR),
                high_hours_to_alarm=float(is_high[start:alarm].sum() / ROWS_PER_HOUR),
            )
        )
    return sets


def summarise_sets(sets: Sequence[WornSet]) -> SetFigures:
    def mean(values: Sequence[float]) -> float | None:
        return round(float(np.mean(values)), 4) if values else None

    failed = [each for each in sets if each.failed]
    caught = [(each, each.alarm_days) for each in failed if each.alarm_days is not None]
    return SetFigures(
        sets=len(sets),
        failed_sets=len(failed),
        sensitivity=mean([each.alarm_days is not None for each in failed]),
        specificity=mean([each.alarm_days is None for each in sets if not each.failed]),
        accuracy=mean([each.failed == (each.alarm_days is not None) for each in sets]),
        lead_days=mean([each.worn_days - alarm_days for each, alarm_days in caught]),
        loss_lasted_days=mean([each.worn_days - (each.loss_days or 0) for each in failed]),
        alarms_before_loss=mean([alarm_days < (each.loss_days or 0) for each, alarm_days in caught]),
        high_hours=mean([each.high_hours for each in sets]),
        high_hours_with_alarm=mean([each.high_hours_to_alarm for each in sets]),
    )
