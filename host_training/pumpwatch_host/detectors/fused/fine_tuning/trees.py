"""Grows the boosted trees for one labelled fault."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from pumpwatch.detectors.evidence import LOGIT_ONE
from pumpwatch_codegen.section import Section
from pumpwatch_codegen.tables.trees import VALUE_MAX, Tree, flatten_trees
from pumpwatch_host.detectors.fused.fine_tuning.examples import Examples
from pumpwatch_host.traces.trace import STEP_MIN, Fault

TREES = 60
LEAVES = 12
LEVELS = 64
LONGEST_MEAN_ROWS = 10
ROWS_FOR_EACH_OF_THE_MEAN = 6


def mean_min(labels: Sequence[Fault]) -> int:
    """A long fault can wait for weak evidence to add up; a short one cannot."""
    rows = np.median([label.stop - label.start for label in labels]) // ROWS_FOR_EACH_OF_THE_MEAN
    return STEP_MIN * int(np.clip(rows, 1, LONGEST_MEAN_ROWS))


def grow_forest(seed: int, examples: Examples) -> Section:
    from sklearn.ensemble import HistGradientBoostingClassifier

    boosting = HistGradientBoostingClassifier(
        learning_rate=0.2,
        max_iter=TREES,
        max_leaf_nodes=LEAVES,
        l2_regularization=50,
        max_features=0.25,
        early_stopping=False,
        random_state=seed % 2**32,
    )
    # With fewer values than bins, scikit-learn skips its weighted quantiles, which take ten times as long.
    steps = np.ptp(examples.inputs, axis=0) // LEVELS + 1
    # One thread gives the same trees on any number of cores, and the folds run side by side.
    with threadpool_limits(1):
        boosting.fit(examples.inputs // steps, examples.is_fault, sample_weight=examples.weights)
    trees = [
        Tree(
            np.where(nodes["is_leaf"], -1, nodes["left"].astype(int)),
            nodes["right"],
            nodes["feature_idx"],
            (np.floor(nodes["num_threshold"]) + 1) * steps[nodes["feature_idx"]] - 1,
            np.rint(nodes["value"] * LOGIT_ONE).clip(-VALUE_MAX, VALUE_MAX),
        )
        for nodes in (each[0].nodes for each in boosting._predictors)
    ]
    return Section(arrays=flatten_trees(trees))
