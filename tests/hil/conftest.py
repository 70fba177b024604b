import os
import select
import threading
import time
import uuid
from contextlib import contextmanager
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import Rig
from pumpwatch_hil.flash_image import empty_image, with_files
from pumpwatch_hil.self_test import known_samples
from pumpwatch_hil.targets.port import SerialBoard

PATIENCE_S = 600
STOP_SCENARIO = """\
format = 1
warm_up_hours = 57
hours = 4.5

[person]
seed = 3

[[faults]]
name = "infusion"
at_hours = 57
duration_min = 480

[[expect]]
alarm = "infusion"
within_min = 265
"""


@pytest.fixture(scope="session")
def lisa():
    return assemble(None, "lisa")


@pytest.fixture(scope="session")
def other_bundle():
    """A bundle whose `lisa` has one other weight."""
    section = load_bundle().sections["lisa"]
    settings = {**section.settings, "snooze_ticks": section.settings["snooze_ticks"] + 1}
    return load_bundle().with_section("lisa", replace(section, settings=settings))


@pytest.fixture(scope="session")
def samples():
    """Eight days, whose last four hours make `lisa` alarm."""
    return known_samples()


@pytest.fixture
def rig(unix, lisa):
    return Rig(unix, lisa)


@pytest.fixture
def make_chip(pico_firmware):
    """An emulated Pico in this process, whose pins and flash a test can reach."""
    from pumpwatch_hil.emulated_chip import Chip

    return lambda files: Chip(pico_firmware, with_files(empty_image(), files))


@pytest.fixture
def slow_port(monkeypatch):
    """Gives an emulated Pico behind a port time to answer, and does not wait to see main.py run."""
    monkeypatch.setattr(SerialBoard, "timeout_s", PATIENCE_S)
    monkeypatch.setattr(SerialBoard, "restart_watch_s", 0)


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline_s
            time.sleep(0.02)

    return wait


@pytest.fixture
def plugged_in():
    """Runs a chip behind a pty, as a real board is behind its port, and gives the port's name."""

    @contextmanager
    def plug(chip):
        import tty

        far_end, near_end = os.openpty()
        os.set_blocking(far_end, False)
        tty.setraw(near_end)
        unplugged = threading.Event()

        def run():
            while not unplugged.is_set():
                if select.select([far_end], [], [], 0.01 if chip.is_idle else 0)[0]:
                    chip.to_board += os.read(far_end, 4096)
                if chip.from_board and select.select([], [far_end], [], 0)[1]:
                    del chip.from_board[: os.write(far_end, chip.from_board)]
                chip.run_briefly()

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield os.ttyname(near_end)
        finally:
            unplugged.set()
            thread.join()
            os.close(far_end)
            os.close(near_end)

    return plug


@pytest.fixture
def users_pytest(tmp_path, monkeypatch, capfd):
    """Runs a user's test file with the plugin, in this process. Gives (exit code, output, JUnit suite)."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")

    def run(source, *options):
        path = tmp_path / f"test_{uuid.uuid4().hex}.py"
        path.write_text(source)
        quick = "--import-mode=importlib", "--assert=plain", "--capture=sys", "--junit-xml=users.xml"
        code = pytest.main([path.name, "-p", "pumpwatch_hil.pytest_plugin", *quick, *map(str, options)])
        return code, capfd.readouterr().out, ElementTree.parse(tmp_path / "users.xml").find("testsuite")

    return run


@pytest.fixture
def stop_scenario(tmp_path):
    """A scenario file that `lisa` passes."""
    path = tmp_path / "stop.toml"
    path.write_text(STOP_SCENARIO)
    return path
