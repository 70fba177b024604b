from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from scipy.stats import spearmanr
from sklearn.ensemble import IsolationForest
from sklearn.ensemble._iforest import _average_path_length

from host.detectors import meal_eif_reference as reference
from host.detectors.dropouts import WANDERINGS, episode_agreement, wandering_trace
from host.detectors.headline_checks import assert_has_every_headline
from pumpwatch import codes
from pumpwatch.detectors.meal_eif import OUT_DIOB_Q8, OUT_RISKS_IN_A_ROW, SCORE_ONE, halved
from pumpwatch.detectors.report import OUT_ALARM, OUT_RISK, OUT_SCORE, OUT_STATUS, REPORT_WORDS
from pumpwatch.kernels.oblique_trees import sum_oblique_leaves
from pumpwatch_codegen.bundle import Bundle, load_bundle, save_bundle
from pumpwatch_codegen.detectors.meal_eif import stage
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import Model
from pumpwatch_codegen.section import Section
from pumpwatch_codegen.tables.oblique_trees import pack_oblique_trees
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.alarm_budget import alarm_rate
from pumpwatch_host.detectors.isolation import average_path_length
from pumpwatch_host.detectors.meal_eif.mvp_model import Mvp, identify, predict_mmol
from pumpwatch_host.detectors.meal_eif.training import (
    FEATURE_WORDS,
    Method,
    Settings,
    fit,
    learn,
    threshold_at,
    train,
)
from pumpwatch_host.engine import Engine, run_stage, to_samples
from pumpwatch_host.evaluation.protocols import reproduce, zheng
from pumpwatch_host.simulation import Cohort, simulate_person
from pumpwatch_host.traces import Fault, read_trace
from support.checked import checked_kernel, run_checked
from support.samples import extreme_samples, make_trace


@pytest.fixture(scope="module")
def population():
    return train(Settings(), TrainingContext(0))


@pytest.fixture(scope="module")
def person():
    return simulate_person(Cohort(days=6, seed=9), 0)


@pytest.fixture(scope="module")
def as_published(person):
    return learn(zheng.PAPER, Mvp(), [person], 0)


@pytest.fixture(scope="module")
def records(shared_data):
    return [read_trace(path) for path in sorted((shared_data / "real").glob("*.csv"))]


def reports_of(section, trace):
    return run_stage(stage(section), trace, is_detector=True)


def with_nodes(section, nodes):
    return replace(section, arrays={**section.arrays, "oblique_nodes": np.array(nodes)})


def meal_trace(daily_u=50, announced=False):
    """A day at rest, then a rise of 3 mg/dL a minute."""
    glucose = 120 + 15 * np.clip(np.arange(330) - 300, 0, 12)
    at_meal = announced * (np.arange(330) == 298)
    return make_trace(glucose, daily_u / 288, at_meal * daily_u / 6, at_meal * 70)


def test_features_and_score_are_close_to_the_float_reference(population, as_published):
    """Features to 0.5% and 2/256. On the device's own features, the score to 4/16384."""

    @settings(phases=[Phase.generate])
    @given(WANDERINGS)
    def check(wandering):
        trace = wandering_trace(*wandering)
        for section in (population, as_published):
            reports, expected = reports_of(section, trace), reference.run(section, trace)
            assert ((reports[:, OUT_STATUS] == codes.JUDGING) == expected.judged).all()
            judged = reports[expected.judged]
            points = judged[:, FEATURE_WORDS] / 256
            np.testing.assert_allclose(points, expected.points[expected.judged], rtol=0.005, atol=2 / 256)
            scores = SCORE_ONE * reference.forest_score(section, points)
            np.testing.assert_allclose(judged[:, OUT_SCORE], scores, rtol=0, atol=4)

    check()


