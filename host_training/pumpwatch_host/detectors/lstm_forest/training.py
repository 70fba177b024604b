"""Idi's detector: an autoencoder on fault-free people, then a forest on the quantized latents of faults."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors.lstm_forest import CERTAIN
from pumpwatch.detectors.report import OUT_ALARM
from pumpwatch.features.lstm_encoder import OUT_READY, UNITS
from pumpwatch_codegen.detectors import lstm_forest as codegen
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.section import Section
from pumpwatch_codegen.tables.trees import Tree, flatten_trees
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.alarm_budget import (
    Dial,
    ScoredRecord,
    noting_records,
    usable_records,
    with_budget,
    with_faults,
)
from pumpwatch_host.detectors.lstm_forest.autoencoder import (
    EncoderSettings,
    require_tensorflow,
    train_encoder,
)
from pumpwatch_host.engine import run_stage
from pumpwatch_host.forests import forest_sums
from pumpwatch_host.scoring.events import Tally, faulty_rows, summarise, tally, threshold_by_j, without_faults
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.settings import (
    number,
    validate,
    whole,
)
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces.trace import STEP_MIN, Trace
from pumpwatch_host.workers import map_in_order, progress

log = logging.getLogger("pumpwatch")

TEST_FOLDS = 5
RECORD_FOLDS = 3
INJECTED = (
    FaultPlan("infusion", every_days=6),
    FaultPlan("infusion", "lasting", every_days=6, duration_min=(480, 480)),
    FaultPlan("infusion", "fast", every_days=12),
)
# Labelled failures are few, and the only real ones. Each of their rows counts for this many.
LABELLED_WEIGHT = 10
THRESHOLD_GRID = range(CERTAIN // 100, CERTAIN, CERTAIN // 100)


@dataclass(frozen=True)
class Settings:
    cohort: Cohort = Cohort(  # noqa: RUF009
        "padova",
        people=100,
        days=60,
        patients=("adult", "adolescent"),
        faults=(FaultPlan("infusion", every_days=7),),
    )
    """The forest learns from these people with their faults, and the autoencoder from them without."""
    encoder: EncoderSettings = EncoderSettings()  # noqa: RUF009
    trees: Annotated[int, whole(1, 1000)] = 15
    leaves: Annotated[int, whole(2, 256)] = 128
    normal_share: Annotated[float, number(0.001, 1)] = 0.3
    """The share of fault-free samples that the forest sees."""
    unseen_min: Annotated[int, whole(0, 300)] = 120
    """A fault does not show in glucose for this long, so these minutes are left out of training."""
    quiet_min: Annotated[int, whole(0, 1440)] = 180
    """An episode ends after this long below the threshold."""
    alarms_a_day: Annotated[float, number(0, 24)] = 0.08
    """The threshold is raised if real records ring more often than this. 0 leaves it. It is lower than the
    other detectors', since a few people cause most of these alarms, and new ones ring twice as often."""

    def __post_init__(self) -> None:
        validate(self, "lstm_forest")


@dataclass(frozen=True, eq=False)
class Encoded:
    trace: Trace
    latents: NDArray[np.int8]
    ready: NDArray[np.bool_]


def encode(encoder: Section, trace: Trace) -> Encoded:
    output = run_stage(codegen.encoder_stage(encoder), trace)
    return Encoded(trace, output[:, :UNITS].astype(np.int8), output[:, OUT_READY] == 1)


@dataclass(frozen=True, eq=False)
class Examples:
    """The rows of one trace that the forest learns from."""

    person: str
    latents: NDArray[np.int8]
    is_faulty: NDArray[np.bool_]
    faulty_weight: int


