"""Uses real records, which have no fault labels: to measure a detector's alarm rate, and to inject faults."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from pumpwatch.codes import JUDGING, SENSOR_ONLY
from pumpwatch.detectors.report import OUT_ALARM, OUT_STATUS
from pumpwatch_codegen.linking.stage import Stage
from pumpwatch_host.engine import Words, run_stage
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.simulation import FaultPlan
from pumpwatch_host.simulation.faults.injection import inject_where_room
from pumpwatch_host.traces.trace import ROWS_PER_DAY, Trace

LEAST_INJECTED_DAYS = 4


def judged_days(reports: Words) -> float:
    return float(np.isin(reports[:, OUT_STATUS], (JUDGING, SENSOR_ONLY)).sum() / ROWS_PER_DAY)


def alarm_rate(stage: Stage, traces: Sequence[Trace]) -> float:
    """The device code's alarms a day, counting only the days on which it could judge."""
    reports = np.vstack([run_stage(stage, trace, is_detector=True) for trace in traces])
    days = judged_days(reports)
    return float(np.count_nonzero(reports[:, OUT_ALARM]) / days) if days else 0.0


def with_faults(records: Sequence[Trace], plans: Sequence[FaultPlan], seed: int) -> list[Trace]:
    """A copy of each record for each plan, with as many of the plan's faults as fit."""
    return [
        inject_where_room(record, [plan], (seed + number) % 2**32)[0]
        for number, (plan, record) in enumerate(product(plans, records))
        if record.days >= LEAST_INJECTED_DAYS
    ]


def halve_by_person(records: Sequence[Trace], seed: int) -> tuple[list[Trace], list[Trace]]:
    """Split into records that set the threshold and records to test on. A single person is not split."""
    if len({record.group for record in records}) < 2:
        return list(records), []
    used, held_out = person_folds(records, 2, seed)[0]
    return [records[at] for at in used], [records[at] for at in held_out]


def rate_figures(stage: Stage, traces: Sequence[Trace], data: str) -> dict[str, Any]:
    return {
        "data": data,
        "people": len({trace.group for trace in traces}),
        "alarms_a_day": round(alarm_rate(stage, traces), 3),
        "highest_alarms_a_day": round(max(alarm_rate(stage, [trace]) for trace in traces), 3),
    }