@pytest.mark.parametrize("version", ["population", "personal", "as published"])
def test_agrees_with_the_float_reference_on_real_records(population, as_published, records, version):
    same, ours, theirs = [], set(), set()
    for record in records[:: 1 if version == "population" else 3]:
        section = as_published if version == "as published" else population
        section = fit(section, record, 0) if version == "personal" else section
        reports, expected = reports_of(section, record), reference.run(section, record)
        same.append(reports[:, OUT_RISK] == expected.risk)
        ours |= {(record.name, row) for row in np.flatnonzero(reports[:, OUT_ALARM])}
        theirs |= {(record.name, row) for row in expected.alarms}
    decisions, alarms = np.concatenate(same).mean(), episode_agreement(ours, theirs)
    print(f"meal_eif {version}: {decisions:.5f} of decisions, {alarms:.4f} of {len(theirs)} alarms")
    assert len(theirs) > 30 and decisions >= 0.995 and alarms >= 0.95


def test_level_zero_scores_as_scikit_learns_isolation_forest(person):
    reports = reports_of(learn(Method(trees=300, extension_level=0), Mvp(), [person], 0), person)
    judged = reports[reports[:, OUT_STATUS] == codes.JUDGING]
    points = judged[:, FEATURE_WORDS]
    expected = -IsolationForest(n_estimators=300, random_state=0).fit(points).score_samples(points)
    assert spearmanr(judged[:, OUT_SCORE], expected).statistic > 0.97
    assert np.abs(judged[:, OUT_SCORE] / SCORE_ONE - expected).mean() < 0.015
    np.testing.assert_allclose(average_path_length(range(300)), _average_path_length(np.arange(300)))


@pytest.mark.parametrize("level", [0, 1, 2])
def test_a_plane_cuts_one_axis_more_than_the_extension_level(person, level):
    nodes = learn(Method(trees=5, extension_level=level), Mvp(), [person], 0).arrays["oblique_nodes"]
    axes = np.count_nonzero(nodes[:, :3], axis=1)
    assert axes.max() == np.median(axes[axes > 0]) == level + 1


def test_the_walk_reaches_every_leaf_of_a_full_tree_from_both_sides_of_its_plane():
    def branch(low, high):
        if high - low == 1:
            return [[0, 0, 0, 100 * low]]
        middle = (low + high) // 2
        return [[0, -127, 0, -127 * (256 - middle)], *branch(low, middle), *branch(middle, high)]

    forest = pack_oblique_trees(Section(arrays={"oblique_nodes": np.array([[0, 0, 0, 7], *branch(0, 256)])}))
    walk = checked_kernel(sum_oblique_leaves)
    tables = np.array(forest.nodes, np.uint8), np.array(forest.tree_bytes, np.uint16)
    for leaf in range(256):
        assert walk(np.array([65535, 255 - leaf, 0], np.int32), 0, *tables, 2) == 7 + 100 * leaf


def test_the_power_of_two_is_within_three_and_never_rises():
    exponents = np.arange(0, 3 << 14, 7)
    powers = np.array([halved(int(exponent)) for exponent in exponents])
    assert np.abs(powers - 2 ** (14 - exponents / 2**14)).max() <= 3
    assert (np.diff(powers) <= 0).all()


