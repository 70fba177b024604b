"""The firmware suite passes the example and its C twin, and fails each with a bug planted in it."""

import random
import subprocess
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import pytest

from pumpwatch import INFUSION, REASON_LASTING_HIGH
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import Bench, BlackBox, load_scenarios, run_scenario, run_scenarios
from pumpwatch_hil.black_box.hosted import EXAMPLES, hosted_board
from pumpwatch_hil.black_box.hosted.flash import cut_short
from pumpwatch_hil.flash_image import mounted
from pumpwatch_host.traces import FAULT_NAMES
from support.benches import example_with
from support.c_tools import STRICT, model_of, need, write_files

STEP = "alarms, status = watch.step(*arguments), watch.status()"


@cache
def suite():
    return {scenario.name: scenario for scenario in load_scenarios(suite="firmware")}


def basal(change):
    return STEP, f"arguments[2] = {change}\n        {STEP}"


def test_it_has_every_alarm_and_every_event():
    assert {due.alarm for each in suite().values() for due in each.expectations} == set(FAULT_NAMES)
    assert len({event.name for each in suite().values() for event in each.events}) == 11


@pytest.mark.parametrize("machine", ["unix", "c"])
def test_the_example_passes_and_equals_the_host(cli, tmp_path, machine):
    need("cc")
    code, out, _ = cli(
        "scenarios", "--target", f"line:{machine}", "--compare", "--junit", tmp_path / "out.xml"
    )
    assert code == 0 and out.endswith(f"{len(suite())} of {len(suite())} scenarios passed\n"), out
    assert "24 of 24 power cuts" in out
    totals = ElementTree.parse(tmp_path / "out.xml").getroot().attrib
    assert [totals[key] for key in ("failures", "errors", "skipped")] == ["0"] * 3


def test_a_board_that_is_never_erased_passes_run_after_run():
    """It has learned a strange person from the earlier runs, and its detector is warm from the start."""
    need("cc")
    scenarios, shuffled = list(suite().values()), random.Random(0).sample
    with BlackBox(hosted_board("c", model_of(None), None, None)) as board:
        del board._actions["erase"]
        runs = [scenarios, scenarios, *(shuffled(scenarios, len(scenarios)) for _ in range(3))]
        outcomes = [run_scenario(board, each) for run in runs for each in run]
        assert board.has_a_past and [str(each) for each in outcomes if not each.passed] == []


@pytest.mark.parametrize(
    ("bug", "scenario", "failure"),
    [
        (("write_file(SNAPSHOT_FILE, self.buffer)", "pass"), "power_cut", "is not unacknowledged"),
        (("self.watch.resume(self.buffer)", "pass"), "reset", "is not unacknowledged"),
        (("            self.save()\n\n    def pass", "\n    def pass"), "button", "is still unacknowledged"),
        (
            ("        os.rename(", "        open(name, 'wb').close()\n        os.rename("),
            "power_cuts_in_a_save",
            "is not unacknowledged",
        ),
        (("return alarms, status\n", "return alarms & ~1, status\n"), "reset", "no infusion alarm"),
        (("return alarms, status\n", "return alarms & ~2, status\n"), "missed_meal", "no meal alarm"),
        (("return alarms, status\n", "return alarms & 3, status\n"), "sensor_alarms", "no spike alarm"),
        (basal("sample[2] // 1000"), "basal_unit", "not judging"),
        (basal("sample[2] * 12 // 1000"), "lowest_basal", "unexpected infusion"),
        (basal("sample[2] // 12"), "lowest_basal", "unexpected infusion"),
        (basal("sample[2] * 12"), "basal_unit", "unexpected"),
        (basal("sample[2] * 1000"), "basal_unit", "unexpected"),
        (("if given.lower() != checksum(text)", "if False"), "noisy_line", "a damaged sample was taken"),
        ((STEP, f"arguments[1] = max(sample[1], 120)\n        {STEP}"), "lost_readings", "not no_reading"),
        (("watch.reason(1 << kind)", "1"), "suspend", "is score, not no_delivery"),
    ],
)
def test_a_bug_in_the_example_fails_it(tmp_path, bug, scenario, failure):
    bench = Bench(main=example_with(tmp_path, *bug))
    (outcome,) = run_scenarios([suite()[scenario]], target="line:unix", bench=bench)
    assert any(failure in each for each in outcome.failures), outcome


