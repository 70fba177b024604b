from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from scipy.stats import chi2
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.preprocessing import StandardScaler

from host.detectors import pca_spe_reference as reference
from host.detectors.dropouts import WANDERINGS, episode_agreement, wandering_trace
from host.detectors.headline_checks import assert_has_every_headline
from pumpwatch import codes
from pumpwatch.detectors.pca_spe import OUT_CHART_SCORE, OUT_NAMED_FAULT
from pumpwatch.detectors.report import OUT_ALARM, OUT_RISK, OUT_STATUS
from pumpwatch_codegen.bundle import Bundle, load_bundle, save_bundle
from pumpwatch_codegen.detectors.pca_spe import stage
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import Model
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.alarm_budget import alarm_rate
from pumpwatch_host.detectors.pca_spe.charts import (
    Chart,
    cut_windows,
    learn_chart,
    linear_discriminant,
    predict,
)
from pumpwatch_host.detectors.pca_spe.training import Settings, fit, learn_charts, train
from pumpwatch_host.engine import Engine, run_stage
from pumpwatch_host.evaluation.protocols import reproduce
from pumpwatch_host.simulation import Cohort, simulate_person
from pumpwatch_host.traces import read_trace
from support.checked import run_checked
from support.samples import extreme_samples, make_trace

EVERY_KIND = (
    Chart("spe", "m1", 8, 1, 0.9),
    Chart("spe", "m2", 5, 2, 0.7),
    Chart("spe", "chi2", 3, 1, 0.97, 0.99),
    Chart("slope", "m1", 24, 1, 1.0),
    Chart("slope", "m2", 10, 1, 1.0),
    Chart("slope", "chi2", 12, 0, 1.0, 0.999),
)


@pytest.fixture(scope="module")
def population():
    return train(Settings(), TrainingContext(0))


@pytest.fixture(scope="module")
def person():
    return simulate_person(Cohort(days=16, seed=9), 0)


@pytest.fixture(scope="module")
def every_kind(person):
    return learn_charts(Settings(EVERY_KIND), [person])


@pytest.fixture(scope="module")
def records(shared_data):
    return [read_trace(path) for path in sorted((shared_data / "real").glob("*.csv"))]


def reports_of(section, trace):
    return run_stage(stage(section), trace, is_detector=True)


def alarms_of(reports):
    return {(row, reports[row, OUT_ALARM]) for row in np.flatnonzero(reports[:, OUT_ALARM])}


def with_arrays(section, **arrays):
    return replace(section, arrays={**section.arrays, **arrays})


def test_scores_are_within_half_a_percent_of_the_float_reference(population, every_kind):
    @settings(phases=[Phase.generate])
    @given(WANDERINGS)
    def check(wandering):
        trace = wandering_trace(*wandering)
        for section in (population, every_kind):
            scores = reports_of(section, trace)[:, OUT_CHART_SCORE:] / 1024
            for number, chart in enumerate(reference.run(section, trace).charts):
                clear = chart.class_is_clear
                assert clear.mean() > 0.5
                np.testing.assert_allclose(scores[clear, number], chart.score[clear], rtol=0.005, atol=0.002)

    check()


@pytest.mark.parametrize("version", ["population", "personal", "every kind"])
def test_agrees_with_the_float_reference_on_real_records(population, every_kind, records, version):
    same, ours, theirs = [], set(), set()
    for record in records[:: 1 if version == "population" else 3]:
        section = every_kind if version == "every kind" else population
        section = fit(section, record, 0) if version == "personal" else section
        reports, expected = reports_of(section, record), reference.run(section, record)
        same.append(reports[:, OUT_NAMED_FAULT] == expected.named)
        ours |= {(record.name, *alarm) for alarm in alarms_of(reports)}
        theirs |= {(record.name, *alarm) for alarm in expected.alarms}
    decisions, alarms = np.concatenate(same).mean(), episode_agreement(ours, theirs)
    print(f"pca_spe {version}: {decisions:.5f} of decisions, {alarms:.4f} of {len(theirs)} alarms")
    assert len(theirs) > 30 and decisions >= 0.995 and alarms >= 0.95


def test_the_device_spe_is_scikit_learns_reconstruction_error(person):
    windows = cut_windows(person, 10)
    scaled = StandardScaler().fit_transform(windows.glucose_mgdl)
    model = PCA(2).fit(scaled)
    spe = ((scaled - model.inverse_transform(model.transform(scaled))) ** 2).sum(axis=1)
    section = learn_charts(Settings((Chart("none", "m1", 10, 2, 1.0),)), [person])
    scores = reports_of(section, person)[windows.last_rows, OUT_CHART_SCORE]
    np.testing.assert_allclose(scores, 1024 * spe / spe.max(), atol=2)