def test_thresholds_follow_equation_three():
    scores = np.arange(8000, 12001)
    thresholds = [threshold_at(scores, eta) for eta in (0, 0.95, 1, 1.5, 2)]
    assert thresholds == [8000, 11800, 12000, (12000 + SCORE_ONE) // 2, SCORE_ONE]


def test_one_high_risk_alarms_at_once_and_a_low_risk_on_the_third(population):
    for high, risk, wait in ((0, codes.RISK_HIGH, 0), (SCORE_ONE, codes.RISK_LOW, 2)):
        reports = reports_of(population.with_settings(low_threshold=0, high_threshold=high), meal_trace())
        assert reports[299:305, OUT_RISK].tolist() == [0, 0] + [risk] * 4
        assert np.flatnonzero(reports[:, OUT_ALARM] == codes.MEAL).tolist() == [301 + wait]


@pytest.mark.parametrize("daily_u", [22, 178])
def test_a_rise_alarms_once_unless_it_was_announced(population, daily_u):
    assert np.count_nonzero(reports_of(population, meal_trace(daily_u))[:, OUT_ALARM]) == 1
    assert not reports_of(population, meal_trace(daily_u, announced=True))[:, OUT_ALARM].any()


def test_a_fall_is_no_meal_and_without_a_pump_nothing_is(population):
    falling = make_trace(400 - 15 * np.clip(np.arange(130) - 100, 0, 24))
    assert not reports_of(population, falling)[:, OUT_RISK].any()
    assert (reports_of(population, meal_trace(daily_u=0))[:, OUT_STATUS] == codes.NO_INSULIN).all()


def test_insulin_goes_on_being_absorbed_through_a_gap(as_published):
    model = Model({"meal_eif": stage(as_published)})
    samples = to_samples(make_trace([120] * 160, bolus_u=10.0 * (np.arange(160) == 99)))
    gapped = np.delete(samples, range(100, 140), axis=0)
    gapped[100, 2] *= 41
    word = model.regions["meal_eif", "out"].start + OUT_DIOB_Q8
    # The second sample after the gap confirms the jump in time.
    assert Engine(model).feed(gapped)[-19, word] == Engine(model).feed(samples)[-19, word]


def test_identification_recovers_a_known_subject(person):
    truth = Mvp(carb_lag_min=35, insulin_lag_min=65, sensitivity_l_mu_min=6e-4, effectiveness_per_min=0.01)
    noise = np.random.default_rng(0).normal(0, 2, len(person))
    record = replace(person, glucose_mgdl=18 * predict_mmol(truth, person) + noise)
    found = identify(record)
    assert found.carb_lag_min == pytest.approx(35, rel=0.1)
    assert found.insulin_lag_min == pytest.approx(65, rel=0.2)
    assert np.abs(predict_mmol(found, person) - predict_mmol(truth, person))[60:].mean() < 0.1


def test_the_model_rests_where_the_papers_equations_do():
    body = Mvp()
    effect = body.sensitivity_l_mu_min * 20 / (body.insulin_volume_l * body.elimination_per_min)
    rest = body.basal_glucose_mmol / (1 + effect / body.effectiveness_per_min)
    np.testing.assert_allclose(predict_mmol(body, make_trace([0] * 200, basal_u=0.1)), rest)


def test_nothing_overflows_and_the_engine_is_the_device(population):
    widest = population.with_settings(
        carb_lag_min=240,
        insulin_lag_min=240,
        halving_cob_cg=120000,
        halving_iob_ticks_q4=65535,
        rise_ticks=12,
    )
    largest = extreme_samples(500)
    largest[:, 0], largest[:, 1], largest[:, 2:5] = (
        5 * np.arange(500),
        40 + np.arange(500) * 30 % 360,
        2**28 - 1,
    )
    for section, samples in ((population, extreme_samples(600)), (widest, largest)):
        model = Model({"meal_eif": stage(section)})
        np.testing.assert_array_equal(run_checked(model, samples), Engine(model).feed(samples))


def test_builds_within_its_share_of_ram_and_the_papers_forest_fits_a_pico(population, as_published):
    model = Model({"meal_eif": stage(population)})
    assert compile_model(model, "unix").files
    assert compile_model(model).shares["meal_eif"].ram_bytes <= 22 * 1024
    assert compile_model(Model({"meal_eif": stage(as_published)})).files


def test_the_population_finds_meals_in_other_people_and_is_usable_on_real_ones(population, records):
    assert population.figures["meal"]["recall"] > 0.6 and population.figures["alarms_a_day"] < 0.2
    assert 0.1 < alarm_rate(stage(population), records) < 1
    assert max(alarm_rate(stage(population), [record]) for record in records) < 2


def test_records_set_the_thresholds_and_other_records_give_the_figures(records):
    settings = Settings(trees=8, cohort=Cohort(people=3, days=6))
    section, again = (train(settings, TrainingContext(1, tuple(records[:4]))) for _ in range(2))
    assert section.origin["uses_records"] and section.figures["records"]["people"] == 2
    assert stage(section).computes_the_same_as(stage(again))
    assert section.settings["low_threshold"] != train(settings, TrainingContext(1)).settings["low_threshold"]


def test_a_stored_bundle_is_fitted_to_a_record_without_carbs(population, person, tmp_path, caplog):
    save_bundle(Bundle({"meal_eif": population}, "meal_eif"), tmp_path / "bundle.pwb")
    stored = load_bundle(tmp_path / "bundle.pwb").sections["meal_eif"]
    personal = fit(stored, replace(person, carbs_g=0 * person.carbs_g), 0)
    assert "no carbs" in caplog.text
    assert personal.settings["carb_lag_min"] == round(Mvp().carb_lag_min)
    assert 0 < personal.figures["alarms_a_day"] <= Method().alarms_a_day


def test_records_that_teach_nothing_are_refused(population, person):
    with pytest.raises(PumpwatchError, match="needs 5 days"):
        fit(population, person.rows(0, 4 * 288), 0)
    with pytest.raises(PumpwatchError, match="basal insulin"):
        fit(population, replace(person, basal_u=0 * person.basal_u), 0)
    with pytest.raises(PumpwatchError, match="malformed"):
        fit(population.with_settings(method=None), person, 0)
    with pytest.raises(PumpwatchError, match="eta_high"):
        Method(eta_low=0.9, eta_high=0.8)


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ([[1, 0, 0, 5], [0, 0, 0, 9]], "does not end"),
        ([[1, 0, 0, 5]] * 2000, "does not end"),
        ([[128, 0, 0, 5], [0, 0, 0, 9], [0, 0, 0, 9]], "normal"),
        ([[0, 0, 0, -1]], "leaf"),
        ([[1, 0, 0, 5]] * 129 + [[0, 0, 0, 9]] * 130, "too many splits"),
        ([[0, 0, 0, 30000]], "could overflow"),
        ([[0, 0, 0, 5000]] * 2000, "could overflow"),
    ],
)
def test_a_damaged_forest_is_refused(population, nodes, message):
    with pytest.raises(PumpwatchError, match=message):
        stage(with_nodes(population, nodes))


