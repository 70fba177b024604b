"""Reads each library's trees into one form, in which a row goes left where its float64 input <= threshold."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pumpwatch_codegen.score_scale import Floats
from pumpwatch_codegen.tables.trees import Tree
from pumpwatch_host.detectors.isolation import average_path_length, leaf_path_length
from pumpwatch_host.models.estimators import call, class_among, input_count, input_names, refusal

AS_NUMBERS = "Train it on the features as plain numbers"
FOR_TWO_CLASSES = "Train it with the objective"


def _after_float32(thresholds: ArrayLike) -> Floats:
    """The greatest float64 that still goes left, in a tree that rounds its inputs to float32 first."""
    with np.errstate(over="ignore"):
        below = np.asarray(thresholds, np.float32)
        below = np.where(below > np.asarray(thresholds), np.nextafter(below, np.float32(-np.inf)), below)
        halfway = (below.astype(np.float64) + np.nextafter(below, np.float32(np.inf))) / 2
        return np.where(halfway.astype(np.float32) > below, np.nextafter(halfway, -np.inf), halfway)


def _below_float32(thresholds: ArrayLike) -> Floats:
    """As `_after_float32`, where left is x < threshold."""
    return _after_float32(np.nextafter(np.asarray(thresholds, np.float32), np.float32(-np.inf)))


def _halfway(low: Floats, high: Floats) -> Floats:
    return (low + high) / 2


def _halfway_in_float32(low: Floats, high: Floats) -> Floats:
    return _after_float32(_halfway(*np.array([low, high], np.float32).astype(np.float64)))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Its score is curve(offset + the leaves); but for `log_odds`, the curve of their mean."""

    trees: Sequence[Tree]
    curve: str = "log_odds"
    offset: float = 0
    threshold_between: Callable[[Floats, Floats], Floats] = _halfway
    """Where training puts the threshold that parts two values."""

    @property
    def compares_float64(self) -> bool:
        return self.threshold_between is _halfway

    def starting_from(self, log_odds_of_zeros: float) -> "Ensemble":
        """Each library stores its first guess in its own way, and changes that. Its output shows it."""
        return replace(self, offset=log_odds_of_zeros - sum(map(_leaf_of_zeros, self.trees)))


def _leaf_of_zeros(tree: Tree) -> float:
    left, right, _, threshold, leaf_value = map(np.asarray, vars(tree).values())
    node = 0
    while left[node] >= 0:
        node = left[node] if threshold[node] >= 0 else right[node]
    return float(leaf_value[node])


def _sklearn_tree(estimator: Any, leaf_value: ArrayLike) -> Tree:
    tree = Tree.from_sklearn(estimator, leaf_value)
    return replace(tree, threshold=_after_float32(tree.threshold))


def _forest(model: Any) -> Ensemble:
    trees = []
    for estimator in getattr(model, "estimators_", [model]):
        shares = estimator.tree_.value[:, 0]
        trees.append(_sklearn_tree(estimator, shares[:, 1] / np.maximum(shares.sum(axis=1), 1e-300)))
    return Ensemble(trees, "probability", threshold_between=_halfway_in_float32)


def _isolation_forest(model: Any) -> Ensemble:
    if model.max_samples_ < 2:
        raise refusal(model, "its trees saw one row each", "Raise max_samples")
    trees = []
    for estimator, columns in zip(model.estimators_, model.estimators_features_, strict=True):
        nodes = estimator.tree_
        paths = leaf_path_length(nodes.compute_node_depths() - 1, nodes.n_node_samples)
        tree = _sklearn_tree(estimator, -paths / average_path_length(model.max_samples_))
        is_of_some = len(columns) < model.n_features_in_
        trees.append(replace(tree, feature=columns[np.maximum(nodes.feature, 0)]) if is_of_some else tree)
    return Ensemble(trees, "isolation", threshold_between=_halfway_in_float32)


def _gradient_boosting(model: Any) -> Ensemble:
    if model.init not in (None, "zero"):
        raise refusal(model, "it starts from another model", "Train it without `init`")
    factor = 2 if model.loss == "exponential" else 1
    trees = [
        _sklearn_tree(estimator, factor * model.learning_rate * estimator.tree_.value[:, 0, 0])
        for estimator in model.estimators_[:, 0]
    ]
    ensemble = Ensemble(trees, threshold_between=_halfway_in_float32)
    return ensemble.starting_from(factor * _score_zeros(model, model.decision_function))


def _histogram_boosting(model: Any) -> Ensemble:
    if model.is_categorical_ is not None and model.is_categorical_.any():
        raise refusal(model, "it has categorical features", AS_NUMBERS)
    trees = []
    for (predictor,) in model._predictors:
        nodes = predictor.nodes
        left = np.where(nodes["is_leaf"], -1, nodes["left"].astype(np.int64))
        trees.append(Tree(left, nodes["right"], nodes["feature_idx"], nodes["num_threshold"], nodes["value"]))
    return Ensemble(trees).starting_from(_score_zeros(model, model.decision_function))


