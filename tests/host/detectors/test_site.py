"""The three site detectors and their feature stage, against floats, scikit-learn and PyOD."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyod.models.hbos import HBOS
from pyod.models.iforest import IForest
from pyod.models.knn import KNN
from sklearn.ensemble import IsolationForest

from host.detectors.plain_signals import DAY, agreement, lives, real_records
from host.detectors.site_reference import (
    alarm_rows,
    features_reference,
    is_high_and_not_falling,
    online_knn,
    predictor,
)
from pumpwatch import codes
from pumpwatch.detectors.report import OUT_ALARM, OUT_RISK, OUT_SCORE, OUT_STATUS, REPORT_WORDS
from pumpwatch.features import site_features as device
from pumpwatch_codegen.bundle import Bundle, load_bundle, save_bundle
from pumpwatch_codegen.detectors import detector_module
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detection import detect
from pumpwatch_host.detectors import TrainingContext, trainer
from pumpwatch_host.detectors.site.features import is_judged, judged_points, run_features, with_arrays
from pumpwatch_host.detectors.site.training import EXTENDED_WEAR, personal_points, prepare_study
from pumpwatch_host.engine import Engine
from pumpwatch_host.scoring.replacements import alarm_indices
from pumpwatch_host.simulation import simulate_person
from support.checked import run_checked
from support.samples import extreme_samples, make_trace

NAMES = ("site_knn", "site_iforest", "site_hbos")
ANOMALY = REPORT_WORDS
COHORT = replace(EXTENDED_WEAR, people=32)
FEATURES = ("glucose_3h", "glucose_12h", "insulin_6h", "residual_6h", "residual_24h", "set_age")


@pytest.fixture(scope="module")
def sections():
    context = TrainingContext(0)
    return {
        name: trainer(name).train(
            trainer(name).Settings(COHORT, features=FEATURES, reminder_min=360), context
        )
        for name in NAMES
    }


@pytest.fixture(scope="module")
def history(sections):
    """The points that the sections learned from, in standard deviations."""
    return prepare_study(COHORT, 2, 0).history[:, sections["site_knn"].arrays["columns"]] / 256


@pytest.fixture(scope="module")
def float_scores(sections, history):
    """By detector, a function from float features to the score on the device's scale."""
    settings = sections["site_iforest"].settings | sections["site_hbos"].settings
    forest = IForest(settings["trees"], settings["points_a_tree"], random_state=0).fit(history)
    histograms = HBOS(settings["bins"], settings["alpha_ppm"] / 1e6).fit(history)
    fullest_bits = np.log2(histograms.hist_.max(axis=0) + histograms.alpha).sum()
    return {
        "site_knn": lambda points: 256 * online_knn(sections["site_knn"], points),
        "site_iforest": lambda points: 4096 * (2 + np.log2(-forest.detector_.score_samples(points))),
        "site_hbos": lambda points: 256 * (histograms.decision_function(points) + fullest_bits),
    }


@pytest.fixture(scope="module")
def person():
    return simulate_person(replace(EXTENDED_WEAR, seed=7, set_failure_share=1.0), 0)


def run(name, section, trace):
    return trainer(name).METHOD.run(section, trace)


def chosen_points(section, trace):
    return judged_points(run_features(section, trace))[:, section.arrays["columns"]] / 256


def anomalies(name, section, trace):
    out = run(name, section, trace)
    return out[out[:, OUT_STATUS] == codes.JUDGING, ANOMALY]


@given(trace=lives())
def test_features_match_floats(sections, trace):
    """Each feature is within 0.03 standard deviations."""
    section = sections["site_knn"]
    out, (expected, judged) = run_features(section, trace), features_reference(section, trace)
    assert np.array_equal(is_judged(out), judged)
    assert np.abs(judged_points(out) / 256 - expected[judged]).max() < 0.03


