from dataclasses import replace

import numpy as np
import pytest

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.detectors.fused.examples import gather_examples, plan_people, training_sets
from pumpwatch_host.detectors.fused.people import Labelled, Life
from pumpwatch_host.detectors.fused.records import choose_records
from pumpwatch_host.detectors.fused.windows import QUIET, make_windows
from pumpwatch_host.traces import Fault, label_traces
from support.samples import make_trace

ROWS = np.arange(10 * 288)
LEAK = Fault("infusion", 8 * 288, 8 * 288 + 72)


def record(name="anna", faults=(LEAK,)):
    """Steady, but for a climb of 120 mg/dL in the six hours of `LEAK`."""
    climb = np.where((LEAK.start <= ROWS) & (LEAK.stop > ROWS), (ROWS - LEAK.start) * 120 // 72, 0)
    trace = make_trace(110 + ROWS % 2 + climb, 0.08, (ROWS % 96 == 0) * 6.0, (ROWS % 96 == 0) * 50)
    return replace(trace, name=name, person=name, faults=faults)


def labelled_examples(network, trace):
    people = [each for each in plan_people(network, [trace], 10, ["adult#001"], 20) if type(each) is Labelled]
    return gather_examples(network, people, {trace.group: 0}, seed=0)


def test_a_label_with_a_blank_start_reaches_the_loss_as_a_fault_but_not_in_its_own_fold(tmp_path):
    unlabelled = record(faults=())
    labels = tmp_path / "labels.csv"
    labels.write_text(f"record,fault,start,end\nanna,infusion,,{unlabelled.iso_time(LEAK.stop - 1)}\n")
    (chosen,) = choose_records(label_traces([unlabelled], labels), (), ())
    examples = labelled_examples("pump", chosen)
    faults = [each for each in training_sets("pump", examples, left_out=None) if each.is_fault]
    assert [(len(each.chosen), each.weights[0] > 0, each.weights[1]) for each in faults] == [(2, True, 0)] * 2
    assert training_sets("pump", examples, left_out=0) == []


def test_a_labelled_sensor_fault_reaches_the_sensors_network():
    trace = record(faults=(Fault("compression", 2000, 2010),))
    assert ("real", ("labelled compression", "whole")) in labelled_examples("sensor", trace)
    assert labelled_examples("pump", trace) == {}


def test_a_labelled_fault_and_its_recovery_are_not_learned_as_quiet():
    with_label, without = (
        make_windows("pump", Life(record(faults=faults), []))[QUIET, "around"] for faults in ((LEAK,), ())
    )
    assert len(without) - len(with_label) == 12 * 12 // 3 // 8


def test_a_label_that_the_device_could_not_have_judged_is_named(caplog):
    labelled_examples("pump", record(faults=(Fault("infusion", 2, 20),)))
    assert caplog.text.count("infusion of anna at 2025-01-06T00:10:00 is not learned") == 1


@pytest.mark.parametrize(
    ("wanted", "held_out", "problem"),
    [((), ("ana",), "names 'ana'.*nearest is 'anna'"), (("carl",), (), "names none of those given")],
)
def test_a_name_that_matches_nobody_is_refused(wanted, held_out, problem):
    with pytest.raises(PumpwatchError, match=problem):
        choose_records([record("anna"), record("bert")], wanted, held_out)


def test_records_that_are_left_out_are_named(caplog):
    given = [record(name) for name in ("anna", "bert", "carl")]
    assert [each.name for each in choose_records(given, ("anna", "dora"), ("carl",))] == ["anna"]
    assert "given: dora." in caplog.text and "leaves these out: bert." in caplog.text
