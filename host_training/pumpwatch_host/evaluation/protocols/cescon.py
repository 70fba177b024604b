"""Cescon et al. 2016 on a simulated extended-wear study: calibrate on four people, validate on the others."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from pumpwatch_host.detectors.set_trend import training as set_trend
from pumpwatch_host.evaluation.protocols import Finding
from pumpwatch_host.evaluation.protocols.selection import marked, with_patients_of
from pumpwatch_host.scoring.set_wear import SetFigures, summarise_sets
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.simulation import Cohort, simulate
from pumpwatch_host.workers import progress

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
# Each fifth of the base patients calibrates in turn.
ROTATIONS = 5
QUICK_PEOPLE = 20


def _findings(study: Cohort) -> list[Finding]:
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
    finding = partial(Finding, "cescon", "set_trend", data="simulated, padova")
    return [
        finding("sensitivity", 0.50, ours.sensitivity),
        finding("specificity", 0.66, ours.specificity),
        finding("accuracy", 0.55, ours.accuracy),
        finding("lead, days", 2.52, ours.lead_days),
        finding("hours above 180 mg/dL a set", 82.7, ours.high_hours),
        finding("hours above 180 mg/dL a set, up to the alarm", 58.8, ours.high_hours_with_alarm),
        finding("share of those hours saved", 0.29, saved),
        finding("sensitivity, calibrated to the published specificity", 0.50, stricter.sensitivity),
        finding("specificity, calibrated to the published specificity", 0.66, stricter.specificity),
        finding("share of sets that failed", 12 / 18, ours.failed_sets / ours.sets),
        finding("days from the first lost insulin to the replacement", None, ours.loss_lasted_days),
        finding("share of hits that came before any loss", None, ours.alarms_before_loss),
    ]


def run(seed: int, quick: bool, cohorts: Sequence[str]) -> list[Finding]:
    study = replace(STUDY, seed=seed, people=QUICK_PEOPLE if quick else STUDY.people)
    return [
        found for cohort in cohorts for found in marked(cohort, _findings(with_patients_of(cohort, study)))
    ]
