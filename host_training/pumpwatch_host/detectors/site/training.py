"""Meneghetti's procedure, for any of the three scores: backward feature selection, then a threshold."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from typing import Annotated, Any

import numpy as np

from pumpwatch.detectors.report import OUT_ALARM, OUT_SCORE
from pumpwatch.features.site_features import FEATURE_MAX_Q8, FEATURES, OUT_FALL_Q6
from pumpwatch.inputs.sample import GLUCOSE_MAX_MGDL
from pumpwatch_codegen.detectors import detector_module, site_features
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.section import Ints, Section
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.alarm_budget import INFUSION_ALARMS_A_DAY, Dial, hold_to_budget
from pumpwatch_host.detectors.site.features import (
    is_judged,
    judged_points,
    learn_tables,
    run_features,
    with_arrays,
    with_predictor,
)
from pumpwatch_host.engine import Words, run_stage
from pumpwatch_host.scoring.events import summarise
from pumpwatch_host.scoring.replacements import Timeline, failures, tally_replacements
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.settings import (
    list_of,
    number,
    one_of,
    whole,
)
from pumpwatch_host.simulation import Cohort, simulate
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN, Trace
from pumpwatch_host.workers import map_in_order, progress

FIT_DAYS = 7
HISTORY_ROWS = 28 * ROWS_PER_DAY
PREFILL_POINTS = 1024
TEST_FOLDS = 4
SELECTION_STRIDE = 2
# One threshold's J rests on a few failures, so selection averages the best few.
AVERAGED_COSTS = 5

CREDITED_MIN = 360
EXTENDED_WEAR = Cohort(
    people=160, days=28, therapy="mixed", set_wear_days=7, set_failure_share=0.3, replace_failed_sets=True
)


@dataclass(frozen=True)
class SiteSettings:
    """Detectors with the same `cohort` and `armax_order` share one feature stage on the board."""

    cohort: Cohort = EXTENDED_WEAR
    armax_order: Annotated[int, whole(1, site_features.ORDER_MAX)] = 2
    features: Annotated[tuple[str, ...], list_of(one_of("all", *site_features.FEATURE_NAMES), "names")] = ()
    """Names such as `glucose_3h`, or `all`. Empty leaves the choice to backward selection."""
    most_features: Annotated[int, whole(1, FEATURES)] = 8
    """Selection keeps no more than this."""
    above_mgdl: Annotated[int, whole(0, GLUCOSE_MAX_MGDL - 1)] = 250
    """Lower glucose is not scored."""
    most_fall_mgdl: Annotated[int, whole(0, GLUCOSE_MAX_MGDL)] = 10
    """A reading further than this below the last hour's mean is not scored."""
    quiet_min: Annotated[int, whole(0, 7 * 1440)] = 360
    """An episode ends after this long below the threshold."""
    reminder_min: Annotated[int, whole(0, 7 * 1440)] = 0
    """An episode that goes on alarms again after this long; 0 for never."""
    alarms_a_day: Annotated[float, number(0, 24)] = INFUSION_ALARMS_A_DAY
    """The threshold is raised if real records ring more often than this. 0 leaves it."""


@dataclass(frozen=True)
class Method:
    name: str
    learn: Callable[[Section, Words, int], Section]
    """Adds the arrays for the section's columns, from points in order of time and a seed."""
    score: Callable[[Section, Words], Ints]
    """The anomaly score of stored points, before the device has seen any of the person's."""

    def run(self, section: Section, trace: Trace) -> Words:
        return run_stage(detector_module(self.name).stage(section), trace, is_detector=True)


@dataclass(frozen=True, eq=False)
class Study:
    training: list[Trace]
    held_out: list[Trace]
    tables: Section
    history: Words
    """A random sample of the training people's feature points, including those in faults."""


@lru_cache(maxsize=1)
def prepare_study(cohort: Cohort, order: int, seed: int) -> Study:
    traces = simulate(replace(cohort, seed=(cohort.seed + seed) % 2**64))
    training, held_out = ([traces[at] for at in part] for part in person_folds(traces, TEST_FOLDS, seed)[0])
    if len({trace.group for trace in training if failures(trace)}) < 2 or cohort.days < 3:
        raise PumpwatchError(
            "the site detectors need 3 days or more, and failed sets in at least two training people. "
            "Add people or days to the cohort, or raise its set_failure_share."
        )
    tables = learn_tables(training, order)
    points = np.concatenate([judged_points(run_features(tables, trace)) for trace in training])
    return Study(training, held_out, tables, np.random.default_rng(seed).choice(points, HISTORY_ROWS))


def select_backward(cost: Callable[[list[int]], float], count: int, most: int) -> tuple[list[int], list[int]]:
    """Drop one feature at a time, always the one whose removal gives the lowest cost.

    Returns the set of at most `most` features that had the lowest cost, and all features ranked from the
    last dropped to the first.
    """
    kept = list(range(count))
    path = [(cost(kept), kept)]
    dropped = []
    for _ in progress(range(count - 1), "selecting features"):
        least, drop = min((cost([other for other in kept if other != each]), each) for each in kept)
        kept = [other for other in kept if other != drop]
        dropped.append(drop)
        path.append((least, kept))
    _, best = min((step for step in reversed(path) if len(step[1]) <= most), key=lambda step: step[0])
    return best, kept + dropped[::-1]


def timers(section: Section) -> tuple[int, int]:
    return section.integer("quiet_ticks"), section.integer("reminder_ticks")


