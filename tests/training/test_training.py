import json
from dataclasses import asdict, replace

import pytest

from pumpwatch_codegen.bundle import SHIPPED_BUNDLE, load_bundle
from pumpwatch_codegen.detectors import DETECTOR_NAMES
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detection import detect
from pumpwatch_host.detectors.fused import training as fused
from pumpwatch_host.detectors.lisa import training as lisa
from pumpwatch_host.detectors.set_trend import training as set_trend
from pumpwatch_host.evaluation.scorecard import scorecard
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces import write_trace
from pumpwatch_host.training import calibrate, load_recipe, train_bundle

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
    usual = load_recipe("shipped").settings["lstm_forest"]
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


def test_fused_trains_repeatably_credits_its_records_and_is_scored_on_strangers(recipe, records, tmp_path):
    tiny = load_recipe(recipe(TINY_FUSED))
    bundle = train_bundle(tiny, tmp_path / "a.pwb", records)
    changed = [*records[:2], replace(records[2], glucose_mgdl=records[2].glucose_mgdl + 50)]
    assert assemble(train_bundle(tiny, tmp_path / "b.pwb", changed)).checksum == assemble(bundle).checksum

    origin = bundle.sections["fused"].origin
    assert origin["credits"] == ["Credit for the kept"]
    assert origin["learned_from"] == [*map(fused.fingerprint, records[:2]), "adult#001", "adult#004"]
    all_but_one = {**origin, "learned_from": [*origin["learned_from"], *fused.PATIENTS[:-1]]}
    card = scorecard(
        records, bundle.with_section("fused", replace(bundle.sections["fused"], origin=all_but_one)), 1
    )
    assert {(line.with_fault.people, line.without_fault.people) for line in card.lines} == {(1, 1)}
    assert {line.without_fault.days > 10 for line in card.lines} == {True}


@pytest.mark.parametrize("budget", [0.3, 2.0])
def test_calibration_spends_the_budget_and_no_more(records, budget):
    bundle = calibrate(records, budget)
    rate = sum(len(detect(record, bundle).alarms) for record in records) / sum(each.days for each in records)
    assert budget / 3 < rate <= budget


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
