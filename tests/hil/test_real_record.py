"""A real record with a forgotten suspend and a 16 h stop laid over it, on every kind of board."""

from dataclasses import replace

import numpy as np
import pytest

from pumpwatch import INFUSION
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import Rig, open_target, replay
from pumpwatch_host.detection import detect
from pumpwatch_host.engine import to_samples
from pumpwatch_host.simulation import FaultPlan, inject
from pumpwatch_host.traces import read_trace
from pumpwatch_host.traces.trace import ROWS_PER_HOUR
from support.c_tools import need, need_arm

SUSPEND = range(120 * ROWS_PER_HOUR, 124 * ROWS_PER_HOUR)
STOP = range(200 * ROWS_PER_HOUR, 216 * ROWS_PER_HOUR)


@pytest.fixture(scope="module")
def record(shared_data):
    stop = FaultPlan("infusion", "lasting", at_hours=STOP.start / ROWS_PER_HOUR, duration_min=16 * 60)
    trace = inject(read_trace(shared_data / "real/azt1d-01.csv"), [stop])
    is_off = np.isin(np.arange(len(trace)), SUSPEND)
    return replace(trace, basal_u=trace.basal_u * ~is_off, bolus_u=trace.bolus_u * ~is_off, suspended=is_off)


def rings_in(rows, alarms):
    return [alarm for alarm in alarms if alarm.fault == "infusion" and alarm.row in rows]


@pytest.mark.parametrize("machine", ["unix", "c"])
def test_all_of_it_replays_without_a_mismatch(record, machine):
    need("cc")
    replayed = replay(record, target=machine)
    assert replayed.passed and replayed.samples == len(record), replayed.first_mismatch
    assert replayed.alarms == detect(record).alarms
    assert [alarm.reason for alarm in rings_in(SUSPEND, replayed.alarms)] == ["no_delivery"]
    first, *later = rings_in(STOP, replayed.alarms)
    assert not first.reminder and "lasting_high" in [alarm.reason for alarm in later]


@pytest.mark.emulator
@pytest.mark.parametrize("machine", ["pico-emulator", "c-pico-emulator"])
def test_both_picos_replay_through_the_first_alarm_of_each_fault(record, machine, request):
    options = {"firmware": request.getfixturevalue("pico_firmware")} if machine == "pico-emulator" else {}
    if not options:
        need_arm("zig")
    alarms, samples = detect(record).alarms, to_samples(record)
    suspend, stop = rings_in(SUSPEND, alarms), rings_in(STOP, alarms)
    with open_target(machine, **options) as target:
        rig = Rig(target, assemble())
        for alarm in suspend[0], stop[0], next(each for each in stop if each.by_guard):
            rig.begin(samples[: alarm.row - 4])
            steps = rig.feed(samples[alarm.row - 4 : alarm.row + 2])
            assert steps.heap_locked and steps.first_mismatch is None
            assert steps.alarm_bits[4] == INFUSION
