"""Cescon's early warning, calibrated as in the paper: on sets that did not fail."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Annotated

import numpy as np

from pumpwatch.detectors.report import OUT_ALARM, OUT_SCORE
from pumpwatch.detectors.set_trend import AGE_POWER_MAX, LONGEST_WEAR_TICKS
from pumpwatch.kernels.segments import COEFFICIENT_MAX_Q12, ORDER_MAX
from pumpwatch_codegen.detectors import set_trend as codegen
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.alarm_budget import INFUSION_ALARMS_A_DAY, Dial, hold_to_budget
from pumpwatch_host.detectors.set_trend.ar_order import choose_order, error_variance, fit_ar, lagged_changes
from pumpwatch_host.engine import Words, run_stage
from pumpwatch_host.scoring.set_wear import WornSet, set_spans, summarise_sets, worn_sets
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.settings import (
    number,
    validate,
    whole,
)
from pumpwatch_host.simulation import Cohort, simulate
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN, Trace

TEST_FOLDS = 2
Q12 = 2**12
# Near the drift of a likelihood-ratio test for a fourfold rise in the variance, ln(4) / (1 - 1 / 4).
DRIFT_VARIANCES = 2

EXTENDED_WEAR = Cohort(
    people=160, days=23, therapy="mixed", set_wear_days=7, set_failure_share=0.5, replace_failed_sets=True
)


@dataclass(frozen=True)
class Settings:
    cohort: Cohort = EXTENDED_WEAR
    """Half of these people are simulated without failures, to calibrate. The others are tested."""
    order: Annotated[int, whole(0, ORDER_MAX)] = 0
    """The order of the autoregressive model of glucose changes. 0 chooses it by the FIT and MDL criteria."""
    prior_ticks: Annotated[int, whole(1, ROWS_PER_DAY)] = 24
    """A new segment's model starts from the population's, with the weight of this many samples."""
    change_limit: Annotated[float, number(0, 100)] = 4.0
    """The excess of squared errors that ends a segment, in error variances."""
    specificity: Annotated[float, number(0, 1)] = 0.55
    """The share of the calibration's sets that the rise limit leaves without an alarm."""
    age_power: Annotated[int, whole(0, AGE_POWER_MAX)] = 0
    """The rise is divided by this power of the set's age in days. 1 gives the paper's slope. A higher power
    warns earlier, and hardly watches an old set."""
    interval_min: Annotated[int, whole(STEP_MIN, 1440)] = 240
    check_min: Annotated[int, whole(STEP_MIN, 1440)] = 120
    """The trend and the dosing are checked for this long after a segment opens."""
    longest_wear_days: Annotated[int, whole(1, LONGEST_WEAR_TICKS // ROWS_PER_DAY)] = 8
    """After this long without a logged change, the detector assumes one."""
    quiet_min: Annotated[int, whole(0, 7 * 1440)] = 1440
    alarms_a_day: Annotated[float, number(0, 24)] = INFUSION_ALARMS_A_DAY
    """The rise limit is raised if real records ring more often than this. 0 leaves it."""

    def __post_init__(self) -> None:
        validate(self, "set_trend")


def run(section: Section, trace: Trace) -> Words:
    return run_stage(codegen.stage(section), trace, is_detector=True)


def judge(section: Section, trace: Trace) -> list[WornSet]:
    return worn_sets(trace, np.flatnonzero(run(section, trace)[:, OUT_ALARM]))


def calibrate(settings: Settings, fault_free: Sequence[Trace]) -> Section:
    """Choose the order, the error variance and the rise limit from records without failures."""
    fault_free = [trace for trace in fault_free if set_spans(trace)]
    if not fault_free:
        raise PumpwatchError(
            "set_trend needs sets that are worn to the end. Give the cohort more days than set_wear_days."
        )
    people = [lagged_changes(trace) for trace in fault_free]
    chosen, votes = choose_order(people)
    rows = np.concatenate(people)
    prior = fit_ar(rows, settings.order or chosen)
    variance = error_variance(prior, rows)
    section = Section(
        settings={
            "prior_weight": max(round(settings.prior_ticks * float(np.mean(rows[:, 0] ** 2))), 2),
            "drift_q12": round(DRIFT_VARIANCES * variance * Q12),
            "change_limit_q12": round(settings.change_limit * variance * Q12),
            "rise_limit_q4": 0,
            "age_power": settings.age_power,
            "interval_ticks": settings.interval_min // STEP_MIN,
            "check_ticks": settings.check_min // STEP_MIN,
            "wear_ticks": settings.longest_wear_days * ROWS_PER_DAY,
            "quiet_ticks": settings.quiet_min // STEP_MIN,
        },
        arrays={
            "prior_q12": np.rint(prior * Q12).clip(-COEFFICIENT_MAX_Q12, COEFFICIENT_MAX_Q12).astype(int)
        },
        figures={"order_votes": [votes[order] for order in range(1, ORDER_MAX + 1)]},
    )
    peaks = []
    for trace in fault_free:
        scores = run(section, trace)[:, OUT_SCORE]
        peaks += [scores[start:stop].max() for start, stop in set_spans(trace)]
    return section.with_settings(rise_limit_q4=int(np.quantile(peaks, settings.specificity)))


def train(settings: Settings, context: TrainingContext) -> Section:
    cohort = replace(settings.cohort, seed=(settings.cohort.seed + context.seed) % 2**64)
    fault_free = simulate(replace(cohort, set_failure_share=0.0, replace_failed_sets=False, faults=()))
    calibration, held_out = person_folds(fault_free, TEST_FOLDS, context.seed)[0]
    section = calibrate(settings, [fault_free[at] for at in calibration])
    dial = Dial.of("set_trend", section, "rise_limit_q4")
    section = hold_to_budget(dial, context.records, settings.alarms_a_day)
    failing = simulate(cohort)
    sets = [each for at in held_out for each in judge(section, failing[at])]
    figures = {"data": "simulated extended wear, people held out", "sets": asdict(summarise_sets(sets))}
    return replace(section, figures={**section.figures, **figures})
