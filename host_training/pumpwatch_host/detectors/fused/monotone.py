"""Trains the monotone part of the `infusion` score: boosted trees on named features, as a user's would be.

The network may learn that real, fast rises are quiet. The trees cannot: more glucose, a larger rise or more
insulin never lowers their score, and more carbs never raise it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from pumpwatch.detectors.evidence import LOGIT_ONE
from pumpwatch.features.columns import OUT_COLUMN, OUT_READY
from pumpwatch.inputs.sample import GLUCOSE_MAX_MGDL
from pumpwatch_codegen.features import columns_stage
from pumpwatch_codegen.linking.alarms import USUAL_RULES, guard_stage
from pumpwatch_codegen.model import Model
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.fused.examples import Person, life_of, source_and_fold
from pumpwatch_host.detectors.fused.windows import LABELLED, QUIET, faults_seen, near_guard
from pumpwatch_host.models.conversion import boosted_trees_section
from pumpwatch_host.scoring.events import faulty_rows
from pumpwatch_host.settings import validate, whole
from pumpwatch_host.workers import map_in_order

RAISING = (
    "glucose_mgdl",
    *(f"rise_{window}_mgdl" for window in ("15min", "30min", "1h", "2h", "3h", "4h", "6h")),
    "rise_from_low_3h_mgdl",
    "rise_from_low_6h_mgdl",
    *(f"{name}_over_peak_mgdl" for name in ("glucose", "rise", "plateau")),
    "area_over_mean_2h_mgdl_h",
    "area_over_mean_6h_mgdl_h",
    "bolus_on_board_permille",
    "bolus_4h_permille",
    "since_meal_min",
)
LOWERING = ("fall_from_high_3h_mgdl", "carbs_on_board_permille", "carbs_4h_g")
COLUMNS = RAISING + LOWERING
# Against the network's log-odds. More makes fast stops ring sooner, and slow ones later.
WEIGHT = 0.6
# Few sound days reach this high, so the trees level off there. This ramp is set, and not learned.
RAMP = {"monotone_high_mgdl": 320, "monotone_odds_per_mgdl": 3 * LOGIT_ONE // 32}

LEAST_EXCESS_MGDL = 60
# Rows in a row say much the same, and quiet ones under `EASY_MGDL` say little.
QUIET_STRIDE, FAULT_STRIDE, EASY_STRIDE = 3, 2, 8
EASY_MGDL = 160
LABEL_WEIGHTS = {QUIET: 1, "infusion": 0.08, "partial": 0.01, "fast": 0.02, LABELLED + "infusion": 0.04}
SOURCE_WEIGHTS = {"real": 1, "sensor-only": 0.5, "simulated": 0.5}
# Sets what `l2_regularization` means, however many rows there are.
TOTAL_WEIGHT = 200_000


@dataclass(frozen=True)
class Trees:
    trees: Annotated[int, whole(1, 500)] = 60
    leaves: Annotated[int, whole(2, 64)] = 8

    def __post_init__(self) -> None:
        validate(self, "fused.monotone")


class Rows(NamedTuple):
    """Examples of one label from one life."""

    source: str
    label: str
    fold: int
    columns: NDArray[np.int32]


@cache
def _model() -> Model:
    return Model({}, [columns_stage(COLUMNS), guard_stage(USUAL_RULES)])


def _rows_of(seed: int, fold_of: Mapping[str, int], numbered: tuple[int, Person]) -> list[Rows]:
    number, person = numbered
    life = life_of(person, "pump", [seed, len(COLUMNS), number])
    source, fold = source_and_fold(person, fold_of)
    found = []
    for label, fault, outputs in faults_seen(_model(), life):
        if label not in LABEL_WEIGHTS:
            continue
        out = outputs[:, _model().regions["columns", "out"].span]
        columns, is_kept = out[:, OUT_COLUMN:], out[:, OUT_READY] == 1
        if fault is None:
            is_kept &= ~near_guard(_model(), outputs) & ~faulty_rows(life.untouched)
        else:
            rows, length, glucose = np.arange(len(out)), fault.stop - fault.start, columns[:, 0]
            sound = life.untouched.glucose_mgdl[fault.start :][: len(out)]
            shows = rows >= length // 3 if life.labelled else glucose - sound >= LEAST_EXCESS_MGDL
            is_kept &= shows & (rows < length) & (np.cumsum(glucose >= GLUCOSE_MAX_MGDL) < 3)
        found.append(Rows(source, label, fold, columns[is_kept][:: FAULT_STRIDE if fault else QUIET_STRIDE]))
    return [rows for rows in found if len(rows.columns)]


def gather_rows(people: Sequence[Person], fold_of: Mapping[str, int], seed: int) -> list[Rows]:
    lives = map_in_order(partial(_rows_of, seed, fold_of), enumerate(people), "trees' examples")
    return [rows for life in lives for rows in life]


def _weighed(examples: Sequence[Rows]) -> tuple[NDArray[np.int32], NDArray[np.bool_], NDArray[np.float64]]:
    """Each label of each source counts as its weights say, whatever the number of its rows."""
    parts = []
    for source, label in sorted({(rows.source, rows.label) for rows in examples}):
        columns = np.concatenate([rows.columns for rows in examples if rows[:2] == (source, label)])
        share = SOURCE_WEIGHTS[source] * LABEL_WEIGHTS[label] / len(columns)
        is_easy = (columns[:, 0] < EASY_MGDL) & (label == QUIET)
        is_kept = ~is_easy | (np.arange(len(columns)) % EASY_STRIDE == 0)
        weights = TOTAL_WEIGHT * share * np.where(is_easy[is_kept], EASY_STRIDE, 1)
        parts.append((columns[is_kept], np.full(len(weights), label != QUIET), weights))
    columns, is_fault, weights = map(np.concatenate, zip(*parts, strict=True))
    return columns, is_fault, weights


@threadpool_limits.wrap(limits=1)
def train_trees(size: Trees, seed: int, examples: Sequence[Rows], left_out: int | None) -> Section:
    model = HistGradientBoostingClassifier(
        max_iter=size.trees,
        max_leaf_nodes=size.leaves,
        learning_rate=0.3,
        min_samples_leaf=200,
        l2_regularization=20,
        monotonic_cst=[1] * len(RAISING) + [-1] * len(LOWERING),
        early_stopping=False,
        random_state=seed,
    )
    model.fit(*_weighed([rows for rows in examples if rows.fold != left_out]))
    return boosted_trees_section(model, COLUMNS, round(WEIGHT * LOGIT_ONE)).with_settings(**RAMP)
