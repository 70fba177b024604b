"""Uses real records: to measure a detector's alarm rate, to hold it to a budget, and to inject faults."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from pumpwatch.codes import JUDGING, SENSOR_ONLY
from pumpwatch.detectors.report import OUT_ALARM, OUT_SCORE, OUT_STATUS
from pumpwatch_codegen.detectors import detector_module
from pumpwatch_codegen.linking.stage import Stage
from pumpwatch_codegen.section import Section
from pumpwatch_host.engine import Words, run_stage
from pumpwatch_host.learned_from import with_learned_from
from pumpwatch_host.scoring.events import Rows, without_faults
from pumpwatch_host.scoring.replacements import alarms_above
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.simulation import FaultPlan
from pumpwatch_host.simulation.faults.injection import inject_where_room
from pumpwatch_host.traces.trace import ROWS_PER_DAY, Trace

log = logging.getLogger("pumpwatch")

# People differ so much that another dozen can ring half as often again. This keeps them under 0.2 a day.
INFUSION_ALARMS_A_DAY = 0.12
# Fewer alarms than this are chance, and no reason to make a detector deafer.
LEAST_ALARMS = 3
THRESHOLD_STEPS = 200
LEAST_INJECTED_DAYS = 4
HELD_OUT = "real, people held out"
HELD_OUT_WITH_FAULTS = f"{HELD_OUT}; faults injected"


def score_words(reports: Words) -> Words:
    return reports[:, OUT_SCORE].copy()


@dataclass(frozen=True)
class Dial:
    """How a detector with one threshold turns its scores into alarms, to try others without running it."""

    name: str
    threshold: int
    alarm_rows: Callable[[Words, int], Rows]
    turned_to: Callable[[int], Section]
    scores: Callable[[Words], Words] = score_words
    """What the threshold applies to, from the detector's outputs."""

    @classmethod
    def of(cls, name: str, section: Section, key: str = "threshold", reminder_ticks: int = 0) -> "Dial":
        """For a detector that rings as an episode opens, with its threshold in the setting `key`."""
        quiet_ticks = section.integer("quiet_ticks")
        return cls(
            name,
            section.integer(key),
            lambda scores, threshold: alarms_above(scores, threshold, quiet_ticks, reminder_ticks),
            lambda threshold: section.with_settings(**{key: threshold}),
        )


@dataclass(frozen=True, eq=False)
class ScoredRecord:
    """A detector's scores on a real record, less its known faults and their recovery."""

    person: str
    scores: Words
    judged_days: float

    @classmethod
    def of(
        cls, stage: Stage, record: Trace, scores: Callable[[Words], Words] = score_words
    ) -> "ScoredRecord":
        reports = run_stage(stage, without_faults(record), is_detector=True)
        return cls(record.group, scores(reports), judged_days(reports))


def judged_days(reports: Words) -> float:
    return float(np.isin(reports[:, OUT_STATUS], (JUDGING, SENSOR_ONLY)).sum() / ROWS_PER_DAY)


def alarm_rate(stage: Stage, traces: Sequence[Trace]) -> float:
    """The device code's alarms a day, counting only the days on which it could judge."""
    reports = np.vstack([run_stage(stage, trace, is_detector=True) for trace in traces])
    days = judged_days(reports)
    return float(np.count_nonzero(reports[:, OUT_ALARM]) / days) if days else 0.0


def usable_records(name: str, stage: Stage, records: Sequence[Trace]) -> list[Trace]:
    """The records of which `stage` can judge something. It warns of the others."""
    used = [record for record in records if judged_days(run_stage(stage, record, is_detector=True))]
    if unused := [record.label for record in records if record not in used]:
        log.warning(
            "%s does not use %s: too short, or too few readings or too little basal insulin to judge.",
            name,
            ", ".join(unused),
        )
    return used


def noting_records(section: Section, used: Sequence[Trace]) -> Section:
    """Say in the manifest that it has learned from these records, and from no others."""
    return replace(with_learned_from(section, used), origin={"uses_records": True}) if used else section


def with_budget(dial: Dial, records: Sequence[ScoredRecord], alarms_a_day: float) -> Section:
    """Turn the dial up, and no further than it takes to keep to the budget (0: none).

    For the figures, each person has the threshold that the others would have set.
    """
    least = dial.threshold
    scores = np.concatenate([record.scores for record in records])
    # Below the top score, so that the detector can still ring.
    above = scores[(scores > least) & (scores < scores.max())] if alarms_a_day else scores[:0]
    steps = np.quantile(above, np.linspace(0, 1, THRESHOLD_STEPS)) if len(above) else ()
    thresholds = np.unique([least, *map(int, steps)]).tolist()
    people, person_of = np.unique([record.person for record in records], return_inverse=True)
    days = np.bincount(person_of, [record.judged_days for record in records])
    alarms = np.array(
        [
            np.bincount(person_of, [len(dial.alarm_rows(record.scores, threshold)) for record in records])
            for threshold in thresholds
        ]
    )

    def first_step_within(counted: np.ndarray) -> int:
        # From the top, since under a low threshold many episodes merge into few.
        is_over = alarms[:, counted].sum(axis=1) > max(alarms_a_day * days[counted].sum(), LEAST_ALARMS)
        return int(np.flatnonzero(is_over).max(initial=-1)) + 1

    everyone, top = np.arange(len(people)), len(thresholds) - 1
    step = first_step_within(everyone)
    if step > top and alarms_a_day:
        log.warning(
            "%s still raises %.2f alarms a day on these records, over its budget of %g. A higher threshold "
            "would silence it. Label the records' failures, or raise alarms_a_day.",
            dial.name,
            alarms[top].sum() / days.sum(),
            alarms_a_day,
        )
    own_steps = [first_step_within(everyone[everyone != each]) for each in everyone]
    counts = alarms[np.minimum(own_steps if len(people) > 1 else step, top), everyone]
    rates = {
        "data": HELD_OUT if len(people) > 1 else "real, the person who set the threshold",
        "people": len(people),
        "alarms_a_day": round(float(counts.sum() / max(days.sum(), 1)), 3),
        "highest_alarms_a_day": round(float((counts / np.maximum(days, 1)).max()), 3),
    }
    section = dial.turned_to(thresholds[min(step, top)])
    return replace(section, figures={**section.figures, "records": rates})


def hold_to_budget(dial: Dial, records: Sequence[Trace], alarms_a_day: float) -> Section:
    """The dial's section, with the threshold raised if `records` ring more than the budget (0: none)."""
    section = dial.turned_to(dial.threshold)
    stage = detector_module(dial.name).stage(section)
    used = usable_records(dial.name, stage, records if alarms_a_day else ())
    if not used:
        return section
    scored = [ScoredRecord.of(stage, record, dial.scores) for record in used]
    return noting_records(with_budget(dial, scored, alarms_a_day), used)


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
