"""The alarm system on real records with dangers laid over them, and under any detector of any bundle."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pumpwatch import Watch, codes
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detection import detect, run_model
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.simulation import FaultPlan
from pumpwatch_host.simulation.faults.injection import inject_where_room
from pumpwatch_host.traces import read_trace
from pumpwatch_host.traces.trace import true_runs
from support.checked import checked_module
from support.samples import make_trace

HOUR = 12
DAY = 24 * HOUR
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def model():
    return assemble()


@pytest.fixture(scope="module")
def records(shared_data):
    return [read_trace(path) for path in sorted((shared_data / "real").glob("*.csv"))]


def alarms_of(model, trace, fault="infusion"):
    return [alarm for alarm in run_model(model, trace).alarms if alarm.fault == fault]


@pytest.mark.parametrize("is_flagged", [True, False], ids=["suspended", "zero basal"])
def test_a_real_pump_left_without_insulin_rings_within_three_hours_and_reminds(model, records, is_flagged):
    for record in records:
        start = next(row for row in range(5 * DAY, len(record)) if record.basal_u[row - HOUR : row].all())
        rows = np.arange(len(record))
        is_off = (rows >= start) & (rows < start + 12 * HOUR)
        trace = replace(
            record,
            glucose_mgdl=np.where(is_off, 130 + rows % 3, record.glucose_mgdl),
            basal_u=np.where(is_off, 0, record.basal_u),
            bolus_u=np.where(is_off, 0, record.bolus_u),
            suspended=is_off if is_flagged else None,
        )
        rings = [alarm for alarm in alarms_of(model, trace) if alarm.reason == "no_delivery"]
        hours = [(alarm.row + 1 - start) / HOUR for alarm in rings if is_off[alarm.row]]
        assert hours == [3, 5, 7, 9, 11], record.name
        assert "resume the pump or refill it" in rings[0].advice


def test_a_stop_rings_although_the_sensor_gives_no_number_above_its_range(model, records):
    plan = FaultPlan("infusion", "lasting", every_days=4, duration_min=960)
    lost = 0
    for record in records:
        trace, _ = inject_where_room(record, [plan], seed=1)
        is_high = trace.glucose_mgdl >= 400
        bare = make_trace(np.where(is_high, np.nan, trace.glucose_mgdl), basal_u=np.nan)
        rings = np.array([alarm.row for alarm in alarms_of(model, bare)])
        for start, stop in true_runs(is_high):
            if stop - start >= 6 and trace.glucose_mgdl[start - 1] >= 300:
                lost += 1
                for row in range(start + 5, stop):
                    assert row - rings[rings <= row].max() <= 2 * HOUR, record.name
                assert ((rings >= start) & (rings < start + 6)).any(), record.name
    assert lost > 50


def test_every_real_stretch_of_four_hours_at_250_has_rung_within_two_hours(model, records):
    stretches = 0
    for record in records:
        glucose, rings = record.glucose_mgdl, np.array([alarm.row for alarm in alarms_of(model, record)])
        for start, stop in true_runs(glucose >= 250):
            level = [row for row in range(start + 4 * HOUR, stop) if glucose[row - 6] - glucose[row] < 15]
            stretches += bool(level)
            assert all(row - rings[rings <= row].max(initial=-DAY) <= 2 * HOUR for row in level), record.name
    assert stretches > 10


def test_no_real_meal_alarm_comes_within_90_minutes_of_a_low(model, records):
    lowest = [
        np.nanmin(record.glucose_mgdl[max(alarm.row - 18, 0) : alarm.row + 1])
        for record in records
        for alarm in alarms_of(model, record, "meal")
    ]
    assert len(lowest) > 30 and min(lowest) >= 70


def rings_in_illness(model, record, is_answered):
    """The rows and priorities of `infusion` in five days of 60 mg/dL more, with 30% more insulin."""
    rows = np.arange(len(record))
    is_ill = (rows >= 14 * DAY) & (rows < 19 * DAY)
    ill = replace(
        record,
        glucose_mgdl=np.minimum(record.glucose_mgdl + 60 * is_ill, 400),
        basal_u=record.basal_u * (1 + 0.3 * is_ill),
        bolus_u=record.bolus_u * (1 + 0.3 * is_ill),
    )
    samples, engine = to_samples(ill), Engine(model)
    words = [model.output_names.index(name) for name in ("fused.alarm", "fused.priority", "guard.causes")]
    engine.feed(samples[: 14 * DAY])
    rings, row = [], 14 * DAY
    while row < 19 * DAY:
        ahead = engine.copy().feed(samples[row : 19 * DAY])[:, words]
        found = np.flatnonzero(ahead[:, 0] == codes.INFUSION)
        if not len(found):
            break
        engine.feed(samples[row : row + found[0] + 1])
        engine.acknowledge(codes.INFUSION * is_answered)
        row += found[0] + 1
        rings.append((ill.glucose_mgdl[row - 1], *ahead[found[0], 1:]))
    return rings


def test_five_days_of_illness_ring_less_when_answered_and_gently_under_250(model, records):
    answered, ignored = (
        [ring for each in records if len(each) >= 19 * DAY for ring in rings_in_illness(model, each, answer)]
        for answer in (True, False)
    )
    gentle = [
        [mgdl for mgdl, priority, _ in rings if priority == codes.PRIORITY_MEDIUM]
        for rings in (answered, ignored)
    ]
    print(len(answered), len(ignored), [len(each) for each in gentle])
    assert len(answered) <= 240 and 0 < len(gentle[0]) < len(gentle[1]) / 2
    assert not any(mgdl >= 250 for mgdl in gentle[0])
    assert {priority for _, priority, causes in answered if causes} == {codes.PRIORITY_HIGH}


@pytest.mark.parametrize(
    ("bundle", "detector"), [(None, "meal_eif"), (STORED / "format-1/bundle.pwb", "fused")]
)
def test_the_guard_can_be_added_to_a_detector_that_has_none(bundle, detector):
    trace = make_trace(400 - np.zeros(6 * HOUR), basal_u=np.nan)
    assert detect(trace, load_bundle(bundle), detector).alarms == ()
    alarms = detect(trace, load_bundle(bundle), detector, guard=True).alarms
    assert [(each.row, each.detector, each.reason) for each in alarms] == [
        (row, detector, "lasting_high") for row in (6, 30, 54)
    ]


def test_settings_survive_a_snapshot(model):
    old, new = Watch(checked_module(model)), Watch(checked_module(model))
    old.set_ceiling(350)
    old.step(0, 350)
    old.switch_off(codes.SPIKE)
    old.pause(codes.MEAL | codes.INFUSION, 20)
    old.snapshot(snapshot := bytearray(old.snapshot_bytes))
    new.resume(snapshot)
    assert new.silenced() == codes.SPIKE | codes.MEAL | codes.INFUSION
    rings = [minutes for minutes in range(5, 100, 5) if new.step(minutes, 350)]
    assert (rings, new.silenced(), new.active()) == ([30], codes.SPIKE, codes.INFUSION)
