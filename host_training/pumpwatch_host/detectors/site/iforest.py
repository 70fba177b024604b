"""Meneghetti's isolation-forest score, from scikit-learn's trees."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from pumpwatch.detectors.site_iforest import ANOMALY_MAX, PATH_ONE
from pumpwatch_codegen.detectors import site_features
from pumpwatch_codegen.section import Ints, Section
from pumpwatch_codegen.tables.trees import Tree, flatten_trees
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.isolation import leaf_path_length
from pumpwatch_host.detectors.site import training as site_training
from pumpwatch_host.detectors.site.features import with_arrays
from pumpwatch_host.engine import Words
from pumpwatch_host.forests import forest_sums
from pumpwatch_host.settings import (
    validate,
    whole,
)
from pumpwatch_host.traces import Trace

FIT_DAYS = site_training.FIT_DAYS
TREES_MAX = 500
POINTS_A_TREE = (16, 256)


@dataclass(frozen=True)
class Settings(site_training.SiteSettings):
    trees: Annotated[int, whole(1, TREES_MAX)] = 18
    points_a_tree: Annotated[int, whole(*POINTS_A_TREE)] = 256

    def __post_init__(self) -> None:
        validate(self, "site_iforest")


def grow(section: Section, points: Words, seed: int) -> Any:
    from sklearn.ensemble import IsolationForest

    forest = IsolationForest(
        n_estimators=section.integer("trees", 1, TREES_MAX),
        max_samples=section.integer("points_a_tree", *POINTS_A_TREE),
        random_state=seed % 2**32,
    )
    return forest.fit(points[:, site_features.columns(section)])


def learn(section: Section, points: Words, seed: int) -> Section:
    forest, columns = grow(section, points, seed), site_features.columns(section)
    usual_path = leaf_path_length(0, forest.max_samples_)
    trees = []
    for estimator in forest.estimators_:
        nodes = estimator.tree_
        paths = leaf_path_length(nodes.compute_node_depths() - 1, nodes.n_node_samples)
        tree = Tree.from_sklearn(estimator, np.rint(PATH_ONE * paths / usual_path))
        trees.append(replace(tree, feature=columns[np.maximum(nodes.feature, 0)]))
    return with_arrays(section, **flatten_trees(trees))


def score(section: Section, points: Words) -> Ints:
    return np.maximum(ANOMALY_MAX - forest_sums(section, points) // len(section.arrays["tree_roots"]), 0)


METHOD = site_training.Method("site_iforest", learn, score)


def train(settings: Settings, context: TrainingContext) -> Section:
    return site_training.train_site(
        METHOD, settings, context, trees=settings.trees, points_a_tree=settings.points_a_tree
    )


def fit(section: Section, trace: Trace, seed: int) -> Section:
    return site_training.fit_site(METHOD, section, trace, seed)
