"""The Trondheim thesis: personal and global charts on a few people, five faults, and naming."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, product

import numpy as np

from pumpwatch.detectors.pca_spe import MAX_LENGTH, OUT_NAMED_FAULT
from pumpwatch.detectors.report import OUT_ALARM
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.detectors.pca_spe import stage
from pumpwatch_codegen.linking.stage import Stage
from pumpwatch_codegen.section import Section
from pumpwatch_host.detection import FAULT_BITS
from pumpwatch_host.detectors.pca_spe.charts import Chart, high_chart, low_chart, shape_chart
from pumpwatch_host.detectors.pca_spe.training import (
    FIT_DAYS,
    Settings,
    fit,
    learn_charts,
    learn_names,
    with_names_of,
)
from pumpwatch_host.engine import run_stage
from pumpwatch_host.evaluation.protocols import RESPONSIVE, SELECTED, Finding
from pumpwatch_host.evaluation.protocols.cohorts import marked, with_people_of
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate_person
from pumpwatch_host.simulation.cohort import PATIENT_GROUPS, base_patients
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN, Fault, Trace, true_runs
from pumpwatch_host.workers import map_in_order

Outcomes = dict[str, list[float]]

DETECTORS = ("pca_spe",)
# One run has 30 faults of a kind, so the whole experiment is repeated with fresh days.
REPEATS = 5
# Our charts were chosen on these, so they are never tested.
TUNING_ADULTS = PATIENT_GROUPS["adult"][3:]
# Responsive people are new in each run. As in the thesis, seven more train the global model.
RESPONSIVE_TESTED = 6
TEST_DAYS = 10
NAMED_WINDOWS = 3
MGDL_PER_MMOL = 18
LOW_MGDL = 70
FIRST_TEST_ROW = FIT_DAYS * ROWS_PER_DAY
# The thesis starts each faulty day afresh. Here each has a stretch of days to itself, in which to wear off.
DAYS_A_FAULT = 4
# The thesis's day starts at 06:00 on the simulator's clock.
PLANS = {
    "amplitude_loss": FaultPlan("amplitude_loss", start_hours=(7, 7), duration_min=(1380, 1380)),
    "compression": FaultPlan("compression"),
    "infusion": FaultPlan("infusion", start_hours=(18, 18), duration_min=(720, 720)),
    "jump": FaultPlan("jump"),
    "spike": FaultPlan("spike"),
}
DECLINE_DAYS = 5
DECLINE = FaultPlan("amplitude_loss", at_hours=0, duration_min=(7195, 7195), size=(1, 1))
STUDY = Cohort(
    "padova",
    therapy="open",
    sensor="simglucose",
    meals="thesis",
    sensitivity_variation=0,
    absorption_variation=0,
    corrections=False,
    rescue_carbs=False,
    set_wear_days=0,
    dropouts_per_day=0,
)
NAMED = ("amplitude_loss", "compression", "infusion", "jump")


@dataclass(frozen=True)
class Design:
    personal: tuple[Chart, ...]
    shared: tuple[Chart, ...]


DESIGNS = {
    "thesis's charts": Design(
        (Chart("spe", "m1", 8, 1, 0.9), Chart("spe", "m1", 10, 1, 0.9), Chart("slope", "m2", 10, 1, 1.0)),
        (
            Chart("spe", "m2", 5, 1, 0.7),
            Chart("spe", "chi2", 3, 1, 0.97, 0.99),
            Chart("spe", "chi2", 5, 1, 0.97, 0.99),
        ),
    ),
    # Chosen on adults 4 to 10 and on responsive people, with other seeds.
    "our charts": Design(
        (
            shape_chart(4, 3, 0.99, 1.3),
            shape_chart(5, 3, 1, 4),
            low_chart(24, 1, 1.2, 40.2),
            high_chart(3, 0.99, 1.45),
        ),
        (
            shape_chart(4, 3, 0.99, 3),
            shape_chart(5, 3, 1, 5),
            low_chart(24, 0.99, 1.2, 42),
            high_chart(6, 0.99, 2),
        ),
    ),
}
# The thesis raised its fault limits by hand, within 0.9 to 1, until false positives were rare.
STRICTEST = Design(tuple(replace(chart, fault_limit=1) for chart in DESIGNS["thesis's charts"].personal), ())
COLUMNS = {
    "personal": 0,
    "personal without sensor noise": 0,
    "global from 45 days": 1,
    "global from 15 days": 2,
}
PUBLISHED: Mapping[str, tuple[float | None, ...]] = {
    "false windows a day": (0.23, 0.2, 0.5),
    "false windows a day within 2 h of a true low": (None, None, None),
    "false alarms a day": (None, None, None),
    "amplitude_loss detected": (1.0, 1.0, 1.0),
    "amplitude_loss reading at detection, mmol/L": (4.33, 2.91, 2.88),
    "compression detected": (0.97, 0.5, 0.47),
    "compression delay, min": (21.7, 39.0, 25.7),
    "infusion detected": (1.0, 1.0, 1.0),
    "infusion delay, min": (200.0, 192.7, 190.7),
    "infusion reading at detection, mmol/L": (14.89, 14.45, 14.03),
    "infusion reading after 200 min, mmol/L": (None, None, None),
    "jump detected": (0.83, 0.73, 0.71),
    "spike detected": (0.07, 0.03, 0.07),
    "slow decline detected": (1.0, 1.0, 1.0),
    "slow decline, reading at detection, mmol/L": (5.48, 4.39, 4.2),
    "amplitude_loss named right": (0.45, 0.98, None),
    "compression named right": (0.93, 0.39, None),
    "infusion named right": (0.67, 0.83, None),
    "jump named right": (0.68, 0.6, None),
    "jump named compression": (None, None, None),
}
"""In each of `COLUMNS`, the mean over the thesis's tables for its adults."""


