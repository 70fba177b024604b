"""Zheng's detector: identify the person, grow a forest on announced meals, and set two thresholds."""

import logging
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any

import numpy as np

from pumpwatch.codes import JUDGING
from pumpwatch.detectors import meal_eif as device
from pumpwatch.detectors.report import OUT_ALARM, OUT_SCORE, OUT_STATUS
from pumpwatch_codegen.detectors import meal_eif as codegen
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.section import Ints, Section, malformed
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.alarm_budget import (
    HELD_OUT_WITH_FAULTS,
    alarm_rate,
    halve_by_person,
    noting_records,
    rate_figures,
    usable_records,
    with_faults,
)
from pumpwatch_host.detectors.isolation import average_path_length
from pumpwatch_host.detectors.meal_eif.extended_forest import PATH_ONE, grow_forest
from pumpwatch_host.detectors.meal_eif.mvp_model import MMOL_PER_G, Mvp, identify
from pumpwatch_host.engine import MU_PER_U, run_stage
from pumpwatch_host.scoring.events import summarise, tally
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.settings import (
    from_table,
    number,
    validate,
    validate_field,
    whole,
)
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN, Trace
from pumpwatch_host.workers import map_in_order

FIT_DAYS = 5
LEAST_JUDGED_DAYS = 3
LONGEST_IDENTIFIED_DAYS = 14
REFERENCE_U_A_DAY = 50
PAPER_ETA_LOW = 0.95
TEST_FOLDS = 3
MISSED_MEALS = FaultPlan("meal", every_days=2)
FEATURE_WORDS = slice(device.OUT_GLUCOSE_MMOL_Q8, device.OUT_DIOB_Q8 + 1)


@dataclass(frozen=True)
class Method:
    """What a population version and the personal versions made from it have in common."""

    trees: Annotated[int, whole(1, 1000)] = 24
    points_a_tree: Annotated[int, whole(8, 256)] = 256
    extension_level: Annotated[int, whole(0, 2)] = 2
    """From 0, the standard isolation forest, to 2."""
    alpha: Annotated[float, number(1, 40)] = 15.0
    """Also the paper's beta."""
    gamma: Annotated[float, number(0.1, 50)] = 5.0
    """Per mmol/L/min."""
    omega: Annotated[float, number(2e-4, 0.5)] = 0.1
    """Per mmol of carbs on board."""
    upsilon: Annotated[float, number(1e-5, 0.01)] = 3e-4
    """Per mU of insulin on board."""
    eta_low: Annotated[float, number(0, 2)] = 0.999
    eta_high: float = 1.0
    slope_min: Annotated[int, whole(STEP_MIN, codegen.MAX_RISE_TICKS * STEP_MIN)] = 20
    """The span of the difference. 10 is the paper's central difference."""
    rising_only: bool = True
    """No risk unless glucose rises: the forest isolates falls and lows too."""
    scales_insulin: bool = True
    """Counts insulin on board as if the person used 50 U a day."""
    alarms_a_day: Annotated[float, number(0, 24)] = 0.5
    """On real records, the thresholds are moved to give this rate. 0 leaves them."""
    quiet_min: Annotated[int, whole(STEP_MIN, 1440)] = 60
    """An episode ends after this long without a detection."""

    def __post_init__(self) -> None:
        validate(self, "meal_eif")
        validate_field(self, "meal_eif", "eta_high", number(self.eta_low, 2))


@dataclass(frozen=True)
class Settings(Method):
    cohort: Cohort = Cohort(people=48, days=14, therapy="mixed")  # noqa: RUF009
    """A third of these people are held out, and miss meals."""


def method_of(settings: Method) -> Method:
    return Method(**{key: getattr(settings, key) for key in asdict(Method())})


def threshold_at(scores: Ints, eta: float) -> int:
    """The paper's equation 3: a quantile of the scores, or for eta above 1, between their top and 1."""
    if eta <= 1:
        return int(np.quantile(scores, eta))
    return int(device.SCORE_ONE - (2 - eta) * (device.SCORE_ONE - scores.max()))


def learn(method: Method, body: Mvp, traces: Sequence[Trace], seed: int) -> Section:
    """The forest and the paper's thresholds, from the device's own features on `traces`."""
    section = _without_forest(method, body)
    points = _judged(section, traces)[:, FEATURE_WORDS]
    if len(points) < LEAST_JUDGED_DAYS * ROWS_PER_DAY:
        raise PumpwatchError(
            f"meal_eif finds {len(points) / ROWS_PER_DAY:.1f} days with both readings and basal insulin. "
            f"Give a pump record of {FIT_DAYS} days or more."
        )
    rng = np.random.default_rng(seed)
    nodes = grow_forest(points, method.trees, method.points_a_tree, method.extension_level, rng)
    section = replace(section, arrays={**section.arrays, "oblique_nodes": nodes})
    scores = _judged(section, traces)[:, OUT_SCORE]
    return section.with_settings(
        low_threshold=threshold_at(scores, method.eta_low),
        high_threshold=threshold_at(scores, method.eta_high),
    )


def move_to_budget(section: Section, traces: Sequence[Trace], alarms_a_day: float) -> Section:
    """Lower or raise the low threshold to the lowest value within the alarm budget.

    It never goes below the paper's quantile, and the high threshold is never lowered.
    """
    if alarms_a_day == 0 or not traces:
        return section
    scores = _judged(section, traces)[:, OUT_SCORE]
    low, high = section.integer("low_threshold"), section.integer("high_threshold")

    def moved(level: int) -> Section:
        raised = min(high + max(level - low, 0), device.SCORE_ONE)
        return section.with_settings(low_threshold=level, high_threshold=raised)

    levels = range(threshold_at(scores, PAPER_ETA_LOW), device.SCORE_ONE)
    steps = bisect_left(
        levels, True, key=lambda level: alarm_rate(codegen.stage(moved(level)), traces) <= alarms_a_day
    )
    return moved(levels.start + steps)


