"""The C targets through the rig, the commands and the pytest fixture."""

import json
import os
import subprocess
import sys
import tty
from contextlib import ExitStack

import pytest

from pumpwatch import INFUSION
from pumpwatch_codegen.c import compilers
from pumpwatch_codegen.c.library import agent_sources, library_sources
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.runtime import memory_words
from pumpwatch_hil import BoardError, Rig, open_target
from pumpwatch_hil.self_test import known_samples
from support.c_tools import FORMAT_1, model_of, need

STORED = "--bundle", FORMAT_1 / "bundle.pwb"
USERS_TEST = """
def test_a_reading(board):
    assert board.target.name == "c"
    assert board.step(minutes=0, glucose_mgdl=120) == 0
"""


@pytest.fixture
def host():
    need("cc")
    with open_target("c") as target:
        yield target


@pytest.fixture
def board(tmp_path):
    """A serial port with `lisa`'s agent behind it, and a function that resets that agent."""
    sources = library_sources(model_of("lisa")) | agent_sources(model_of("lisa"))
    (tmp_path / "agent").write_bytes(compilers.Compiler((need("cc"),)).link(sources))
    (tmp_path / "agent").chmod(0o700)
    far_end, near_end = os.openpty()
    tty.setraw(near_end)
    with ExitStack() as running:

        def reset():
            running.close()
            running.callback(
                running.enter_context(
                    subprocess.Popen(tmp_path / "agent", stdin=far_end, stdout=far_end)
                ).kill
            )

        reset()
        yield f"c:{os.ttyname(near_end)}", reset
    os.close(far_end)
    os.close(near_end)


def test_replay_says_what_it_compared(cli):
    need("cc")
    code, output, _ = cli("replay", FORMAT_1 / "trace.csv", "--target", "c", "--detector", "lisa")
    assert code == 0 and "samples of lisa on c\n  mismatches:  0\n" in output and "heap" not in output


def test_a_stored_scenario_passes_in_c(cli):
    need("cc")
    code, output, _ = cli("scenarios", FORMAT_1 / "scenario.toml", *STORED, "--target", "c", "--json")
    assert code == 0 and json.loads(output)["alarms"]


def test_the_fixture_runs_c(tmp_path):
    need("cc")
    (tmp_path / "test_user.py").write_text(USERS_TEST)
    options = "--pumpwatch-target", "c", "--pumpwatch-detector", "lisa"
    command = [sys.executable, "-m", "pytest", "--assert=plain", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout


def test_an_acknowledgement_reaches_the_library_and_two_rigs_can_share_a_target(host):
    rig, other = Rig(host, model_of("fused")), Rig(host, model_of("lisa"))
    word = rig.model.output_names.index("episodes.unacknowledged")
    minutes = next(at for at in range(0, 600, 5) if rig.step(at, 380 + at % 3, 80) & INFUSION)
    assert other.step(0, 120) == 0
    assert rig.state()[word] & INFUSION
    rig.acknowledge(INFUSION)
    assert not rig.state()[word] & INFUSION
    assert not rig.step(minutes + 5, 385, 80) & INFUSION


def test_an_agent_that_dies_is_started_again(host):
    rig, samples = Rig(host, model_of("lisa")), known_samples()
    rig.feed(samples[:400])
    host._process.kill()
    assert rig.feed(samples[400:420]).first_mismatch is None and rig.restarts == 1


def test_a_board_that_resets_gets_its_state_back(board):
    port, reset = board
    with open_target(port) as target:
        rig, samples = Rig(target, model_of("lisa")), known_samples()
        target.timeout_s = 1
        rig.feed(samples[:400])
        reset()
        assert rig.feed(samples[400:420]).first_mismatch is None and rig.restarts == 1


def test_a_board_with_another_model_is_refused(board):
    with open_target(board[0]) as target, pytest.raises(PumpwatchError, match="runs the model"):
        Rig(target, model_of("set_trend"))


def test_a_silent_board_is_told_what_it_needs():
    far_end, near_end = os.openpty()
    with (
        open_target(f"c:{os.ttyname(near_end)}") as target,
        pytest.raises(BoardError, match="C agent at 115200"),
    ):
        target.timeout_s = 0.3
        Rig(target, model_of("lisa"))
    os.close(far_end)
    os.close(near_end)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("scenarios", FORMAT_1 / "scenario.toml", "--target", "c", "--installed"), "nothing is installed"),
        (("replay", FORMAT_1 / "trace.csv", "--target", "c:"), "lacks its port"),
        (("replay", FORMAT_1 / "trace.csv", "--target", "c", "--firmware", "a.uf2"), "is for pico-emulator"),
        (("flash", "--port", "c"), "runs C"),
        (("build", "--language", "c", "--board", "rp2350", "-o", "out"), "--board is for MicroPython"),
    ],
)
def test_what_c_cannot_do_is_explained(cli, arguments, message, tmp_path, monkeypatch):
    need("cc")
    monkeypatch.chdir(tmp_path)
    code, _, errors = cli(*arguments, "--detector", "lisa")
    assert code == 2 and message in errors


@pytest.fixture
def no_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(compilers, "zig_command", lambda: None)
    for variable in (compilers.HOST_VARIABLE, compilers.ARM_VARIABLE):
        monkeypatch.delenv(variable, raising=False)


@pytest.mark.parametrize(("target", "package"), [("c", "gcc"), ("c-pico-emulator", "gcc-arm-none-eabi")])
def test_a_missing_compiler_says_what_to_install(cli, no_compiler, target, package):
    code, _, errors = cli("replay", FORMAT_1 / "trace.csv", "--target", target, "--detector", "lisa")
    assert code == 2 and f"Run `pip install ziglang`, or install your system's {package}." in errors


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ("no-such-cc", "not installed"),
        ("'cc", "not a command"),
        (f"{sys.executable} -c exit(3)", "code 3"),
        ("true", "wrote no program"),
    ],
)
def test_a_bad_compiler_is_named(cli, monkeypatch, named, message):
    monkeypatch.setenv("CC", named)
    code, _, errors = cli("replay", FORMAT_1 / "trace.csv", "--target", "c", "--detector", "lisa")
    assert code == 2 and message in errors and "CC" in errors


def test_build_needs_no_compiler_and_keeps_a_file_that_was_edited(cli, no_compiler, tmp_path):
    build = "build", "--language", "c", "--detector", "lisa", "-o", tmp_path / "out", "--json"
    code, output, errors = cli(*build)
    figures = json.loads(output)
    assert code == 0 and "pip install ziglang" in errors and "no guard" in errors
    assert (figures["state_bytes"], figures["flash_bytes"]) == (4 * memory_words(model_of("lisa")), None)
    assert (tmp_path / "out/pumpwatch.c").read_text() == library_sources(model_of("lisa"))["pumpwatch.c"]
    assert cli(*build)[0] == 0
    (tmp_path / "out/example/main.c").write_text("mine")
    code, _, errors = cli(*build)
    assert code == 2 and "would be lost" in errors and (tmp_path / "out/example/main.c").read_text() == "mine"