@dataclass(frozen=True, eq=False)
class Person:
    normal: Trace
    """`FIT_DAYS` for training, then the days on which false positives are counted."""
    faulty: dict[str, Trace]
    """The same days with one kind of fault, after the training days."""
    declining: Trace
    """Five days without meals, over which the signal fades."""


Split = tuple[list[Person], list[Person]]
"""Those from whom a global model learns, and those on whom it is tested."""


def draw_person(cohort: Cohort, index: int) -> Person:
    faulty = {
        name: simulate_person(
            replace(cohort, faults=(replace(plan, every_days=DAYS_A_FAULT, first_day=FIT_DAYS),)), index
        )
        for name, plan in PLANS.items()
    }
    fasting = replace(cohort, days=DECLINE_DAYS, meals="none", faults=(DECLINE,))
    return Person(simulate_person(cohort, index), faulty, simulate_person(fasting, index))


def spans_to_detect(fault: Fault, trace: Trace, normal: Trace) -> list[slice]:
    """A fault counts once, but a jumping signal once for each stretch at the offset."""
    if fault.name != "jump":
        return [slice(fault.start, fault.stop)]
    # Nothing reacts to the sensor in this scenario, so the two traces differ only by the fault.
    is_offset = (trace.glucose_mgdl != normal.glucose_mgdl)[fault.start : fault.stop]
    return [slice(start, stop) for start, stop in fault.start + true_runs(is_offset)]


def observe_false_positives(charts: Stage, person: Person, outcomes: Outcomes) -> None:
    reports = run_stage(charts, person.normal, is_detector=True)[FIRST_TEST_ROW:]
    days = len(reports) / ROWS_PER_DAY
    outcomes["false windows a day"].append(np.count_nonzero(reports[:, OUT_NAMED_FAULT]) / days)
    is_low = person.normal.truth["true_glucose_mgdl"] < LOW_MGDL
    lately_low = np.convolve(is_low, np.ones(MAX_LENGTH))[FIRST_TEST_ROW : len(is_low)] > 0
    explained = np.count_nonzero(reports[lately_low, OUT_NAMED_FAULT])
    outcomes["false windows a day within 2 h of a true low"].append(explained / days)
    outcomes["false alarms a day"].append(np.count_nonzero(reports[:, OUT_ALARM]) / days)