def test_the_device_names_a_window_as_scikit_learns_discriminant_does(person):
    windows = cut_windows(person, 8)
    labels = np.digitize(windows.glucose_mgdl[:, 5] - windows.glucose_mgdl[:, 1], [-6, 6])
    bits = np.array([codes.COMPRESSION, codes.JUMP, codes.SPIKE])
    section = learn_charts(Settings((Chart("none", "m1", 8, 0, 1.0, centre_mgdl=400),)), [person])
    weights = linear_discriminant(windows.features, labels, 3)
    section = with_arrays(section, chart0_fault_weights=weights, fault_bits=bits).with_settings(threshold=0)
    expected = bits[LinearDiscriminantAnalysis().fit(windows.features, labels).predict(windows.features)]
    assert len(set(expected)) == 3
    assert (reports_of(section, person)[windows.last_rows, OUT_NAMED_FAULT] == expected).mean() > 0.999


def test_the_discriminant_copes_with_constant_features_and_missing_classes():
    features = np.column_stack([np.arange(40.0), np.full(40, 0.1) * 3])
    labels = np.repeat([3, 1], 20)
    assert (predict(linear_discriminant(features, labels, 4), features) == labels).all()
    assert (predict(linear_discriminant(features[:20], labels[:20], 4), features) == 3).all()


