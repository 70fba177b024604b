import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from pumpwatch_codegen.bundle import Bundle, load_bundle, save_bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detection import run_model
from pumpwatch_host.evaluation import reruns
from pumpwatch_host.evaluation.compare import compare
from pumpwatch_host.evaluation.differences import find_differences
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.evaluation.held_out import model_for
from pumpwatch_host.evaluation.score_table import score_table
from pumpwatch_host.learned_from import with_learned_from
from pumpwatch_host.models import add_model, features, scores
from pumpwatch_host.scoring.events import faulty_rows
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces import Fault, read_trace, write_trace
from support.records import alarm
from support.samples import make_trace

STORED = Path(__file__).parents[2] / "stored"


@pytest.fixture(scope="module")
def people():
    return simulate(Cohort(people=3, days=9, seed=77, faults=(FaultPlan("infusion", "lasting", 4),)))


def with_threshold(bundle, name, **settings):
    return bundle.with_section(name, bundle.sections[name].with_settings(**settings))


def test_each_detector_has_the_figures_that_it_has_alone(people):
    bundles = {"new": load_bundle(), "old": load_bundle(STORED / "format-1/bundle.pwb")}
    figures = compare(people, bundles, ["fused", "lisa"], guard=True).figures
    assert list(figures) == ["new:fused", "new:lisa", "old:fused", "old:lisa"]
    for label, own in figures.items():
        bundle, name = label.split(":")
        assert own == evaluate(people, bundles[bundle], name, guard=True)[name]
    assert figures["new:lisa"] != evaluate(people, None, "lisa")["lisa"]


def test_a_detector_or_a_bundle_that_would_be_ignored_is_refused(people):
    bundles = {"all": load_bundle(), "one": Bundle({"lisa": load_bundle().sections["lisa"]}, "lisa")}
    with pytest.raises(PumpwatchError, match="no bundle has a detector 'lsia'"):
        compare(people, bundles, ["lisa", "lsia"])
    with pytest.raises(PumpwatchError, match="one has none of those detectors"):
        compare(people, bundles, "fused")


def test_the_high_alarm_is_the_best_that_is_no_noisier():
    glucose = np.full(4 * 288, 120.0)
    glucose[300:330], glucose[700:772] = 245, 285
    comparison = compare(
        [make_trace(glucose, faults=(Fault("infusion", 690, 772),))], {"": load_bundle()}, "lisa"
    )
    assert comparison.figures["lisa"]["infusion"].false_alarms_a_day == 0
    plain = comparison.high_alarms["lisa"]["infusion"]
    assert plain.rule == "glucose above 250"
    assert (plain.figures.recall, plain.figures.false_alarms_a_day, plain.figures.mean_delay_min) == (
        1,
        0,
        50,
    )


def test_each_point_of_a_curve_is_what_a_bundle_with_that_threshold_gives(people):
    shipped = load_bundle()
    comparison = compare(people, {"": shipped}, ["fused", "site_hbos"], curves=True)
    for name, setting, unit in (("fused", "infusion_threshold", 256), ("site_hbos", "threshold", 1)):
        curve = comparison.curves[name]["infusion"]
        own = next(point for point in curve if point.threshold == comparison.thresholds[name]["infusion"])
        assert own.threshold * unit == shipped.sections[name].settings[setting]
        assert curve[0].false_alarms_a_day > curve[-1].false_alarms_a_day
        for point in (curve[0], own, curve[-1]):
            moved = with_threshold(shipped, name, **{setting: round(point.threshold * unit)})
            figures = evaluate(people, moved, name)[name]["infusion"]
            assert (point.recall, point.false_alarms_a_day) == (figures.recall, figures.false_alarms_a_day)


def test_sharing_stages_changes_no_alarm_across_chunks_and_gaps(people, monkeypatch):
    monkeypatch.setattr(reruns, "CHUNK_ROWS", 500)
    trace = replace(
        people[0], time=people[0].time + np.arange(len(people[0])) // 100 * np.timedelta64(10, "m")
    )
    models = [assemble(with_threshold(load_bundle(), "fused", meal_threshold=each)) for each in (900, -900)]
    alone = [list(run_model(model, trace).alarms) for model in models]
    assert reruns.alarms_of_each(models, trace) == alone and alone[0] != alone[1]