def test_a_bug_in_the_c_twin_fails_it(tmp_path, monkeypatch):
    need("cc")
    main = example_with(
        tmp_path,
        "        store_write(&state_store,",
        '        if (!getenv("NO_SNAPSHOT")) store_write(&state_store,',
        "(reply){alarms, status",
        '(reply){getenv("MASKED") ? 0 : alarms, status',
        "sample[GLUCOSE_MGDL], sample[BASAL_MU]",
        'sample[GLUCOSE_MGDL], sample[BASAL_MU] * (getenv("PER_HOUR") ? 12 : 1)',
        name="c/main.c",
    )
    with BlackBox(hosted_board("c", model_of(None), main, None)) as board:
        for bug, scenario in {
            "NO_SNAPSHOT": "power_cut",
            "MASKED": "reset",
            "PER_HOUR": "basal_unit",
        }.items():
            assert run_scenario(board, suite()[scenario]).passed
            with monkeypatch.context() as planted:
                planted.setenv(bug, "1")
                assert run_scenario(board, suite()[scenario]).failures, bug


@pytest.mark.parametrize(("machine", "name", "between"), [("unix", "main.py", " = "), ("c", "c/main.c", " ")])
def test_the_guard_follows_the_examples_ceiling(tmp_path, machine, name, between):
    need("cc")
    main = example_with(tmp_path, f"CEILING_MGDL{between}400", f"CEILING_MGDL{between}350", name=name)
    with BlackBox(hosted_board(machine, model_of(None), main, None)) as board:
        assert [board.step(5 * row, 350, 80) for row in range(7)] == [0] * 6 + [INFUSION]
    assert board.reply.reasons == {INFUSION: REASON_LASTING_HIGH}


@pytest.mark.parametrize("detector", ["lisa", None])
def test_the_c_twin_compiles_strictly_with_or_without_the_guard(tmp_path, detector):
    write_files(tmp_path, library_sources(model_of(detector)))
    sources = [*EXAMPLES.glob("c/*.c")]
    subprocess.run([need("cc"), "-std=c99", *STRICT, "-fsyntax-only", "-I", tmp_path, *sources], check=True)


@pytest.mark.emulator
def test_the_example_on_the_emulated_pico_outlasts_a_power_cut_at_any_point_of_a_save(pico_firmware):
    """A boot is slow to emulate, so one cut is followed by one. After the others the flash is only read."""
    model = assemble(None, "lisa", guard=True)
    whole = suite()["power_cuts_in_a_save"]
    (cuts,), (state,) = whole.events, whole.states
    stop = cuts.start + 1
    short = replace(
        whole,
        trace=whole.trace.rows(0, stop),
        events=(replace(cuts, stop=stop),),
        states=(replace(state, stop=stop),),
    )
    pico = hosted_board("pico-emulator", model, None, pico_firmware)

    def snapshot_in(flash):
        with mounted(bytearray(flash)) as filesystem, filesystem.open("watch.snapshot", "rb") as file:
            return file.read()

    with BlackBox(pico, model, bench=Bench(compare=True)) as board:
        outcome = run_scenario(board, short)
        assert outcome.passed and "1 of 1 power cuts" in str(outcome), outcome
        before = bytes(pico._flash)
        board.step(int(whole.trace.minutes[stop]), 400, 80)
    found = [snapshot_in(cut_short(before, pico._writes, point / 200)) for point in range(201)]
    assert len(pico._writes) > 5 and found[0] != found[-1] and set(found) == {found[0], found[-1]}
