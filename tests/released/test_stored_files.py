"""What users stored with a release must keep opening. The files in `stored/` are never regenerated."""

import ast
import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from pumpwatch import SnapshotRefused, Watch, frame
from pumpwatch.detectors.report import REPORT_WORDS
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.linking.older_layouts import snapshot_layouts
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import Rig, load_scenarios, open_target, run_scenario
from pumpwatch_host.detection import detect
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.traces import read_trace
from pumpwatch_host.training import load_recipe
from support.c_watch import OK, STALE, CWatch
from support.checked import checked_module

pytestmark = pytest.mark.parametrize(
    "stored", sorted((Path(__file__).parents[1] / "stored").glob("format-*")), ids=lambda path: path.name
)
SNAPSHOT_ROW = 700
RESTORE = """
from pumpwatch import Watch, model
watch, detectors = Watch(model), model.DETECTORS
watch.restore(open("snapshot", "rb").read(), rows[0][0])
"""
RUN_ON = """
seen = []
for row in [None] + rows:
    if row:
        watch.step(*row)
    words = watch.status, watch.alarms, watch.score, watch.risk, watch.priority, watch.confidence
    seen.append([[word(at) for word in words] for at in range(len(detectors))])
"""


def test_a_bundle_raises_the_same_alarms_on_a_trace(stored):
    trace = read_trace(stored / "trace.csv")
    alarms = detect(trace, load_bundle(stored / "bundle.pwb"), "all").alarms
    expected = json.loads((stored / "alarms.json").read_text())
    assert [[alarm.time, alarm.detector, alarm.fault] for alarm in alarms] == expected
    assert [fault.name for fault in trace.faults] == ["compression", "infusion"]


@cache
def stored_run(stored):
    """The model, the samples, and each detector's report after each, from a run that was never stored."""
    model = assemble(load_bundle(stored / "bundle.pwb"), "all")
    samples = to_samples(read_trace(stored / "trace.csv"), model.signals)
    outputs = Engine(model).feed(samples)
    reports = [outputs[:, start : start + REPORT_WORDS] for start in model.layout["REPORTS"]]
    return model, samples, np.stack(reports, axis=1).tolist()


@pytest.mark.parametrize("language", ["micropython", "c"])
def test_a_snapshot_restores_and_runs_on_as_if_nothing_had_happened(stored, language, unix, tmp_path):
    model, samples, reports = stored_run(stored)
    snapshot, rows = (stored / "snapshot.bin").read_bytes(), samples[SNAPSHOT_ROW:, :6].tolist()
    if language == "c":
        watch = CWatch(model, tmp_path)
        assert watch.restore(snapshot, rows[0][0] + 1500) == STALE
        assert watch.restore(snapshot, rows[0][0]) == OK
        exec(RUN_ON, found := {"watch": watch, "rows": rows, "detectors": model.detectors})
        seen = found["seen"]
    else:
        unix.put_files(compile_model(model, unix.board).files | {"snapshot": snapshot})
        seen = ast.literal_eval(unix.execute(f"rows = {rows}\n{RESTORE}{RUN_ON}print(seen)"))
    assert seen == reports[SNAPSHOT_ROW - 1 :] and any(report[1] for row in seen for report in row)


@pytest.mark.parametrize("name", ["unix", "c"])
def test_a_snapshot_restores_over_the_serial_protocol(stored, name):
    model, snapshot = stored_run(stored)[0], (stored / "snapshot.bin").read_bytes()
    watch = Watch(checked_module(model))
    watch.resume(snapshot)
    with open_target(name) as target:
        rig = Rig(target, model)
        rig.begin()
        rig._link.request(frame.RESTORE_BEGIN, snapshot[:8])
        for at in range(0, len(snapshot) - 12, 700):
            rig._link.request(frame.RESTORE_PART, at.to_bytes(4, "little") + snapshot[8:-4][at : at + 700])
        rig._link.request(frame.RESTORE_END, snapshot[-4:])
        assert rig.state().tolist() == watch._arena[: model.arena_words].tolist()


def test_every_word_of_a_snapshot_has_a_place_of_its_own(stored):
    model, snapshot = stored_run(stored)[0], (stored / "snapshot.bin").read_bytes()
    (layout,) = [each for each in snapshot_layouts(model) if each.checksum == snapshot[4:8]]
    sources = {at for start, _, size in layout.moves for at in range(start, start + size)}
    places = [at for _, to, size in layout.moves for at in range(to, to + size)]
    assert sources == set(range(len(snapshot) - 12)) and len(set(places)) == len(places)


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
    assert buffer == learned and any(watch._arena[: watch._words])
