import json

import numpy as np
import pytest

from pumpwatch import codes
from pumpwatch.detectors import report
from pumpwatch_codegen.detectors import DETECTOR_NAMES
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import replay_samples
from pumpwatch_host.detection import detect
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate_person
from support.samples import extreme_samples

STRETCH_ROWS = 12


def test_the_default_detector_passes_the_shipped_suite(cli):
    code, output, _ = cli("scenarios")
    assert code == 0, output


def test_all_nine_replay_a_real_record(cli, shared_data):
    code, output, _ = cli("replay", shared_data / "real/azt1d-01.csv", "--detector", "all", "--json")
    summary = json.loads(output)
    assert (code, summary["samples"], summary["mismatches"], summary["heap_locked"]) == (0, 7437, 0, True)
    assert summary["alarms"] > 0


@pytest.mark.emulator
def test_all_nine_fit_a_pico_and_agree_past_every_warm_up_through_alarms_and_extremes(pico):
    stop = FaultPlan("infusion", at_hours=80, duration_min=600)
    trace = simulate_person(Cohort(days=4, seed=14, dropouts_per_day=0, faults=(stop,)), 0)
    model = assemble(detectors="all")
    rings = [alarm.row for alarm in detect(trace).alarms if alarm.fault == "infusion"]
    start = next(row for row in rings if row >= trace.faults[0].start) - STRETCH_ROWS // 2
    samples = to_samples(trace)[: start + 3 * STRETCH_ROWS]
    samples[start + STRETCH_ROWS :, 1:] = extreme_samples(2 * STRETCH_ROWS, seed=3)[:, 1:]
    statuses = Engine(model).feed(samples)[start, np.add(model.layout["REPORTS"], report.OUT_STATUS)]
    assert statuses.tolist() == [codes.JUDGING] * len(DETECTOR_NAMES)

    replayed = replay_samples(model, samples, target=pico, start=start)
    assert replayed.passed, replayed.first_mismatch
    assert compile_model(model).ram_bytes == pytest.approx(replayed.ram_bytes, rel=0.1)
    assert ("fused", "infusion") in [(alarm.detector, alarm.fault) for alarm in replayed.alarms]
