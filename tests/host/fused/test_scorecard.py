import json
from dataclasses import replace

import numpy as np
import pytest

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.model import assemble, assemble_sections
from pumpwatch_host.detectors.fused.folds import held_out_model
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.evaluation import scorecard
from pumpwatch_host.evaluation.scorecard.cases import STEEPER_CASES, Trial, plan_trials
from pumpwatch_host.evaluation.scorecard.figures import case_lines, later_when_steeper, rates
from pumpwatch_host.evaluation.scorecard.headlines import headline_trials, headlines
from pumpwatch_host.evaluation.scorecard.high_alarms import HIGH_ALARMS, HighAlarm, high_alarm_states
from pumpwatch_host.evaluation.scorecard.real_failures import FailureFigures, _mean_warned
from pumpwatch_host.evaluation.scorecard.scoring import EVERY_RING, MISSED, Result, run_trial
from pumpwatch_host.scoring.branches import run_branches
from pumpwatch_host.simulation import Cohort, simulate_person
from pumpwatch_host.traces import Fault, read_trace, write_trace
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
        "mean_warned": 0,
    }
    assert card["real_failures"][-1]["detector"] == "fused, last release"
    by_figure = {each["figure"]: each for each in card["headlines"]}
    assert by_figure["Published rise, within 4 / 6 / 8 h"]["now"] == list(own["within_hours"].values())
    assert by_figure["Published rise, within 4 / 6 / 8 h"]["last_release"][2] == 1
    assert (card["pump_records"], card["scored_by_folds"]) == (1, [0, 0])
    code, out, _ = cli(*arguments, "--plot", failures / "plot.png")
    assert "1 of 2" in out and "lasting stop, 15-minute readings" in out and "worst person" in out
    assert "last release" in out and "Every ring a day, reminders included" in out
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


def five_hours_at_400(faults=()):
    rows = np.arange(10 * 288)
    glucose = np.where((rows >= 2400) & (rows < 2460), 400, 110 + rows % 2)
    return replace(make_trace(glucose.astype(float)), faults=faults)


def test_a_labelled_fault_is_scored_apart_and_is_no_false_alarm():
    found = {}
    for faults in ((), (Fault("infusion", 2390, 2460),)):
        trial = plan_trials([five_hours_at_400(faults)], (), 1, 0)[0]
        trial = replace(trial, cases=tuple(case for case in trial.cases if case.is_labelled))
        result = run_trial((load_bundle(scorecard.LAST_RELEASE), trial))
        found[bool(faults)] = {
            rate.fault: round(rate.all_people * result.days) for rate in rates("", [result])
        }
    assert (found[False]["infusion"], found[True]["infusion"]) == (1, 0)
    assert found[False][EVERY_RING] >= 3, "the first ring, and a reminder every two hours"
    assert found[True][EVERY_RING] == 0
    line = next(case_lines("", trial.cases[0], [result]))
    assert (line.case, line.with_fault.faults, line.with_fault.recall) == ("labelled infusion", 1, 1)
    assert (line.before_top, line.median_reading_mgdl) == (0, 400)


def test_the_command_takes_labels(cli, tmp_path, monkeypatch):
    given = []
    monkeypatch.setattr(
        scorecard, "scorecard", lambda records, *_: given.extend(records) or scorecard.Scorecard((), {})
    )
    write_trace(five_hours_at_400(), tmp_path / "anna.csv")
    (tmp_path / "labels.csv").write_text("record,fault,start,end\nanna,infusion,,2025-01-14T13:00\n")
    assert (
        cli("scorecard", "--records", tmp_path / "anna.csv", "--labels", tmp_path / "labels.csv", "--json")[0]
        == 0
    )
    (fault,) = given[0].faults
    assert fault.name == "infusion" and fault.stop - fault.start == pytest.approx(72, abs=1)


def test_stops_of_different_steepness_are_pairs_and_a_miss_counts_as_later():
    record = five_hours_at_400()
    trial = Trial("", record, "", STEEPER_CASES, range(1))
    assert len({trial.with_faults(case, record)[0].faults for case in STEEPER_CASES}) == 1
    result = Result("", "", "anna", 1)
    for case, delays in zip(STEEPER_CASES, ([200, MISSED], [150, 99], [MISSED, 99], [90, 100]), strict=True):
        result.delays_min[case, "fused"] = delays
    assert later_when_steeper([result]) == round(2 / 6, 4)


def test_the_mean_takes_the_most_sensitive_setting_that_keeps_to_each_rate():
    tried = [
        FailureFigures("", 19, warned, 0, rate)
        for warned, rate in ((6, 0.05), (12, 0.1), (19, 0.3), (1, 0.01))
    ]
    assert _mean_warned(tried) == round((0 + 5 * 6 + 7 * 12) / 13, 1)


def test_of_simulated_patients_only_the_responsive_make_a_headline():
    real, *simulated = headline_trials(plan_trials([five_hours_at_400()], ("adult#001", "adult#003"), 1, 0))
    assert {trial.person for trial in simulated} == {"adult#003"}
    slow = Result(simulated[0].data, "", "adult#001", 10)
    now, earlier = (Result(simulated[0].data, "", "adult#003", 10) for _ in range(2))
    for result, delays in (slow, [MISSED]), (now, [200, 200]), (earlier, [200, MISSED]):
        result.delays_min.update({(case, "fused"): delays for case in simulated[0].cases})
        result.readings.update({case: [np.full(99, 200.0)] * len(delays) for case in simulated[0].cases})
    now.episodes["fused", "infusion"] = 1
    record = Result(real.data, "", "anna", 10)
    recalls, rate = headlines([record, slow, now], [record, earlier])[-2:]
    assert (recalls.now, recalls.last_release, rate.now) == ((1, 1, 1), (0.5, 0.5, 0.5), (0.1,))