def _score_zeros(model: Any, method: Callable[[Any], Any]) -> float:
    return float(call(method, np.zeros((1, input_count(model))), input_names(model))[0])


def _lightgbm(model: Any) -> Ensemble:
    # As `predict` does, this stops at the best iteration.
    dump = getattr(model, "booster_", model).dump_model()
    objective, *options = dump.get("objective", "custom").split()
    if objective not in ("binary", "cross_entropy"):
        raise refusal(model, f"its objective is {objective}", f"{FOR_TWO_CLASSES} binary")
    factor = float(dict(option.split(":") for option in options).get("sigmoid", 1))
    factor /= len(dump["tree_info"]) if dump["average_output"] else 1
    trees = []
    for each in dump["tree_info"]:
        nodes, rows = [each["tree_structure"]], []
        for node in nodes:
            if "leaf_const" in node:
                raise refusal(model, "it has linear trees", "Train it with linear_tree=False")
            if "leaf_value" in node:
                rows.append((-1, -1, 0, 0, factor * node["leaf_value"]))
                continue
            if node["decision_type"] != "<=":
                raise refusal(model, "it has categorical splits", AS_NUMBERS)
            if node["missing_type"] == "Zero":
                raise refusal(model, "it takes 0 for missing", "Train it with zero_as_missing=False")
            rows.append((len(nodes), len(nodes) + 1, node["split_feature"], node["threshold"], 0))
            nodes += [node["left_child"], node["right_child"]]
        trees.append(Tree(*zip(*rows, strict=True)))
    return Ensemble(trees)


def _xgboost(model: Any) -> Ensemble:
    from xgboost import DMatrix

    booster = model
    if class_among(model, {"xgboost.XGBModel"}):
        if model.missing is not None and not math.isnan(model.missing):
            raise refusal(model, f"it takes {model.missing} for missing", "Train it without `missing`")
        booster = model.get_booster()
        # The wrapper predicts with the trees up to the best iteration, and a Booster with all.
        if booster.attr("best_iteration") is not None and model.booster != "gblinear":
            booster = booster[: booster.best_iteration + 1]
    learner = json.loads(booster.save_raw("json"))["learner"]
    objective, boosted = learner["objective"]["name"], learner["gradient_booster"]
    if objective not in ("binary:logistic", "reg:logistic"):
        raise refusal(model, f"its objective is {objective}", f"{FOR_TWO_CLASSES} binary:logistic")
    if int(learner["learner_model_param"].get("num_target", 1)) != 1:
        raise refusal(model, "it has several outputs", "Train a model for each fault")
    if boosted["name"] == "gblinear":
        raise refusal(model, "its booster is gblinear", "Use gbtree, dart or a LogisticRegression")
    dumps = boosted.get("gbtree", boosted)["model"]["trees"]
    trees = []
    for dump, weight in zip(dumps, boosted.get("weight_drop", [1] * len(dumps)), strict=True):
        if any(dump["split_type"]):
            raise refusal(model, "it has categorical splits", AS_NUMBERS)
        # The same array holds thresholds and leaves.
        values = np.array(dump["split_conditions"], np.float32)
        thresholds, leaves = _below_float32(values), weight * values.astype(np.float64)
        trees.append(
            Tree(dump["left_children"], dump["right_children"], dump["split_indices"], thresholds, leaves)
        )
    zeros = DMatrix(np.zeros((1, booster.num_features())))
    log_odds = booster.predict(zeros, output_margin=True, validate_features=False)
    ensemble = Ensemble(trees, threshold_between=lambda _, high: _below_float32(high))
    return ensemble.starting_from(float(log_odds[0]))


READERS: dict[str, Callable[[Any], Ensemble]] = {
    "sklearn.DecisionTreeClassifier": _forest,
    "sklearn.RandomForestClassifier": _forest,
    "sklearn.ExtraTreesClassifier": _forest,
    "sklearn.GradientBoostingClassifier": _gradient_boosting,
    "sklearn.HistGradientBoostingClassifier": _histogram_boosting,
    "sklearn.IsolationForest": _isolation_forest,
    "lightgbm.LGBMClassifier": _lightgbm,
    "lightgbm.Booster": _lightgbm,
    "xgboost.XGBClassifier": _xgboost,
    "xgboost.Booster": _xgboost,
}


def read_ensemble(model: Any, positive_class: int) -> Ensemble:
    ensemble = READERS[str(class_among(model, READERS))](model)
    if not ensemble.trees:
        raise refusal(model, "it has no trees", "Train it for at least one round")
    if positive_class == 1:
        return ensemble
    certain = 1 if ensemble.curve == "probability" else 0
    trees = [replace(tree, leaf_value=certain - np.asarray(tree.leaf_value)) for tree in ensemble.trees]
    return replace(ensemble, trees=trees, offset=-ensemble.offset)
