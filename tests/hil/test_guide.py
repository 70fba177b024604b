"""Follows docs/rig.md as a newcomer would, and holds each command to what the page shows."""

import json
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import pytest

from pumpwatch import PRIORITY_HIGH, REASON_LASTING_HIGH
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_hil import Adapter
from pumpwatch_hil.black_box.lines import sealed
from support.benches import FirmwareOnAPort
from support.c_tools import model_of

DOCS = Path(__file__).parents[2] / "docs"
TEXT = (DOCS / "rig.md").read_text("utf-8") + (DOCS / "scenarios.md").read_text("utf-8")
FILES = {name: text for text, name in re.findall(r"^```\w+\n(# (\S+)\n.*?)^```", TEXT, re.M | re.S)}
CONSOLES = re.findall(r"^```console\n(.*?)^```", TEXT.replace("\\\n", ""), re.M | re.S)
OWN_FIRMWARE, OWN_BOARD, OWN_PROTOCOL, REPLAY, OWN_TEST = CONSOLES


def assert_shown(shown, printed):
    for line in shown.splitlines():
        pattern = re.escape(line).replace(r"\.\.\.", ".*")
        assert re.search(f"^{pattern}$", printed, re.M), f"{line} is not in:\n{printed}"


@pytest.fixture
def follow(cli, tmp_path, monkeypatch, micropython):
    """Runs a block's commands among the guide's files, and gives the last exit code."""
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run(console):
        for command, shown in re.findall(r"^\$ pumpwatch (.*)\n((?:[^$].*\n)*)", console, re.M):
            code, out, err = cli(*shlex.split(command))
            assert_shown(shown, out + err)
        return code

    return run


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """The example behind a port, and the guide's `./relay`."""
    monkeypatch.setattr(Adapter, "reply_s", 1.0)
    with FirmwareOnAPort(tmp_path, model_of(None)) as firmware:
        (tmp_path / "relay").write_text(f"#!/bin/sh\n{firmware.command('power_$1')}\n")
        (tmp_path / "relay").chmod(0o700)
        yield firmware


def results():
    cases = ElementTree.parse("results.xml").iter("testcase")
    return {case.get("name"): {part.tag for part in case} - {"properties", "system-out"} for case in cases}


def test_from_a_teams_own_firmware_to_a_junit_file(follow):
    assert follow(OWN_FIRMWARE) == 1
    found = results()
    assert (found["basal_unit"], found["reset"], found["suspend"]) == (set(), {"failure"}, {"skipped"})
    assert f"{list(found.values()).count(set())} of {len(found)} scenarios passed" in OWN_FIRMWARE


def test_a_board_on_a_port_with_a_relay(follow, bench):
    assert follow(OWN_BOARD.replace("/dev/ttyUSB0", bench.port)) == 0
    assert results() == {"outage": set()} and bench.switched == ["power_on", "power_off", "power_on"]


def test_firmware_that_speaks_another_protocol(follow, bench):
    def from_json(line):
        *numbers, _ = json.loads(line).values()
        return sealed("+" + ",".join(map(str, numbers))).strip()

    def to_json(line):
        _, alarms, status, unacknowledged, _, _, *reasons = map(int, line.partition(b"*")[0].split(b","))
        reply = {"alarms": alarms, "status": status, "unacknowledged": unacknowledged}
        return json.dumps(reply | {"reasons": {alarms: reasons[0]} if reasons else {}}).encode() + b"\n"

    bench.on_line, bench.on_reply = from_json, to_json
    assert follow(OWN_PROTOCOL.replace("/dev/ttyUSB0", bench.port)) == 0


def test_a_replay(follow):
    assert follow(REPLAY) == 0


def test_a_test_of_ones_own(users_pytest, micropython):
    command, _, shown = OWN_TEST.partition("\n")
    options = [word for word in shlex.split(command)[2:] if word not in FILES]
    code, out, _ = users_pytest(FILES["test_board.py"], *options)
    assert code == 0
    assert_shown(shown, out)


def test_the_firmware_guides_program_advises_and_sounds_at_the_sensors_ceiling(unix):
    program = re.findall(r"^```python\n(.*?)^```", (DOCS / "firmware.md").read_text("utf-8"), re.M | re.S)[0]
    unix.put_files(compile_model(model_of(None), "unix").files)
    stand_ins = "advise, sound, show_watching = lambda reason: print('reason', reason), print, bool\n"
    printed = unix.execute(f"{stand_ins}{program}for row in range(8): on_reading(5 * row, 350, 80, 0, 0, 0)")
    assert printed.splitlines() == ["0"] * 6 + [f"reason {REASON_LASTING_HIGH}"] + [f"{PRIORITY_HIGH}"] * 2