def test_the_residual_is_the_error_of_a_two_hour_forecast(sections):
    trace = simulate_person(replace(EXTENDED_WEAR, days=3, dropouts_per_day=0), 1)
    model = predictor(sections["site_knn"], trace)
    residual = run_features(sections["site_knn"], trace)[:, device.OUT_RESIDUAL_Q5] / 32
    for now in range(DAY, len(trace), 7):
        made = now - 24
        path, errors = list(model.deviation[made - 1 : made + 1]), list(model.innovation[made - 1 : made + 1])
        for row in range(made + 1, now + 1):
            path.append(model.a @ path[:-3:-1] + model.c @ errors[:-3:-1] + model.driven[row])
            errors.append(0)
        assert residual[now] == pytest.approx(model.deviation[now] - path[-1], abs=1)


@settings(max_examples=15)
@given(trace=lives())
@pytest.mark.parametrize(("name", "bound"), [("site_knn", 1), ("site_iforest", 1.5), ("site_hbos", 3)])
def test_scores_match_pyod_and_scikit_learn(sections, float_scores, name, bound, trace):
    """On the device's features, only rounding differs: down once for KNN, by half a unit a bin for HBOS."""
    expected = float_scores[name](chosen_points(sections[name], trace))
    assert np.abs(anomalies(name, sections[name], trace) - expected).max() <= bound


def test_fixed_references_give_pyods_knn(sections, person):
    section = sections["site_knn"].with_settings(refresh_ticks=0, waiting=0, neighbours=5)
    model = KNN(n_neighbors=5, method="largest").fit(section.arrays["references_q8"] / 256)
    expected = 256 * model.decision_function(chosen_points(section, person.rows(0, 3 * DAY)))
    assert np.abs(anomalies("site_knn", section, person.rows(0, 3 * DAY)) - expected).max() <= 1


def test_a_fitted_forest_is_scikit_learns_on_the_persons_points(sections, person):
    section = trainer("site_iforest").fit(sections["site_iforest"], person, 3)
    points = personal_points(sections["site_iforest"], person)[1][:, section.arrays["columns"]] / 256
    forest = IsolationForest(n_estimators=section.settings["trees"], max_samples=256, random_state=3).fit(
        points
    )
    scores = 2.0 ** (anomalies("site_iforest", section, person) / 4096 - 2)
    assert scores == pytest.approx(-forest.score_samples(chosen_points(section, person)), abs=3e-4)


@pytest.fixture(scope="module")
def real_features(sections, shared_data):
    section = sections["site_knn"]
    return [
        (trace, *features_reference(section, trace), is_high_and_not_falling(section, trace))
        for trace in real_records(shared_data)
    ]


