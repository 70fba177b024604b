"""The device code against each library's own predictions, on the training record and on another person's."""

import lightgbm
import numpy as np
import pytest
import xgboost
from hypothesis import given, settings
from hypothesis import strategies as st
from lightgbm import LGBMClassifier
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    ExtraTreesClassifier,
    GradientBoostingClassifier,
    HistGradientBoostingClassifier,
    IsolationForest,
    RandomForestClassifier,
)
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline as pipe
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBClassifier, XGBRFClassifier

from pumpwatch.kernels.trees import sum_leaves
from pumpwatch_codegen.section import Section
from pumpwatch_codegen.tables.trees import LEAF, pack_trees
from pumpwatch_host.models import features, scores
from pumpwatch_host.models.trees import MAX_DEPTH, _within_reach
from support.models import COLUMNS, SIGNAL_COLUMNS, add_unbuilt, examples, original_scores, person, rows

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore:X does not have valid feature names"
)

SEED = {"random_state": 0}
FEW = {"n_estimators": 8, **SEED}
LIGHT = {**FEW, "n_jobs": 1, "verbose": -1}
XG = {**FEW, "n_jobs": 1}
SHORT = {"max_iter": 8, **SEED}
# One wrong branch moves a score by far more than this, which is the rounding of the leaves.
SAME_LEAVES = 3e-4

TREES = {
    "tree": DecisionTreeClassifier(**SEED),
    "forest": RandomForestClassifier(**FEW, min_samples_leaf=3, class_weight="balanced"),
    "extra trees, clipped": pipe(MinMaxScaler(clip=True), ExtraTreesClassifier(3, **SEED)),
    "boosting": pipe(StandardScaler(), GradientBoostingClassifier(**FEW)),
    "boosting, exponential": GradientBoostingClassifier(**FEW, loss="exponential", init="zero"),
    "histogram": pipe(RobustScaler(), HistGradientBoostingClassifier(**SHORT)),
    "lightgbm": LGBMClassifier(**LIGHT, sigmoid=0.6),
    "lightgbm, dart": pipe(MaxAbsScaler(), LGBMClassifier(boosting_type="dart", **LIGHT, drop_rate=0.5)),
    "lightgbm, forest": LGBMClassifier(boosting_type="rf", **LIGHT, subsample=0.5, subsample_freq=1),
    "xgboost": XGBClassifier(**XG),
    "xgboost, scaled": pipe(StandardScaler(), XGBClassifier(**XG, base_score=0.07)),
    "xgboost, dart": XGBClassifier(**XG, booster="dart", rate_drop=0.5),
    "xgboost, forest": XGBRFClassifier(**XG),
    "isolation": IsolationForest(**FEW),
    "isolation, some columns": pipe(StandardScaler(), IsolationForest(**FEW, max_features=0.5)),
    # These two take their thresholds from the training rows' very components.
    "xgboost behind PCA": pipe(StandardScaler(), PCA(3), XGBClassifier(**XG)),
    "histogram behind PCA": pipe(PCA(3, whiten=True), HistGradientBoostingClassifier(**SHORT)),
    "forest behind PCA": pipe(PCA(), MinMaxScaler(), RandomForestClassifier(**FEW)),
}
SMOOTH = {
    "pca": PCA(2),
    "pca, little left out": PCA(0.999, whiten=True),
    "pca, scaled": pipe(StandardScaler(), PCA(2, whiten=True)),
    "logistic": LogisticRegression(),
    "logistic, clipped": pipe(MinMaxScaler((-1, 2), clip=True), LogisticRegression()),
    "logistic behind PCA": pipe(StandardScaler(with_mean=False), PCA(3, whiten=True), LogisticRegression()),
    "mlp": MLPClassifier(**SHORT),
    "mlp, tanh": pipe(MaxAbsScaler(), MLPClassifier((9, 5), "tanh", **SHORT, learning_rate_init=0.02)),
    "mlp, logistic": pipe(RobustScaler(), MLPClassifier((7,), "logistic", **SHORT, learning_rate_init=0.02)),
    "mlp, deep": pipe(StandardScaler(), MLPClassifier((16, 8, 8, 3), **SHORT)),
    "mlp, no hidden layer": pipe(StandardScaler(), MLPClassifier((), **SHORT)),
    "mlp behind PCA": pipe(StandardScaler(), PCA(4, whiten=True), MLPClassifier((6,), "identity", **SHORT)),
}
BOTH_SETS = pytest.mark.parametrize("columns", [COLUMNS, SIGNAL_COLUMNS], ids=["features", "signal"])


def pairs(bundle, predict, columns=COLUMNS):
    """The device's scores and the original's, for each of two people."""
    for index in (0, 1):
        device = scores(person(index), bundle, "mine")
        assert np.array_equal(np.isfinite(device), features(person(index), columns).ready)
        yield device[np.isfinite(device)], predict(rows(index, columns))


def assert_same_leaves(bundle, predict, columns=COLUMNS):
    for device, original in pairs(bundle, predict, columns):
        assert np.ptp(original) > 0.05
        assert abs(device - original).max() < SAME_LEAVES


@BOTH_SETS
@pytest.mark.parametrize("name", TREES)
def test_trees_take_the_originals_branches(name, columns):
    model = TREES[name].fit(*examples(columns))
    assert_same_leaves(add_unbuilt(model), lambda X: original_scores(model, X), columns)


@BOTH_SETS
@pytest.mark.parametrize("name", SMOOTH)
def test_other_models_agree_within_a_hundredth_of_their_range(name, columns):
    model = SMOOTH[name].fit(*examples(columns))
    for device, original in pairs(add_unbuilt(model), lambda X: original_scores(model, X), columns):
        assert abs(device - original).max() <= 0.01 * np.ptp(original) + 1e-12


