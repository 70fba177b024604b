"""The device's tree walk over stored features, so that choosing a threshold need not compute them again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch.kernels.trees import sum_leaves
from pumpwatch_codegen.section import Ints, Section
from pumpwatch_codegen.tables.trees import pack_trees
from pumpwatch_host.jit import compiled_map


def forest_sums(section: Section, features: NDArray[Any], trees: range | None = None) -> Ints:
    """For each row of `features`, the sum of its leaves in the section's `trees` (None: all)."""
    forest = pack_trees(section, features.shape[1])
    trees = range(len(forest.roots)) if trees is None else trees
    sums = np.empty(len(features), np.int64)
    compiled_map(sum_leaves)(
        sums,
        np.ascontiguousarray(features, np.int32),
        forest.nodes.astype(np.int32),
        forest.roots.astype(np.uint16),
        trees.start << 16 | trees.stop,
    )
    return sums
