"""Where an ensemble's thresholds lie among the device's whole numbers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_codegen.score_scale import Floats, last_word_where
from pumpwatch_codegen.section import Ints
from pumpwatch_host.models.ensembles import Ensemble
from pumpwatch_host.models.preprocessing import Preprocessing

# How far from a threshold to look for the two training values that it parted.
NEAR_WORDS = 8
# Fewer than this can fit float32 alone by chance.
TELLING_SPLITS = 3


class Splits(NamedTuple):
    """The distinct splits of an ensemble, by column and then by threshold."""

    column: Ints
    threshold: Floats
    of_nodes: list[Ints]
    """For each tree and node, its split. That of a leaf means nothing."""


def distinct_splits(ensemble: Ensemble) -> Splits:
    pairs = [
        np.where(np.less(tree.left, 0)[:, None], [-1, 0], np.column_stack([tree.feature, tree.threshold]))
        for tree in ensemble.trees
    ]
    # The leaves' pair sorts first, and is dropped.
    distinct, of_nodes = np.unique(np.vstack(pairs), axis=0, return_inverse=True)
    by_tree = np.split(of_nodes.ravel(), np.cumsum([len(each) for each in pairs[:-1]], dtype=int))
    return Splits(distinct[1:, 0].astype(np.int64), distinct[1:, 1], [each - 1 for each in by_tree])


def _inputs_at(words: Ints, splits: Splits, before: Preprocessing) -> Floats:
    """What the model's own scalers make of one word for each split, in that split's column."""
    place = np.arange(len(splits.column)) - np.searchsorted(splits.column, splits.column), splits.column
    rows = np.zeros((place[0].max(initial=0) + 1, len(before.low)), np.int64)
    rows[place] = words
    return before.apply(rows)[place]


def last_left_words(splits: Splits, before: Preprocessing) -> Ints:
    """For each split, the greatest word that goes left."""
    return last_word_where(
        lambda words: _inputs_at(words, splits, before) <= splits.threshold,
        before.low[splits.column],
        before.high[splits.column],
    )


def in_trainings_precision(ensemble: Ensemble, before: Preprocessing) -> Preprocessing:
    """`before`, in float32 if the thresholds show that the model was fitted on rows of that type.

    Behind a scaler a threshold is often a word's very value, so that its last bit picks the branch. A
    `StandardScaler` keeps no record of the type.
    """
    splits, single = distinct_splits(ensemble), replace(before, float_type=np.float32)
    limit = last_left_words(splits, before)

    def is_explained(by: Preprocessing) -> NDArray[np.bool_]:
        near = np.array([_inputs_at(limit + step, splits, by) for step in range(-NEAR_WORDS, NEAR_WORDS + 1)])
        made = ensemble.threshold_between(*near[np.array(np.triu_indices(len(near)))])
        return np.asarray(np.isclose(made, splits.threshold, rtol=1e-13, atol=0).any(axis=0))

    in_single, in_double = is_explained(single), is_explained(before)
    is_single = (in_single > in_double).sum() >= TELLING_SPLITS * (1 + (in_double > in_single).sum())
    return single if is_single else before


def edge_rows(ensemble: Ensemble, before: Preprocessing, rows: Ints, generator: np.random.Generator) -> Ints:
    """`rows`, with each word that the trees test moved to just one side of a threshold."""
    splits = distinct_splits(ensemble)
    limits, moved = last_left_words(splits, before), rows.copy()
    for column in np.unique(splits.column):
        edges = generator.choice(limits[splits.column == column], len(rows))
        moved[:, column] = edges + generator.integers(2, size=len(rows))
    return np.clip(moved, before.low, before.high)
