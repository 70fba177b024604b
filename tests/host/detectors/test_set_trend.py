from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from host.detectors.plain_signals import DAY, agreement, lives, real_records
from host.detectors.set_trend_reference import set_trend_reference
from pumpwatch import codes
from pumpwatch.detectors import set_trend as device
from pumpwatch.detectors.report import OUT_ALARM, OUT_RISK, OUT_SCORE, OUT_STATUS
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.detectors import set_trend as codegen
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import Model
from pumpwatch_hil import replay
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.set_trend import training as set_trend
from pumpwatch_host.detectors.set_trend.ar_order import choose_order, lagged_changes
from pumpwatch_host.engine import Engine
from pumpwatch_host.scoring.set_wear import summarise_sets, worn_sets
from pumpwatch_host.simulation import Cohort
from pumpwatch_host.traces import Fault
from support.checked import run_checked
from support.samples import extreme_samples, make_trace


@pytest.fixture(scope="module")
def section():
    return set_trend.train(set_trend.Settings(), TrainingContext(0))


def with_prior(section, prior):
    return replace(section, arrays={"prior_q12": np.rint(4096 * np.array(prior)).astype(int)})


@given(trace=lives(), order=st.integers(1, 6))
def test_matches_floats(section, trace, order):
    """The rise is within 0.6 mg/dL, dosing is exact, and 99% of ticks agree on opening a segment."""
    section = with_prior(section, [0.7, 0.1, -0.1, 0.05, 0, 0][:order]).with_settings(wear_ticks=3 * DAY)
    out, expected = set_trend.run(section, trace), set_trend_reference(section, trace)
    judged = expected.judged
    assert np.array_equal(out[:, OUT_STATUS] == codes.JUDGING, judged)
    assert out[judged, device.OUT_RISE_Q4] / 16 == pytest.approx(expected.rise[judged], abs=0.6)
    assert np.array_equal(out[judged, device.OUT_MORE_DOSING], expected.more_dosing[judged])
    assert np.mean(out[:, device.OUT_NEW_SEGMENT] == expected.starts) >= 0.99


def test_agrees_with_floats_on_real_records_at_a_usable_rate(section, shared_data):
    runs, records = [], real_records(shared_data)
    for trace in records:
        out, expected = set_trend.run(section, trace), set_trend_reference(section, trace)
        ours = out[:, OUT_RISK] == codes.RISK_HIGH, np.flatnonzero(out[:, OUT_ALARM])
        runs.append((ours, (expected.active, expected.alarms)))
        assert (out[:, device.OUT_NEW_SEGMENT] != expected.starts).sum() <= 0.02 * expected.starts.sum()
    decisions, episodes = agreement(runs)
    assert decisions >= 0.995
    assert episodes >= 0.95
    assert sum(len(alarms) for (_, alarms), _ in runs) / sum(trace.days for trace in records) < 0.15


def test_a_segment_learns_its_own_dynamics(section):
    """Zigzags defy the prior at first; once they are learned, it is the steady climb that is new."""
    glucose = np.concatenate([150 + 4 * (np.arange(200) % 2), 154 + 8 * np.arange(1, 20)])
    starts = np.flatnonzero(set_trend.run(section, make_trace(glucose))[:, device.OUT_NEW_SEGMENT])
    assert not ((starts > 50) & (starts < 200)).any()
    assert 200 <= starts[-1] <= 203


def failing_set(rise_mgdl=200, extra_boluses=True, extra_u=1.0, **fields):
    rows = np.arange(4 * DAY)
    glucose = 120 + rise_mgdl * rows / len(rows) + 25 * (rows % 24 == 0)
    meals = (rows % 96 == 0) * 5.0
    late = rows > 3 * DAY
    extra = late * (rows % 12 == 6) * extra_u if extra_boluses else late * meals
    return make_trace(
        glucose, basal_u=np.where(late & (extra_u < 0.1), 0.01, 0.08), bolus_u=meals + extra, **fields
    )


def test_alarms_once_when_all_three_signs_meet(section):
    (row,) = np.flatnonzero(set_trend.run(section, failing_set())[:, OUT_ALARM])
    assert row == 3 * DAY + 6


@pytest.mark.parametrize("power", [0, 1, 2])
def test_the_score_is_the_rise_over_a_power_of_the_sets_age(section, power):
    section = section.with_settings(age_power=power, rise_limit_q4=16 * 30)
    out, expected = set_trend.run(section, failing_set()), set_trend_reference(section, failing_set())
    rows = np.flatnonzero(out[:, OUT_SCORE])
    assert len(rows) > 100
    assert out[rows, OUT_SCORE] / 16 == pytest.approx(expected.rise[rows] / (rows / DAY) ** power, abs=0.6)
    assert np.flatnonzero(out[:, OUT_ALARM]).tolist() == expected.alarms.tolist()
    assert len(expected.alarms) == (power < 2)


