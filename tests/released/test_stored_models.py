"""What format 3 added to the stored files: users' models, settings, labels, and the trace's new columns."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pumpwatch import INFUSION, MEAL, Watch
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.model import assemble
from pumpwatch_host.models import scores
from pumpwatch_host.traces import label_traces, read_trace
from support.checked import checked_module

STORED = Path(__file__).parents[1] / "stored/format-3"
SCORES = json.loads((STORED / "scores.json").read_text())


@pytest.fixture(scope="module")
def trace():
    return read_trace(STORED / "trace.csv")


@pytest.mark.parametrize("name", SCORES)
def test_a_users_model_gives_the_same_scores(trace, name):
    found = np.asarray(scores(trace, load_bundle(STORED / "models.pwb"), name))
    assert found[100::100] == pytest.approx(SCORES[name], rel=1e-6)


def test_a_snapshot_of_users_models_keeps_its_settings():
    watch = Watch(checked_module(assemble(load_bundle(STORED / "models.pwb"), "all")))
    watch.resume((STORED / "models-snapshot.bin").read_bytes())
    watch.switch_off(INFUSION)
    assert watch.silenced() == MEAL | INFUSION
    assert any(watch.step(5 * row, 350, 80) for row in range(9)), "350 is this sensor's ceiling"


def test_a_detector_that_was_kept_under_the_guard_still_is():
    assert assemble(load_bundle(STORED / "models.pwb"), "lisa").has_guard


def test_a_trace_keeps_its_signal_and_the_pumps_alarms(trace):
    assert list(trace.signals) == ["line_pressure"] and np.isfinite(trace.signals["line_pressure"]).all()
    assert np.flatnonzero(trace.occlusion_alarm).tolist() == [trace.faults[1].start + 60]
    assert np.flatnonzero(trace.reservoir_empty).tolist() == [300]


def test_labels_mark_the_same_rows(trace):
    (labelled,) = label_traces([replace(trace, faults=())], STORED / "labels.csv")
    found = [(fault.name, fault.start, fault.stop) for fault in labelled.faults]
    assert found == [("infusion", 432, 504), ("spike", 720, 721)]
