"""A board must refuse a build that is mixed or damaged, and must not run on saying that all is well."""

import ast
from pathlib import Path

import pytest

from pumpwatch import ModelRefused, Watch, codes
from pumpwatch_codegen.bundle import load_bundle, save_bundle
from pumpwatch_codegen.micropython import build
from pumpwatch_codegen.micropython.build import compile_model, compile_mpy
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import Rig
from pumpwatch_host.engine import Engine, to_samples
from support.checked import checked_module
from support.samples import make_trace

FORMAT_1 = Path(__file__).parents[1] / "stored/format-1/bundle.pwb"
BOOT = """
try:
    from pumpwatch import Watch, model
    watch = Watch(model)
    {}
    print("runs", any(watch._arena[: watch._words]))
except ValueError as error:
    print(type(error).__name__, error)
"""

ACKNOWLEDGING = """
import micropython
from pumpwatch import INFUSION, Watch, model
def main():
    watch = Watch(model)
    state, learned = bytearray(watch.snapshot_bytes), bytearray(watch.learned_bytes)
    seen = [0] * 8
    before = micropython.mem_total()
    watch.pause(2, 60)
    watch.switch_off(4)
    watch.switch_on(6)
    watch.set_ceiling(400)
    watch.set_sensitivity(1, 2)
    watch.shift_time_of_day(0)
    for row in range(7):
        watch.step(5 * row, 400, None)
    seen[0], seen[1] = watch.unacknowledged(), watch.reminders() + watch.held_back() + watch.silenced()
    assert watch.check() and watch.reason() == watch.reason(INFUSION) == 2 and watch.active_priority() == 3
    watch.step(60, 400, None)
    watch.acknowledge(INFUSION)
    watch.snapshot(state)
    watch.save_learned(learned)
    watch.reset()
    watch.load_learned(learned)
    watch.resume(state)
    seen[2], seen[3] = watch.active(), watch.unacknowledged()
    minutes = 60
    while not watch.alarms():
        minutes += 5
        watch.step(minutes, 400, None)
    seen[4], seen[5], seen[6] = minutes, watch.reminders(), watch.unacknowledged()
    seen[7] = micropython.mem_total() - before
    print(seen)
main()
"""


def test_each_file_of_another_build_is_refused(unix):
    own, other = (compile_model(assemble(None, name), unix.board).files for name in ("lisa", "set_trend"))
    for path in own:
        unix.put_files(own | {path: other[path]})
        assert "from another build than the model" in unix.execute(BOOT.format("")), path


def test_the_same_model_over_the_code_of_another_version_is_refused(unix, monkeypatch):
    model = assemble(None, "lisa")
    own, link = compile_model(model, unix.board).files, build.link_runtime_module

    def link_otherwise(module, dialect):
        source, imports = link(module, dialect)
        return source.replace("return alarms", "return alarms + 0"), imports

    monkeypatch.setattr(build, "link_runtime_module", link_otherwise)
    unix.put_files(
        compile_model(model, unix.board).files | {"pumpwatch/model.mpy": own["pumpwatch/model.mpy"]}
    )
    assert unix.execute(BOOT.format("")).startswith("ModelRefused")


def test_the_self_test_passes_and_leaves_the_watch_cold(target):
    target.put_files(
        compile_model(assemble(None, "all" if target.name == "unix" else None), target.board).files
    )
    assert target.execute(BOOT.format("watch.self_test()")).strip() == "runs False"


@pytest.mark.parametrize(
    "kernel",
    ["guard_step", "network_run_layer", "episodes_weighed_margin", "integrity_seal", "habits_observe"],
)
def test_the_self_test_notices_a_kernel_that_does_nothing(unix, kernel):
    built = compile_model(assemble(), unix.board)
    tree = ast.parse(built.sources["pumpwatch/stages.py"])
    next(node for node in tree.body if getattr(node, "name", "") == kernel).body = [ast.Pass()]
    damaged = compile_mpy(ast.unparse(tree), "pumpwatch/stages.py", unix.board.architecture)
    unix.put_files(built.files | {"pumpwatch/stages.mpy": damaged})
    assert "self-test gave a wrong answer" in unix.execute(BOOT.format("watch.self_test()"))


def test_a_changed_answer_fails_the_self_test():
    module = checked_module(assemble(None, "lisa"))
    module.KNOWN_ANSWER = bytes(4)
    with pytest.raises(ModelRefused, match="self-test"):
        Watch(module).self_test()


def test_an_acknowledgement_survives_a_snapshot_and_nothing_is_allocated(unix):
    unix.put_files(compile_model(assemble(), unix.board).files)
    assert ast.literal_eval(unix.execute(ACKNOWLEDGING)) == [1, 0, 1, 0, 180, 1, 1, 0]


def test_the_rig_acknowledges_on_the_board_and_on_the_host(unix):
    rig, samples = Rig(unix, assemble()), to_samples(make_trace([400] * 40))
    rig.feed(samples[:12])
    rig.acknowledge(codes.INFUSION)
    steps = rig.feed(samples[12:])
    assert not steps.mismatched.any() and (12 + steps.alarm_bits.nonzero()[0]).tolist() == [11 + 24]


def test_a_build_without_a_guard_does_not_claim_that_no_alarm_is_active():
    watch = Watch(checked_module(assemble(None, "lisa")))
    watch.acknowledge(codes.INFUSION)
    assert not watch.has_guard and not any(watch._arena[: watch._words])
    with pytest.raises(ValueError, match="has_guard"):
        watch.active()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [([], None), (["--bundle", FORMAT_1], "format-1 bundle"), (["--detector", "lisa"], "--guard")],
)
def test_building_without_a_guard_warns(cli, tmp_path, arguments, cause):
    code, _, err = cli("build", "-o", tmp_path, *arguments)
    assert code == 0 and ("has no guard" in err) == bool(cause) and (cause or "") in err


def test_a_format_1_detector_keeps_its_format_in_a_newer_bundle(tmp_path):
    old = load_bundle(FORMAT_1)
    save_bundle(old.with_section("lisa", load_bundle().sections["lisa"]), tmp_path / "mixed.pwb")
    mixed = load_bundle(tmp_path / "mixed.pwb")
    assert assemble(mixed, "fused").checksum == assemble(old, "fused").checksum
    assert Engine(assemble(mixed, "all")).feed(to_samples(make_trace([120] * 3))).any()
