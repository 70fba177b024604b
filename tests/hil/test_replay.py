import json
import os
import tempfile
from dataclasses import replace

import numpy as np
import pytest

from pumpwatch.detectors import lisa as lisa_kernels
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.micropython import build
from pumpwatch_codegen.micropython.emit import model_source
from pumpwatch_codegen.model import Model
from pumpwatch_hil import BoardError, Rig, open_target, replay, replay_samples
from pumpwatch_host.detection import detect
from pumpwatch_host.traces import write_trace
from support.samples import make_trace

pytestmark = pytest.mark.usefixtures("micropython")


@pytest.fixture(scope="module")
def trace(samples):
    return make_trace(samples[:, 1], samples[:, 2] / 1000, samples[:, 3] / 1000, samples[:, 4])


@pytest.fixture
def trace_file(trace, tmp_path):
    write_trace(trace, tmp_path / "rise.csv")
    return tmp_path / "rise.csv"


def edit_on_board(monkeypatch, module, edit):
    """Change one module's source in every build, and leave the host as it is."""
    compile_mpy = build.compile_mpy

    def compile_edited(source, path, architecture):
        if path == f"pumpwatch/{module}.py":
            assert edit(source) != source
            source = edit(source)
        return compile_mpy(source, path, architecture)

    monkeypatch.setattr(build, "compile_mpy", compile_edited)


@pytest.fixture
def corrupted(lisa):
    """The source of `lisa` with one bit of one weight flipped, and a checksum to match."""
    stage = lisa.stages["lisa"]
    params = np.array(stage.tables["params"])
    params[lisa_kernels.PARAM_SLOPE_LIMIT] ^= 1 << 14
    return model_source(Model({"lisa": replace(stage, tables={**stage.tables, "params": params})}))


def test_the_command_prints_one_object_for_all_records(cli, trace, trace_file):
    code, out, err = cli("replay", trace_file, trace_file, "--detector", "lisa", "--json")
    figures = json.loads(out)
    assert code == 0, err
    assert figures.pop("ram_bytes") > 0
    assert 0 <= figures.pop("step_us_median") <= figures.pop("step_us_max")
    alarms = len(detect(trace, None, "lisa").alarms)
    assert alarms > 0
    verdict = [figures.pop(key) for key in ("target", "passed", "resets", "restart_error", "board_failures")]
    assert verdict == ["unix", True, 0, None, []]
    assert figures == {"samples": 2 * len(trace), "mismatches": 0, "heap_locked": True, "alarms": 2 * alarms}


def test_a_warm_up_arrives_as_a_snapshot_and_the_board_alarms_as_the_host_does(target, trace):
    expected = detect(trace, None, "lisa").alarms[-1]
    result = replay(trace, None, "lisa", target=target, start=expected.row - 4, samples=6)
    assert (result.samples, result.mismatches, result.heap_locked) == (6, 0, True)
    assert result.alarms == (expected,)
    assert result.step_us_max > 0


def test_a_corrupted_weight_fails_the_checksum_at_load(cli, monkeypatch, lisa, corrupted, trace_file):
    def checksum_line(source):
        return next(line for line in source.splitlines() if line.startswith("CHECKSUM"))

    edit_on_board(
        monkeypatch, "model", lambda good: corrupted.replace(checksum_line(corrupted), checksum_line(good))
    )
    code, out, err = cli("replay", trace_file, "--detector", "lisa")
    assert (code, out) == (1, "")
    assert "the model fails its checksum" in err


def test_a_corrupted_weight_with_a_repaired_checksum_is_caught_by_replay(
    cli, monkeypatch, corrupted, trace_file
):
    edit_on_board(monkeypatch, "model", lambda good: corrupted)
    code, out, err = cli("replay", trace_file, "--detector", "lisa", "--json")
    assert code == 1
    assert json.loads(out)["mismatches"] > 0
    assert "rise first differs at row" in err and "lisa.score is" in err


def test_a_wrong_result_of_step_is_a_mismatch(monkeypatch, lisa, samples):
    edit_on_board(monkeypatch, "watch", lambda source: source.replace("return alarms", "return 0"))
    assert replay_samples(lisa, samples).first_mismatch.word == "the result of step"


def test_a_heap_that_is_not_locked_is_noticed(cli, monkeypatch, trace_file):
    edit_on_board(
        monkeypatch,
        "agent",
        lambda source: source.replace("heap_unlock", "opt_level").replace("heap_lock", "opt_level"),
    )
    code, out, _ = cli("replay", trace_file, "--detector", "lisa", "--json", "--samples", 3)
    assert (code, json.loads(out)["heap_locked"]) == (1, False)


def test_a_step_that_allocates_fails(monkeypatch, lisa, samples):
    edit_on_board(monkeypatch, "watch", lambda source: source.replace("return alarms", "return [alarms][0]"))
    with pytest.raises(BoardError, match="MemoryError"):
        replay_samples(lisa, samples[:3])


def test_ram_is_measured_without_the_agent(monkeypatch, unix, lisa):
    plain = Rig(unix, lisa).ram_bytes
    edit_on_board(monkeypatch, "agent", lambda source: source + "ballast = bytearray(50000)\n")
    edit_on_board(monkeypatch, "model", lambda source: source + "ballast = bytearray(8000)\n")
    assert Rig(unix, lisa).ram_bytes - plain == pytest.approx(8000, abs=500)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--start", 10**6], "no row 1000000"),
        (["--target", "{tmp}/no-port"], "cannot open"),
        (["--target", "{tmp}/rise.csv"], "cannot open"),
        (["--firmware", "{tmp}/rise.csv"], "is for pico-emulator"),
        (["--target", "pico-emulator", "--firmware", "{tmp}/rise.csv"], "is not a UF2 image"),
    ],
)
def test_bad_input_is_named(cli, trace_file, tmp_path, arguments, message):
    before = trace_file.read_bytes()
    code, out, err = cli("replay", trace_file, *(str(each).format(tmp=tmp_path) for each in arguments))
    assert (code, out) == (2, "")
    assert message in err
    assert trace_file.read_bytes() == before


@pytest.mark.parametrize(
    "rows", [[[0, 100]], [[0, 100.5, 0, 0, 0, 0]], [[2**30, 100, 0, 0, 0, 0]], [[0], []]]
)
def test_raw_samples_are_checked(lisa, rows):
    with pytest.raises(PumpwatchError, match="sample"):
        replay_samples(lisa, rows)


def test_no_process_file_or_descriptor_is_left(monkeypatch, tmp_path, lisa):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(KeyboardInterrupt), open_target("unix") as target:
        Rig(target, lisa)
        process, far_end = target._process, target._far_end
        raise KeyboardInterrupt
    assert process.poll() is not None
    assert not list(tmp_path.iterdir())
    with pytest.raises(OSError):
        os.fstat(far_end)