def train(settings: Settings, context: TrainingContext) -> Section:
    cohort = replace(settings.cohort, seed=(settings.cohort.seed + context.seed) % 2**64, faults=())
    people = simulate(cohort)
    used, held_out = person_folds(people, TEST_FOLDS, context.seed)[0]
    training = [people[at] for at in used]
    bodies = map_in_order(identify, [trace.rows(0, FIT_DAYS * ROWS_PER_DAY) for trace in training], "MVP")
    forest = learn(settings, Mvp(*np.median(bodies, axis=0).tolist()), training, context.seed)
    given = context.records if settings.alarms_a_day else ()
    records = usable_records("meal_eif", codegen.stage(forest), given)
    section = move_to_budget(forest, records, settings.alarms_a_day)

    plans = settings.cohort.faults or (MISSED_MEALS,)
    faulty = simulate(replace(cohort, faults=plans))
    figures = rate_figures(
        codegen.stage(section), [people[at] for at in held_out], "simulated, people held out"
    )
    figures["meal"] = _meal_figures(section, [faulty[at] for at in held_out])
    half, other_half = halve_by_person(records, context.seed)
    if other_half:
        tested = move_to_budget(forest, half, settings.alarms_a_day)
        figures["records"] = rate_figures(codegen.stage(tested), other_half, HELD_OUT_WITH_FAULTS)
        figures["records"]["meal"] = _meal_figures(tested, with_faults(other_half, plans, context.seed))
    return noting_records(replace(section, figures=figures), records)


def fit(section: Section, trace: Trace, seed: int) -> Section:
    """A personal version, by the method with which `section` was trained."""
    try:
        method = from_table(Method, section.settings.get("method"), "method")
    except PumpwatchError as error:
        raise malformed(f"meal_eif's method cannot be read ({error})") from error
    if np.isfinite(trace.glucose_mgdl).sum() < LEAST_JUDGED_DAYS * ROWS_PER_DAY or trace.days < FIT_DAYS:
        raise PumpwatchError(
            f"meal_eif needs {FIT_DAYS} days, {LEAST_JUDGED_DAYS} of them with readings, and the record has "
            f"{trace.days:.1f}. Give a longer one."
        )
    if not (trace.carbs_g > 0).any():
        logging.getLogger("pumpwatch").warning(
            "meal_eif: the record has no carbs, so only insulin can explain a rise. Its usual meals will "
            "count as normal."
        )
    body = identify(trace.rows(-LONGEST_IDENTIFIED_DAYS * ROWS_PER_DAY))
    personal = move_to_budget(learn(method, body, [trace], seed), [trace], method.alarms_a_day)
    figures = rate_figures(codegen.stage(personal), [trace], "the record that it was fitted to")
    return replace(personal, figures=figures)


def _without_forest(method: Method, body: Mvp) -> Section:
    """A section that the device can run for its features: the forest is one leaf, and nothing is a risk."""
    rise_ticks = method.slope_min // STEP_MIN
    rises_mgdl = np.arange(-device.RISE_MAX_MGDL, device.RISE_MAX_MGDL + 1)
    slopes = rises_mgdl / device.MGDL_PER_MMOL / (rise_ticks * STEP_MIN)
    growth_q8 = np.minimum(np.rint(256 * method.alpha * np.exp(method.gamma * slopes)), device.FEATURE_MAX_Q8)
    halving_cg = device.CG_PER_G / (method.omega * body.carb_share * MMOL_PER_G)
    halving_ticks = ROWS_PER_DAY / (method.upsilon * REFERENCE_U_A_DAY * MU_PER_U)
    settings = {
        "method": asdict(method_of(method)),
        "mvp": body._asdict(),
        "carb_lag_min": round(body.carb_lag_min),
        "insulin_lag_min": round(body.insulin_lag_min),
        "halving_cob_cg": min(round(halving_cg), device.HALVING_MAX),
        "halving_iob_mu": 0 if method.scales_insulin else round(1 / method.upsilon),
        "halving_iob_ticks_q4": round(16 * halving_ticks) if method.scales_insulin else 0,
        "rise_ticks": rise_ticks,
        "least_rise_mgdl": 1 if method.rising_only else -device.RISE_MAX_MGDL,
        "usual_path_q12": round(4096 * float(average_path_length(method.points_a_tree))),
        "low_threshold": device.SCORE_ONE,
        "high_threshold": device.SCORE_ONE,
        "quiet_ticks": method.quiet_min // STEP_MIN,
    }
    leaf = np.array([[0, 0, 0, PATH_ONE]], np.int32)
    return Section(settings, {"growth_q8": growth_q8.astype(np.int32), "oblique_nodes": leaf})


def _judged(section: Section, traces: Sequence[Trace]) -> Ints:
    stage = codegen.stage(section)
    reports = np.vstack([run_stage(stage, trace, is_detector=True) for trace in traces]).astype(np.int64)
    return reports[reports[:, OUT_STATUS] == JUDGING]


def _meal_figures(section: Section, traces: Sequence[Trace]) -> dict[str, Any]:
    stage = codegen.stage(section)
    alarms = (np.flatnonzero(run_stage(stage, trace, is_detector=True)[:, OUT_ALARM]) for trace in traces)
    return asdict(summarise(tally(trace, rows, "meal") for trace, rows in zip(traces, alarms, strict=True)))
