"""Firmware behind a port: its lines, a user's adapter, the bench's switches, and events."""

import json
import sys
from xml.etree import ElementTree

import pytest

from pumpwatch import BAD_TIME, INFUSION
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import (
    Adapter,
    Bench,
    BlackBox,
    BoardError,
    Rig,
    load_scenarios,
    run_scenario,
    run_scenarios,
)
from pumpwatch_hil.black_box import board as black_box
from pumpwatch_hil.black_box.hosted import hosted_board
from pumpwatch_hil.black_box.lines import LineAdapter
from pumpwatch_hil.scenarios.scenario import SUITES
from support.benches import FirmwareOnAPort, example_with, over_tcp, pty
from support.c_tools import FORMAT_1, model_of

SUITE = SUITES["firmware"]
AS_RELEASED = 'line.strip().startswith(b"+")', "False"
ADAPTER = """
from pumpwatch_hil import Adapter, Reply
from pumpwatch_hil.black_box.lines import sealed

class AlarmsOnly(Adapter):
    def send(self, sample):
        self.port.write(sealed(",".join(map(str, sample[:6]))))

    def receive(self):
        line = self.port.readline()
        return Reply(int(line.split(b",")[1])) if line else None

class Broken(AlarmsOnly):
    def receive(self):
        return 1 / 0
"""
LABGRID = """
targets:
  main:
    drivers:
    - ExternalPowerDriver: {{cmd_on: "sh {folder}/power_on", cmd_off: "sh {folder}/power_off", delay: 0.0}}
    - ExternalButton: {{name: button}}
imports: ["{folder}/button_driver.py"]
"""
BUTTON_DRIVER = """
import subprocess
import attr
from labgrid import target_factory
from labgrid.driver import Driver
from labgrid.protocol import DigitalOutputProtocol

@target_factory.reg_driver
@attr.s(eq=False)
class ExternalButton(Driver, DigitalOutputProtocol):
    def get(self):
        return False

    def set(self, status):
        if status:
            subprocess.run(["sh", "{folder}/button"], check=True)
"""


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(Adapter, "reply_s", 0.5)


@pytest.fixture
def plug_in(tmp_path):
    return lambda *edits: FirmwareOnAPort(tmp_path, model_of(None), example_with(tmp_path, *edits))


@pytest.fixture
def firmware(plug_in):
    with plug_in() as firmware:
        yield firmware


@pytest.fixture
def high(tmp_path):
    """Writes a scenario in which `infusion` is due after 35 min, with more text."""

    def write(more="", hours=1):
        text = (
            (SUITE / "reset.toml")
            .read_text()
            .partition("[[events]]")[0]
            .replace("hours = 1\n", f"hours = {hours}\n")
        )
        due = '[[expect]]\nalarm = "infusion"\nafter_hours = 0\nwithin_min = 35\n'
        (tmp_path / "high.toml").write_text(text + due + more)
        return tmp_path / "high.toml"

    return write


def event(name, at_hours, more=""):
    return f'[[events]]\nname = "{name}"\nat_hours = {at_hours}\n{more}\n'


def outcomes(cli, *arguments):
    code, out, _ = cli("scenarios", *arguments, "--json")
    return code, {each["scenario"]: each for each in map(json.loads, out.splitlines())}


def test_firmware_with_the_released_lines_needs_nothing_but_its_port_run_after_run(cli, plug_in, tmp_path):
    with plug_in(*AS_RELEASED) as firmware:
        code, found = outcomes(cli, "--target", f"line:{firmware.port}", "--junit", tmp_path / "out.xml")
        skipped = {name: each["skipped"] for name, each in found.items() if not each["passed"]}
        assert code == 0 and all(skipped.values()), [each["failures"] for each in found.values()]
        assert set(skipped) == {
            "button",
            "power_cut",
            "power_cuts_in_a_save",
            "reset",
            "lost_readings",
            "suspend",
        }
        assert "--reset-command" in skipped["reset"] and "gives no reason" in skipped["suspend"]
        assert len(list(ElementTree.parse(tmp_path / "out.xml").iter("skipped"))) == len(skipped)

        # The board's clock is now years ahead of the scenario's.
        code, found = outcomes(cli, SUITE / "basal_unit.toml", "--target", f"line:{firmware.port}")
        assert code == 0 and "the board was not erased" in found["basal_unit"]["notes"]
        code, found = outcomes(
            cli, SUITE / "basal_unit.toml", "--target", f"line:{firmware.port}", "--compare"
        )
        assert code == 1 and "--erase-command" in found["basal_unit"]["error"]


