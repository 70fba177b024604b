"""Cescon et al. 2016 on a simulated extended-wear study: calibrate on four people, validate on the others."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.set_trend import training as set_trend
from pumpwatch_host.evaluation.protocols import Finding
from pumpwatch_host.evaluation.protocols.cohorts import marked, with_people_of
from pumpwatch_host.scoring.set_wear import SetFigures, summarise_sets
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.simulation import Cohort, simulate
from pumpwatch_host.workers import progress

DETECTORS = ("set_trend",)
# Three sets a person, of which two in three fail as in the paper's validation weeks.
STUDY = Cohort(
    "padova",
    people=160,
    days=23,
    therapy="open",
    patients=("adult", "adolescent"),
    set_wear_days=7,
    set_failure_share=2 / 3,
    replace_failed_sets=True,
)
# Each fifth of the people calibrates in turn.
ROTATIONS = 5
QUICK_PEOPLE = 20
# Chosen on other responsive people, for the published lead at the published specificity.
EARLY = set_trend.Settings(specificity=0.42, age_power=2, check_min=1440)


def _findings(shipped: Section, study: Cohort) -> list[Finding]:
    failing = simulate(study)
    fault_free = simulate(replace(study, set_failure_share=0.0, replace_failed_sets=False))

    def validate(settings: set_trend.Settings) -> SetFigures:
        sets = []
        for validation, calibration in progress(person_folds(failing, ROTATIONS, study.seed), "calibrations"):
            section = set_trend.calibrate(settings, [fault_free[at] for at in calibration])
            sets += [each for at in validation for each in set_trend.judge(section, failing[at])]
        return summarise_sets(sets)

    ours, stricter = validate(set_trend.Settings()), validate(set_trend.Settings(specificity=0.66))
    saved = 1 - (ours.high_hours_with_alarm or 0) / ours.high_hours if ours.high_hours else None
    finding = partial(Finding, "cescon", "set_trend", data=f"simulated, {study.physiology}")

    def report(figures: SetFigures, label: str) -> list[Finding]:
        return [
            finding(f"sensitivity{label}", 0.50, figures.sensitivity),
            finding(f"specificity{label}", 0.66, figures.specificity),
            finding(f"accuracy{label}", 0.55, figures.accuracy),
            finding(f"lead, days{label}", 2.52, figures.lead_days),
            finding(f"share of hits that came before any loss{label}", None, figures.alarms_before_loss),
        ]

    as_shipped = summarise_sets([each for trace in failing for each in set_trend.judge(shipped, trace)])
    return [
        *report(as_shipped, ", as shipped"),
        *report(validate(EARLY), ", tuned to warn early"),
        *report(ours, ""),
        finding("hours above 180 mg/dL a set", 82.7, ours.high_hours),
        finding("hours above 180 mg/dL a set, up to the alarm", 58.8, ours.high_hours_with_alarm),
        finding("share of those hours saved", 0.29, saved),
        finding("sensitivity, calibrated to the published specificity", 0.50, stricter.sensitivity),
        finding("specificity, calibrated to the published specificity", 0.66, stricter.specificity),
        finding("share of sets that failed", 12 / 18, ours.failed_sets / ours.sets),
        finding("days from the first lost insulin to the replacement", None, ours.loss_lasted_days),
    ]


def run(seed: int, quick: bool, cohorts: Sequence[str], bundle: Bundle) -> list[Finding]:
    study = replace(STUDY, seed=seed, people=QUICK_PEOPLE if quick else STUDY.people)
    return [
        found
        for cohort in cohorts
        for found in marked(cohort, _findings(bundle.sections["set_trend"], with_people_of(cohort, study)))
    ]
