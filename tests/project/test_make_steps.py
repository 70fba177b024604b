"""The steps around the tests: the board's type check, the firmware set-up, and the list of skips."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from rp2040py.utils import firmware_retrieve

from pumpwatch_hil.targets import firmware
from support import get_firmware

ROOT = Path(__file__).parents[2]
STUBS = Path(sys.prefix) / "micropython-stubs"
MISTAKES = """\
import pathlib
import machine
import time
from pumpwatch import Watch, model
from pumpwatch.viper import micropython

micropython.heap_lock(), machine.Pin(1), time.ticks_us(), Watch(model).step(0, None)
micropython.heap_lokc()
machine.Pinn(1)
time.monotonic()
"""
SKIPPING_TESTS = """\
import pytest

@pytest.mark.parametrize("again", [1, 2])
def test_on_the_pico(pico_firmware, again):
    raise AssertionError
"""


def test_the_boards_type_check_knows_micropythons_modules(tmp_path):
    if not STUBS.is_dir():
        pytest.skip("MicroPython's type stubs are not installed. Run: make lint")
    (line,) = re.findall(r"MICROPYTHON_STUBS=\S+ \S+/mypy (.*)", (ROOT / "Makefile").read_text())
    (tmp_path / "mistakes.py").write_text(MISTAKES)
    command = [
        sys.executable,
        "-m",
        "mypy",
        *shlex.split(line),
        "--cache-dir",
        tmp_path,
        tmp_path / "mistakes.py",
    ]
    environment = os.environ | {"MICROPYTHON_STUBS": str(STUBS)}
    printed = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True).stdout
    assert re.findall(r"mistakes.py:(\d+): error", printed) == ["1", "8", "9", "10"], printed


@pytest.mark.parametrize(
    ("path", "passes"), [("device/a.py", False), ("examples/main.py", False), ("hil/a.py", True)]
)
def test_code_for_the_board_may_not_import_typing(path, passes):
    command = [sys.executable, "-m", "ruff", "check", "--no-cache", "--stdin-filename", path]
    source = "import typing\n\nprint(typing)\n"
    done = subprocess.run(command, cwd=ROOT, input=source, capture_output=True, text=True)
    assert (done.returncode == 0, "no such module" not in done.stdout) == (passes, passes)


def test_the_set_up_step_goes_on_without_the_firmware(tmp_path, monkeypatch, capsys):
    asked = []
    monkeypatch.setenv("PUMPWATCH_CACHE", str(tmp_path))
    monkeypatch.delenv(firmware.FIRMWARE_VARIABLE, raising=False)
    monkeypatch.setattr(firmware_retrieve, "retrieve", lambda *arguments: asked.append(arguments))
    get_firmware.main()
    assert len(asked) == 1 and "could not be downloaded. Get the UF2 from" in capsys.readouterr().out


def test_a_run_ends_with_what_was_skipped_and_how_to_run_it(tmp_path):
    (tmp_path / "conftest.py").write_text((ROOT / "tests/conftest.py").read_text())
    (tmp_path / "test_pico.py").write_text(SKIPPING_TESTS)
    environment = os.environ | {"PUMPWATCH_CACHE": str(tmp_path), firmware.FIRMWARE_VARIABLE: ""}
    command = [sys.executable, "-m", "pytest", "--quiet"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    reason, how, count = done.stdout.splitlines()[-3:]
    assert reason.startswith("2 skipped: there is no MicroPython image") and "PUMPWATCH_PICO_UF2" in reason
    assert how.endswith("pytest test_pico.py") and count.startswith("2 skipped")
