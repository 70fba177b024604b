"""Idi's detector: an autoencoder on fault-free people, then a forest on the quantized latents of others."""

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
from pumpwatch_host.detectors.lstm_forest.autoencoder import (
    EncoderSettings,
    require_tensorflow,
    train_encoder,
)
from pumpwatch_host.engine import run_stage
from pumpwatch_host.forests import forest_sums
from pumpwatch_host.scoring.events import RECOVERY_ROWS, Tally, summarise, tally, threshold_by_j
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.settings import (
    number,
    validate,
    whole,
)
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces.trace import STEP_MIN, Trace
from pumpwatch_host.workers import map_in_order

TEST_FOLDS = 5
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


def fit_forest(settings: Settings, people: Sequence[Encoded], seed: int) -> Any:
    from sklearn.ensemble import RandomForestClassifier

    rng = np.random.default_rng(seed)
    latents, labels = [], []
    for person in people:
        is_faulty = np.zeros(len(person.trace), bool)
        is_used = rng.random(len(person.trace)) < settings.normal_share
        for fault in person.trace.faults:
            if fault.name == "infusion":
                is_used[fault.start : fault.stop + RECOVERY_ROWS["infusion"]] = False
                is_faulty[fault.start + settings.unseen_min // STEP_MIN : fault.stop] = True
        is_used = (is_used | is_faulty) & person.ready
        latents.append(person.latents[is_used])
        labels.append(is_faulty[is_used])
    if len(np.unique(np.concatenate(labels))) < 2:
        raise PumpwatchError(
            "lstm_forest: the cohort has no infusion faults to learn from. Add a fault plan or more days."
        )
    forest = RandomForestClassifier(
        settings.trees,
        max_leaf_nodes=settings.leaves,
        max_features=0.5,
        min_samples_leaf=5,
        random_state=seed % 2**32,
    )
    return forest.fit(np.concatenate(latents), np.concatenate(labels))


def forest_trees(forest: Any) -> list[Tree]:
    """Each leaf holds its probability of a fault."""
    return [
        Tree.from_sklearn(tree, np.rint(CERTAIN * tree.tree_.value[:, 0, 1])) for tree in forest.estimators_
    ]


def train_forest(settings: Settings, encoder: Section, people: Sequence[Encoded], seed: int) -> Section:
    """Add to `encoder` a forest, and the threshold with the lowest cost J on the same people."""
    forest = fit_forest(settings, people, seed)
    trees = forest_trees(forest)
    section = replace(encoder, arrays={**encoder.arrays, **flatten_trees(trees)})
    scores = [forest_sums(section, person.latents) // len(trees) * person.ready for person in people]
    quiet_ticks = settings.quiet_min // STEP_MIN
    threshold = threshold_by_j([person.trace for person in people], scores, THRESHOLD_GRID, quiet_ticks)
    importances = [round(float(share), 4) for share in forest.feature_importances_]
    section = replace(section, figures={**encoder.figures, "latent_importances": importances})
    return section.with_settings(threshold=threshold, quiet_ticks=quiet_ticks)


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
    section = train_forest(settings, encoder, people, context.seed)
    tallies = map_in_order(partial(judge, section), [faulty[index] for index in test], "held-out people")
    figures = {"data": "simulated, people held out", "infusion": asdict(summarise(tallies))}
    return replace(section, figures={**section.figures, **figures})