@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_floats_on_real_records(sections, float_scores, real_features, name):
    """At the trained threshold, which must be usable, and at a lower one with more alarms to compare."""
    trained, runs = sections[name].settings["threshold"], []
    for trace, features, judged, is_scored in real_features:
        scores = np.zeros(len(trace))
        scores[judged] = float_scores[name](features[judged][:, sections[name].arrays["columns"]])
        for threshold in (trained, 3 * trained // 4):
            section = sections[name].with_settings(threshold=threshold)
            out, active = run(name, section, trace), is_scored & (scores > threshold)
            ours = out[:, OUT_RISK] == codes.RISK_HIGH, np.flatnonzero(out[:, OUT_ALARM])
            runs.append((ours, (active, alarm_rows(section, active))))
            assert threshold < trained or len(ours[1]) / trace.days < 0.5
    decisions, episodes = agreement(runs)
    assert decisions >= 0.995
    assert episodes >= 0.95


@pytest.mark.parametrize("name", NAMES)
def test_selection_scores_points_as_the_device_does(sections, person, name):
    section = sections[name].with_settings(refresh_ticks=0)
    stored = trainer(name).score(section, judged_points(run_features(section, person)))
    assert np.abs(stored - anomalies(name, section, person)).max() <= 1


@given(quiet=st.integers(0, 100), reminder=st.integers(0, 100), share=st.floats(0.1, 0.9))
def test_the_sweep_raises_the_devices_alarms(sections, person, quiet, reminder, share):
    threshold = int(share * sections["site_hbos"].settings["threshold"])
    section = sections["site_hbos"].with_settings(
        threshold=threshold, quiet_ticks=quiet, reminder_ticks=reminder
    )
    out = run("site_hbos", section, person)
    swept = alarm_indices(np.arange(len(out)), out[:, OUT_SCORE].astype(np.int64), threshold, quiet, reminder)
    assert len(swept) > 0
    assert np.array_equal(swept, np.flatnonzero(out[:, OUT_ALARM]))


@pytest.mark.parametrize("name", NAMES)
def test_catches_failures_with_and_without_entries(sections, name):
    for case in ("set_replacements", "without_meal_entries_or_set_changes"):
        assert sections[name].figures[case]["recall"] >= 0.5
        assert sections[name].figures[case]["false_alarms_a_day"] < 0.3


@pytest.mark.parametrize("name", NAMES)
def test_as_shipped_an_endless_episode_alarms_every_six_hours_and_without_reminders_once(name):
    glucose = np.r_[np.full(600, 120), np.full(400, 380)]
    section = load_bundle().sections[name].with_settings(threshold=0)
    reminding, once = (
        [alarm.row for alarm in detect(make_trace(glucose), Bundle({name: each}, name)).alarms]
        for each in (section, section.with_settings(reminder_ticks=0))
    )
    assert (reminding, once) == (list(range(600, 1000, 72)), [600])


def test_the_size_of_the_doses_does_not_matter(sections, person):
    larger = replace(person, basal_u=2 * person.basal_u, bolus_u=2 * person.bolus_u)
    small, large = (judged_points(run_features(sections["site_knn"], trace)) for trace in (person, larger))
    assert np.abs(small - large).max() < 0.03 * 256


def test_a_low_is_an_anomaly_but_no_alarm(sections):
    section = sections["site_knn"].with_settings(threshold=256)
    out = run("site_knn", section, make_trace([130] * 2 * DAY + [40] * DAY))
    assert out[-100, ANOMALY] > 256
    assert not out[:, OUT_ALARM].any()


def test_high_glucose_that_falls_is_not_scored(sections):
    out = run(
        "site_knn", sections["site_knn"], make_trace([130] * DAY + [380] * 100 + [*range(380, 300, -4)])
    )
    assert out[DAY + 99, OUT_SCORE] == out[DAY + 99, ANOMALY] > 0
    assert out[-1, OUT_SCORE] == 0 < out[-1, ANOMALY]


def test_says_when_it_cannot_judge(sections):
    glucose = np.full(3 * DAY, 120.0)
    glucose[400:410] = np.nan
    status = run("site_hbos", sections["site_hbos"], make_trace(glucose, np.arange(3 * DAY) < 500))[
        :, OUT_STATUS
    ]
    assert status[[DAY - 2, DAY - 1, 405, 415, 425, -1]].tolist() == [
        codes.WARMING_UP,
        codes.JUDGING,
        codes.NO_READING,
        codes.WARMING_UP,
        codes.JUDGING,
        codes.NO_INSULIN,
    ]


def test_fitted_detectors_still_share_one_feature_stage(sections, person, tmp_path):
    save_bundle(Bundle(sections, "site_knn"), tmp_path / "site.pwb")
    loaded = load_bundle(tmp_path / "site.pwb").sections
    fitted = {name: trainer(name).fit(loaded[name], person, 0) for name in NAMES}
    assert not np.array_equal(fitted["site_knn"].arrays["armax_q12"], loaded["site_knn"].arrays["armax_q12"])
    assert list(assemble(Bundle(fitted, "site_knn"), "all").stages) == ["sample", "site_features", *NAMES]


@pytest.mark.parametrize("name", NAMES)
def test_fitting_makes_the_persons_own_days_look_usual(sections, person, name):
    high = replace(person, glucose_mgdl=np.minimum(person.glucose_mgdl + 120, 400))
    before = sections[name].with_settings(refresh_ticks=0)
    after = trainer(name).fit(before, high, 0)
    assert np.median(anomalies(name, after, high)) < 0.95 * np.median(anomalies(name, before, high))


def test_a_short_record_is_topped_up_from_the_population(sections, person):
    section, points = personal_points(sections["site_knn"], person.rows(0, 7 * DAY))
    own = judged_points(run_features(section, person.rows(0, 7 * DAY)))
    assert len(points) == 56 * DAY
    assert np.array_equal(points[-len(own) :], own)
    assert np.array_equal(points[:1024], section.arrays["prefill_q8"])


@pytest.mark.parametrize("name", NAMES)
def test_a_flat_record_can_be_fitted(sections, name):
    flat = make_trace(np.full(30 * DAY, 110))
    assert not run(name, trainer(name).fit(sections[name], flat, 0), flat)[:, OUT_ALARM].any()


def test_a_record_without_insulin_is_refused(sections):
    with pytest.raises(PumpwatchError, match="basal insulin"):
        trainer("site_knn").fit(sections["site_knn"], make_trace(np.full(9 * DAY, 110), basal_u=0), 0)


def test_no_input_overflows(sections):
    # The narrowest spreads drive every feature to its limit.
    few = with_arrays(sections["site_knn"], columns=np.arange(19), references_q8=np.full((3, 19), -3072))
    harsh = sections | {"site_knn": few.with_settings(waiting=1, neighbours=2, refresh_ticks=50)}
    harsh = {name: with_arrays(each, feature_spreads_q4=np.ones(19, int)) for name, each in harsh.items()}
    model, samples = assemble(Bundle(harsh, "site_knn"), "all"), extreme_samples(1500, seed=2)
    outputs = run_checked(model, samples)
    assert np.array_equal(outputs, Engine(model).feed(samples))
    assert outputs[:, model.output_names.index("site_knn.anomaly")].max() > 20_000


def test_the_trained_model_runs_checked_and_compiles(sections):
    model, samples = assemble(Bundle(sections, "site_knn"), "all"), extreme_samples(800, seed=1)
    outputs = run_checked(model, samples)
    assert np.array_equal(outputs, Engine(model).feed(samples))
    assert outputs[:, model.output_names.index("site_knn.anomaly")].any()
    for board in ("rp2040", "unix"):
        assert compile_model(model, board).files["pumpwatch/stages.mpy"]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("site_knn", {"columns": np.array([0, 1, 2, 3, 4, 19])}, "columns"),
        ("site_knn", {"columns": np.array([0, 0, 2, 3, 4, 5])}, "must rise"),
        ("site_knn", {"references_q8": np.full((128, 6), 4000)}, "references_q8"),
        ("site_knn", {"references_q8": np.zeros((20, 6), int)}, "neighbours"),
        ("site_knn", {"feature_spreads_q4": np.zeros(19, int)}, "feature_spreads_q4"),
        ("site_knn", {"armax_q12": np.zeros((4, 5), int)}, "order 5"),
        ("site_knn", {"armax_q12": np.full((4, 2), 2**16)}, "the prediction"),
        ("site_knn", {"armax_q12": np.array([[8192], [0], [0], [0]])}, "the 2 h residual"),
        (
            "site_iforest",
            {"tree_nodes": np.array([[19, 0, 2], [-1, 0, 0], [-1, 0, 0]]), "tree_roots": [0]},
            "feature",
        ),
        ("site_hbos", {"edges_q8": np.tile([1, 0], (6, 1))}, "out of order"),
        ("site_hbos", {"rarity_q8": np.zeros((6, 3), int)}, "shape"),
    ],
)
def test_bad_tables_are_refused(sections, name, change, message):
    with pytest.raises(PumpwatchError, match=message):
        detector_module(name).stage(with_arrays(sections[name], **change))
