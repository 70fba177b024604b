from dataclasses import replace

import numpy as np
import pytest

from pumpwatch import codes
from pumpwatch.detectors.evidence import LOGIT_ONE
from pumpwatch.features import history
from pumpwatch.features.network_inputs import FEATURE_MAX
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.detectors import fused as codegen
from pumpwatch_codegen.faults import SCORED_FAULTS, SENSOR_FAULTS
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_host.detection import detect
from pumpwatch_host.detectors.fused.network import Schedule, TrainingSet, train_network
from pumpwatch_host.detectors.fused.quantization import quantize, run_layers
from pumpwatch_host.detectors.fused.windows import HEADS, features_model, network_inputs
from pumpwatch_host.engine import Engine, run_stage, to_samples
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.simulation import Cohort, FaultPlan, inject, simulate
from pumpwatch_host.simulation.logs import every_15_minutes, with_estimated_basal, without_insulin
from support.checked import run_checked
from support.samples import extreme_samples, make_trace

PEOPLE = Cohort(people=8, days=12, seed=11, therapy="mixed")


@pytest.fixture(scope="module")
def section():
    return load_bundle().sections["fused"]


def with_faults(*plans):
    return simulate(replace(PEOPLE, faults=tuple(replace(plan, first_day=2) for plan in plans)))


def inputs_of(network, trace):
    return network_inputs(network, Engine(features_model()).feed(to_samples(trace)))


