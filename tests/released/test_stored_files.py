"""What users stored with a release must keep opening. The files in `stored/` are never regenerated."""

import json
from pathlib import Path

import pytest

from pumpwatch import SnapshotRefused, Watch
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import Rig, load_scenarios, run_scenario
from pumpwatch_host.detection import detect
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.traces import read_trace
from pumpwatch_host.training import load_recipe
from support.checked import checked_module

pytestmark = pytest.mark.parametrize(
    "stored", sorted((Path(__file__).parents[1] / "stored").glob("format-*")), ids=lambda path: path.name
)
SNAPSHOT_ROW = 700


def test_a_bundle_raises_the_same_alarms_on_a_trace(stored):
    trace = read_trace(stored / "trace.csv")
    alarms = detect(trace, load_bundle(stored / "bundle.pwb"), "all").alarms
    expected = json.loads((stored / "alarms.json").read_text())
    assert [[alarm.time, alarm.detector, alarm.fault] for alarm in alarms] == expected
    assert [fault.name for fault in trace.faults] == ["compression", "infusion"]


def test_a_snapshot_restores_and_runs_on(stored):
    model = assemble(load_bundle(stored / "bundle.pwb"), "all")
    samples = to_samples(read_trace(stored / "trace.csv"))[: SNAPSHOT_ROW + 3]
    watch, engine = Watch(checked_module(model)), Engine(model)
    watch.restore((stored / "snapshot.bin").read_bytes(), int(samples[SNAPSHOT_ROW, 0]))
    for row in samples[SNAPSHOT_ROW:].tolist():
        watch.step(*row)
    engine.feed(samples)
    watch.snapshot(buffer := bytearray(watch.snapshot_bytes))
    assert buffer == engine.snapshot()


def test_a_recipe_keeps_its_values(stored):
    recipe = load_recipe(stored / "recipe.toml")
    assert (recipe.seed, recipe.default, len(recipe.settings)) == (3, "fused", 9)
    assert recipe.settings["fused"].pump.widths == (48, 24)
    assert recipe.settings["lstm_forest"].cohort.faults[0].start_hours == (22, 2)


def test_a_scenario_still_passes(stored, unix):
    rig = Rig(unix, assemble(load_bundle(stored / "bundle.pwb")))
    outcome = run_scenario(rig, *load_scenarios(stored / "scenario.toml"))
    assert outcome.passed, str(outcome)


def test_what_was_learned_loads_into_the_shipped_model(stored):
    watch = Watch(checked_module(assemble()))
    if stored.name == "format-1":
        with pytest.raises(SnapshotRefused, match="foreign"):
            watch.load_learned((stored / "snapshot.bin").read_bytes())
        return
    learned = (stored / "learned.bin").read_bytes()
    watch.load_learned(learned)
    watch.save_learned(buffer := bytearray(watch.learned_bytes))
    assert buffer == learned and any(watch._arena)
