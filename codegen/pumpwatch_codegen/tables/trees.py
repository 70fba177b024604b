"""Decision trees as plain arrays in a bundle, and packed for `pumpwatch.kernels.trees`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pumpwatch.kernels.trees import DISTANCE_MASK, FEATURE_MASK, FEATURE_SHIFT, VALUE_SHIFT
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.stage import Bound, prove
from pumpwatch_codegen.section import SMALL_INT_MAX, Ints, Section, malformed

LEAF = -1
VALUE_MIN, VALUE_MAX = -(2**15), 2**15 - 1
MAX_NODES = 2**16
MAX_TREES = 2**14 - 1


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes in scikit-learn's form, from the root at 0: left where feature <= threshold; -1 for no child."""

    left: ArrayLike
    right: ArrayLike
    feature: ArrayLike
    threshold: ArrayLike
    leaf_value: ArrayLike

    @classmethod
    def from_sklearn(cls, estimator: Any, leaf_value: ArrayLike) -> "Tree":
        tree = estimator.tree_
        return cls(tree.children_left, tree.children_right, tree.feature, tree.threshold, leaf_value)


def flatten_trees(trees: Sequence[Tree]) -> dict[str, NDArray[Any]]:
    """Return the bundle's arrays for `trees`, whose features are whole numbers.

    `tree_nodes` has a row a node, in pre-order: feature (or -1), threshold or leaf value, and the distance
    to the right child. For a whole x, x <= t exactly when x <= floor(t).
    """
    rows: list[list[int]] = []
    roots = []
    for tree in trees:
        left, right, feature, threshold, leaf_value = map(np.asarray, vars(tree).values())
        roots.append(len(rows))
        pending: list[tuple[int, int | None]] = [(0, None)]
        while pending:
            node, parent = pending.pop()
            if parent is not None:
                rows[parent][2] = len(rows) - parent
            if left[node] < 0:
                rows.append([LEAF, int(leaf_value[node]), 0])
            else:
                pending += [(right[node], len(rows)), (left[node], None)]
                rows.append([int(feature[node]), int(np.floor(threshold[node])), 0])
    return {"tree_nodes": np.array(rows, np.int32), "tree_roots": np.array(roots, np.int32)}


@dataclass(frozen=True, eq=False)
class PackedTrees:
    nodes: Ints
    roots: Ints
    largest_leaves: Ints
    """By tree, in magnitude."""
    bound: Bound


def pack_trees(section: Section, features: int, first_feature: int = 0) -> PackedTrees:
    """Validate the section's trees over `features` inputs, which the kernel finds from `first_feature` on."""
    feature, value, distance = section.integers("tree_nodes", (None, 3)).T
    roots = section.integers("tree_roots", (None,), 0, len(feature) - 1)
    if len(feature) > MAX_NODES or len(roots) > MAX_TREES:
        raise PumpwatchError(
            f"the forest has {len(roots)} trees and {len(feature)} nodes; the limits are {MAX_TREES} and "
            f"{MAX_NODES}. Train fewer trees, or fewer leaves a tree."
        )
    if distance.max() > DISTANCE_MASK:
        raise PumpwatchError(
            f"a tree has a branch of {distance.max() - 1} nodes; the limit is {DISTANCE_MASK - 1}. "
            f"Train with at most {(DISTANCE_MASK + 1) // 2} leaves a tree."
        )
    if value.min() < VALUE_MIN or value.max() > VALUE_MAX:
        raise PumpwatchError("a tree's threshold or leaf does not fit 16 bits. Scale it down.")
    if roots[0] != 0 or (np.diff(roots) <= 0).any():
        raise malformed("the trees' roots are out of order")

    # Every step goes forward and stays inside its tree, so a walk ends at a leaf.
    is_split = feature != LEAF
    tree_end = np.repeat([*roots[1:], len(feature)], np.diff([*roots, len(feature)]))
    right_child = np.arange(len(feature)) + distance
    if not np.where(is_split, (distance >= 2) & (right_child < tree_end), distance == 0).all():
        raise malformed("a tree points outside itself")
    if feature.min() < LEAF or feature.max() >= min(features, FEATURE_MASK + 1 - first_feature):
        raise malformed("a tree uses a feature that does not exist")

    largest_leaves = np.maximum.reduceat(np.where(is_split, 0, np.abs(value)), roots)
    bound = prove("the sum of the leaves", largest_leaves.sum(), "Train fewer trees.", SMALL_INT_MAX)
    slot = np.where(is_split, feature + first_feature, 0)
    return PackedTrees(value << VALUE_SHIFT | slot << FEATURE_SHIFT | distance, roots, largest_leaves, bound)
