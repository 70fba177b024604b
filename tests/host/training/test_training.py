import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from pumpwatch_codegen.bundle import SHIPPED_BUNDLE, load_bundle
from pumpwatch_codegen.detectors import DETECTOR_NAMES
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.model import assemble, assemble_sections
from pumpwatch_host.detection import detect
from pumpwatch_host.detectors.fused.folds import held_out_model
from pumpwatch_host.detectors.lisa import training as lisa
from pumpwatch_host.detectors.set_trend import training as set_trend
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.simulation.logs import without_insulin
from pumpwatch_host.traces import write_trace
from pumpwatch_host.training import calibrate, load_recipe, train_bundle
from support.samples import make_trace

TINY_FUSED = """
[credits]
"kept-" = "Credit for the kept"
"other-" = "Credit for nobody"
[fused]
held_out_records = ["kept-2"]
patients = ["adult#001", "adult#004"]
variations = 2
simulated_people = 20
threshold_days = 3
folds = 2
monotone = { trees = 4 }
guard = { high_mgdl = 250, high_min = 60 }
pump = { widths = [8, 4], steps = 60 }
sensor = { widths = [8, 4], steps = 60 }
"""


@pytest.fixture
def recipe(tmp_path):
    def write(text):
        (tmp_path / "recipe.toml").write_text(text)
        return tmp_path / "recipe.toml"

    return write


@pytest.fixture(scope="module")
def records():
    traces = simulate(Cohort(people=3, days=16, seed=21, logged_share=0.5, snacks_per_day=3))
    return [replace(trace, name=f"kept-{index}", truth={}, person="") for index, trace in enumerate(traces)]


def test_a_table_changes_only_the_keys_that_it_names(recipe):
    text = (
        '[lstm_forest]\ntrees = 3\ncohort = { people = 7, faults = [{ name = "infusion", kind = "decay" }] }'
    )
    settings = load_recipe(recipe(text)).settings["lstm_forest"]
    usual = type(settings)()
    assert settings == replace(
        usual, trees=3, cohort=replace(usual.cohort, people=7, faults=(FaultPlan("infusion", "decay"),))
    )


def test_the_shipped_bundle_comes_from_the_shipped_recipe():
    shipped, bundle = load_recipe("shipped"), load_bundle()
    assert tuple(shipped.settings) == DETECTOR_NAMES
    for name, section in bundle.sections.items():
        assert section.origin["recipe"] == json.loads(json.dumps(asdict(shipped.settings[name])))


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "names no detector"),
        ("[lisa", "not TOML"),
        ("format = 2\n[lisa]", "Upgrade pumpwatch"),
        ("[lsia]", "unknown key 'lsia'"),
        ("lisa = 3", "not a table"),
        ("seed = -1\n[lisa]", "seed is -1"),
        ("[lisa]\nifm = nan", "lisa.ifm is nan. Give a number"),
        ("[lisa]\nifm = 0", "ifm is 0.0. Give a number from"),
        ("[lstm_forest]\ntress = 5", "Did you mean 'trees'"),
        ("[lstm_forest]\ntrees = true", "Give a whole number"),
        ("[lstm_forest]\nleaves = 999", "from 2 to 256"),
        ("[lstm_forest.cohort]\ndays = 0", "days is 0"),
        ("[fused.guard]\nhigh_min = 9999", "high_min is 9999. Give a whole number from 15 to 360"),
        ("[fused.pump]\nwidths = [8]", "Give a list of 2"),
        ("[fused.pump]\nwidths = [9, 4]", "multiples of 4"),
    ],
)
def test_a_bad_recipe_is_refused_by_name(cli, recipe, tmp_path, text, problem):
    code, _, error = cli("train", recipe(text), "-o", tmp_path / "out.pwb")
    assert code == 2 and problem in error and "recipe.toml" in error
    assert not (tmp_path / "out.pwb").exists()


def test_an_interrupted_run_resumes_unless_the_recipe_has_changed(recipe, tmp_path, monkeypatch):
    trained, output = [], tmp_path / "out.pwb"
    section, train_lisa = load_bundle().sections["set_trend"], lisa.train

    def interrupt(settings, context):
        raise KeyboardInterrupt

    monkeypatch.setattr(set_trend, "train", lambda settings, context: trained.append(context.seed) or section)
    monkeypatch.setattr(lisa, "train", interrupt)
    for seed in (1, 1, 2):
        with pytest.raises(KeyboardInterrupt):
            train_bundle(load_recipe(recipe(f"seed = {seed}\n[set_trend]\n[lisa]")), output)
    assert not output.exists()
    monkeypatch.setattr(lisa, "train", train_lisa)
    train_bundle(load_recipe(recipe("seed = 2\n[set_trend]\n[lisa]")), output)
    assert trained == [1, 2]
    assert load_bundle(output).detectors == ("set_trend", "lisa")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.pwb", "recipe.toml"]