@pytest.mark.parametrize("target", ["unix", pytest.param("pico-emulator", marks=pytest.mark.emulator)])
def test_a_board_divides_by_the_age_as_the_host_does(section, target, request):
    firmware = request.getfixturevalue("pico_firmware") if target == "pico-emulator" else None
    bundle = Bundle({"set_trend": section.with_settings(age_power=2, rise_limit_q4=160)}, "set_trend")
    done = replay(failing_set(), bundle, target=target, firmware=firmware, start=3 * DAY, samples=10)
    assert done.samples == 10 and not done.mismatches


@pytest.mark.parametrize(
    "change",
    [
        {"rise_mgdl": 10},
        {"extra_boluses": False},
        {"extra_u": 0.05},
        {"set_change": np.arange(4 * DAY) == 3 * DAY + 3},
    ],
)
def test_is_silent_without_one_of_them_or_on_a_new_set(section, change):
    assert not set_trend.run(section, failing_set(**change))[:, OUT_ALARM].any()


@pytest.mark.parametrize("model", [[0.7], [0.3, 0.1, 0.4]])
def test_fit_and_mdl_find_the_true_order(model):
    noise = np.random.default_rng(0).normal(0, 3, (8, 6000))
    people = [make_trace(np.cumsum(lfilter([1], [1, *-np.array(model)], each))) for each in noise]
    assert choose_order([lagged_changes(trace) for trace in people])[0] == len(model)


def test_sets_are_scored_by_their_first_alarm():
    rows = np.arange(10 * DAY + 1)
    glucose = np.where((rows >= 3 * DAY) & (rows < 4 * DAY), 300.0, 120.0)
    trace = make_trace(
        glucose,
        set_change=np.isin(rows, [0, 4 * DAY, 7 * DAY, 10 * DAY]),
        faults=(Fault("infusion", 2 * DAY, 4 * DAY),),
        truth={"true_glucose_mgdl": glucose},
    )
    figures = summarise_sets(worn_sets(trace, np.array([3.5 * DAY, 3.9 * DAY, 8 * DAY], int)))
    assert (figures.sensitivity, figures.specificity, figures.lead_days) == (1, 0.5, 0.5)
    assert (figures.loss_lasted_days, figures.high_hours, figures.high_hours_with_alarm) == (2, 8, 4)


def test_beats_chance_on_held_out_people(section):
    sets = section.figures["sets"]
    assert sets["sensitivity"] + sets["specificity"] > 1.2


@pytest.mark.parametrize("prior", [[0.7], [2, -2, 2, -2, 2, -2]])
def test_no_input_overflows(section, prior):
    # With the largest limits a segment lasts, and its equations grow as far as they can.
    harsh = with_prior(section, prior).with_settings(wear_ticks=10 * DAY, prior_weight=2, drift_q12=2**27)
    harsh = harsh.with_settings(age_power=len(prior) // 3)
    model = Model({"set_trend": codegen.stage(harsh)})
    samples = extreme_samples(1500, seed=len(prior))
    assert np.array_equal(run_checked(model, samples), Engine(model).feed(samples))


def test_the_steepest_trend_does_not_overflow(section):
    model = Model({"set_trend": codegen.stage(section.with_settings(wear_ticks=10 * DAY))})
    samples = np.array([[5 * row, 40 if row < 5 * DAY else 400, 80, 0, 0, 0] for row in range(10 * DAY)])
    rise_q4 = run_checked(model, samples)[-1, model.output_names.index("set_trend.rise_q4")]
    assert rise_q4 / 16 == pytest.approx(1.5 * 360, abs=0.5)


@pytest.mark.parametrize("board", ["rp2040", "unix"])
def test_boards_compile(section, board):
    assert compile_model(Model({"set_trend": codegen.stage(section)}), board).files["pumpwatch/stages.mpy"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"interval_ticks": 0}, "interval_ticks"),
        ({"wear_ticks": 11 * DAY}, "wear_ticks"),
        ({"age_power": 3}, "age_power"),
        ({"prior_weight": 0}, "prior_weight"),
        ({"prior_weight": 2**20}, "could overflow"),
    ],
)
def test_bad_settings_are_refused(section, change, message):
    with pytest.raises(PumpwatchError, match=message):
        codegen.stage(section.with_settings(**change))


def test_an_order_past_the_limit_is_refused(section):
    with pytest.raises(PumpwatchError, match="order 7"):
        codegen.stage(with_prior(section, [0.1] * 7))


def test_a_cohort_without_whole_sets_is_refused():
    with pytest.raises(PumpwatchError, match="worn to the end"):
        set_trend.train(set_trend.Settings(Cohort(people=2, days=2)), TrainingContext(0))
