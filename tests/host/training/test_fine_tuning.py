import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pumpwatch_codegen.bundle import Bundle, load_bundle, save_bundle
from pumpwatch_codegen.detectors.tuned_trees import FORESTS
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import replay
from pumpwatch_host.detection import detect
from pumpwatch_host.detectors.fused.training import REAL_BUDGET
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.simulation import Cohort, FaultPlan, inject, simulate
from pumpwatch_host.traces import Fault, read_traces, write_trace
from pumpwatch_host.training import calibrate, fine_tune
from support.checked import run_checked
from support.samples import extreme_samples

ROOT = Path(__file__).parents[3]
STORED = ROOT / "tests/stored"
with_new_faults = runpy.run_path(ROOT / "benchmarks/fine_tuning.py")["with_new_faults"]


@pytest.fixture(scope="module")
def people():
    cohort = simulate(Cohort(people=8, days=20, seed=41, therapy="open"))
    return [with_new_faults(each, ["hidden leak", "sagging sensor"], 3, at) for at, each in enumerate(cohort)]


@pytest.fixture(scope="module")
def tuned(people, tmp_path_factory):
    path = tmp_path_factory.mktemp("tuned") / "tuned.pwb"
    save_bundle(fine_tune(people[:4]), path)
    return load_bundle(path)


def test_a_hidden_leak_labelled_by_its_end_is_caught_in_real_people_never_seen(cli, shared_data, tmp_path):
    real = list(read_traces(sorted((shared_data / "real").glob("azt1d-*"))))
    leaking = [with_new_faults(each, ["hidden leak"], 6, at) for at, each in enumerate(real)]
    lines = ["record,fault,start,end"]
    for record in leaking[::2]:
        write_trace(replace(record, faults=()), tmp_path / "records" / f"{record.name}.csv")
        lines += [f"{record.name},infusion,,{record.iso_time(fault.stop)}" for fault in record.faults]
    (tmp_path / "labels.csv").write_text("\n".join(lines))
    given = ("--records", tmp_path / "records", "--labels", tmp_path / "labels.csv", "--jobs", 1)
    code, output, _ = cli("train", "--fine-tune", *given, "-o", tmp_path / "tuned.pwb")
    assert code == 0 and "cross-validated by person" in output
    _, labels, before, _, after, *_ = next(row for row in output.splitlines() if "infusion" in row).split()
    assert int(labels) == len(lines) - 1 and float(after) >= float(before) + 0.2

    bundles = load_bundle(), load_bundle(tmp_path / "tuned.pwb")
    before, after = (evaluate(leaking[1::2], each)["fused"]["infusion"] for each in bundles)
    assert after.recall >= before.recall + 0.2
    assert after.false_alarms_a_day <= max(before.false_alarms_a_day, REAL_BUDGET["infusion"])


def test_each_labelled_fault_gains_on_unseen_people_and_the_others_keep_theirs(people, tuned):
    before, after = (evaluate(people[4:], each)["fused"] for each in (None, tuned))
    for fault in ("infusion", "compression"):
        assert after[fault].recall >= before[fault].recall + 0.2
        assert after[fault].false_alarms_a_day <= before[fault].false_alarms_a_day + 0.03
    plans = [
        FaultPlan("infusion", "lasting", 6),
        *(FaultPlan(name, every_days=4) for name in ("meal", "jump")),
    ]
    usual = [inject(each, plans) for each in simulate(Cohort(people=3, days=14, seed=42))]
    before, after = (evaluate(usual, each)["fused"] for each in (None, tuned))
    for plan in plans:
        assert after[plan.name].recall >= before[plan.name].recall > 0, plan.name


def test_evaluate_gives_the_cross_validated_figures_for_the_people_that_were_learned_from(
    people, tuned, caplog
):
    figures = evaluate(people[:4], tuned)["fused"]
    assert "learned from 4 of the 4 records, so a cross-validation model" in caplog.text
    for fault in ("infusion", "compression"):
        printed = tuned.sections["fused"].figures[fault]
        assert figures[fault].mean_delay_min == printed["mean_delay_min"]
        assert figures[fault].false_alarms_a_day == printed["false_alarms_a_day"]