def observe(section: Section, person: Person, outcomes: Outcomes, scores_names: bool = True) -> None:
    """Add one person's results to `outcomes`."""
    charts = stage(section)
    observe_false_positives(charts, person, outcomes)
    is_flagged = run_stage(charts, person.declining, is_detector=True)[:, OUT_NAMED_FAULT] > 0
    outcomes["slow decline, reading at detection, mmol/L"] += list(
        person.declining.glucose_mgdl[is_flagged][:1] / MGDL_PER_MMOL
    )
    outcomes["slow decline detected"].append(bool(is_flagged.any()))
    for name, trace in person.faulty.items():
        votes = run_stage(charts, trace, is_detector=True)[:, OUT_NAMED_FAULT]
        for fault in trace.faults:
            spans = spans_to_detect(fault, trace, person.normal)
            outcomes[f"{name} detected"] += [bool(votes[span].any()) for span in spans]
            flagged = fault.start + np.flatnonzero(votes[fault.start : fault.stop])
            if len(flagged):
                outcomes[f"{name} delay, min"].append((flagged[0] - fault.start + 1) * STEP_MIN)
                reading_mmol = trace.glucose_mgdl[flagged[0]] / MGDL_PER_MMOL
                outcomes[f"{name} reading at detection, mmol/L"].append(reading_mmol)
            if name == "infusion":
                reading_mmol = trace.glucose_mgdl[fault.start + 200 // STEP_MIN - 1] / MGDL_PER_MMOL
                outcomes["infusion reading after 200 min, mmol/L"].append(reading_mmol)
            if scores_names and len(flagged) >= NAMED_WINDOWS:
                first_votes = votes[flagged[:NAMED_WINDOWS]]
                outcomes[f"{name} named right"] += list(first_votes == FAULT_BITS[name])
                outcomes[f"{name} named compression"] += list(first_votes == FAULT_BITS["compression"])


def named(section: Section, people: Sequence[Person]) -> Section:
    return learn_names(section, [person.faulty[name] for person in people for name in NAMED], NAMED_WINDOWS)


def personal_charts(design: Design, person: Person) -> Section:
    return learn_charts(Settings(design.personal), [person.normal.rows(0, FIRST_TEST_ROW)])


def global_charts(design: Design, people: Sequence[Person], days: int) -> Section:
    """Learn from `days` in all, divided as evenly as possible among the people."""
    shares = [len(part) for part in np.array_split(range(days), len(people))]
    traces = [
        person.normal.rows(0, share * ROWS_PER_DAY) for person, share in zip(people, shares, strict=True)
    ]
    return learn_charts(Settings(design.shared), traces)


def personal_experiment(design: Design, tested: Sequence[Person]) -> Outcomes:
    """Fault names are learned from the first person, who is therefore not scored on naming."""
    outcomes: Outcomes = defaultdict(list)
    with_names = named(personal_charts(design, tested[0]), tested[:1])
    observe(with_names, tested[0], outcomes, scores_names=False)
    for person in tested[1:]:
        observe(with_names_of(personal_charts(design, person), with_names), person, outcomes)
    return outcomes


def global_experiment(design: Design, splits: Sequence[Split], days: int) -> Outcomes:
    outcomes: Outcomes = defaultdict(list)
    for others, tested in splits:
        section = named(global_charts(design, others, days), others)
        for person in tested:
            observe(section, person, outcomes)
    return outcomes


def shipped_experiment(shipped: Section, tested: Sequence[Person]) -> Outcomes:
    outcomes: Outcomes = defaultdict(list)
    for person in tested:
        observe(fit(shipped, person.normal.rows(0, FIRST_TEST_ROW), 0), person, outcomes)
    return outcomes


def repeat(shipped: Section, cohort: str, faults: int, seed: int) -> dict[tuple[str, str], Outcomes]:
    """One run of everything, by design and model."""
    study = with_people_of(cohort, replace(STUDY, days=FIT_DAYS + faults * DAYS_A_FAULT, seed=seed))
    if cohort == RESPONSIVE:
        is_tested = [True] * RESPONSIVE_TESTED + [False] * len(TUNING_ADULTS)
    else:
        is_tested = [name not in TUNING_ADULTS for name in base_patients(study)]
    people = [draw_person(study, index) for index in range(len(is_tested))]
    tested = list(compress(people, is_tested))
    noiseless = [
        draw_person(replace(study, sensor="ideal"), index) for index in np.flatnonzero(is_tested).tolist()
    ]
    if cohort == SELECTED:
        # Too few are left over to train a global model, so each is tested on a model of all the others.
        splits = [([other for other in people if other is not person], [person]) for person in tested]
    else:
        splits = [([person for person in people if person not in tested], tested)]
    results = {("as shipped", "personal"): shipped_experiment(shipped, tested)}
    for label, design in DESIGNS.items():
        results[label, "personal"] = personal_experiment(design, tested)
        # The thesis does not state its noise. This shows how much of a shortfall ours causes.
        results[label, "personal without sensor noise"] = personal_experiment(design, noiseless)
        for days in (45, 15):
            results[label, f"global from {days} days"] = global_experiment(design, splits, days)
    results["thesis's charts with fault limits of 1", "personal"] = personal_experiment(STRICTEST, tested)
    return results


def _findings(shipped: Section, cohort: str, seed: int, quick: bool) -> list[Finding]:
    repeats, faults = (1, 2) if quick else (REPEATS, TEST_DAYS)
    seeds = [(seed * REPEATS + number) % 2**64 for number in range(repeats)]
    runs = map_in_order(partial(repeat, shipped, cohort, faults), seeds, "repeats")
    findings = []
    for (label, model), (measure, published) in product(runs[0], PUBLISHED.items()):
        values = [value for each in runs for value in each[label, model][measure]]
        ours = round(float(np.mean(values)), 3) if values else None
        described = f"{label}, {model}: {measure}"
        findings.append(Finding("trondheim", "pca_spe", described, published[COLUMNS[model]], ours))
    return findings


def run(seed: int, quick: bool, cohorts: Sequence[str], bundle: Bundle) -> list[Finding]:
    shipped = bundle.sections["pca_spe"]
    return [found for cohort in cohorts for found in marked(cohort, _findings(shipped, cohort, seed, quick))]
