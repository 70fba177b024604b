import json
from dataclasses import replace

import numpy as np
import pytest

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.model import assemble, assemble_sections
from pumpwatch_host.detectors.fused.folds import held_out_model
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.evaluation import scorecard
from pumpwatch_host.evaluation.scorecard.high_alarms import HIGH_ALARMS, HighAlarm, high_alarm_states
from pumpwatch_host.scoring.branches import run_branches
from pumpwatch_host.simulation import Cohort, simulate_person
from pumpwatch_host.traces import read_trace, write_trace
from support.samples import make_trace


def checksum_for(person):
    return assemble_sections({"fused": held_out_model(load_bundle().sections["fused"], person)}).checksum


def test_a_training_record_is_recognised_by_overlap_and_scored_by_the_fold_that_left_it_out(shared_data):
    record = read_trace(shared_data / "real/azt1d-01.csv")
    own = checksum_for(record)
    assert own not in (assemble().checksum, checksum_for(read_trace(shared_data / "real/azt1d-03.csv")))
    holed = replace(
        record, name="x", glucose_mgdl=np.where(np.arange(len(record)) % 100, record.glucose_mgdl, np.nan)
    )
    published = read_trace(shared_data / "as-published/azt1d/Subject 1.csv")
    assert {checksum_for(each) for each in (record.rows(1), record.rows(3000, 4000), holed, published)} == {
        own
    }


def test_a_stranger_is_scored_by_the_shipped_model_and_a_known_patient_is_not():
    assert (
        checksum_for(simulate_person(Cohort(days=60), 0)) == assemble().checksum != checksum_for("adult#001")
    )


def test_a_branch_starts_from_the_untouched_state_and_leaves_it_alone():
    model, samples = assemble(), to_samples(simulate_person(Cohort(days=2), 0))
    branches = [(start, samples[start : start + 30] + np.int32([0, 90, 0, 0, 0, 0])) for start in (400, 390)]
    outputs = dict(run_branches(model, samples, branches))
    assert np.array_equal(outputs[-1], Engine(model).feed(samples))
    assert np.array_equal(outputs[0], Engine(model).feed(np.vstack([samples[:400], branches[0][1]]))[400:])


def test_a_high_alarm_looks_only_back_and_holds_over_a_dropout():
    states = high_alarm_states(np.array([100] * 5 + [260] * 4 + [np.nan] + [260] * 4 + [100] * 5, float))
    assert np.flatnonzero(states[HIGH_ALARMS.index(HighAlarm(0, 250))]).tolist() == list(range(5, 14))
    assert np.flatnonzero(states[HIGH_ALARMS.index(HighAlarm(30, 250))]).tolist() == [11, 12, 13]
    assert not states[HIGH_ALARMS.index(HighAlarm(0, 260))].any()


@pytest.fixture
def failures(tmp_path):
    """Three hours at 400 from noon of each of three days. Two failures are labelled, one on a quiet day."""
    rows = np.arange(4 * 288)
    glucose = np.where((rows % 288 >= 144) & (rows % 288 < 180) & (rows < 3 * 288), 400, 110 + rows % 2)
    write_trace(make_trace(glucose, basal_u=0), tmp_path / "record.csv")
    labels = (
        "last_in_range,set_changed\n2025-01-07T11:55,2025-01-07T14:00\n2025-01-09T12:00,2025-01-09T14:00\n"
    )
    (tmp_path / "failures.csv").write_text(labels)
    return tmp_path


def test_the_command_gives_deadlines_rates_a_matched_rival_and_real_failures(cli, failures, monkeypatch):
    monkeypatch.setattr(scorecard, "PATIENTS", ())
    record = simulate_person(Cohort(days=13, seed=5), 0)
    write_trace(replace(record, truth={}), failures / "person.csv")
    arguments = [
        "scorecard",
        "--records",
        failures / "person.csv",
        "--real-failures",
        failures,
        "--repeats",
        1,
        "--jobs",
        1,
    ]
    code, out, err = cli(*arguments, "--json")
    assert code == 0, err
    card = json.loads(out)
    own, *others = (line for line in card["lines"] if line["case"] == "lasting stop")
    (matched,) = (line for line in others if line["is_matched"])
    assert (own["detector"], own["with_fault"]["faults"], own["within_hours"]["8"]) == ("fused", 3, 1)
    assert list(own["within_hours"]) == ["4", "6", "8"]
    assert matched["without_fault"]["false_alarms_a_day"] <= own["without_fault"]["false_alarms_a_day"]
    assert {"lisa", "glucose above 250"} <= {line["detector"] for line in others}
    assert card["real_failures"][0] == {
        "detector": "fused",
        "failures": 2,
        "warned": 1,
        "median_lead_min": 90,
        "other_alarms_a_day": 0.5,
    }
    code, out, _ = cli(*arguments, "--plot", failures / "plot.png")
    assert "1 of 2" in out and "lasting stop, 15-minute readings" in out and "worst person" in out
    assert (failures / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("labels", "problem"),
    [
        ("start,end\n1,2\n", "cannot be read"),
        ("last_in_range,set_changed\n", "cannot be read"),
        ("last_in_range,set_changed\n2020-01-01,2020-01-02\n", "outside the record"),
    ],
)
def test_bad_labels_of_real_failures_are_refused(cli, failures, labels, problem):
    (failures / "failures.csv").write_text(labels)
    code, _, err = cli("scorecard", "--real-failures", failures)
    assert code == 2 and problem in err
