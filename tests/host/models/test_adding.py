"""What `add_model` reports and refuses, and how its section fares in a bundle."""

import logging
import subprocess
import sys
from dataclasses import replace

import lightgbm
import numpy as np
import pytest
from lightgbm import LGBMClassifier
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    ExtraTreesClassifier,
    GradientBoostingClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline as pipe
from sklearn.preprocessing import MinMaxScaler, PolynomialFeatures, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBClassifier

from pumpwatch_codegen.bundle import Bundle, load_bundle, save_bundle
from pumpwatch_codegen.errors import CheckFailed, PumpwatchError
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble
from pumpwatch_host.learned_from import has_learned_from
from pumpwatch_host.models import add_model, scores
from support.models import COLUMNS, SIGNAL_COLUMNS, add_unbuilt, examples, person, shipped

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

LIGHT = {"n_estimators": 2, "n_jobs": 1, "verbose": -1}
XG = {"n_estimators": 2, "n_jobs": 1}


@pytest.fixture(scope="module")
def stump():
    return DecisionTreeClassifier(max_depth=1).fit(*examples())


def test_the_report_gives_the_difference_and_the_builds_size_and_survives_saving(caplog, tmp_path, cli):
    model = HistGradientBoostingClassifier(max_iter=5).fit(*examples())
    with caplog.at_level(logging.INFO, "pumpwatch"):
        bundle = add_model(shipped(), "mine", model, fault="meal", threshold=0.3, learned_from=[person(0)])
    save_bundle(bundle, tmp_path / "mine.pwb")
    loaded = load_bundle(tmp_path / "mine.pwb")
    section, build = loaded.sections["mine"], compile_model(assemble(loaded, "mine"))
    assert (loaded.detectors[-1], loaded.default, section.format) == ("mine", "fused", 3)
    assert loaded.sections["lisa"].format == shipped().sections["lisa"].format
    assert np.array_equal(
        scores(person(1), loaded, "mine"), scores(person(1), bundle, "mine"), equal_nan=True
    )
    assert [has_learned_from(section, person(index)) for index in (0, 1)] == [True, False]

    assert section.figures["size"] == {
        "board": "rp2040",
        "flash_bytes": build.flash_bytes,
        "ram_bytes": build.ram_bytes,
    }
    difference = section.figures["comparison"]["largest_difference"]
    assert 0 < difference < 1e-4 and f"probability is {difference:.2g} over" in caplog.text
    assert (
        f"{build.flash_bytes / 1024:.1f} KiB of flash and {build.ram_bytes / 1024:.1f} KiB of RAM"
        in caplog.text
    )
    shown = " ".join(cli("inspect", tmp_path / "mine.pwb", "--detector", "mine")[1].split())
    assert (
        "HistGradientBoostingClassifier on 8 columns; meal above 0.3, where probability = sigmoid(word /"
        in shown
    )


def test_a_model_that_the_device_does_not_reproduce_is_refused():
    class Tempered(LogisticRegression):
        def predict_proba(self, X):
            return super().predict_proba(X) ** 1.1

    with pytest.raises(CheckFailed, match="differ from this Tempered's"):
        add_unbuilt(pipe(StandardScaler(), Tempered()).fit(*examples()))


def test_an_mlp_is_not_given_clipped_components_of_a_large_signal():
    model = pipe(PCA(3), MLPClassifier((6,), max_iter=8, random_state=0)).fit(*examples(SIGNAL_COLUMNS))
    with pytest.raises(CheckFailed, match="put a StandardScaler first"):
        add_unbuilt(model)


