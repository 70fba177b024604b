"""Meneghetti et al. 2021 on a simulated extended-wear study, with Howsmon's rule as the baseline.

The features are the shipped detectors', which were selected on other people. Except "as shipped", each
person's model is fitted to the four weeks before the study, and their threshold is chosen on the others.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pumpwatch.detectors.report import OUT_ALARM, OUT_SCORE
from pumpwatch.inputs.sample import GLUCOSE_MAX_MGDL
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.detectors import detector_module
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors import TrainingContext, trainer
from pumpwatch_host.detectors.lisa import training as lisa
from pumpwatch_host.detectors.site.features import with_arrays
from pumpwatch_host.detectors.site.training import CREDITED_MIN, EXTENDED_WEAR, personal_points, timers
from pumpwatch_host.engine import Words, run_stage
from pumpwatch_host.evaluation.protocols import Finding
from pumpwatch_host.evaluation.protocols.cohorts import marked, with_people_of
from pumpwatch_host.scoring.events import Rows, summarise
from pumpwatch_host.scoring.replacements import (
    FALSE,
    Timeline,
    alarms_above,
    tally_replacements,
    verdicts,
)
from pumpwatch_host.simulation import Cohort, simulate
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, STEP_MIN, Trace
from pumpwatch_host.workers import map_in_order, progress

RUN_IN_ROWS = 28 * ROWS_PER_DAY
# The device is switched on this early, so that it knows the set's age when the study begins.
LEAD_IN_ROWS = 8 * ROWS_PER_DAY
STUDY = replace(
    EXTENDED_WEAR, physiology="padova", patients=("adult", "adolescent"), people=80, days=56, therapy="open"
)
QUICK_PEOPLE = 10

Published = tuple[float | None, float | None, float | None]
UNPUBLISHED: Published = None, None, None
# Sensitivity, false alarms a day, and the median time gained in minutes.
WITH_CHOSEN_FEATURES: dict[str, Published] = {
    "site_knn": (0.75, 0.08, 85),
    "site_iforest": (0.65, 0.08, 85),
    "site_hbos": (0.55, 0.05, 125),
}
WITH_ALL_FEATURES: dict[str, Published] = {
    "site_knn": (None, None, 160),
    "site_iforest": (0.65, 0.14, 135),
    "site_hbos": (None, None, 275),
}
DETECTORS = (*WITH_CHOSEN_FEATURES, "lisa")
HOWSMON: Published = 0.72, 0.28, None
# Each turns off one of our additions to the paper's alarm rule.
ABLATIONS = {
    "no reminders": {"reminder_ticks": 0},
    "any glucose": {"above_mgdl": 0, "most_fall_mgdl": GLUCOSE_MAX_MGDL},
}

finding = partial(Finding, "meneghetti")


@dataclass(frozen=True)
class Study:
    worn: list[Trace]
    """What each device sees: the lead-in, then the scored weeks."""
    scored: list[Trace]

    def outputs(self, name: str, sections: Sequence[Section]) -> list[Words]:
        return map_in_order(partial(_run, name), zip(sections, self.worn, strict=True), name)

    def alarms(self, name: str, sections: Sequence[Section]) -> list[Rows]:
        return [np.flatnonzero(out[:, OUT_ALARM]) for out in self.outputs(name, sections)]

    def thresholds(self, scores: Sequence[Words], rule: Section, most_false_a_day: float | None) -> list[int]:
        timeline = Timeline.of(self.scored)
        sweep = timeline.sweep(np.concatenate(scores), *timers(rule))
        left_out = (timeline.people.index(trace.group) for trace in self.scored)
        return [sweep.threshold_without(person, most_false_a_day) for person in left_out]

    def leave_one_out(
        self, name: str, sections: Sequence[Section], most_false_a_day: float | None = None
    ) -> list[Rows]:
        scores = [out[:, OUT_SCORE] for out in self.outputs(name, sections)]
        pairs = zip(sections, self.thresholds(scores, sections[0], most_false_a_day), strict=True)
        return self.alarms(name, [section.with_settings(threshold=level) for section, level in pairs])

    def report(self, name: str, label: str, alarms: Sequence[Rows], published: Published) -> list[Finding]:
        ours = summarise(map(tally_replacements, self.scored, alarms))
        gain_min = None if ours.median_delay_min is None else -ours.median_delay_min
        return [
            finding(name, f"sensitivity{label}", published[0], ours.recall),
            finding(name, f"false alarms a day{label}", published[1], ours.false_alarms_a_day),
            finding(name, f"median time gained, min{label}", published[2], gain_min),
        ]

    def share_of_false(self, alarms: Sequence[Rows], holds: Callable[[Trace, int], bool]) -> float | None:
        answers = [
            holds(trace, row)
            for trace, rows in zip(self.scored, alarms, strict=True)
            for row in rows[verdicts(trace)[rows] == FALSE]
        ]
        return float(np.mean(answers)) if answers else None

    def high_glucose_alarms(self, rule: Section) -> list[Rows]:
        """A plain limit on the reading, with the same episodes, reminders and choice of threshold."""
        readings = [np.nan_to_num(trace.glucose_mgdl).astype(np.int32) for trace in self.scored]
        return [
            alarms_above(scores, level, *timers(rule))
            for scores, level in zip(readings, self.thresholds(readings, rule, None), strict=True)
        ]


def _is_losing_insulin(trace: Trace, row: int) -> bool:
    return any(fault.start <= row < fault.stop for fault in trace.faults)


def _follows_a_meal(trace: Trace, row: int) -> bool:
    return bool(trace.truth["eaten_g"][max(row - 3 * ROWS_PER_HOUR, 0) : row].any())


def _run(name: str, job: tuple[Section, Trace]) -> Words:
    section, trace = job
    return run_stage(detector_module(name).stage(section), trace, is_detector=True)[LEAD_IN_ROWS:]


def _fit(populations: dict[str, Section], seed: int, run_in: Trace) -> dict[tuple[str, bool], Section]:
    """What `fit` gives, with and without the selection; the three share one identification."""
    predictor, points = personal_points(populations["site_knn"], run_in)
    fitted = {}
    for name, population in populations.items():
        section = with_arrays(population, armax_q12=predictor.arrays["armax_q12"])
        fitted[name, True] = trainer(name).learn(section, points, seed)
        unselected = with_arrays(section, columns=np.arange(points.shape[1]))
        fitted[name, False] = trainer(name).learn(unselected, points, seed)
    return fitted


def _findings(bundle: Bundle, people: Cohort, context: TrainingContext) -> list[Finding]:
    populations = {
        name: bundle.sections[name].with_settings(reminder_ticks=CREDITED_MIN // STEP_MIN)
        for name in WITH_CHOSEN_FEATURES
    }
    traces = simulate(people)
    study = Study(
        [trace.rows(RUN_IN_ROWS - LEAD_IN_ROWS) for trace in traces],
        [trace.rows(RUN_IN_ROWS) for trace in traces],
    )
    run_ins = [trace.rows(0, RUN_IN_ROWS) for trace in traces]
    fitted = map_in_order(partial(_fit, populations, context.seed), run_ins, "fitting")

    findings = []
    for name, published in {**WITH_CHOSEN_FEATURES, "lisa": HOWSMON}.items():
        alarms = study.alarms(name, [bundle.sections[name]] * len(traces))
        findings += study.report(name, ", as shipped", alarms, published)
    for name, published in progress(WITH_CHOSEN_FEATURES.items(), "detectors"):
        personal = [sections[name, True] for sections in fitted]
        alarms = study.leave_one_out(name, personal)
        findings += study.report(name, "", alarms, published)
        share = study.share_of_false(alarms, _is_losing_insulin)
        findings.append(
            finding(name, "share of false alarms raised while insulin was being lost", None, share)
        )
        alarms = study.leave_one_out(name, personal, published[1])
        findings += study.report(name, ", held to the published rate", alarms, published)[:2]
        alarms = study.leave_one_out(name, [sections[name, False] for sections in fitted])
        findings += study.report(name, ", all 19 features", alarms, WITH_ALL_FEATURES[name])
        for label, change in ABLATIONS.items():
            alarms = study.leave_one_out(name, [section.with_settings(**change) for section in personal])
            findings += study.report(name, f", {label}", alarms, UNPUBLISHED)[:2]

    howsmon = lisa.train(lisa.Settings(), context)
    alarms = study.alarms("lisa", [howsmon] * len(traces))
    findings += study.report("lisa", "", alarms, HOWSMON)
    share = study.share_of_false(alarms, _follows_a_meal)
    findings.append(finding("lisa", "share of false alarms within 3 h of eating", None, share))
    findings += study.report(
        "high glucose", "", study.high_glucose_alarms(populations["site_knn"]), UNPUBLISHED
    )
    failures = len(Timeline.of(study.scored).failure_person)
    findings.append(finding("-", "failures a person", 1.0, failures / len(traces)))
    return [replace(found, data=f"simulated, {people.physiology}") for found in findings]


def run(seed: int, quick: bool, cohorts: Sequence[str], bundle: Bundle) -> list[Finding]:
    # The next seed, since equal seeds give two cohorts the same meals and failures.
    people = replace(STUDY, seed=(seed + 1) % 2**64, people=QUICK_PEOPLE if quick else STUDY.people)
    return [
        found
        for cohort in cohorts
        for found in marked(cohort, _findings(bundle, with_people_of(cohort, people), TrainingContext(seed)))
    ]