def test_only_what_the_detectors_disagree_on_is_listed():
    trace = make_trace([120] * 1200, faults=(Fault("infusion", 100, 172), Fault("infusion", 400, 472)))
    rows = {"a": (110, 410, 700, 900), "b": (150, 720, 1000)}
    alarms = {label: [alarm(row, "infusion") for row in own] for label, own in rows.items()}
    alarms["b"].append(alarm(1100, "infusion", reminder=True))
    found = [
        (each.time, each.is_known, each.rang_after_min)
        for each in find_differences(trace, "infusion", alarms)
    ]
    assert found == [
        (trace.iso_time(400), True, {"a": 50, "b": None}),
        (trace.iso_time(900), False, {"a": 0, "b": None}),
        (trace.iso_time(1000), False, {"a": None, "b": 0}),
    ]


def test_a_person_that_fused_learned_from_is_scored_by_a_fold(shared_data, caplog):
    record, section = read_trace(shared_data / "real/azt1d-01.csv"), load_bundle().sections["fused"]
    fold, standing = model_for("fused", section, record)
    assert standing == "held_out" and fold.settings != section.settings
    figures = evaluate([record])["fused"]
    alarms = run_model(assemble(Bundle({"fused": fold}, "fused")), record).alarms
    rates = sum(each.false_alarms_a_day for each in figures.values())
    days = np.isfinite(record.glucose_mgdl).sum() / 288
    assert rates * days == pytest.approx(sum(not each.reminder for each in alarms), abs=0.01)
    assert "fused learned from 1 of the 1 records, so a cross-validation model" in caplog.text


def test_simulated_people_of_a_detectors_own_cohort_are_known(people):
    sections = load_bundle().sections
    assert model_for("fused", sections["fused"], replace(people[0], person="adult#001"))[1] == "held_out"
    assert (
        model_for("pca_spe", sections["pca_spe"], replace(people[0], person="hovorka-0-003"))[1]
        == "learned_from"
    )
    assert {model_for(name, section, people[0])[1] for name, section in sections.items()} <= {
        "unseen",
        "unknown",
    }


def test_the_command_compares_bundles_on_a_labels_file_and_marks_training_people(cli, people, tmp_path):
    lines = ["record,fault,start,end"]
    for each in people:
        write_trace(replace(each, faults=()), tmp_path / "records" / f"{each.name}.csv")
        lines += [
            f"{each.name},infusion,{each.iso_time(f.start)},{each.iso_time(f.stop)}" for f in each.faults
        ]
    (tmp_path / "labels.csv").write_text("\n".join(lines))
    deaf = load_bundle().sections["lisa"].with_settings(slope_limit=10**5)
    save_bundle(Bundle({"lisa": with_learned_from(deaf, people[:2])}, "lisa"), tmp_path / "<b>deaf.pwb")
    command = ("evaluate", tmp_path / "records", "--labels", tmp_path / "labels.csv", "--jobs", 1)
    command += ("--bundle", "shipped", "--bundle", tmp_path / "<b>deaf.pwb")

    code, output, error = cli(*command, "--report", tmp_path / "page.html")
    assert code == 0 and "<b>deaf:lisa learned from 2 of the 3 records, so its figures flatter it" in error
    assert "<b>deaf:lisa (learned from these)" in output and "  glucose above " in output
    page = (tmp_path / "page.html").read_text()
    assert "<b>deaf" not in page and "&lt;b&gt;deaf:lisa" in page
    assert page.count("<polyline") == 3 and page.count('r="6"') >= 2

    result = json.loads(cli(*command, "--json")[1])
    fused = evaluate(people)["fused"]["infusion"]
    assert result["detectors"]["shipped:fused"]["infusion"] == json.loads(json.dumps(asdict(fused)))
    caught = [each for each in result["differences"] if each["is_known"]]
    assert (
        len(caught)
        == round(fused.recall * fused.faults)
        == output.count(" missed")
        == page.count("<td>missed")
        > 0
    )


def test_a_users_model_has_a_curve_and_scores_on_its_own_scale(people):
    table = features(people[0], ["glucose_mgdl", "rise_2h_mgdl"])
    rows = table[table.ready].drop(columns="ready")
    model = LogisticRegression().fit(rows, faulty_rows(people[0])[table.ready])
    bundle = add_model(load_bundle(), "mine", model, fault="infusion", threshold=0.8)
    comparison = compare(people[1:], {"": bundle}, "mine", curves=True)
    thresholds = [point.threshold for point in comparison.curves["mine"]["infusion"]]
    assert 0.8 in thresholds and 0 < thresholds[0] < 0.1 and 0.99 < thresholds[-1] < 1
    assert "mine does not say whom it learned from" in comparison.notes[0]
    written = score_table(people[1], bundle, assemble(bundle, ["fused", "mine"]))["mine.score"]
    np.testing.assert_array_equal(written, scores(people[1], bundle, "mine"))