def test_a_board_whose_clock_cannot_be_overtaken_is_set_back(high, monkeypatch):
    monkeypatch.setattr(black_box, "TRIES_AT_A_LATER_TIME", 3)
    board = hosted_board("unix", model_of(None), None, None)
    BlackBox(board).step(2**29, 120)
    monkeypatch.delattr(type(board), "erase")
    (outcome,) = run_scenarios(load_scenarios(high()), target=board)
    assert outcome.passed, outcome


def test_the_warm_up_is_sent_as_samples_and_firmware_that_drops_its_alarms_fails(cli, plug_in):
    with plug_in("return alarms, status\n", "return 0, status\n") as firmware, over_tcp(firmware.port) as url:
        code, found = outcomes(cli, SUITE / "missed_meal.toml", "--target", f"line:{url}")
    (scenario,) = load_scenarios(SUITE / "missed_meal.toml")
    assert code == 1 and found["missed_meal"]["failures"] == ["no meal alarm, due within 70 min"]
    assert sorted({int(line.split(b",")[0]) for line in firmware.lines}) == scenario.trace.minutes.tolist()


def test_firmware_is_reached_through_an_rfc_2217_server(cli, firmware, high):
    with over_tcp(firmware.port, "rfc2217") as url:
        code, found = outcomes(cli, high(), "--target", f"line:{url}", "--baud", 9600, "--compare")
    assert code == 0 and found["high"]["samples"] == 12, found


def test_replay_holds_firmware_to_the_hosts_alarms_and_status(cli, tmp_path):
    replay = (
        "replay",
        FORMAT_1 / "trace.csv",
        "--target",
        "line:unix",
        "--start",
        5,
        "--samples",
        20,
        "--json",
    )
    code, out, _ = cli(*replay, "--report", tmp_path / "page.html")
    assert (code, json.loads(out)["samples"], json.loads(out)["heap_locked"]) == (0, 20, None)
    assert "the alarms and status of 20 samples equal" in (tmp_path / "page.html").read_text("utf-8")
    code, out, err = cli(
        *replay, "--main", example_with(tmp_path, "return alarms, status\n", "return alarms, 1\n")
    )
    assert (code, json.loads(out)["mismatches"]) == (1, 20) and "row 5: the status is 1 on the board" in err


def test_commands_switch_the_power_and_work_the_buttons(cli, firmware):
    files = SUITE / "button.toml", SUITE / "power_cut.toml"
    code, found = outcomes(cli, *files, "--target", f"line:{firmware.port}", "--compare", *firmware.options())
    assert code == 0, found
    assert firmware.switched == [
        "power_on",
        "erase",
        "button",
        "reset",
        "erase",
        *["power_off", "power_on"] * 2,
    ]


def test_labgrids_drivers_do_too(cli, firmware, tmp_path):
    pytest.importorskip("labgrid", reason="labgrid is not installed. Run: .venv/bin/pip install labgrid")
    for switch in ("power_on", "power_off", "button"):
        (tmp_path / switch).write_text(firmware.command(switch))
    (tmp_path / "button_driver.py").write_text(BUTTON_DRIVER.format(folder=tmp_path))
    (tmp_path / "bench.yaml").write_text(LABGRID.format(folder=tmp_path))
    run = (
        "scenarios",
        SUITE / "button.toml",
        "--target",
        f"line:{firmware.port}",
        "--labgrid",
        tmp_path / "bench.yaml",
    )
    code, out, err = cli(*run)
    assert code == 0 and firmware.switched == ["power_on", "button", "power_off", "power_on"], out + err
    (tmp_path / "bench.yaml").write_text("targets: {other: {}}")
    code, _, err = cli(*run)
    assert code == 2 and "--labgrid-role" in err


