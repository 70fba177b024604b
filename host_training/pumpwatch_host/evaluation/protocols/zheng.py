"""Zheng et al.: personal forests from 5 announced days, tested on 20 days with half or no meals announced."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch.codes import RISK_HIGH
from pumpwatch.detectors.meal_eif import LOW_RISKS_FOR_ALARM, OUT_RISKS_IN_A_ROW
from pumpwatch.detectors.report import OUT_RISK
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.detectors.meal_eif import stage
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.meal_eif.mvp_model import Mvp, identify
from pumpwatch_host.detectors.meal_eif.training import FIT_DAYS, Method, fit, learn
from pumpwatch_host.engine import run_stage
from pumpwatch_host.evaluation.protocols import Finding
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate_person
from pumpwatch_host.simulation.script import draw_person
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, STEP_MIN, Trace
from pumpwatch_host.workers import map_in_order

DETECTORS = ("meal_eif",)
# The paper has 4 people. With so few, the figures would depend on who was drawn.
PEOPLE = 24
TEST_DAYS = 20
NOISE_SHARE = 0.012
WINDOW_ROWS = 3 * ROWS_PER_HOUR
FIRST_TEST_ROW = FIT_DAYS * ROWS_PER_DAY

PAPER = Method(
    trees=100,
    points_a_tree=256,
    alpha=15,
    gamma=5,
    omega=8e-4,
    upsilon=1e-4,
    eta_low=0.95,
    eta_high=1,
    slope_min=10,
    rising_only=False,
    scales_insulin=False,
    alarms_a_day=0,
)
# The paper tunes these to its own simulator. Ours were chosen on people who are not tested.
OURS = replace(PAPER, gamma=15, omega=0.02, upsilon=1e-3, rising_only=True)
METHODS = {
    "paper's values, level 0": replace(PAPER, extension_level=0),
    "paper's values, level 1": replace(PAPER, extension_level=1),
    "paper's values, level 2": PAPER,
    "our values, level 0": replace(OURS, extension_level=0),
    "our values, level 1": replace(OURS, extension_level=1),
    "our values, level 2": OURS,
}
PUBLISHED = {
    0.5: {
        "unannounced meals detected": 0.908,
        "announced meals flagged": 0.389,
        "windows without a meal flagged": 0.062,
        "detection delay, min": 39.0,
        "risk delay, min": 30.2,
    },
    0.0: {
        "unannounced meals detected": 0.900,
        "windows without a meal flagged": 0.1147,
        "detection delay, min": 35.1,
        "risk delay, min": 26.3,
    },
}
"""By the share of meals announced, for level 2."""


@dataclass(frozen=True, eq=False)
class Subject:
    training: Trace
    body: Mvp
    tests: dict[float, Trace]
    """By the share announced. Each begins with the training days, which are not scored."""
    meal_rows: NDArray[np.int64]


def draw_subject(seed: int, test_days: int, index: int) -> Subject:
    cohort = Cohort(
        days=FIT_DAYS + test_days,
        seed=seed,
        sensor="ideal",
        meals="zheng",
        sensitivity_variation=0,
        absorption_variation=0,
        dropouts_per_day=0,
    )
    noise = np.random.default_rng([seed, index]).normal(0, NOISE_SHARE, cohort.days * ROWS_PER_DAY)
    tests = {}
    for announced in PUBLISHED:
        missed = FaultPlan("meal", share=1 - announced, first_day=FIT_DAYS)
        trace = simulate_person(replace(cohort, faults=(missed,)), index)
        tests[announced] = replace(trace, glucose_mgdl=trace.glucose_mgdl + noise * trace.glucose_mgdl[0])
    training = tests[0.0].rows(0, FIRST_TEST_ROW)
    meal_rows = np.flatnonzero(draw_person(cohort, index).script.meals.is_main)
    return Subject(training, identify(training), tests, meal_rows[meal_rows >= FIRST_TEST_ROW])


def score(trace: Trace, meal_rows: NDArray[np.int64], reports: NDArray[np.int32]) -> dict[str, float]:
    """The paper's windows: 3 hours from each meal or up to the next, and 3 hours at a time in between."""
    at_risk = reports[:, OUT_RISK] > 0
    detected = (reports[:, OUT_RISK] == RISK_HIGH) | (reports[:, OUT_RISKS_IN_A_ROW] == LOW_RISKS_FOR_ALARM)
    missed_rows = {fault.start for fault in trace.faults}
    unannounced: list[Any] = []
    announced: list[Any] = []
    empty, delays, risk_delays = [], [], []
    for start, following in zip(meal_rows, [*meal_rows[1:], len(trace)], strict=True):
        window = slice(start, min(start + WINDOW_ROWS, following))
        (unannounced if start in missed_rows else announced).append(detected[window].any())
        if start in missed_rows and detected[window].any():
            # A row holds what was eaten in the 5 minutes before it.
            delays.append((detected[window].argmax() + 1) * STEP_MIN)
            risk_delays.append((at_risk[window].argmax() + 1) * STEP_MIN)
        for free in range(window.stop, following, WINDOW_ROWS):
            empty.append(detected[free : min(free + WINDOW_ROWS, following)].any())
    hits, false_alarms = sum(unannounced), sum(announced) + sum(empty)
    figures: dict[str, list[Any]] = {
        "unannounced meals detected": unannounced,
        "announced meals flagged": announced,
        "windows without a meal flagged": empty,
        "detection delay, min": delays,
        "risk delay, min": risk_delays,
        "F1": [2 * hits / max(hits + len(unannounced) + false_alarms, 1)],
    }
    return {measure: float(np.mean(values)) for measure, values in figures.items() if values}


def learned(method: Method, seed: int, subject: Subject) -> Section:
    return learn(method, subject.body, [subject.training], seed)


def fitted(shipped: Section, seed: int, subject: Subject) -> Section:
    return fit(shipped, subject.training, seed)


def judge(section_for: Callable[[Subject], Section], subject: Subject) -> dict[float, dict[str, float]]:
    personal = stage(section_for(subject))
    return {
        announced: score(trace, subject.meal_rows, run_stage(personal, trace, is_detector=True))
        for announced, trace in subject.tests.items()
    }


def mean_over_people(
    results: Sequence[dict[float, dict[str, float]]], announced: float, measure: str
) -> float | None:
    values = [result[announced][measure] for result in results if measure in result[announced]]
    return round(float(np.mean(values)), 3) if values else None


def run(seed: int, quick: bool, cohorts: Sequence[str], bundle: Bundle) -> list[Finding]:
    people, test_days = (2, 4) if quick else (PEOPLE, TEST_DAYS)
    subjects = map_in_order(partial(draw_subject, seed, test_days), range(people), "identifying people")
    versions = {"as shipped": partial(fitted, bundle.sections["meal_eif"], seed)} | {
        label: partial(learned, replace(method, trees=20) if quick else method, seed)
        for label, method in METHODS.items()
    }
    findings = []
    for label, section_for in versions.items():
        results = map_in_order(partial(judge, section_for), subjects, label)
        is_comparable = label not in METHODS or METHODS[label].extension_level == PAPER.extension_level
        findings += [
            Finding(
                "zheng",
                "meal_eif",
                f"{label}, {announced:.0%} announced: {measure}",
                published.get(measure) if is_comparable else None,
                mean_over_people(results, announced, measure),
            )
            for announced, published in PUBLISHED.items()
            for measure in (*published, "F1")
        ]
    return findings