@pytest.mark.parametrize("float_type", ["float32", "float64"])
@pytest.mark.parametrize("scaler", [StandardScaler(), MinMaxScaler(), RobustScaler()], ids=str)
@pytest.mark.parametrize("name", ["forest", "lightgbm", "xgboost"])
def test_scaled_trees_branch_as_on_the_type_of_float_that_they_were_fitted_on(name, scaler, float_type):
    X, y = examples()
    model = pipe(scaler, TREES[name]).fit(X.astype(float_type), y)
    assert_same_leaves(add_unbuilt(model), lambda X: original_scores(model, X.astype(float_type)))


def test_a_tree_too_large_for_a_nodes_reach_is_walked_once():
    X, _ = examples()
    model = ExtraTreesClassifier(2, **SEED).fit(X, np.random.default_rng(0).random(len(X)) < 0.5)
    bundle = add_unbuilt(model)
    arrays, nodes = bundle.sections["mine"].arrays, sum(tree.tree_.node_count for tree in model)
    assert len(arrays["tree_roots"]) == 2 and 4000 < nodes < len(arrays["tree_nodes"]) < 1.02 * nodes
    assert_same_leaves(bundle, lambda X: original_scores(model, X))


@given(st.integers(0, 2**16), st.sampled_from([0.1, 0.5, 0.9, 0.99]))
@settings(max_examples=12)
def test_relays_lead_to_the_same_leaves_in_a_tree_of_any_shape(seed, left_share):
    rng = np.random.default_rng(seed)

    def grow(low, high, depth=0):
        """The leaf of x is x."""
        if low == high:
            return [(LEAF, low, 0)]
        share = rng.binomial(high - low - 1, left_share) if depth < MAX_DEPTH - 12 else (high - low) // 2
        left = grow(low, low + share, depth + 1)
        return [(0, low + share, len(left) + 1), *left, *grow(low + share + 1, high, depth + 1)]

    arrays = {"tree_nodes": np.array(_within_reach(grow(0, 1999))), "tree_roots": np.array([0])}
    nodes, words = pack_trees(Section({}, arrays), 1).nodes.astype(np.int32), np.arange(2000, dtype=np.int32)
    assert [sum_leaves(x, nodes, np.zeros(1, np.uint16), 1) for x in words[:, None]] == words.tolist()


def test_rows_that_tie_with_a_threshold_behind_pca_do_not_refuse_the_model():
    # This solver's `fit_transform` and `transform` round differently.
    model = pipe(PCA(3, svd_solver="full"), HistGradientBoostingClassifier(**SHORT)).fit(*examples())
    bundle = add_unbuilt(model, learned_from=[person(0)])
    _, (device, original) = pairs(bundle, lambda X: original_scores(model, X))
    assert abs(device - original).max() < SAME_LEAVES


def test_a_boosters_huge_leaves_cost_the_small_ones_no_precision():
    model = HistGradientBoostingClassifier(learning_rate=1, min_samples_leaf=2, **SHORT).fit(*examples())
    section = add_unbuilt(model).sections["mine"]
    assert len(section.arrays["tree_roots"]) > section.settings["fine_trees"]
    assert_same_leaves(add_unbuilt(model), lambda X: original_scores(model, X))


@pytest.mark.parametrize("model", [TREES[name] for name in ("forest", "histogram", "lightgbm", "xgboost")])
def test_trees_that_saw_missing_values_agree_where_none_is_missing(model):
    X, y = examples()
    holed = X.astype(float)
    holed.loc[y & (np.arange(len(X)) % 2 == 0), "since_meal_min"] = np.nan
    assert_same_leaves(add_unbuilt(model.fit(holed, y)), lambda X: original_scores(model, X))


def test_early_stopping_counts_the_trees_that_each_library_predicts_with():
    X, y = examples()
    held = {"eval_set": [(X[1::2], y[1::2])]}
    wrapper = XGBClassifier(n_estimators=60, learning_rate=1, early_stopping_rounds=5, n_jobs=1)
    booster = wrapper.fit(X[::2], y[::2], **held, verbose=False).get_booster()
    assert wrapper.best_iteration + 1 < booster.num_boosted_rounds()
    assert_same_leaves(add_unbuilt(wrapper), lambda X: original_scores(wrapper, X))
    assert_same_leaves(add_unbuilt(booster), lambda X: booster.predict(xgboost.DMatrix(X)))

    light = lightgbm.train(
        {"objective": "binary", "learning_rate": 0.5, "num_threads": 1, "verbose": -1},
        lightgbm.Dataset(X[::2], y[::2]),
        valid_sets=[lightgbm.Dataset(X[1::2], y[1::2])],
        callbacks=[lightgbm.early_stopping(5, verbose=False)],
        keep_training_booster=True,
    )
    assert light.best_iteration < light.num_trees()
    assert_same_leaves(add_unbuilt(light), light.predict)


@pytest.mark.parametrize(
    "model", [TREES["forest"], TREES["histogram"], SMOOTH["logistic behind PCA"], SMOOTH["mlp, tanh"]]
)
def test_a_class_that_is_named_after_the_fault_is_the_positive_one(model):
    X, y = examples()
    model.fit(X, np.where(y, "infusion", "normal"))
    for device, original in pairs(add_unbuilt(model), lambda X: model.predict_proba(X)[:, 0]):
        assert abs(device - original).max() < 0.01 * np.ptp(original)


def test_plain_arrays_take_their_columns_from_the_argument():
    X, y = examples()
    for model in (TREES["lightgbm"], TREES["xgboost"], TREES["boosting"]):
        bundle = add_unbuilt(model.fit(X.to_numpy(), y), columns=X.columns)
        assert_same_leaves(bundle, lambda X, model=model: original_scores(model, X.to_numpy()))
