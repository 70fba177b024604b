"""Imported models under the alarm system, on each machine, and with the worst inputs and tables."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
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
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBClassifier

from pumpwatch.detectors import evidence
from pumpwatch.detectors.models import model_evidence, projection, residual
from pumpwatch.features.columns import OUT_COLUMN
from pumpwatch.inputs.sample import OUT_FRESH
from pumpwatch_codegen.detectors import score_scale, user_model
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.faults import FAULT_NAMES
from pumpwatch_codegen.features import feature
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble
from pumpwatch_codegen.score_scale import WORD_MAX, ScoreScale
from pumpwatch_hil import replay
from pumpwatch_host.detection import detect
from pumpwatch_host.models import scores
from pumpwatch_host.models.running import run_on_rows
from support.checked import checked_kernel
from support.models import COLUMNS, SIGNAL_COLUMNS, add_unbuilt, examples, person, rows

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

checked = cache(checked_kernel)

FRESH_SAMPLE = (np.arange(OUT_FRESH + 1) == OUT_FRESH).astype(np.int32)
SMALL = {"n_estimators": 3, "max_depth": 3, "random_state": 0}
SHORT = {"max_iter": 5, "random_state": 0}
# Some names are keywords of C or Python, or those of stages.
MODELS = {
    "int": DecisionTreeClassifier(max_depth=4),
    "class": RandomForestClassifier(**SMALL),
    "columns": ExtraTreesClassifier(**SMALL),
    "columns_2": GradientBoostingClassifier(**SMALL),
    "tree_sum": HistGradientBoostingClassifier(**SHORT, learning_rate=2, max_leaf_nodes=6),
    "int_scorer": LGBMClassifier(**SMALL, n_jobs=1, verbose=-1),
    "episodes": pipe(StandardScaler(), PCA(2), XGBClassifier(**SMALL, n_jobs=1)),
    "isolation": IsolationForest(n_estimators=3, max_samples=16, random_state=0),
    "pca": PCA(2),
    "logistic": LogisticRegression(),
    "relu": MLPClassifier((9, 5), **SHORT),
    "tanh": pipe(StandardScaler(), PCA(3), MLPClassifier((6,), "tanh", **SHORT)),
}
WITH_SIGNAL = ("class", "pca", "relu")
ONE_OF_EACH_CHAIN = ("class", "tree_sum", "episodes", "pca", "logistic", "relu", "tanh")


def columns_of(name):
    return SIGNAL_COLUMNS if name in WITH_SIGNAL else COLUMNS


@pytest.fixture(scope="module")
def bundle():
    bundle = None
    for name, model in MODELS.items():
        bundle = add_unbuilt(model.fit(*examples(columns_of(name))), name, bundle)
    return bundle


@pytest.mark.parametrize("machine", ["unix", "c", pytest.param("pico", marks=pytest.mark.emulator)])
def test_every_kind_replays_in_one_build(bundle, machine, request):
    trace, is_slow = person(1), machine == "pico"
    stretch = {"start": trace.faults[0].stop - 4, "samples": 8} if is_slow else {}
    if is_slow:
        assert all(np.isfinite(scores(trace, bundle, name)[stretch["start"]]) for name in MODELS)
    target = request.getfixturevalue("pico") if is_slow else machine
    replayed = replay(trace, bundle, list(MODELS), target=target, **stretch)
    assert replayed.passed, replayed.first_mismatch
    assert is_slow or {alarm.detector for alarm in replayed.alarms} >= {"pca", "class"}


def test_each_model_of_a_build_is_charged_for_its_own_tables_and_code(bundle):
    shares = compile_model(assemble(bundle, ["int", "relu"])).shares
    assert shares["int"].flash_bytes + 2000 < shares["relu"].flash_bytes


@pytest.mark.parametrize("fault", FAULT_NAMES)
def test_a_model_rings_for_its_fault_only_where_its_score_passes_the_threshold(fault):
    bundle = add_unbuilt(
        pipe(StandardScaler(), LogisticRegression()).fit(*examples()), fault=fault, threshold=0.7
    )
    passes = scores(person(1), bundle, "mine") > 0.7
    rings = [
        alarm.row
        for alarm in detect(person(1), bundle, "mine").alarms
        if alarm.fault == fault and not alarm.by_guard and not alarm.reminder
    ]
    assert rings and passes[rings].all()


# Unscaled, with a large signal, `relu` gives only 0 or 1.
@pytest.mark.parametrize("name", [name for name in MODELS if name != "relu"])
def test_the_margin_is_above_0_just_where_the_score_passes_the_threshold(bundle, name):
    values = scores(person(1), bundle, name)
    values = values[np.isfinite(values)]
    # A score that does occur, so that ties are tried.
    threshold = float(
        np.quantile(values[(values > 0) & ((values < 1) | (name == "pca"))], 0.5, method="lower")
    )
    stage = user_model.stage(bundle.sections[name].with_settings(threshold=threshold))
    margins = run_on_rows(stage, stage.inputs["columns"], rows(1, columns_of(name)))[:, evidence.OUT_MARGIN]
    assert np.array_equal(margins > 0, values > threshold) and np.ptp(margins) > 0


@given(
    st.sampled_from(["probability", "log_odds", "isolation", "error", "linear"]),
    st.floats(0.001, 0.999),
    st.sampled_from([256, 30000, 2**18, 2**26]),
    st.lists(st.integers(-WORD_MAX, WORD_MAX), max_size=5),
)
def test_a_margin_never_falls_as_the_score_rises(curve, threshold, unit, words):
    scale, margin_of = ScoreScale(curve, threshold, unit), checked(model_evidence.margin_of)
    levels = scale.words_up_to(scale.stepped(np.arange(-8, 9))).astype(np.int32)
    words = sorted({*words, *levels.tolist(), *(levels + 1).tolist()})
    margins = np.array([margin_of(word, levels) for word in words])
    assert (np.diff(margins) >= 0).all()
    assert np.array_equal(margins > 0, np.array(words) > scale.threshold_word)


def test_a_step_of_a_probabilitys_margin_is_one_of_log_odds(bundle):
    section = bundle.sections["class"].with_settings(threshold=0.9)
    levels, unit = user_model.stage(section).packed_tables["levels"], score_scale("class", section).unit
    for steps in (-2, 1, 3):
        word = int(unit / (1 + np.exp(-steps) / 9))
        assert checked(model_evidence.margin_of)(word, levels) == steps * evidence.LOGIT_ONE


@given(st.lists(st.tuples(st.integers(1 - 2**60, 2**60 - 1), st.integers(1 - 2**30, 2**30 - 1)), min_size=1))
def test_a_projection_adds_up_without_rounding(pairs):
    terms = [
        [2 * at + (w < 0), *(abs(w) >> 15 * k & 0x7FFF for k in range(4))] for at, (w, _) in enumerate(pairs)
    ]
    digits, source = np.ones(6, np.int32), np.array([value for _, value in pairs], np.int32)
    checked(projection.add_terms)(digits, source, np.array(terms, np.uint16).ravel(), 0, len(pairs))
    assert sum(int(digit) << 15 * k for k, digit in enumerate(digits)) == sum(w * value for w, value in pairs)


@given(st.lists(st.integers(-WORD_MAX, WORD_MAX), min_size=1, max_size=70), st.integers(0, 16))
def test_a_residuals_length_is_right_to_a_part_in_two_thousand(values, shift):
    out, source = np.zeros(1, np.int32), np.array(values, np.int32) >> shift
    checked(residual.step)(out, FRESH_SAMPLE, source, np.array([len(source)], np.int32))
    assert out[0] == pytest.approx(min(np.linalg.norm(source.astype(float)), WORD_MAX), rel=5e-4, abs=1)


def run_checked_from(stage, columns_stage, row):
    """One tick from a row of columns, in the mode that fails on overflow or a bad index."""
    if stage is columns_stage:
        return np.array([1] * OUT_COLUMN + list(row), np.int32)
    buffers = {
        name: np.zeros(size, np.int32) for name, size in {"out": stage.out_words, **stage.state}.items()
    }
    buffers |= {name: run_checked_from(each, columns_stage, row) for name, each in stage.inputs.items()}
    buffers |= {"sample": FRESH_SAMPLE, **stage.packed_tables}
    checked(stage.step)(*(buffers[name] for name in stage.arguments))
    return buffers["out"]


def corners(columns, count):
    ends = np.array([[feature(name).low, 0, feature(name).high] for name in columns])
    picks = np.random.default_rng(0).integers(3, size=(count, len(columns)))
    return np.clip(ends[np.arange(len(columns)), picks], ends[:, 0], ends[:, 2])


@pytest.mark.parametrize("name", ONE_OF_EACH_CHAIN)
def test_nothing_overflows_at_the_ends_of_the_features_ranges(bundle, name):
    stage, extremes = user_model.stage(bundle.sections[name]), corners(columns_of(name), 30)
    outputs = [run_checked_from(stage, stage.inputs["columns"], row) for row in extremes]
    assert np.array_equal(outputs, run_on_rows(stage, stage.inputs["columns"], extremes))


@pytest.mark.parametrize("name", ONE_OF_EACH_CHAIN)
def test_any_one_wrong_value_is_refused_or_harmless(bundle, name):
    section, rng = bundle.sections[name], np.random.default_rng(0)
    wrong = (None, -7, 0, 2**29, 1e300, "x", [], ["x"])
    changes = [section.with_settings(**{key: value}) for key in section.settings for value in wrong]
    for key, array in section.arrays.items():
        arrays = [array[:-1]]
        for value in (-(2**62), -(2**29), -1, 0, 30, 2000, 2**29, 2**59) * (2 if array.size else 0):
            arrays.append(array.astype(np.int64))
            arrays[-1].flat[rng.integers(array.size)] = value
        changes += [replace(section, arrays={**section.arrays, key: each}) for each in arrays]
    refused = 0
    for changed in changes:
        try:
            stage = user_model.stage(changed)
            for row in corners(columns_of(name), 2):
                run_checked_from(stage, stage.inputs["columns"], row)
        except PumpwatchError:
            refused += 1
    assert len(changes) / 3 < refused < len(changes)
