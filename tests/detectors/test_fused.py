from dataclasses import replace

import numpy as np
import pytest

from pumpwatch import codes, report
from pumpwatch.detectors import fused, fused_features, fused_history
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.detectors import fused as codegen
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_host.detection import detect
from pumpwatch_host.detectors.fused.bags import HEADS, network_inputs
from pumpwatch_host.detectors.fused.network import Lesson, Schedule, quantize, run_layers, train_network
from pumpwatch_host.engine import Engine, run_stage, to_samples
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.simulation import Cohort, FaultPlan, inject, simulate
from pumpwatch_host.traces import FAULT_NAMES
from pumpwatch_host.traces.trace import SENSOR_FAULTS
from support.checked import checked_kernel, run_checked
from support.samples import extreme_samples, make_trace

PEOPLE = Cohort(people=8, days=12, seed=11, therapy="mixed")


@pytest.fixture(scope="module")
def section():
    return load_bundle().sections["fused"]


def with_faults(*plans):
    return simulate(replace(PEOPLE, faults=tuple(replace(plan, first_day=2) for plan in plans)))


def cgm_alone(trace):
    return replace(trace, **dict.fromkeys(("basal_u", "bolus_u", "carbs_g"), np.zeros(len(trace))))


@pytest.fixture
def ticks(section):
    """Run the rules between the names alone: each tick gives the faults' distances over their thresholds."""
    params, name_fault = codegen.stage(section).packed_tables["params"], checked_kernel(fused.name_fault)

    def run(*margins_by_tick):
        episodes, sample, raised = np.zeros(6, np.int32), np.full(20, 150, np.int32), []
        for margins in margins_by_tick:
            out = np.zeros(fused.OUT_WORDS, np.int32)
            out[fused.OUT_INFUSION :] = params[:6] + [margins.get(fault, -999) for fault in FAULT_NAMES]
            name_fault(out, sample, params, episodes)
            raised.append(int(out[report.OUT_ALARM]))
        return raised

    return run


def test_an_alarm_fires_above_its_threshold_once_an_episode(ticks):
    assert ticks({"infusion": 0}, {"infusion": 1}, {"infusion": 500}) == [0, codes.INFUSION, 0]
    assert ticks({"infusion": 1}, *[{}] * 35, {"infusion": 1})[-1] == 0
    assert ticks({"infusion": 1}, *[{}] * 36, {"infusion": 1})[-1] == codes.INFUSION


def test_a_meal_escalates_to_infusion_and_never_the_other_way(ticks):
    assert ticks({"meal": 9}, {"meal": 9, "infusion": 1}) == [codes.MEAL, codes.INFUSION]
    assert ticks({"infusion": 1}, {"meal": 900}) == [codes.INFUSION, 0]


@pytest.mark.parametrize("fault", SENSOR_FAULTS)
def test_a_lying_sensor_holds_pump_alarms_back_until_its_episode_is_over(ticks, fault):
    pump = {"infusion": 900, "meal": 800}
    raised = ticks({fault: 1, **pump}, {fault: 1, **pump}, *[pump] * 80)
    assert [bits for bits in raised if bits] == [getattr(codes, fault.upper()), codes.INFUSION]
    assert raised[1] == raised[2] == 0