def test_classes_limits_and_likelihoods_follow_the_thesis(person):
    windows = cut_windows(person, 10)
    m1, m2, by_chi2 = (
        learn_chart(Chart("spe", limit, 10, 1, confidence=confidence), [person])
        for limit, confidence in (("m1", 1), ("m2", 1), ("chi2", 0.99))
    )
    scaled = (windows.glucose_mgdl - m1["mean"]) / m1["scale"]

    def spe_of(members):
        axis = PCA(1).fit(members).components_
        return ((members - members @ axis.T @ axis) ** 2).sum(axis=1)

    order = spe_of(scaled).argsort()
    classes = np.split(order, [len(order) * 4 // 7, len(order) * 6 // 7])
    labels = np.empty(len(order), int)
    for label, members in enumerate(classes):
        labels[members] = label
        own = spe_of(scaled[members])
        mean, variance = own.mean(), own.var(ddof=1)
        assert m1["limits"][label] == pytest.approx(spe_of(scaled)[members].max())
        assert m2["limits"][label] == pytest.approx(own.max())
        expected = variance / (2 * mean) * chi2.ppf(0.99, 2 * mean**2 / variance)
        assert by_chi2["limits"][label] == pytest.approx(expected)
    predicted = LinearDiscriminantAnalysis().fit(windows.features, labels).predict(windows.features)
    table = [
        np.bincount(labels[predicted == label], minlength=3) / (predicted == label).sum()
        for label in range(3)
    ]
    np.testing.assert_allclose(m1["likelihoods"], table, atol=0.002)


def test_the_slope_split_is_flat_rising_and_falling(person):
    weights = learn_chart(Chart("slope", length=10, flat_mgdl=0.3), [person])["class_weights"]
    windows = cut_windows(person, 10)
    rise = windows.glucose_mgdl[:, -1] - windows.glucose_mgdl[:, 0]
    assert (predict(weights, windows.features) == np.select([rise > 3, rise < -3], [1, 2])).all()


def test_two_charts_outvote_one_with_a_higher_score(person):
    charts = tuple(Chart("none", "m1", 4, 1, 1.0, margin=margin) for margin in (1, 2, 2))
    section = learn_charts(Settings(charts), [person])
    votes = {f"chart{at}_fault_weights": np.outer([at == 0, at > 0], np.eye(11)[0]) for at in range(3)}
    section = with_arrays(section, **votes, fault_bits=np.array([codes.SPIKE, codes.JUMP]))
    named = [
        reports_of(section, make_trace([120] * 6 + [120 + step]))[-1, OUT_NAMED_FAULT] for step in range(200)
    ]
    assert list(dict.fromkeys(named)) == [0, codes.SPIKE, codes.JUMP]


def test_a_long_fault_alarms_once_and_a_later_one_again(population):
    jumping, calm = [120, 220] * 40, [120] * 60
    reports = reports_of(population, make_trace(calm + jumping + calm + jumping))
    rows = np.flatnonzero(reports[:, OUT_ALARM] & codes.CHECK_READING)
    assert rows.tolist() == [61, 201]
    assert (reports[61:140, OUT_RISK] == codes.RISK_HIGH).all()


def test_a_dropout_in_a_steep_rise_is_no_jump(population):
    glucose = 60 + 14 * np.clip(np.arange(40.0) - 26, 0, None)
    stepped = glucose.copy()
    glucose[33:37], stepped[33:37] = np.nan, stepped[32]
    reports = reports_of(population, make_trace(glucose))
    assert reports[37, OUT_STATUS] == codes.JUDGING and reports[37, OUT_CHART_SCORE] < 100
    assert reports_of(population, make_trace(stepped))[37, OUT_CHART_SCORE] > 1024


def test_without_a_pump_only_the_sensor_is_blamed(population):
    glucose = np.minimum(150 + 2 * np.arange(200), 400)
    assert np.count_nonzero(reports_of(population, make_trace(glucose))[:, OUT_ALARM] & codes.INFUSION) == 1
    reports = reports_of(population, make_trace(glucose, basal_u=0))
    assert not (reports[:, OUT_ALARM] & codes.INFUSION).any()
    assert reports[:3, OUT_STATUS].tolist() == [codes.WARMING_UP, codes.WARMING_UP, codes.SENSOR_ONLY]


def test_nothing_overflows_and_the_engine_is_the_device(population, every_kind):
    for seed, section in enumerate((population, every_kind)):
        model, samples = Model({"pca_spe": stage(section)}), extreme_samples(250, seed)
        np.testing.assert_array_equal(run_checked(model, samples), Engine(model).feed(samples))


def test_builds_within_its_share_of_ram(population):
    model = Model({"pca_spe": stage(population)})
    assert compile_model(model, "unix").files
    assert compile_model(model).shares["pca_spe"].ram_bytes <= 14 * 1024


def test_the_population_finds_faults_in_other_people_and_is_quiet_on_real_ones(population, records):
    assert population.figures["amplitude_loss"]["recall"] > 0.9
    assert population.figures["jump"]["recall_under_any_name"] > 0.85
    assert 0.05 < alarm_rate(stage(population), records) < 0.6
    assert max(alarm_rate(stage(population), [record]) for record in records) < 1.5


def test_records_set_the_limits_and_other_records_give_the_figures(records):
    settings = Settings(cohort=Cohort(people=6, days=8))
    section, again = (train(settings, TrainingContext(1, tuple(records[:4]))) for _ in range(2))
    assert section.origin["uses_records"] and section.figures["records"]["people"] == 2
    assert stage(section).computes_the_same_as(stage(again))
    unscaled = train(settings, TrainingContext(1))
    assert not np.array_equal(section.arrays["chart0_limits"], unscaled.arrays["chart0_limits"])


def test_a_stored_bundle_is_fitted_to_a_person_within_the_budget(population, person, tmp_path):
    save_bundle(Bundle({"pca_spe": population}, "pca_spe"), tmp_path / "bundle.pwb")
    personal = fit(load_bundle(tmp_path / "bundle.pwb").sections["pca_spe"], person, 0)
    assert 0 < personal.figures["alarms_a_day"] <= Settings().alarms_a_day
    assert (personal.arrays["chart0_limits"] != population.arrays["chart0_limits"]).all()


def test_records_that_teach_nothing_are_refused(population, person):
    with pytest.raises(PumpwatchError, match="needs 15 days"):
        fit(population, person.rows(0, 14 * 288), 0)
    with pytest.raises(PumpwatchError, match="too few varied runs"):
        fit(population, make_trace([120] * 16 * 288), 0)
    with pytest.raises(PumpwatchError, match="malformed"):
        fit(population.with_settings(method={"charts": [{"length": 99}]}), person, 0)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("chart0_limits", lambda old: old * 0, "must be from"),
        ("chart0_limits", lambda old: old * 1e-6, "could overflow"),
        ("chart0_scale", lambda old: old[:-1], "shape"),
        ("chart0_mean", lambda old: np.zeros(25), "from 3 to 24"),
        ("chart1_loadings", lambda old: old * 2, "orthonormal"),
        ("chart1_likelihoods", lambda old: old / 2, "sum to 1"),
        ("chart1_class_weights", lambda old: old * np.nan, "finite"),
        ("fault_bits", lambda old: old + 64, "does not know"),
    ],
)
def test_a_damaged_array_is_refused(population, name, change, message):
    with pytest.raises(PumpwatchError, match=message):
        stage(with_arrays(population, **{name: change(population.arrays[name])}))


@pytest.mark.parametrize(
    "settings", [{"charts": 7}, {"charts": 6}, {"chart0_components": 3}, {"quiet_ticks": 0}]
)
def test_a_damaged_setting_is_refused(population, settings):
    with pytest.raises(PumpwatchError, match="malformed"):
        stage(population.with_settings(**settings))


@pytest.mark.parametrize("fields", [{"split": "x"}, {"length": 2}, {"components": 10}, {"limit": "chi2"}])
def test_a_bad_chart_is_refused(fields):
    with pytest.raises(PumpwatchError, match="Give"):
        Chart(**fields)


def test_the_protocol_runs():
    findings = reproduce("trondheim", quick=True, cohort="full")
    assert_has_every_headline("trondheim", findings)
    ours = {finding.measure: finding.ours for finding in findings}
    assert ours["our charts, personal: jump detected"] > 0.8
    assert ours["our charts, global from 45 days: false alarms a day"] < 1
