"""`--guard` wherever detectors are chosen, and the advice to use it."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detection import detect
from pumpwatch_host.evaluation.compare import compare
from pumpwatch_host.simulation import Cohort, simulate_person
from pumpwatch_host.traces import Fault, write_trace
from pumpwatch_host.training import fit_bundle
from support.records import lasting_high

STORED = Path(__file__).parents[2] / "stored"


def guard_rings(bundle, detector=None):
    return any(alarm.by_guard for alarm in detect(lasting_high(), bundle, detector).alarms)


def test_the_warnings_advice_works_and_a_guard_from_train_lasts(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("recipe.toml").write_text("[lisa]")
    assert cli("train", "recipe.toml", "-o", "bare.pwb")[0] == 0
    assert "under the alarm system: none" in cli("inspect", "bare.pwb")[1]
    assert "under the alarm system: lisa" in cli("inspect", "bare.pwb", "--guard")[1]
    build = ("build", "--bundle", "bare.pwb", "--board", "unix", "-o", "build")
    assert "no guard and no reminders. Add `--guard`" in cli(*build)[2]
    code, _, error = cli(*build, "--guard")
    assert code == 0 and "no guard" not in error

    assert cli("train", "recipe.toml", "--guard", "-o", "guarded.pwb")[0] == 0
    assert cli("train", "guarded.pwb", "-o", "again.pwb")[0] == 0
    bundles = [load_bundle(f"{name}.pwb") for name in ("bare", "guarded", "again")]
    assert list(map(guard_rings, bundles)) == [False, True, True]
    assert assemble(bundles[1]).checksum == assemble(bundles[0], guard=True).checksum


def test_a_guard_from_fit_outlasts_the_next_fit(cli, tmp_path):
    record, output = simulate_person(Cohort(days=8, seed=3), 0), tmp_path / "mine.pwb"
    write_trace(record, tmp_path / "record.csv")
    old = ("--bundle", STORED / "format-2/bundle.pwb")
    assert (
        cli("fit", tmp_path / "record.csv", *old, "--detector", "site_hbos", "--guard", "-o", output)[0] == 0
    )
    assert json.loads(cli("inspect", output, "--json")[1])["guarded"] == ["fused", "site_hbos"]
    again = fit_bundle(record, load_bundle(output), "site_hbos")
    assert again.sections["site_hbos"].format == 3 and guard_rings(again, "site_hbos")


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize("path", [None, *sorted(STORED.glob("*/bundle.pwb"))])
def test_a_bundle_knows_which_detectors_a_build_would_guard(path, guard):
    bundle = load_bundle(path)
    assert bundle.guarded(["fused", "lisa"], guard) == assemble(bundle, ["fused", "lisa"], guard).guarded


def test_the_guards_alarms_are_scored_though_its_detector_looks_for_meals():
    high = replace(lasting_high(), faults=(Fault("infusion", 0, 84),))
    bare, guarded = (compare([high], {"": load_bundle()}, "meal_eif", True, guard) for guard in (False, True))
    assert list(bare.figures["meal_eif"]) == ["meal"]
    assert guarded.figures["meal_eif"]["infusion"].recall == 1
    assert guarded.curves["meal_eif"]["infusion"] == []