def test_one_wrong_branch_among_many_trees_is_refused():
    class WithOneMoreVote(RandomForestClassifier):
        def predict_proba(self, X):
            return super().predict_proba(X) + 0.005 * (X[["glucose_mgdl"]].to_numpy() == 150)

    with pytest.raises(CheckFailed, match="rounding of its leaves"):
        add_unbuilt(WithOneMoreVote(3, max_depth=4, random_state=0).fit(*examples()))


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (ExtraTreesClassifier(15, random_state=0), "KiB of RAM that rp2040 can spare. Train fewer trees"),
        (ExtraTreesClassifier(40, random_state=0), "nodes of 4 bytes.*Train fewer trees"),
        (pipe(StandardScaler(), MLPClassifier((300, 300), max_iter=1)), "narrower hidden layers"),
    ],
)
def test_a_model_that_is_too_large_is_refused_with_what_to_shrink(model, advice):
    X, _ = examples()
    with pytest.raises(PumpwatchError, match=f"too large.*{advice}"):
        add_model(shipped(), "mine", model.fit(X, np.arange(len(X)) % 2), threshold=0.5)


@pytest.mark.parametrize(
    ("model", "problem"),
    [
        (SVC(max_iter=5), "SVC: it is not a kind"),
        (RandomForestRegressor(1), "RandomForestRegressor: it is not a kind"),
        (GridSearchCV(DecisionTreeClassifier(), {"max_depth": [1]}, cv=2), "best_estimator_"),
        (pipe(PolynomialFeatures(), DecisionTreeClassifier(max_depth=1)), "PolynomialFeatures: it cannot be"),
        (pipe(PCA(2), MinMaxScaler(clip=True), LogisticRegression()), "clips after PCA"),
        (PCA(), "keeps every component"),
        (GradientBoostingClassifier(n_estimators=1, init=DecisionTreeClassifier()), "another model"),
        (DecisionTreeClassifier(min_samples_split=10**6), "no split"),
        (LGBMClassifier(**LIGHT, zero_as_missing=True), "takes 0 for missing"),
        (LGBMClassifier(**LIGHT, linear_tree=True), "linear trees"),
        (XGBClassifier(**XG, missing=0), "takes 0 for missing"),
        (XGBClassifier(**XG, booster="gblinear"), "gblinear"),
        (XGBClassifier(**XG, objective="binary:hinge"), "objective is binary:hinge"),
    ],
)
def test_what_the_device_cannot_run_is_refused_by_name(model, problem):
    with pytest.raises(PumpwatchError, match=problem):
        add_unbuilt(model.fit(*examples()))


@pytest.mark.parametrize(
    "model",
    [
        HistGradientBoostingClassifier(max_iter=2),
        LGBMClassifier(**LIGHT),
        XGBClassifier(**XG, enable_categorical=True),
    ],
)
def test_categorical_splits_are_refused(model):
    X, _ = examples()
    with pytest.raises(PumpwatchError, match="categorical"):
        add_unbuilt(model.fit(X.astype({"carbs_on_board_g": "category"}), X.carbs_on_board_g % 3 == 1))


@pytest.mark.parametrize(
    "model", [RandomForestClassifier(1), MLPClassifier(2, max_iter=1), XGBClassifier(**XG)]
)
def test_only_one_fault_against_the_rest_is_taken(model):
    X, y = examples()
    with pytest.raises(PumpwatchError, match="not fitted"):
        add_unbuilt(model, columns=COLUMNS)
    with pytest.raises(PumpwatchError, match=r"classes are \[0, 1, 2\]"):
        add_unbuilt(clone(model).fit(X, np.arange(len(X)) % 3))
    with pytest.raises(PumpwatchError, match="several outputs"):
        add_unbuilt(model.fit(X, np.column_stack([y, ~y])))


def test_a_native_regressor_is_refused():
    booster = lightgbm.train({"verbose": -1, "num_threads": 1}, lightgbm.Dataset(*examples()), 1)
    with pytest.raises(PumpwatchError, match="objective is regression"):
        add_unbuilt(booster)