def selection_cost(method: Method, section: Section, study: Study, seed: int) -> Callable[[list[int]], float]:
    points, kept = [], []
    for trace in study.training:
        outputs = run_features(section, trace)
        is_scored = is_judged(outputs) & (trace.glucose_mgdl > section.integer("above_mgdl"))
        is_scored &= outputs[:, OUT_FALL_Q6] <= 64 * section.integer("most_fall_mgdl")
        kept.append(is_scored & (np.arange(len(trace)) % SELECTION_STRIDE == 0))
        points.append(outputs[kept[-1], :FEATURES])
    timeline, scored = Timeline.of(study.training).only(np.concatenate(kept)), np.concatenate(points)
    if len(scored) == 0:
        raise PumpwatchError(f"{method.name}: no training reading would be scored. Lower above_mgdl.")

    def cost(columns: list[int]) -> float:
        candidate = method.learn(with_arrays(section, columns=np.array(columns)), study.history, seed)
        costs = timeline.sweep(method.score(candidate, scored), *timers(section)).costs()
        return float(np.sort(costs)[:AVERAGED_COSTS].mean())

    return cost


def median_threshold(method: Method, section: Section, traces: Sequence[Trace]) -> int:
    """The median of the best thresholds with one person left out at a time."""
    scores = map_in_order(partial(device_scores, method, section), traces, "scoring")
    sweep = Timeline.of(traces).sweep(np.concatenate(scores), *timers(section))
    return int(np.median([sweep.threshold_without(person) for person in range(len(sweep.days))]))


def device_scores(method: Method, section: Section, trace: Trace) -> Words:
    return method.run(section, trace)[:, OUT_SCORE].copy()


def measure(method: Method, section: Section, traces: Sequence[Trace]) -> dict[str, Any]:
    return asdict(
        summarise(
            tally_replacements(trace, np.flatnonzero(method.run(section, trace)[:, OUT_ALARM]))
            for trace in traces
        )
    )


def without_entries(trace: Trace) -> Trace:
    return replace(trace, carbs_g=np.zeros(len(trace)), set_change=np.zeros(len(trace), bool))


def train_site(
    method: Method, settings: SiteSettings, context: TrainingContext, **own_settings: int
) -> Section:
    seed = context.seed
    study = prepare_study(settings.cohort, settings.armax_order, seed)
    section = with_arrays(study.tables, prefill_q8=study.history[:PREFILL_POINTS].astype(np.int16))
    section = section.with_settings(
        threshold=0,
        above_mgdl=settings.above_mgdl,
        most_fall_mgdl=settings.most_fall_mgdl,
        quiet_ticks=settings.quiet_min // STEP_MIN,
        # The paper credits only a failure's last hours, so features and threshold are chosen with reminders.
        reminder_ticks=(settings.reminder_min or CREDITED_MIN) // STEP_MIN,
        **own_settings,
    )
    names = site_features.FEATURE_NAMES
    figures: dict[str, Any] = {"data": "simulated extended wear, people held out"}
    if settings.features:
        columns = [at for at, name in enumerate(names) if {name, "all"} & set(settings.features)]
    else:
        cost = selection_cost(method, section, study, seed)
        columns, ranking = select_backward(cost, FEATURES, settings.most_features)
        figures["features_by_importance"] = [names[at] for at in ranking]
    section = method.learn(with_arrays(section, columns=np.array(columns)), study.history, seed)
    section = section.with_settings(threshold=median_threshold(method, section, study.training))
    section = section.with_settings(reminder_ticks=settings.reminder_min // STEP_MIN)
    dial = Dial.of(method.name, section, reminder_ticks=section.integer("reminder_ticks"))
    section = hold_to_budget(dial, context.records, settings.alarms_a_day)
    bare = [without_entries(trace) for trace in study.held_out]
    figures |= {
        "features": [names[at] for at in columns],
        "set_replacements": measure(method, section, study.held_out),
        "without_meal_entries_or_set_changes": measure(method, section, bare),
    }
    return replace(section, figures={**figures, **section.figures})


def personal_points(section: Section, trace: Trace) -> tuple[Section, Words]:
    """Return `section` with the person's own predictor, and the points to learn from.

    The points are the person's last 28 days, padded to 56 days with the population's. One person's record
    may hold no failure at all, and trees and bins cannot rank a point beyond all that they were trained on.
    """
    prefill = section.integers("prefill_q8", (None, FEATURES), -FEATURE_MAX_Q8, FEATURE_MAX_Q8)
    usable_days = len(judged_points(run_features(section, trace))) / ROWS_PER_DAY
    if usable_days < FIT_DAYS / 2:
        raise PumpwatchError(
            f"after the first day, the record has {usable_days:.1f} days with both readings and basal "
            f"insulin, and the site detectors need a record of {FIT_DAYS} days. Give a longer or fuller one."
        )
    section = with_predictor(section, [trace])
    own = judged_points(run_features(section, trace))[-HISTORY_ROWS:]
    filling = np.resize(prefill, (2 * HISTORY_ROWS - len(own), FEATURES))
    return section, np.concatenate([filling, own]).astype(np.int32)


def fit_site(method: Method, section: Section, trace: Trace, seed: int) -> Section:
    """The features and the threshold stay the population's, since choosing them takes labelled failures."""
    section, points = personal_points(section, trace)
    return replace(method.learn(section, points, seed), figures={})
