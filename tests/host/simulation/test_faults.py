from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate, simulate_person
from pumpwatch_host.simulation.faults.sensor import sensor_fault
from pumpwatch_host.traces.trace import FAULT_NAMES, ROWS_PER_DAY, SENSOR_FAULTS

CALM = Cohort(days=4, meals="none", sensor="ideal", sensitivity_variation=0, dropouts_per_day=0)


def with_fault(name, kind="", cohort=CALM, index=0, **settings):
    return simulate_person(replace(cohort, faults=(FaultPlan(name, kind, **settings),)), index)


def lost_u(trace):
    return (trace.basal_u + trace.bolus_u - trace.truth["delivered_u"]).round(3)


@pytest.mark.parametrize("physiology", ["hovorka", "padova"])
@pytest.mark.parametrize(("kind", "hours", "share"), [("stop", 6, 1), ("partial", 12, 0.5)])
def test_the_log_shows_insulin_that_never_arrived(physiology, kind, hours, share):
    trace = with_fault("infusion", kind, replace(CALM, physiology=physiology), at_hours=24)
    (fault,) = trace.faults
    assert (fault.kind, fault.start, fault.stop, fault.size) == (kind, 288, 288 + hours * 12, share)
    expected_u = np.zeros(len(trace))
    expected_u[fault.start : fault.stop] = share * (trace.basal_u + trace.bolus_u)[fault.start : fault.stop]
    assert lost_u(trace) == pytest.approx(expected_u, abs=0.001)
    assert trace.glucose_mgdl[fault.stop] > trace.glucose_mgdl[fault.start] + 15
    assert trace.basal_u[fault.stop - 1] > trace.basal_u[0]


def test_a_decay_deepens_until_the_set_change_that_ends_it():
    cohort = replace(CALM, days=5, therapy="open", corrections=False)
    trace = with_fault("infusion", "decay", cohort, at_hours=54, duration_min=2880, size=0.8)
    (fault,) = trace.faults
    share = trace.truth["delivered_u"][fault.start : fault.stop] / trace.basal_u[0]
    assert share[0] > 0.97 and share[-1] == pytest.approx(0.2, abs=0.005) and (np.diff(share) <= 0).all()
    # The routine change of day 3 waited.
    assert list(np.flatnonzero(trace.set_change)) == [0, fault.stop] and fault.stop == 102 * 12
    assert with_fault("infusion", "decay", cohort, at_hours=1, duration_min=60).set_change[24]


def test_a_missed_meal_is_one_of_the_same_meals_but_neither_logged_nor_bolused():
    cohort = Cohort(days=29, rescue_carbs=False)
    healthy, trace = simulate_person(cohort, 0), with_fault("meal", cohort=cohort, size=(60, 140))
    assert len(trace.faults) == 4
    assert np.array_equal(trace.truth["eaten_g"], healthy.truth["eaten_g"])
    assert list(np.flatnonzero(trace.carbs_g != healthy.carbs_g)) == [fault.start for fault in trace.faults]
    for fault in trace.faults:
        assert fault.stop - fault.start == 36 and fault.size == trace.truth["eaten_g"][fault.start] >= 60
        assert trace.carbs_g[fault.start] == trace.bolus_u[fault.start] == 0 < healthy.bolus_u[fault.start]


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_share_of_all_meals_goes_unannounced(share):
    cohort = Cohort(days=100, meals="zheng", rescue_carbs=False)
    trace = with_fault("meal", cohort=cohort, share=share, first_day=0)
    eaten = np.flatnonzero(trace.truth["eaten_g"])
    assert [fault.start for fault in trace.faults] == [row for row in eaten if not trace.carbs_g[row]]
    assert len(trace.faults) / len(eaten) == pytest.approx(share, abs=0.08 if share == 0.5 else 0)
    assert all(first.stop <= second.start for first, second in pairwise(trace.faults))


def test_a_meal_at_an_exact_time_takes_the_place_of_the_nearest():
    trace = with_fault(
        "meal", cohort=Cohort(days=1, meals="thesis", rescue_carbs=False), at_hours=13.25, size=99
    )
    assert trace.truth["eaten_g"][159] == 99
    assert (np.count_nonzero(trace.truth["eaten_g"]), np.count_nonzero(trace.carbs_g)) == (3, 2)