@pytest.mark.parametrize(
    "settings",
    [
        {"carb_lag_min": 0},
        {"halving_cob_cg": 0},
        {"rise_ticks": 0},
        {"usual_path_q12": 1},
        {"high_threshold": 0},
    ],
)
def test_a_damaged_setting_is_refused(population, settings):
    with pytest.raises(PumpwatchError, match=r"malformed|overflow"):
        stage(population.with_settings(**settings))


def test_the_protocol_scores_by_the_papers_windows():
    trace = make_trace([120] * 200, faults=(Fault("meal", 10, 30), Fault("meal", 120, 156)))
    reports = np.zeros((200, REPORT_WORDS + 5), np.int32)
    reports[[13, 14, 15], OUT_RISK], reports[15, OUT_RISKS_IN_A_ROW] = codes.RISK_LOW, 3
    reports[[30, 156], OUT_RISK] = codes.RISK_HIGH
    assert zheng.score(trace, np.array([10, 30, 120]), reports) == {
        "unannounced meals detected": 0.5,
        "announced meals flagged": 1,
        "windows without a meal flagged": 0.25,
        "detection delay, min": 30,
        "risk delay, min": 20,
        "F1": 0.4,
    }


def test_the_protocol_runs_every_extension_level():
    findings = reproduce("zheng", quick=True)
    assert_has_every_headline("zheng", findings)
    ours = {finding.measure: finding.ours for finding in findings}
    assert ours["as shipped, 50% announced: unannounced meals detected"] > 0.6
    for level in range(3):
        assert ours[f"our values, level {level}, 0% announced: unannounced meals detected"] > 0.6