@pytest.mark.parametrize(
    ("plan", "least_recall"),
    [
        (FaultPlan("infusion", every_days=5, start_hours=(8, 16)), 0.5),
        (FaultPlan("meal", every_days=3), 0.75),
        (FaultPlan("compression", every_days=2), 0.55),
        (FaultPlan("spike", every_days=2), 0.7),
        (FaultPlan("jump", every_days=3), 0.75),
        (FaultPlan("amplitude_loss", every_days=10), 0.85),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_it_names_each_fault_in_people_it_has_not_met(plan, least_recall):
    traces = with_faults(plan)
    figures = evaluate(traces)["fused"][plan.name]
    assert figures.recall >= least_recall and figures.false_alarms_a_day < 0.4
    if plan.name in SENSOR_FAULTS:
        assert evaluate([cgm_alone(trace) for trace in traces])["fused"][plan.name].recall >= least_recall


def test_with_a_sensor_alone_it_says_so_and_raises_no_pump_alarm():
    for trace in with_faults(FaultPlan("infusion", every_days=5)):
        detection = detect(cgm_alone(trace))
        assert {alarm.fault for alarm in detection.alarms} <= set(SENSOR_FAULTS)
        assert detection.status_rows["fused"]["judging"] == 0
        assert "sensor alone" in detection.caveats[0]


def test_a_doubt_about_a_low_reading_is_urgent_and_says_to_check_the_reading():
    priorities = []
    for level_mgdl in (125, 220):
        record = make_trace(level_mgdl + np.random.default_rng(0).integers(-1, 2, 900))
        record.glucose_mgdl[800:808] -= [35, 60, 70, 72, 72, 70, 40, 15]
        record.glucose_mgdl[800:802] -= 12
        (alarm,) = detect(record).alarms
        assert (alarm.fault, alarm.advice) == ("compression", "check the reading")
        assert 1 <= alarm.confidence <= 99
        priorities.append(alarm.priority)
    assert priorities == ["high", "medium"]
    assert codes.COMPRESSION & codes.CHECK_READING


def test_it_scales_itself_to_the_persons_insulin():
    trace = inject(simulate(PEOPLE)[0], [FaultPlan("infusion", at_hours=200)])
    heavy = replace(trace, basal_u=trace.basal_u * 3, bolus_u=trace.bolus_u * 3)
    usual, scaled = (network_inputs("pump", each)[0][288:].astype(int) for each in (trace, heavy))
    assert np.abs(usual - scaled).max() <= 8
    assert np.abs(usual - scaled).mean() < 0.2


def test_the_end_of_a_dropout_is_not_a_step():
    glucose = np.r_[np.full(700, 100), 100 + 6 * np.arange(20)].astype(float)
    glucose[705:709] = np.nan
    assert [alarm for alarm in detect(make_trace(glucose)).alarms if alarm.fault in SENSOR_FAULTS] == []


def test_glucose_features_follow_their_formula(section):
    trace = simulate(replace(PEOPLE, people=1, dropouts_per_day=0))[0]
    features = run_stage(codegen.features_stage(section), trace)[200:]
    rows, checked = np.arange(200, len(trace)), 0
    for index, (source, newer, older, unit, centre, knee) in enumerate(section.arrays["feature_table"]):
        if (source, unit) == (fused_history.GLUCOSE, 0):
            x = 16 * (trace.glucose_mgdl[rows - newer] - trace.glucose_mgdl[rows - older]) - centre
            assert np.abs(features[:, index] - fused_features.FEATURE_MAX * x / (abs(x) + knee)).max() <= 0.51
            checked += 1
    assert checked > 40


@pytest.mark.parametrize("network", HEADS)
def test_a_network_learns_from_bags_and_the_device_follows_it_to_two_percent_of_its_range(section, network):
    trace = simulate(replace(PEOPLE, people=1))[0]
    features, ready = network_inputs(network, trace)
    is_high = trace.glucose_mgdl > np.nanmedian(trace.glucose_mgdl)
    rng, weights = np.random.default_rng(0), [1.0] * len(HEADS[network])
    quiet, faulty = rng.choice(np.flatnonzero(ready & ~is_high), (2, 500, 4))
    faulty[:, 0] = rng.choice(np.flatnonzero(ready & is_high), 500)
    lessons = [Lesson(features, quiet, False, weights, 32), Lesson(features, faulty, True, weights, 32)]
    layers = train_network(lessons, Schedule((16, 8), 800, input_noise=0.02), seed=0)
    exact = run_layers(layers, features)[ready]
    assert ((exact[:, 0] > 0) == is_high[ready]).mean() > 0.95

    quantized = replace(section, arrays={**section.arrays, **quantize(network, layers, features)})
    words = [fused.OUT_INFUSION + FAULT_NAMES.index(fault) for fault in HEADS[network]]
    device = run_stage(codegen.stage(quantized), trace, is_detector=True)[ready][:, words] / fused.LOGIT_ONE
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
