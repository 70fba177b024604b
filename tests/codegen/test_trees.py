import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.section import Section
from pumpwatch_codegen.tables.trees import Tree, flatten_trees, pack_trees
from pumpwatch_host.forests import forest_sums


def with_leaf_numbers(estimators):
    trees = [Tree.from_sklearn(each, np.arange(each.tree_.node_count)) for each in estimators]
    return Section(arrays=flatten_trees(trees))


def either_side_of_every_split(estimator, features):
    """For each split, a point that reaches it and lies just left of it, and one just right."""
    tree, paths = estimator.tree_, estimator.decision_path(features).tocsc()
    for node in np.flatnonzero(tree.children_left >= 0):
        for side in (0, 1):
            point = features[paths[:, node].indices[0]].copy()
            point[tree.feature[node]] = np.floor(tree.threshold[node]) + side
            yield point


@pytest.mark.parametrize(
    ("trees", "leaves", "spread"), [(8, 256, 128), (300, 4, 128), (5, 60, 30000), (5, 20, 2)]
)
def test_every_tree_reaches_scikit_learns_leaf_on_both_sides_of_every_split(trees, leaves, spread):
    rng = np.random.default_rng(leaves)
    features = rng.integers(-spread, spread, (1500, 16))
    forest = RandomForestRegressor(trees, max_leaf_nodes=leaves, max_features=3, random_state=0)
    forest.fit(features, rng.random(len(features)))
    section = with_leaf_numbers(forest.estimators_)
    for index, estimator in enumerate(forest.estimators_):
        points = np.array(list(either_side_of_every_split(estimator, features)))
        reached = forest_sums(section, points, range(index, index + 1))
        assert reached.tolist() == estimator.apply(points).tolist()
        assert len(set(reached)) > leaves / 2
    assert forest_sums(section, features).tolist() == forest.apply(features).sum(axis=1).tolist()


def test_a_lone_leaf_and_a_deep_chain():
    steps = np.arange(80)[:, None]
    lone = DecisionTreeRegressor().fit(steps, np.ones(80))
    chain = DecisionTreeRegressor().fit(steps, steps[:, 0] % 2)
    assert (lone.get_depth(), chain.get_depth()) == (0, 79)
    assert forest_sums(with_leaf_numbers([lone, chain]), steps).tolist() == chain.apply(steps).tolist()


def test_a_tree_too_wide_for_a_node_word_says_what_to_shrink():
    steps = np.arange(2000)[:, None]
    with pytest.raises(PumpwatchError, match="at most 256 leaves"):
        pack_trees(with_leaf_numbers([DecisionTreeRegressor().fit(steps, steps[:, 0])]), 1)


@pytest.mark.parametrize(
    ("nodes", "roots", "problem"),
    [
        ([[0, 5, 3], [-1, 1, 0], [-1, 2, 0]], [0], "outside itself"),
        ([[0, 5, 0], [-1, 1, 0], [-1, 2, 0]], [0], "outside itself"),
        ([[0, 5, 2], [-1, 1, 0], [-1, 2, 0]], [0, 2], "outside itself"),
        ([[4, 5, 2], [-1, 1, 0], [-1, 2, 0]], [0], "feature that does not exist"),
        ([[0, 40000, 2], [-1, 1, 0], [-1, 2, 0]], [0], "16 bits"),
        ([[-1, 1, 0], [-1, 2, 0]], [1, 0], "out of order"),
    ],
)
def test_a_table_that_could_misdirect_the_walk_is_refused(nodes, roots, problem):
    with pytest.raises(PumpwatchError, match=problem):
        pack_trees(Section(arrays={"tree_nodes": np.array(nodes), "tree_roots": np.array(roots)}), 4)