def test_trees_that_split_on_rounding_error_are_refused():
    X, y = examples(["glucose_mgdl", "rise_1h_mgdl"])
    doubled = np.column_stack([X, X.glucose_mgdl])
    model = pipe(PCA(svd_solver="full", whiten=True), ExtraTreesClassifier(1, random_state=0)).fit(doubled, y)
    with pytest.raises(PumpwatchError, match=r"component 3 of PCA.*n_components=2"):
        add_unbuilt(model, columns=[*X.columns, "glucose_mgdl"])


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        *(
            ({"name": name}, "cannot name a model")
            for name in ("Mine", "my-model", "", "a" * 33, "x\n", 'x"*/', 7)
        ),
        ({"name": "fused"}, "belongs to a built-in detector"),
        ({"name": "all"}, "belongs to pumpwatch"),
        ({"fault": "leak"}, "no fault 'leak'"),
        ({"threshold": 90}, "above 0 and below 1"),
        ({"threshold": float("nan")}, "must be a number"),
        ({"threshold": "0.9"}, "must be a number"),
        ({"columns": COLUMNS[1:]}, "takes 8 columns, and `columns` has 7"),
        ({"columns": COLUMNS[::-1]}, "bolus_4h_mu where the model was fitted on insulin_on_board_mu"),
        ({"encoder": "absent.tflite"}, "cannot read absent.tflite"),
        ({"board": "uno"}, "no board 'uno'"),
    ],
)
def test_a_wrong_argument_is_refused(stump, options, problem):
    with pytest.raises(PumpwatchError, match=problem):
        add_unbuilt(stump, **options)


def test_columns_must_be_features():
    X, y = examples()
    for rows, problem in (
        (X.to_numpy(), "without column names"),
        (X.assign(ready=True), "`ready` marks rows"),
        (X.rename(columns={"glucose_mgdl": "glucose"}), "no feature 'glucose'"),
    ):
        with pytest.raises(PumpwatchError, match=problem):
            add_unbuilt(DecisionTreeClassifier(max_depth=1).fit(rows, y))


def test_doubtful_choices_are_pointed_out(stump, caplog):
    X, y = examples()
    add_unbuilt(stump, threshold=0.5)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    add_unbuilt(stump, threshold=0.99)
    assert (
        f"can never ring: its score is at most {stump.predict_proba(X)[:, 1].max():.3f}"[:-1] in caplog.text
    )
    add_unbuilt(DecisionTreeClassifier(max_depth=1).fit(X, np.where(y, "bad", "good")))
    assert "Of the classes 'bad' and 'good', the second is taken for infusion" in caplog.text


def test_a_bundle_refuses_what_it_could_not_save_or_run(stump):
    mine, lisa = add_unbuilt(stump).sections["mine"], shipped().sections["lisa"]
    for sections, default, problem in (
        ({"lisa": lisa}, "fused", "default detector 'fused' is not in the bundle"),
        ({"lisa": lisa, "other": lisa}, "lisa", "'other' is not a built-in detector"),
        ({"../mine": mine}, "../mine", "cannot name a model"),
    ):
        with pytest.raises(PumpwatchError, match=problem):
            Bundle(sections, default)
    with pytest.raises(PumpwatchError, match=r"kind 'svm'\. Upgrade"):
        assemble(Bundle({"mine": mine.with_settings(kind="svm")}, "mine"))
    with pytest.raises(PumpwatchError, match="not a model from `add_model`"):
        scores(person(0), shipped(), "fused")


def test_two_models_keep_their_own_files(stump, tmp_path):
    mine = add_unbuilt(stump).sections["mine"]
    sections = {name: replace(mine, files={"network.tflite": name.encode()}) for name in ("b", "a")}
    save_bundle(Bundle(sections, "b"), tmp_path / "two.pwb")
    loaded = load_bundle(tmp_path / "two.pwb")
    assert [loaded.sections[name].file("network.tflite") for name in loaded.detectors] == [b"a", b"b"]


def test_no_library_of_models_is_imported():
    libraries = {"sklearn", "lightgbm", "xgboost", "tensorflow"}
    code = f"import sys, pumpwatch_host.models; print({libraries} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
