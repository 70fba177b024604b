"""Situations in which a person is in danger, run through the shipped bundle."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from pumpwatch import codes
from pumpwatch_codegen.linking.alarms import QUALITY_STAGE
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detection import run_model
from pumpwatch_host.engine import Engine, run_stage, to_samples
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.scoring.branches import run_branches
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.simulation.faults.injection import inject_where_room
from pumpwatch_host.traces import read_trace, write_trace
from pumpwatch_host.traces.trace import true_runs
from support.samples import make_trace

HOUR = 12
START = 80 * HOUR
PEOPLE = Cohort(people=12, days=6, seed=31, therapy="mixed", set_wear_days=0)


@pytest.fixture(scope="module")
def model():
    return assemble()


@pytest.fixture(scope="module")
def stops():
    return simulate(replace(PEOPLE, faults=(FaultPlan("infusion", at_hours=80, duration_min=48 * 60),)))


def word(model, outputs, name):
    stage = "episodes" if name in ("active", "held_back") else "fused"
    return outputs[:, model.output_names.index(f"{stage}.{name}")]


def rows_of(model, trace, fault="infusion", start=START):
    return [
        alarm.row for alarm in run_model(model, trace).alarms if alarm.fault == fault and alarm.row >= start
    ]


def test_every_16_hour_stop_in_a_real_record_rings_and_rings_again(model, shared_data):
    plan = FaultPlan("infusion", "lasting", every_days=4, duration_min=960)
    rings = []
    for path in sorted((shared_data / "real").glob("azt1d-*.csv"))[::2]:
        record = read_trace(path)
        trace, _ = inject_where_room(record, [plan], seed=1)
        branches = [(fault.start, to_samples(trace)[fault.start : fault.stop]) for fault in trace.faults]
        for index, outputs in run_branches(model, to_samples(record), branches):
            if index >= 0:
                rings.append(np.flatnonzero(word(model, outputs, "alarm") == codes.INFUSION))
    assert len(rings) > 40 and min(map(len, rings)) >= 2
    assert max(each[0] for each in rings) <= 12 * HOUR


def test_through_a_48_hour_stop_risk_is_high_at_400_and_it_rings_every_two_hours(model, stops):
    checked = 0
    for trace in stops:
        outputs = Engine(model).feed(to_samples(trace))
        rings = np.flatnonzero(word(model, outputs, "alarm") == codes.INFUSION)
        for start, stop in true_runs(trace.glucose_mgdl == 400):
            assert (word(model, outputs, "risk")[start + 6 : stop] == codes.RISK_HIGH).all()
            for row in range(start + 6, stop):
                assert row - rings[rings <= row].max() < 2 * HOUR
                checked += 1
    assert checked > 1000


def test_a_blocked_replacement_set_rings_again_unless_glucose_is_coming_down(model, stops):
    delays = []
    for trace in stops:
        change = rows_of(model, trace)[0] + 3
        changed = replace(trace, set_change=np.arange(len(trace)) == change)
        delays.append(rows_of(model, changed, start=change)[0] - change)
    assert min(delays) == np.median(delays) == 2 * HOUR and max(delays) <= 6 * HOUR


def test_sensor_bumps_hold_the_alarm_back_for_half_an_hour_at_most(model, stops):
    held = 0
    for trace, rows_before in product(stops, [(12, 3), (9, 2), (6, 0)]):
        undisturbed = rows_of(model, trace)[0]
        bumped = replace(trace, glucose_mgdl=trace.glucose_mgdl.copy())
        for bump in undisturbed - np.array(rows_before):
            bumped.glucose_mgdl[bump : bump + 2] += 40
        outputs = Engine(model).feed(to_samples(bumped))[START:]
        first_ring = (word(model, outputs, "alarm") == codes.INFUSION).argmax()
        waits = word(model, outputs, "held_back")[:first_ring] & codes.INFUSION
        assert first_ring > 0 and waits.sum() <= 6
        # The bumps also lower the model's own score for a while.
        assert START + first_ring - undisturbed <= 1.5 * HOUR
        held += waits.any()
    assert held >= 3


def test_a_new_sensor_ends_an_amplitude_loss_and_the_next_stop_is_not_held_back(model):
    loss = FaultPlan("amplitude_loss", at_hours=56, duration_min=24 * 60)
    for trace in simulate(
        replace(PEOPLE, faults=(loss, FaultPlan("infusion", at_hours=80, duration_min=720)))
    ):
        assert trace.new_sensor[START]
        active = word(model, Engine(model).feed(to_samples(trace)), "active")
        assert active[START - 1] & codes.CHECK_READING and not active[START] & codes.CHECK_READING
        assert rows_of(model, trace)


def test_one_time_days_in_the_future_costs_that_one_reading_and_no_more(model, stops):
    for trace in stops:
        strayed = replace(trace, time=trace.time.copy())
        strayed.time[START + 42] += np.timedelta64(3, "D")
        unread = replace(trace, glucose_mgdl=trace.glucose_mgdl.copy())
        unread.glucose_mgdl[START + 42] = np.nan
        assert rows_of(model, strayed)[0] == rows_of(model, unread)[0]


def test_a_sensor_frozen_at_290_is_named_within_90_minutes(model):
    for trace in simulate(replace(PEOPLE, faults=(FaultPlan("stuck", at_hours=80, size=290),))):
        (row,) = rows_of(model, trace, "stuck", start=0)
        assert START < row <= START + 18


def test_stuck_is_rare_in_real_sensor_records(shared_data):
    days = episodes = 0
    for path in (shared_data / "sensor-only").iterdir():
        trace = read_trace(path)
        has_reading = np.isfinite(trace.glucose_mgdl)
        is_stuck = run_stage(QUALITY_STAGE, trace)[
            has_reading, QUALITY_STAGE.output_names(False).index("stuck")
        ]
        days, episodes = days + has_reading.sum() / 288, episodes + len(true_runs(is_stuck == 1))
    assert days > 2000 and episodes / days <= 0.01


def test_a_logged_suspend_is_not_a_missed_meal(model):
    unlogged = 0
    for trace in simulate(replace(PEOPLE, faults=(FaultPlan("infusion", at_hours=80, duration_min=300),))):
        is_off = (np.arange(len(trace)) >= START) & (np.arange(len(trace)) < START + 5 * HOUR)
        logged = replace(
            trace,
            basal_u=trace.basal_u * ~is_off,
            bolus_u=trace.bolus_u * ~is_off,
            carbs_g=trace.carbs_g * ~is_off,
        )
        hidden, zeros, flagged = (
            [row for row in rows_of(model, each, "meal") if row < START + 8 * HOUR]
            for each in (replace(logged, basal_u=trace.basal_u), logged, replace(logged, suspended=is_off))
        )
        unlogged += bool(hidden)
        assert not flagged and not [row for row in zeros if row < START + 5 * HOUR]
    assert unlogged >= 2


def test_detect_marks_reminders_and_evaluation_counts_the_episode_once(cli, tmp_path):
    trace = make_trace([400] * 6 * HOUR, basal_u=0)
    write_trace(trace, tmp_path / "high.csv")
    lines = [json.loads(line) for line in cli("detect", tmp_path / "high.csv", "--json")[1].splitlines()]
    assert [(line["time"][11:16], line["fault"], line["reminder"]) for line in lines] == [
        ("00:30", "infusion", False),
        ("02:30", "infusion", True),
        ("04:30", "infusion", True),
    ]
    assert evaluate([trace])["fused"]["infusion"].false_alarms_a_day == 1 / trace.days