@pytest.mark.parametrize(
    ("name", "options", "error"),
    [
        ("reset", [], "give --reset-command"),
        ("reset", ["--reset-command=true"], "did not reboot"),
        ("reset", ["--reset-command=echo no relay; exit 3"], "failed with code 3. no relay"),
        (
            "power_cut",
            ["--power-off-command=true", "--power-on-command=true"],
            "answered while its power was off",
        ),
    ],
)
def test_an_event_that_did_not_happen_is_an_error(cli, firmware, high, name, options, error):
    code, found = outcomes(cli, high(event(name, 0.75)), "--target", f"line:{firmware.port}", *options)
    assert code == 1 and error in found["high"]["error"]


def test_a_switch_that_is_slower_than_the_save_tests_no_save(cli, firmware, high):
    off = f"--power-off-command=sleep 0.3; {firmware.command('power_off')}"
    options = "--target", f"line:{firmware.port}", off, *firmware.options("power_on")
    code, found = outcomes(cli, high(event("power_cut_in_save", 0.75)), *options)
    assert code == 1 and "no power cut came during a save" in found["high"]["error"]


@pytest.mark.parametrize(
    ("edits", "silent_lines", "cause"),
    [
        ((), 0, "its count of samples began again"),
        (AS_RELEASED, 2, "gave no reply for"),
        ((*AS_RELEASED, "self.watch.resume(self.buffer)", "pass"), 0, "it is warming up again"),
    ],
)
def test_firmware_that_resets_itself_fails(plug_in, edits, silent_lines, cause):
    with plug_in(*edits) as firmware, BlackBox(LineAdapter(firmware.port)) as board:
        board.feed([[5 * row, 120 + row % 3, 80, 0, 0, 0] for row in range(15)])
        assert len(board.resets) == 0
        firmware.board.reset()
        awake = len(firmware.lines) + silent_lines
        firmware.on_line = lambda line: line if len(firmware.lines) > awake else None
        board.step(75, 120, 80)
    assert cause in board.resets.failure_since(0)


def test_a_crash_counts_as_a_reset_and_one_at_boot_shows_its_traceback(cli, high, tmp_path):
    crashing = example_with(
        tmp_path,
        "self.samples_since_boot += 1",
        "self.samples_since_boot += 1; 1 / (self.samples_since_boot - 9)",
    )
    options = high(), "--target", "line:unix", "--main", crashing
    code, found = outcomes(cli, *options)
    assert (code, found["high"]["resets"]) == (1, 1) and "ZeroDivisionError" in found["high"]["failures"][0]
    assert outcomes(cli, *options, "--allow-resets", 1)[0] == 0
    crashing.write_text("import my_driver")
    code, found = outcomes(cli, *options)
    assert code == 1 and "no module named 'my_driver'" in found["high"]["error"]


def test_a_lost_line_is_sent_again_and_a_parser_that_refuses_the_sign_is_spared_it(cli, firmware, high):
    firmware.on_line = lambda line: None if line.startswith(b"+") or len(firmware.lines) == 9 else line
    code, found = outcomes(cli, high(), "--target", f"line:{firmware.port}")
    assert code == 0 and found["high"]["notes"][0].startswith("samples that had to be sent again")
    assert sum(line.startswith(b"+") for line in firmware.lines) == 2


@pytest.mark.parametrize("is_echo", [False, True])
def test_a_port_without_firmware_is_given_up(cli, high, is_echo):
    with pty() as (_, port):
        code, found = outcomes(
            cli, high(), "--target", f"line:{'loop://' if is_echo else port}", "--timeout-s", 0.3
        )
    assert code == 1 and "gave no reply in 0.3 s" in found["high"]["error"]


