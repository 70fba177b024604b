"""A bundle says truly how it came about, and its recipe gives it again."""

import json
from dataclasses import replace

import pytest

from pumpwatch_codegen.bundle import SHIPPED_BUNDLE, load_bundle
from pumpwatch_host.detectors.lisa import training as lisa
from pumpwatch_host.learned_from import has_learned_from
from pumpwatch_host.simulation import Cohort, simulate
from pumpwatch_host.traces import Fault, write_trace
from pumpwatch_host.training import Recipe, load_recipe, train_bundle

RECIPE = """
seed = 5
default = "lisa"
credits = { "hovorka-" = "Ours", "other-" = "Nobody's" }
[lisa]
snooze_min = 60
[meal_eif]
trees = 3
cohort = { people = 3, days = 6, faults = [{ name = "meal", every_days = 2 }] }
"""


@pytest.fixture(scope="module")
def records():
    return simulate(Cohort(people=2, days=8, seed=8))


def test_a_bundle_fed_back_to_train_gives_the_same_bytes(cli, records, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "recipe.toml").write_text(RECIPE)
    for name, record in zip(("hovorka-a.csv", "hovorka-b.csv"), records, strict=True):
        write_trace(record, name)
    given = ("--jobs", 1, "--records", "hovorka-a.csv")
    assert cli("train", "recipe.toml", "-o", "first.pwb", *given)[0] == 0
    assert load_bundle("first.pwb").sections["meal_eif"].origin["credits"] == ["Ours"]
    (tmp_path / "first.json").write_text(cli("inspect", "first.pwb", "--json")[1])
    assert load_recipe("first.json") == load_recipe("first.pwb")

    code, _, error = cli("train", "first.pwb", "-o", "again.pwb", *given)
    assert code == 0 and "not the same" not in error
    assert (tmp_path / "again.pwb").read_bytes() == (tmp_path / "first.pwb").read_bytes()

    code, _, error = cli("train", "first.pwb", "-o", "other.pwb")
    assert code == 2 and "learned from records, which a bundle does not hold" in error
    error = cli("train", "first.pwb", "-o", "other.pwb", *given[:-1], "hovorka-b.csv")[2]
    assert "meal_eif is not the same as in the bundle, which learned from other records" in error


def test_the_shipped_bundle_holds_the_shipped_recipe():
    recipe, shipped = load_recipe(SHIPPED_BUNDLE), load_recipe("shipped")
    assert (recipe.settings, recipe.default) == (shipped.settings, shipped.default)


def test_each_detector_of_a_bundle_keeps_its_own_seed(tmp_path):
    described = load_bundle().describe(["set_trend", "lisa"])
    described["detectors"]["lisa"]["origin"] = {"recipe": {}, "seed": 9}
    (tmp_path / "mixed.json").write_text(json.dumps(described))
    recipe = load_recipe(tmp_path / "mixed.json")
    assert train_bundle(recipe, tmp_path / "out.pwb", (), "lisa").sections["lisa"].origin["seed"] == 9
    assert recipe.seed_of("set_trend") == 0


def test_the_origin_speaks_only_of_records_that_were_learned_from(records, tmp_path, monkeypatch, caplog):
    recipe = Recipe({"lisa": lisa.Settings()}, credits={records[0].name: "First", records[1].name: "Second"})
    plain = replace(load_bundle().sections["lisa"], arrays={}, origin={})
    learner = replace(plain, origin={"uses_records": True})

    def trained(train, given):
        monkeypatch.setattr(lisa, "train", train)
        return train_bundle(recipe, tmp_path / "out.pwb", given).sections["lisa"]

    ignoring = trained(lambda *_: plain, records)
    assert ignoring.origin["records_sha256"] is None and "credits" not in ignoring.origin
    assert "lisa: it learned nothing from the records" in caplog.text

    choosy = trained(lambda *_: replace(learner, origin={**learner.origin, "unused_records": [1]}), records)
    one = trained(lambda *_: learner, records[:1])
    assert choosy.origin == one.origin and one.origin["credits"] == ["First"]
    assert [has_learned_from(one, record) for record in records] == [True, False]
    labelled = trained(lambda *_: learner, [replace(records[0], faults=(Fault("meal", 5, 9),))])
    assert labelled.origin["records_sha256"] != one.origin["records_sha256"]


def test_a_default_that_would_be_absent_is_refused_or_pointed_out(cli, tmp_path):
    recipe, output = tmp_path / "recipe.toml", tmp_path / "out.pwb"
    recipe.write_text('default = "fused"\n[lisa]')
    code, _, error = cli("train", recipe, "-o", output)
    assert code == 2 and "default is 'fused', which it does not train" in error and not output.exists()
    assert cli("train", recipe, "-o", output, "--base", SHIPPED_BUNDLE)[0] == 0
    assert load_bundle(output).default == "fused"
    code, _, error = cli("train", "shipped", "--detector", "lisa", "-o", output)
    assert code == 0 and "default, fused, is not among those trained. It will be lisa" in error
