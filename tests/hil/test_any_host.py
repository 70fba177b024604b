"""A host without MicroPython's unix port uses what it has, and says so."""

import json
import platform
import subprocess
import sys
from pathlib import Path

import pytest

from pumpwatch_codegen.c import compilers
from pumpwatch_codegen.linking.interpreter import Interpreter
from pumpwatch_hil import replay_samples, targets
from pumpwatch_hil.targets import choose_target
from support.c_tools import FORMAT_1, need

REPLAY = "replay", FORMAT_1 / "trace.csv", "--detector", "lisa"
NEEDS_A_MODULE = "import absent_module\n"
NEEDS_MORE = """
def test_the_unix_port(unix): pass
def test_a_command_on_it(cli): cli("scenarios", "--detector", "lisa", "--target", "line:unix")
def test_a_module(): import absent_module
def test_a_mistake(): import mistyped_module
"""


@pytest.fixture
def no_unix_port(monkeypatch):
    monkeypatch.setitem(sys.modules, "micropython_unix", None)


@pytest.fixture
def bare_host(no_unix_port, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(targets, "local_firmware", lambda: None)
    monkeypatch.setattr(compilers, "zig_command", lambda: None)
    monkeypatch.delenv(compilers.HOST_VARIABLE, raising=False)


def test_the_default_is_then_the_c_library(no_unix_port, cli):
    need("cc")
    code, out, err = cli(*REPLAY, "--json")
    assert (code, json.loads(out)["target"]) == (0, "c")
    assert "unix port is not installed, so the target is c" in err


@pytest.mark.parametrize("target", ["unix", "line:unix"])
def test_asking_for_the_unix_port_is_an_error(no_unix_port, cli, target):
    code, _, err = cli(*REPLAY, "--target", target)
    assert code == 2 and "not installed" in err and "choose the target c" in err


def test_a_unix_port_on_another_processor_is_not_used(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    assert choose_target(None) != "unix"


def test_without_a_compiler_it_is_the_emulator_if_an_image_is_there(bare_host, monkeypatch, tmp_path):
    monkeypatch.setattr(targets, "local_firmware", lambda: tmp_path / "pico.uf2")
    assert choose_target(None) == "pico-emulator"


def test_the_demo_runs_with_none_of_them_and_says_what_that_leaves_untested(bare_host, cli, tmp_path):
    code, out, err = cli("demo", "-o", tmp_path / "demo")
    assert code == 0 and "on python: 0 mismatches.\n" in out and "so the target is python" in err
    assert "tests no build, no serial line and no heap lock" in out
    page = (tmp_path / "demo/report.html").read_text("utf-8")
    assert "ran as plain Python" in page and "no step allocated" not in page


def test_the_last_resort_takes_a_warm_up_and_can_fail(lisa, samples, monkeypatch):
    start, step = len(samples) - 40, Interpreter.step
    result = replay_samples(lisa, samples, target="python", start=start)
    assert result.passed and result.alarms
    monkeypatch.setattr(Interpreter, "step", lambda self, inputs: step(self, [inputs[0], 99, *inputs[2:]]))
    assert not replay_samples(lisa, samples, target="python", start=start).passed


def test_no_module_needs_what_windows_lacks_to_be_imported():
    # pyserial picks its own back end, so it is loaded first.
    program = """
import importlib, os, pkgutil, signal, sys
import serial.tools.list_ports, mpremote.transport_serial, pumpwatch_hil
sys.modules.update(dict.fromkeys(["termios", "tty", "pty", "fcntl", "resource", "micropython_unix"]))
del os.openpty, signal.SIGHUP
for found in pkgutil.walk_packages(pumpwatch_hil.__path__, "pumpwatch_hil."):
    if not found.name.endswith("unix_hardware"):  # which is MicroPython
        importlib.import_module(found.name)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_tests_skip_by_name_what_a_host_lacks_and_nothing_else(tmp_path):
    hiding = "import sys\nsys.modules['micropython_unix'] = None\nHOSTS_THAT_HAVE['absent_module'] = 'Plan 9'"
    (tmp_path / "conftest.py").write_text((Path(__file__).parents[1] / "conftest.py").read_text() + hiding)
    (tmp_path / "test_one.py").write_text(NEEDS_A_MODULE)
    (tmp_path / "test_two.py").write_text(NEEDS_MORE)
    printed = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    assert "2 skipped: MicroPython's unix port" in printed and "1 failed, 4 skipped" in printed, printed
    assert "2 skipped: this host lacks absent_module. Install the test extra on Plan 9." in printed