def draw_examples(
    settings: Settings, person: Encoded, normal_share: float, rng: np.random.Generator, faulty_weight: int = 1
) -> Examples:
    """The rows of its infusion faults, and a share of those that lie outside every fault and its recovery."""
    is_faulty = np.zeros(len(person.trace), bool)
    for fault in person.trace.faults:
        if fault.name == "infusion":
            # A short fault would otherwise teach nothing.
            unseen_rows = min(settings.unseen_min // STEP_MIN, (fault.stop - fault.start) // 2)
            is_faulty[fault.start + unseen_rows : fault.stop] = True
    is_normal = (rng.random(len(person.trace)) < normal_share) & ~faulty_rows(person.trace)
    is_used = (is_normal | is_faulty) & person.ready
    return Examples(person.trace.group, person.latents[is_used], is_faulty[is_used], faulty_weight)


def record_examples(
    settings: Settings, encoder: Section, records: Sequence[Trace], seed: int
) -> list[Examples]:
    """Each record's normal rows and labelled failures, and the stops that are injected into copies of it."""
    rng = np.random.default_rng(seed)
    labelled = [
        draw_examples(settings, person, 1, rng, LABELLED_WEIGHT)
        for person in map_in_order(partial(encode, encoder), records, "records")
    ]
    for record, examples in zip(records, labelled, strict=True):
        if any(fault.name == "infusion" for fault in record.faults) and not examples.is_faulty.any():
            log.warning(
                "lstm_forest learns nothing from the labelled failures of %s: they lie in its warm-up, or "
                "have no readings.",
                record.label,
            )
    copies = with_faults([without_faults(record) for record in records], INJECTED, seed)
    injected = map_in_order(partial(encode, encoder), copies, "injected stops")
    return labelled + [draw_examples(settings, person, 0, rng) for person in injected]


def fit_forest(
    settings: Settings, people: Sequence[Encoded], seed: int, real: Sequence[Examples] = ()
) -> Any:
    from sklearn.ensemble import RandomForestClassifier

    rng = np.random.default_rng(seed)
    examples = [*(draw_examples(settings, person, settings.normal_share, rng) for person in people), *real]
    is_faulty = np.concatenate([each.is_faulty for each in examples])
    if len(np.unique(is_faulty)) < 2:
        raise PumpwatchError(
            "lstm_forest: the cohort has no infusion faults to learn from. Add a fault plan or more days."
        )
    latents = np.concatenate([each.latents for each in examples])
    repeats = np.concatenate([np.where(each.is_faulty, each.faulty_weight, 1) for each in examples])
    forest = RandomForestClassifier(
        settings.trees,
        max_leaf_nodes=settings.leaves,
        max_features=0.5,
        min_samples_leaf=5,
        random_state=seed % 2**32,
    )
    return forest.fit(latents.repeat(repeats, axis=0), is_faulty.repeat(repeats))


def forest_trees(forest: Any) -> list[Tree]:
    """Each leaf holds its probability of a fault."""
    return [
        Tree.from_sklearn(tree, np.rint(CERTAIN * tree.tree_.value[:, 0, 1])) for tree in forest.estimators_
    ]


def with_forest(settings: Settings, encoder: Section, forest: Any) -> Section:
    """Its threshold is still to be chosen."""
    importances = [round(float(share), 4) for share in forest.feature_importances_]
    return replace(
        encoder.with_settings(threshold=CERTAIN // 2, quiet_ticks=settings.quiet_min // STEP_MIN),
        arrays={**encoder.arrays, **flatten_trees(forest_trees(forest))},
        figures={**encoder.figures, "latent_importances": importances},
    )


def train_forest(
    settings: Settings, encoder: Section, people: Sequence[Encoded], seed: int, real: Sequence[Examples] = ()
) -> Section:
    """Add to `encoder` a forest, and the threshold with the lowest cost J on the simulated `people`."""
    section = with_forest(settings, encoder, fit_forest(settings, people, seed, real))
    scores = [forest_sums(section, person.latents) // settings.trees * person.ready for person in people]
    traces, quiet_ticks = [person.trace for person in people], section.integer("quiet_ticks")
    return section.with_settings(threshold=threshold_by_j(traces, scores, THRESHOLD_GRID, quiet_ticks))


def train_with_records(
    settings: Settings, encoder: Section, people: Sequence[Encoded], context: TrainingContext
) -> Section:
    """A forest that learns from the records too, with its threshold raised to the budget on them."""
    # What it can judge depends on the encoder alone, so one small tree will tell.
    stump = fit_forest(replace(settings, trees=1, leaves=2), people, context.seed)
    records = usable_records(
        "lstm_forest", codegen.stage(with_forest(settings, encoder, stump)), context.records
    )
    real = record_examples(settings, encoder, records, context.seed)
    section = train_forest(settings, encoder, people, context.seed, real)
    if not records:
        return section

    # A forest is too quiet on the people whom it learned from, so each is scored by one that left them out.
    groups = sorted({record.group for record in records})
    scored = []
    for first in progress(range(min(RECORD_FOLDS, len(groups))), "folds"):
        left_out = groups[first::RECORD_FOLDS]
        others = [each for each in real if each.person not in left_out]
        fold = codegen.stage(
            with_forest(settings, encoder, fit_forest(settings, people, context.seed, others))
        )
        scored += [ScoredRecord.of(fold, record) for record in records if record.group in left_out]
    return noting_records(
        with_budget(Dial.of("lstm_forest", section), scored, settings.alarms_a_day), records
    )


def judge(section: Section, trace: Trace) -> Tally:
    output = run_stage(codegen.stage(section), trace, is_detector=True)
    return tally(trace, np.flatnonzero(output[:, OUT_ALARM]), "infusion")


def train(settings: Settings, context: TrainingContext) -> Section:
    require_tensorflow()
    cohort = replace(settings.cohort, seed=settings.cohort.seed + context.seed)
    faulty, fault_free = simulate(cohort), simulate(replace(cohort, faults=()))
    training, test = person_folds(faulty, TEST_FOLDS, context.seed)[0]
    encoder = train_encoder(settings.encoder, [fault_free[index] for index in training], context.seed)
    people = map_in_order(partial(encode, encoder), [faulty[index] for index in training], "latents")
    section = train_with_records(settings, encoder, people, context)
    tallies = map_in_order(partial(judge, section), [faulty[index] for index in test], "held-out people")
    figures = {"data": "simulated, people held out", "infusion": asdict(summarise(tallies))}
    return replace(section, figures={**section.figures, **figures})
