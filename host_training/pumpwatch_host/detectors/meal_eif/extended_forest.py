"""Grows an extended isolation forest (Hariri et al. 2019) with integer planes, as the device needs."""

import numpy as np
from numpy.typing import NDArray

from pumpwatch_codegen.section import Ints
from pumpwatch_codegen.tables.oblique_trees import NORMAL_MAX
from pumpwatch_host.detectors.isolation import leaf_path_length

PATH_ONE = 256


def grow_forest(
    points: Ints, trees: int, points_a_tree: int, extension_level: int, rng: np.random.Generator
) -> NDArray[np.int32]:
    """Return the bundle's `oblique_nodes`, with path lengths in 256ths at the leaves.

    A plane cuts `extension_level + 1` axes, so level 0 is the standard isolation forest.
    """
    axes: int = points.shape[1]
    max_depth = int(np.ceil(np.log2(points_a_tree)))
    rows: list[list[int]] = []

    def grow(members: Ints, depth: int) -> None:
        if depth == max_depth or len(members) < 2 or (members == members[0]).all():
            rows.append([0] * axes + [round(PATH_ONE * float(leaf_path_length(depth, len(members))))])
            return
        direction = rng.standard_normal(axes)
        direction[rng.permutation(axes)[extension_level + 1 :]] = 0
        normal = np.rint(direction * NORMAL_MAX / np.abs(direction).max()).astype(np.int64)
        offset = int(np.floor(normal @ rng.uniform(members.min(axis=0), members.max(axis=0))))
        rows.append([*normal.tolist(), offset])
        goes_left = members @ normal <= offset
        grow(members[goes_left], depth + 1)
        grow(members[~goes_left], depth + 1)

    for _ in range(trees):
        grow(points[rng.choice(len(points), points_a_tree, replace=False)], 0)
    return np.array(rows, np.int32)