def test_a_format_2_base_can_be_tuned_twice_and_each_unused_label_is_named(people, caplog):
    first, second = (replace(each, faults=each.faults[::2]).rows(0, 15 * 288) for each in people[4:6])
    odd = Fault("stuck", 100, 120), Fault("meal", 200, 230), Fault("infusion", 0, 1)
    base = load_bundle(STORED / "format-2/bundle.pwb")
    once = fine_tune([replace(first, faults=first.faults + odd), second], base)
    for said in ("stuck is named by a rule", "meal needs 4 usable", "1 of the 7 infusion labels teach"):
        assert said in caplog.text
    twice = fine_tune([replace(each, faults=each.faults[1::2]) for each in people[6:]], once)
    section = twice.sections["fused"]
    assert section.format == 3 and section.settings[FORESTS][:-1] == once.sections["fused"].settings[FORESTS]
    replay_to_the_trees_alarm(people[6], twice, once, "c", 500)


def replay_to_the_trees_alarm(record, bundle, base, target, rows):
    known = {alarm.row for alarm in detect(record, base).alarms}
    row = next(alarm.row for alarm in detect(record, bundle).alarms if alarm.row not in known)
    replayed = replay(record, bundle, target=target, start=row + 1 - rows, samples=rows)
    assert replayed.passed and replayed.alarms[-1].row == row


def test_micropython_rings_where_the_trees_do_on_the_host(people, tuned, target):
    replay_to_the_trees_alarm(people[4], tuned, None, target, 12)


def test_c_rings_where_the_trees_do_on_the_host(people, tuned):
    replay_to_the_trees_alarm(people[4], tuned, None, "c", 500)


def test_the_trees_follow_their_faults_threshold(people, tuned):
    section = tuned.sections["fused"]
    deaf = section.with_settings(compression_threshold=section.settings["compression_threshold"] + 20 * 256)
    assert evaluate(people[4:], tuned.with_section("fused", deaf))["fused"]["compression"].recall == 0


def test_calibration_keeps_the_trees_and_says_that_they_know_the_records(people, tuned, caplog):
    calibrated = calibrate(people[2:6], 1.0, tuned)
    assert "fused learned from 2 of the 4 records, and is quieter on them" in caplog.text
    before, after = (evaluate(people[6:], each)["fused"]["compression"] for each in (None, calibrated))
    assert after.recall >= before.recall + 0.2


def test_no_input_overflows_the_trees(people, tuned):
    samples = to_samples(people[4])[:90]
    samples[60:, 1:] = extreme_samples(30, seed=5)[:, 1:]
    assert np.array_equal(run_checked(assemble(tuned), samples), Engine(assemble(tuned)).feed(samples))


@pytest.mark.parametrize("change", [{"fault": "stuck"}, {"mean_min": 0}, {"level": 2**29}, None], ids=str)
def test_an_altered_forest_is_refused(tuned, change):
    section = tuned.sections["fused"]
    altered = change and {**section.settings[FORESTS][0], **change}
    with pytest.raises(PumpwatchError, match="malformed"):
        assemble(tuned.with_section("fused", section.with_settings(**{FORESTS: [altered]})))


def test_what_cannot_be_tuned_is_refused_with_its_mend(people, cli, tmp_path):
    few = [replace(each, faults=each.faults[:1]) for each in people[:2]]
    lisa = Bundle({"lisa": load_bundle().sections["lisa"]}, "lisa")
    for records, base, problem in [
        (people[:1], None, "in 2 or more people, to be cross-validated; it has 3, in 1"),
        (few, None, "infusion needs 4 usable labels"),
        ([each.rows(0, 1500) for each in people[:2]], None, "keeping to an alarm budget takes 14"),
        ([replace(people[0], faults=())], None, "needs records with labelled faults"),
        (people, lisa, "needs a base whose `fused`"),
        (people, load_bundle(STORED / "format-1/bundle.pwb"), "format 2 or later"),
    ]:
        with pytest.raises(PumpwatchError, match=problem):
            fine_tune(records, base)
    for more in (["small"], ["--detector", "lisa"]):
        code, _, error = cli("train", *more, "--fine-tune", "-o", tmp_path / "out.pwb")
        assert code == 2 and "takes no recipe, and tunes only fused" in error