@pytest.mark.parametrize(
    ("plan", "least_recall"),
    [
        (FaultPlan("infusion", every_days=5, start_hours=(8, 16)), 0.5),
        (FaultPlan("meal", every_days=3), 0.75),
        (FaultPlan("compression", every_days=2), 0.55),
        (FaultPlan("spike", every_days=2), 0.7),
        (FaultPlan("jump", every_days=3), 0.75),
        (FaultPlan("amplitude_loss", every_days=10), 0.85),
        (FaultPlan("stuck", every_days=3, duration_min=(95, 95)), 0.9),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_it_names_each_fault_in_people_it_has_not_met(plan, least_recall):
    traces = with_faults(plan)
    figures = evaluate(traces)["fused"][plan.name]
    assert figures.recall >= least_recall and figures.false_alarms_a_day < 0.4
    if plan.name in SENSOR_FAULTS:
        assert (
            evaluate([without_insulin(trace) for trace in traces])["fused"][plan.name].recall >= least_recall
        )


def test_with_a_sensor_alone_it_says_so_and_only_the_guard_opens_a_pump_alarm():
    for trace in with_faults(FaultPlan("infusion", every_days=5)):
        detection = detect(without_insulin(trace))
        assert all(
            alarm.fault in SENSOR_FAULTS or alarm.by_guard or alarm.reminder for alarm in detection.alarms
        )
        assert detection.status_rows["fused"]["judging"] == 0
        assert "sensor alone" in detection.caveats[0]


@pytest.mark.parametrize(
    ("poorer", "status"),
    [(every_15_minutes, "pump_only"), (lambda trace: with_estimated_basal(trace, trace), "judging")],
    ids=["15-minute readings", "estimated basal"],
)
def test_the_model_judges_the_pump_from_a_poorer_record(poorer, status):
    traces = list(map(poorer, with_faults(FaultPlan("infusion", every_days=5, start_hours=(8, 16)))))
    detections = list(map(detect, traces))
    assert all(each.status_rows["fused"][status] > 0.9 * len(traces[0]) for each in detections)
    assert evaluate(traces)["fused"]["infusion"].recall >= 0.5
    opening = [
        alarm
        for each in detections
        for alarm in each.alarms
        if alarm.fault == "infusion" and not alarm.reminder
    ]
    assert sum(not alarm.by_guard for alarm in opening) >= 6


def test_a_doubt_about_a_low_reading_is_urgent_and_says_to_check_the_reading():
    priorities = []
    for level_mgdl in (125, 220):
        record = make_trace(level_mgdl + np.random.default_rng(0).integers(-1, 2, 900))
        record.glucose_mgdl[800:808] -= [35, 60, 70, 72, 72, 70, 40, 15]
        record.glucose_mgdl[800:802] -= 12
        (alarm,) = detect(record).alarms
        assert alarm.fault == "compression" and alarm.advice.startswith("check the reading")
        assert alarm.advice.endswith("treat it as low unless a fingerstick disagrees")
        assert 50 <= alarm.confidence <= 99
        priorities.append(alarm.priority)
    assert priorities == ["high", "medium"]
    assert codes.COMPRESSION & codes.CHECK_READING


def test_it_scales_itself_to_the_persons_insulin():
    trace = inject(simulate(PEOPLE)[0], [FaultPlan("infusion", at_hours=200)])
    heavy = replace(trace, basal_u=trace.basal_u * 3, bolus_u=trace.bolus_u * 3)
    usual, scaled = (inputs_of("pump", each)[0][288:].astype(int) for each in (trace, heavy))
    assert np.abs(usual - scaled).max() <= 8
    assert np.abs(usual - scaled).mean() < 0.2


def test_the_end_of_a_dropout_is_not_a_step():
    glucose = np.r_[100 + np.arange(700) % 2, 100 + 6 * np.arange(20)].astype(float)
    glucose[705:709] = np.nan
    assert [alarm for alarm in detect(make_trace(glucose)).alarms if alarm.fault in SENSOR_FAULTS] == []


def test_glucose_features_follow_their_formula(section):
    trace = simulate(replace(PEOPLE, people=1, dropouts_per_day=0))[0]
    features = run_stage(codegen.features_stage(section), trace)[200:]
    rows, checked = np.arange(200, len(trace)), 0
    for index, (source, newer, older, unit, centre, knee) in enumerate(section.arrays["feature_table"]):
        if (source, unit) == (history.GLUCOSE, 0):
            x = 16 * (trace.glucose_mgdl[rows - newer] - trace.glucose_mgdl[rows - older]) - centre
            assert np.abs(features[:, index] - FEATURE_MAX * x / (abs(x) + knee)).max() <= 0.51
            checked += 1
    assert checked > 40


def test_a_network_learns_from_windows_and_the_device_follows_it_to_two_percent_of_its_range(section):
    network = "sensor"
    trace = simulate(replace(PEOPLE, people=1))[0]
    features, ready = inputs_of(network, trace)
    is_high = trace.glucose_mgdl > np.nanmedian(trace.glucose_mgdl)
    rng, weights = np.random.default_rng(0), [1.0] * len(HEADS[network])
    quiet, faulty = rng.choice(np.flatnonzero(ready & ~is_high), (2, 500, 4))
    faulty[:, 0] = rng.choice(np.flatnonzero(ready & is_high), 500)
    sets = [
        TrainingSet(features[rows], np.arange(500), rows is faulty, weights, 32) for rows in (quiet, faulty)
    ]
    layers = train_network(sets, Schedule((16, 8), 800, input_noise=0.02), seed=0)
    exact = run_layers(layers, features)[ready]
    assert ((exact[:, 0] > 0) == is_high[ready]).mean() > 0.95

    quantized = replace(section, arrays={**section.arrays, **quantize(network, layers, features)})
    words = [SCORED_FAULTS.index(fault) for fault in HEADS[network]]
    device = run_stage(codegen.networks_stage(quantized), trace)[ready][:, words] / LOGIT_ONE
    assert np.abs(device - exact).max() < 0.02 * np.ptp(exact)


def test_nothing_overflows_on_extreme_inputs():
    model = assemble(detectors="fused")
    samples = np.vstack([to_samples(make_trace([120] * 75)), extreme_samples(175, seed=4)])
    assert np.array_equal(run_checked(model, samples), Engine(model).feed(samples))


@pytest.mark.parametrize("seed", range(3))
def test_the_history_holds_through_days_of_extremes(section, seed):
    model = Model({}, [codegen.features_stage(section)])
    samples = extreme_samples(700, seed)
    assert np.array_equal(run_checked(model, samples), Engine(model).feed(samples))