@pytest.mark.parametrize("name", SENSOR_FAULTS)
def test_a_sensor_fault_bends_only_its_own_readings_and_misleads_the_loop(name):
    unmoved = replace(CALM, therapy="open", corrections=False, rescue_carbs=False)
    healthy, trace = simulate_person(unmoved, 0), with_fault(name, cohort=unmoved, at_hours=26)
    (fault,) = trace.faults
    error = trace.glucose_mgdl - healthy.glucose_mgdl
    assert np.array_equal(trace.truth["true_glucose_mgdl"], healthy.truth["true_glucose_mgdl"])
    assert not error[: fault.start].any() and not error[fault.stop :].any()
    if name == "amplitude_loss":
        assert trace.glucose_mgdl[fault.stop - 1] == 40
    else:
        assert np.abs(error).max() == pytest.approx(fault.size, abs=1) or trace.glucose_mgdl.min() == 40

    looped, quiet = with_fault(name, at_hours=26), simulate_person(CALM, 0)
    first_changed = np.flatnonzero(looped.basal_u != quiet.basal_u)[0]
    assert fault.start < first_changed <= fault.stop


def test_a_spike_never_hides_in_a_dropout():
    trace = with_fault("spike", cohort=Cohort(days=30, dropouts_per_day=24), every_days=0.25)
    assert len(trace.faults) > 100
    assert not np.isnan(trace.glucose_mgdl[[fault.start for fault in trace.faults]]).any()


@given(rows=st.integers(1, 400), size=st.floats(1, 200), seed=st.integers(0, 10**6))
def test_shapes_have_the_asked_length_size_and_sign(rows, size, seed):
    rng = np.random.default_rng(seed)
    gain, offset = sensor_fault("compression", rows, size, rng)
    assert len(offset) == rows and (gain == 1).all() and offset.max() < 0
    assert offset.min() == pytest.approx(-size)
    _, offset = sensor_fault("spike", rows, size, rng)
    assert offset[0] == size and not offset[1:].any()
    _, offset = sensor_fault("jump", rows, size, rng)
    assert np.abs(offset).max() == size and offset[0] * offset[-1] > 0 and (rows < 3 or (offset == 0).any())
    gain, offset = sensor_fault("amplitude_loss", rows, size / 200, rng)
    assert gain[-1] == pytest.approx(1 - size / 200) and (np.diff(gain) < 0).all() and not offset.any()


def test_shapes_vary_widely():
    rng = np.random.default_rng(0)
    compressions = np.array([-sensor_fault("compression", 15, 1, rng)[1] for _ in range(200)])
    assert compressions[:, 0].min() < 0.25 and compressions[:, 0].max() > 0.9
    assert compressions[:, -1].min() < 0.15 and compressions[:, -1].max() > 0.8
    jumps = np.array([sensor_fault("jump", 72, 1, rng)[1] for _ in range(200)])
    toggles = np.count_nonzero(np.diff(jumps != 0), axis=1)
    assert 0.35 < np.mean(jumps[:, 0] > 0) < 0.65 and toggles.min() < 6 and toggles.max() > 30
    halfway = [sensor_fault("amplitude_loss", 288, 1, rng)[0][144] for _ in range(200)]
    assert min(halfway) < 0.25 and max(halfway) > 0.7


@pytest.mark.parametrize(
    ("name", "rows", "size"), [("meal", 5, 1), ("jump", 0, 1), ("jump", 5, np.nan), ("amplitude_loss", 5, 2)]
)
def test_a_senseless_shape_is_refused(name, rows, size):
    with pytest.raises(PumpwatchError):
        sensor_fault(name, rows, size, np.random.default_rng(0))