def test_one_detector_can_be_replaced_in_a_bundle(cli, recipe, tmp_path):
    output = tmp_path / "out.pwb"
    assert cli("train", recipe("[lisa]\nsnooze_min = 60"), "--base", SHIPPED_BUNDLE, "-o", output)[0] == 0
    assert load_bundle(output).sections["lisa"].settings["snooze_ticks"] == 12
    assert assemble(load_bundle(output)).checksum == assemble().checksum


def test_fused_trains_repeatably_credits_its_records_and_keeps_a_stranger_for_each(recipe, records, tmp_path):
    tiny = load_recipe(recipe(TINY_FUSED))
    records = [
        *records,
        replace(without_insulin(records[0]), name="cgm", glucose_mgdl=records[0].glucose_mgdl[::-1]),
    ]
    bundle = train_bundle(tiny, tmp_path / "a.pwb", records)
    changed = [*records[:2], replace(records[2], glucose_mgdl=records[2].glucose_mgdl + 50), records[3]]
    assert assemble(train_bundle(tiny, tmp_path / "b.pwb", changed)).checksum == assemble(bundle).checksum

    section = load_bundle(tmp_path / "a.pwb").sections["fused"]
    assert (section.origin["credits"], section.origin["real_people"]) == (["Credit for the kept"], 3)
    people = [*records, "adult#001", "adult#004", "adult#002"]
    models = [assemble_sections({"fused": held_out_model(section, person)}).checksum for person in people]
    first, second, final = models[:3]
    assert len({first, second, final}) == 3 and final == assemble(bundle).checksum
    assert models[3:] == [first, first, second, final]
    assert [alarm.row for alarm in detect(make_trace([260] * 20), bundle).alarms if alarm.by_guard] == [12]


@pytest.mark.parametrize("budget", [0.3, 1.0])
def test_calibration_spends_the_budget_and_no_more(records, budget):
    bundle = calibrate(records, budget)
    alarms = [alarm for record in records for alarm in detect(record, bundle).alarms if not alarm.reminder]
    assert budget / 3 < len(alarms) / sum(each.days for each in records) <= budget
    assert min(alarm.confidence for alarm in alarms) >= 50


def test_calibration_says_when_the_guard_alone_breaks_the_budget(records, caplog):
    calibrate(records, 0.3)
    assert "over the budget" not in caplog.text
    high_each_day = np.where(np.arange(len(records[0])) % 288 < 12, 400, records[0].glucose_mgdl)
    bundle = calibrate([replace(records[0], glucose_mgdl=high_each_day)], 0.5)
    assert bundle.sections["fused"].figures["alarms_a_day"]["infusion"] >= 0.9
    assert "over the budget. No threshold holds back the guard" in caplog.text


def test_calibration_says_which_thresholds_reached_their_floor(records, caplog):
    before, after = (bundle.sections["fused"].settings for bundle in (load_bundle(), calibrate(records, 5)))
    assert before["jump_threshold"] - after["jump_threshold"] == 512
    assert "jump" in caplog.text and "lowered as far as is safe" in caplog.text


def test_a_format_1_bundle_can_still_be_calibrated(records):
    old = load_bundle(Path(__file__).parents[2] / "stored/format-1/bundle.pwb")
    bundle = calibrate(records, 1.0, old)
    alarms = [
        len([alarm for record in records for alarm in detect(record, each).alarms]) for each in (old, bundle)
    ]
    assert bundle.sections["fused"].format == 1 and alarms[0] < alarms[1] <= 48


@pytest.mark.parametrize(
    ("days", "budget", "problem"),
    [(5, 2, "needs 7 days"), (16, 0.1, "needs 60 days"), (16, 0, "not above 0")],
)
def test_calibration_refuses_what_the_records_cannot_show(records, days, budget, problem):
    with pytest.raises(PumpwatchError, match=problem):
        calibrate([records[0].rows(0, 288 * days)], budget)


def test_fit_writes_a_personal_bundle_and_refuses_a_short_record(cli, records, tmp_path):
    write_trace(records[0], tmp_path / "long.csv")
    write_trace(records[0].rows(0, 288 * 4), tmp_path / "short.csv")
    code, _, error = cli("fit", tmp_path / "short.csv", "-o", tmp_path / "mine.pwb")
    assert code == 2 and "4.0 days" in error and "needs 15 days" in error
    assert cli("fit", tmp_path / "long.csv", "-o", tmp_path / "mine.pwb")[0] == 0
    mine = load_bundle(tmp_path / "mine.pwb")
    changed = {
        name for name in DETECTOR_NAMES if assemble(mine, name).checksum != assemble(None, name).checksum
    }
    assert changed == {"site_knn", "site_iforest", "site_hbos", "pca_spe", "meal_eif"}
    assert "long" not in json.dumps(
        [section.origin.get("fitted_to_one_person") for section in mine.sections.values()]
    )
