"""Turns an ensemble into the device's trees of one word a node, which take the same branches."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors.models.projection import FRACTION_BITS, VALUE_MAX
from pumpwatch.detectors.models.tree_sum import COARSE_SHIFT
from pumpwatch.features.columns import OUT_COLUMN
from pumpwatch.kernels.trees import DISTANCE_MASK, FEATURE_MASK
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.section import Ints, Section
from pumpwatch_codegen.tables import trees as packing
from pumpwatch_codegen.tables.trees import LEAF, Tree, flatten_trees
from pumpwatch_host.models.ensembles import Ensemble
from pumpwatch_host.models.preprocessing import Preprocessing
from pumpwatch_host.models.splits import Splits, distinct_splits, last_left_words

# Round in decimal, so that nine votes of ten are 0.9 exactly.
PROBABILITY_ONE = 30000
LEAF_BITS = range(12, 19)
MAX_DEPTH = 200
TIE_SHARE = 2**-38
FEWER_NODES = "Train fewer trees, or limit their depth or leaves"

Rows = list[tuple[int, int, int]]
"""A tree as `flatten_trees` lays it out."""


class Tests(NamedTuple):
    """What the device compares for each split: left is value <= limit."""

    value: Ints
    limit: Ints
    forced: Ints
    """-1 where every row goes left, and 1 where every row goes right."""
    arrays: dict[str, NDArray[Any]]


def _tests_of_words(splits: Splits, before: Preprocessing) -> Tests:
    limit = last_left_words(splits, before)
    forced = (limit < before.low[splits.column]).astype(int) - (limit >= before.high[splits.column])
    limit[forced != 0] = 0
    is_wide = (limit < packing.VALUE_MIN) | (limit > packing.VALUE_MAX)
    if not is_wide.any() and OUT_COLUMN + splits.column.max() <= FEATURE_MASK:
        return Tests(splits.column, limit, forced, {})
    # A projection gathers the columns in use, and ranks those whose limits a node cannot hold.
    used, value = np.unique(splits.column, return_inverse=True)
    words = Preprocessing.of_words(before.low, before.high)
    gathered = replace(words, matrix=words.matrix[used], offset=words.offset[used])
    is_ranked = np.isin(value, value[is_wide])
    ranks, cuts = _ranks(np.where(is_ranked, value, -1), limit << FRACTION_BITS, len(used))
    return Tests(value, np.where(is_ranked, ranks, limit), forced, gathered.projection_arrays(1, cuts))


def _tests_of_components(splits: Splits, before: Preprocessing, can_tie: bool) -> Tests:
    """No word stands for a threshold behind PCA. The device ranks a 60-bit sum among the thresholds."""
    used, value = np.unique(splits.column, return_inverse=True)
    if noise := sorted(before.rounding_only.intersection(used.tolist())):
        raise PumpwatchError(
            f"the trees split on component {noise[0] + 1} of PCA, which is only rounding error, because some "
            f"columns are constant or add up to others. Train with n_components={min(before.rounding_only)}."
        )
    components = replace(before, matrix=before.matrix[used], offset=before.offset[used])
    # A split that only parts the missing values from the rest has an endless threshold.
    forced = np.where(abs(splits.threshold) < 1e38, 0, -np.sign(splits.threshold)).astype(int)
    threshold = np.where(forced, 0, splits.threshold)
    reach = np.array([abs(threshold[value == row]).max() for row in range(len(used))])
    gains = np.minimum(components.largest_gains(), VALUE_MAX / 2 / np.maximum(reach, 1e-200))
    # A threshold can be a training row's very value. That row goes left, whichever way either side rounds.
    exact = np.floor((threshold + TIE_SHARE * reach[value]) * gains[value] * 2**FRACTION_BITS)
    weights_rounding = (before.high - before.low).sum() // 2 if can_tie else 0
    ranks, cuts = _ranks(value, exact.astype(np.int64) + weights_rounding, len(used))
    return Tests(value, ranks, forced, components.projection_arrays(gains, cuts))


def _ranks(value: Ints, limit: Ints, values: int) -> tuple[Ints, list[Ints]]:
    """Each limit's place among those of its value, and each value's distinct limits in order."""
    ranks, cuts = np.zeros_like(limit), []
    for row in range(values):
        distinct, ranks[value == row] = np.unique(limit[value == row], return_inverse=True)
        cuts.append(distinct)
    return ranks, cuts


def _pruned(rows: Rows, forced: Ints, leaves: Ints, at: int = 0, depth: int = 0) -> Rows:
    """The tree with these `leaves`, less the branches that no row takes or that change nothing."""
    if depth > MAX_DEPTH:
        raise PumpwatchError(f"a tree is deeper than the limit of {MAX_DEPTH}. Train it with max_depth.")
    feature, limit, distance = rows[at]
    if feature == LEAF:
        return [(LEAF, int(leaves[at]), 0)]
    if forced[at]:
        return _pruned(rows, forced, leaves, at + (1 if forced[at] < 0 else distance), depth + 1)
    left, right = (_pruned(rows, forced, leaves, at + step, depth + 1) for step in (1, distance))
    return left if left == right else [(feature, limit, len(left) + 1), *left, *right]


def _way_down(rows: Rows, at: int) -> int:
    """How many nodes lie from this one to its leftmost leaf."""
    return next(count for count in range(1, len(rows) + 1) if rows[at + count - 1][0] == LEAF)


def _within_reach(rows: Rows) -> Rows:
    """The tree, with relays wherever a node's 9 bits would not reach its right child.

    A relay repeats that node's test, so whatever comes to it goes right again. It follows a leaf, where no
    left child is due.
    """
    placed: Rows = []
    waiting: dict[int, int] = {}  # by right child, the node or relay that is to jump to it

    def jump_here(source: int) -> None:
        placed[source] = (*placed[source][:2], len(placed) - source)

    for at, (feature, value, distance) in enumerate(rows):
        if at in waiting:
            # The next chance comes after these relays, the way down to a leaf, and the relays there.
            ahead = 2 * len(waiting) + _way_down(rows, at)
            for child, source in list(waiting.items()):
                if child != at and len(placed) + ahead - source > DISTANCE_MASK:
                    jump_here(source)
                    waiting[child] = len(placed)
                    placed.append(placed[source])
            jump_here(waiting.pop(at))
        if feature != LEAF:
            waiting[at + distance] = len(placed)
        placed.append((feature, value, distance))
    return placed


def _leaf_unit(ensemble: Ensemble) -> int:
    if ensemble.curve == "probability":
        return PROBABILITY_ONE
    largest = max(abs(np.asarray(tree.leaf_value)[np.less(tree.left, 0)]).max() for tree in ensemble.trees)
    if not largest * 2 ** LEAF_BITS[0] < packing.VALUE_MAX << COARSE_SHIFT:
        raise PumpwatchError(f"a leaf adds {largest:.3g} to the log-odds. Train with some L2 regularisation.")
    return 2 ** max(
        bits for bits in LEAF_BITS if bits == LEAF_BITS[0] or largest * 2**bits < packing.VALUE_MAX
    )


def _tests(splits: Splits, before: Preprocessing, can_tie: bool) -> Tests:
    if len(splits.column) == 0:
        raise PumpwatchError("the model has no split, so its score never changes. Train it on more rows.")
    tests = (
        _tests_of_words(splits, before)
        if before.is_by_column
        else _tests_of_components(splits, before, can_tie)
    )
    if tests.value.max() > FEATURE_MASK:
        raise PumpwatchError(f"the trees use more than {FEATURE_MASK + 1} columns. Train them on fewer.")
    return tests


def trees_section(ensemble: Ensemble, before: Preprocessing) -> Section:
    nodes = sum(np.size(tree.left) for tree in ensemble.trees)
    if nodes > packing.MAX_NODES:
        raise PumpwatchError(
            f"the model is too large: its {len(ensemble.trees)} trees have {nodes} nodes of 4 bytes, and the "
            f"limit is {packing.MAX_NODES}. {FEWER_NODES}."
        )
    splits = distinct_splits(ensemble)
    tests, unit = _tests(splits, before, ensemble.compares_float64), _leaf_unit(ensemble)
    fine: list[Rows] = []
    coarse: list[Rows] = []
    for tree, split in zip(ensemble.trees, splits.of_nodes, strict=True):
        # In the device's order, with each node's own number where its limit or leaf belongs.
        numbers = np.arange(len(split))
        feature, node, distance = flatten_trees(
            [Tree(tree.left, tree.right, tests.value[split], numbers, numbers)]
        )["tree_nodes"].T
        rows = list(zip(feature.tolist(), tests.limit[split[node]].tolist(), distance.tolist(), strict=True))
        leaves = np.rint(np.where(feature == LEAF, np.take(tree.leaf_value, node), 0) * unit).astype(np.int64)
        upper = np.sign(leaves) * (abs(leaves) >> COARSE_SHIFT)
        fine.append(_within_reach(_pruned(rows, tests.forced[split[node]], leaves - (upper << COARSE_SHIFT))))
        if upper.any():
            coarse.append(_within_reach(_pruned(rows, tests.forced[split[node]], upper)))
    settings = {
        "kind": "trees",
        "fine_trees": len(fine),
        "tree_offset": round(ensemble.offset * unit),
        "tree_divisor": 1 if ensemble.curve == "log_odds" else len(ensemble.trees),
        "score_curve": ensemble.curve,
        "score_unit": unit,
    }
    arrays = {
        "tree_nodes": np.array([row for rows in fine + coarse for row in rows], np.int32),
        "tree_roots": np.cumsum([0, *map(len, fine + coarse)], dtype=np.int32)[:-1],
    }
    return Section(settings, arrays | tests.arrays)