def test_idis_protocol_gives_one_midnight_stop_a_month():
    for index in range(5):
        trace = with_fault("infusion", cohort=Cohort(days=90), index=index, start_hours=0)
        assert [(fault.start % ROWS_PER_DAY, fault.stop - fault.start) for fault in trace.faults] == [
            (0, 72)
        ] * 3
        assert [(fault.start // ROWS_PER_DAY - 1) * 3 // 89 for fault in trace.faults] == [0, 1, 2]


@pytest.mark.parametrize(
    ("window", "hours"), [(None, set(range(24))), ((22, 1.9), {22, 23, 0, 1}), ((9, 9.9), {9})]
)
def test_starts_fill_their_window(window, hours):
    trace = with_fault("compression", cohort=Cohort(days=300), every_days=1, start_hours=window, first_day=5)
    assert {trace.minute_of_day[fault.start] // 60 for fault in trace.faults} == hours
    assert trace.faults[0].start >= 5 * ROWS_PER_DAY


@given(seed=st.integers(0, 10**6), every_days=st.floats(0.5, 10))
def test_planned_faults_keep_apart_and_leave_time_to_recover(seed, every_days):
    plans = [FaultPlan(name, every_days=every_days) for name in FAULT_NAMES] + [
        FaultPlan("infusion", "decay")
    ]
    trace = simulate_person(Cohort(days=12, seed=seed, faults=plans), 0)
    assert len(trace.faults) > 3 and trace.faults[-1].stop <= len(trace)
    for first, second in pairwise(trace.faults):
        assert second.start - first.stop >= (144 if first.name == "infusion" else 12)


def test_faults_without_room_are_counted_in_one_warning(caplog):
    traces = simulate(Cohort(people=2, days=5, faults=[FaultPlan("infusion", every_days=0.25)]))
    (message,) = caplog.messages
    assert message.startswith(f"{32 - sum(len(trace.faults) for trace in traces)} planned")


def test_exact_faults_that_overlap_are_refused():
    cohort = Cohort(faults=[FaultPlan("infusion", at_hours=10), FaultPlan("spike", at_hours=12)])
    with pytest.raises(PumpwatchError, match="'spike' at hour 12 overlaps 'infusion'"):
        simulate_person(cohort, 0)


def test_in_extended_wear_sets_fail_and_are_replaced_after_a_failed_correction():
    cohort = Cohort(people=6, days=70, therapy="open", set_wear_days=7, set_failure_share=0.5)
    kinds, early = set(), 0
    for trace in simulate(replace(cohort, replace_failed_sets=True)):
        in_fault = np.zeros(len(trace), dtype=bool)
        for fault in trace.faults:
            kinds.add(fault.kind)
            in_fault[fault.start : fault.stop] = True
            assert fault.stop == len(trace) or trace.set_change[fault.stop]
        assert not lost_u(trace)[~in_fault].any() and not trace.set_change[in_fault].any()
        for inserted, removed in pairwise(np.flatnonzero(trace.set_change)):
            if removed // ROWS_PER_DAY - inserted // ROWS_PER_DAY < 7:
                early += 1
                assert trace.bolus_u[removed - 12] > 0
                assert trace.truth["true_glucose_mgdl"][removed - 13 : removed].min() > 250
    assert kinds == {"stop", "partial", "decay"} and early > 10

    stubborn = simulate(cohort)
    assert all(trace.set_change.sum() == 10 for trace in stubborn)
    assert 20 < sum(len(trace.faults) for trace in stubborn) < 40


@pytest.mark.parametrize("physiology", ["hovorka", "padova"])
def test_a_fast_stop_outruns_the_bodys_own_response(physiology):
    cohort = replace(CALM, physiology=physiology)
    stop = with_fault("infusion", "stop", cohort, at_hours=24)
    fast = with_fault("infusion", "fast", cohort, at_hours=24, rise_mgdl_per_hour=90)
    assert fast.faults == (replace(stop.faults[0], kind="fast"),)
    assert np.array_equal(fast.glucose_mgdl[:288], stop.glucose_mgdl[:288])
    assert fast.glucose_mgdl[324] > stop.glucose_mgdl[324] + 60


def test_a_stop_at_a_meal_loses_that_meals_bolus():
    trace = with_fault("infusion", "fast", Cohort(days=9), every_days=2, at_meal_share=1)
    starts = [fault.start for fault in trace.faults]
    assert len(starts) == 4 and trace.carbs_g[starts].all()
    assert (lost_u(trace)[starts] >= trace.bolus_u[starts].round(3)).all()