def test_a_users_adapter_serves_the_command_and_pytest(cli, users_pytest, firmware, high, tmp_path):
    (tmp_path / "mine.py").write_text(ADAPTER)
    options = "--target", firmware.port, *firmware.options("erase"), "--adapter"
    assert outcomes(cli, high(), *options, "mine.py:AlarmsOnly")[0] == 0
    for more, error in [
        ('[[expect]]\nstatus = "warming_up"\nat_hours = 0', "gives no status"),
        ('[[expect]]\nacknowledged = "meal"\nat_hours = 0', "does not say what is unacknowledged"),
        (event("damaged_samples", 0.5), "give it a method send_damaged"),
    ]:
        code, found = outcomes(cli, high(more), *options, "mine.py:AlarmsOnly")
        assert code == 1 and error in found["high"]["error"]
    code, found = outcomes(cli, high(), *options, "mine.py:Broken")
    assert code == 1 and "ZeroDivisionError: division by zero (mine.py:15)" in found["high"]["error"]

    test = (
        "def test_it(board):\n    assert [board.step(5 * row, 400, 80) for row in range(7)] == [0] * 6 + [1]"
    )
    options = f"--pumpwatch-target={firmware.port}", *firmware.options("erase", prefix="--pumpwatch-")
    code, out, _ = users_pytest(test, *options, "--pumpwatch-adapter=mine.py:AlarmsOnly")
    assert code == 0 and "1 passed" in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--target", "line:"], "lacks its port"),
        (["--target", "line:{tmp}/absent"], "cannot open"),
        (["--target", "line:nothing://"], "protocol 'nothing' not known"),
        (["--target", "line:unix", "--main", "{tmp}/absent.py"], "cannot read the program"),
        (["--target", "line:unix", "--reset-command", "true"], "--reset-command does nothing on line:unix"),
        (["--target", "line:unix", "--installed"], "installs nothing"),
        (["--target", "line:loop://", "--main", "main.py"], "--main does nothing"),
        (["--target", "unix", "--erase-command", "true"], "--erase-command does nothing on unix"),
        (["--target", "unix", "--baud", "9600"], "has no baud rate"),
        (["--power-off-command", "true"], "needs two commands"),
        (["--allow-resets", "-1"], "0 or more"),
        (["--timeout-s", "nan"], "above 0"),
        (["--adapter", "mine.py"], "names no class"),
        (["--adapter", "{tmp}/absent.py:Mine"], "No such file"),
        (["--adapter", "json:JSONDecoder"], "no subclass of pumpwatch_hil.Adapter"),
        (["--adapter", "pumpwatch_hil.black_box.adapter:Adapter"], "abstract"),
        (["--target", "line:loop://", "--labgrid", "{tmp}/absent.yaml"], "pip install"),
    ],
)
def test_a_bad_option_is_named(cli, high, tmp_path, monkeypatch, options, message):
    monkeypatch.setitem(sys.modules, "labgrid", None)
    code, out, err = cli(
        "scenarios", high(), "--detector", "lisa", *(each.format(tmp=tmp_path) for each in options)
    )
    assert (code, out) == (2, "") and message in err


def test_a_clock_that_is_set_back_is_followed_as_on_the_host(high):
    said = '[[expect]]\nstatus = "bad_time"\nat_hours = 0.75\n'
    said += '[[expect]]\nunacknowledged = "infusion"\nat_hours = 1'
    scenarios = load_scenarios(high(event("clock_jump", 0.75, "shift_min = -60") + said, hours=1.5))
    with BlackBox(hosted_board("unix", model_of(None), None, None), bench=Bench(compare=True)) as board:
        assert run_scenario(board, *scenarios).passed
        assert board.reply.status != BAD_TIME and board.reply.unacknowledged == INFUSION


def test_the_agent_carries_out_every_event_but_a_cut_in_a_save(unix):
    rig = Rig(unix, assemble(None, "lisa", guard=True))
    names = (
        "button",
        "clock_jump",
        "lost_readings",
        "noisy_line",
        "power_cut",
        "suspend",
        "power_cuts_in_a_save",
    )
    *others, cut = [run_scenario(rig, *load_scenarios(SUITE / f"{name}.toml")) for name in names]
    assert all(outcome.passed for outcome in others), others
    assert "no firmware's saving was tested" in str(others[0]) and rig._link.resends >= 1
    assert "the rig's agent saves nothing" in cut.error and not cut.passed


def test_a_build_without_the_guard_cannot_pass_for_one_that_keeps_alarms(rig, high):
    outcome = run_scenario(
        rig, *load_scenarios(high('[[expect]]\nacknowledged = "infusion"\nat_hours = 0.5'))
    )
    assert outcome.failures and "does not say what is unacknowledged" in str(outcome)


def test_a_bench_without_the_switch_says_so_in_a_users_test(firmware):
    with BlackBox(LineAdapter(firmware.port)) as board, pytest.raises(BoardError, match="--button-command"):
        board.press_button()
