"""However the work on a port ends, the board's own program runs again, or the user is told."""

import signal
import subprocess
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from serial.tools import list_ports

from pumpwatch_codegen.micropython.build import AGENT_MODULE, compile_model
from pumpwatch_hil import BoardError, Rig, open_target
from pumpwatch_hil.targets import raw_repl
from pumpwatch_hil.targets.port import SerialBoard

pytestmark = [pytest.mark.emulator, pytest.mark.usefixtures("slow_port")]

PIN = 14
WATCHING = b"""\
import machine, time
machine.Pin(14, machine.Pin.OUT, value=1)
watchdog = machine.WDT(timeout=8000)
while True:
    watchdog.feed()
    time.sleep(1)
"""
CATCHES_CTRL_C = b"""\
import machine, time
machine.Pin(14, machine.Pin.OUT, value=1)
while True:
    try:
        while True:
            try:
                time.sleep(1000)
            except KeyboardInterrupt:
                pass
    except KeyboardInterrupt:  # one that arrives while the last is handled
        pass
"""
READS_ITS_INPUT = "import sys\nprint(end='\\x06')\nwhile True:\n    sys.stdin.buffer.readline()"


def is_watching(chip):
    return chip.mcu.watchdog.timer.enable


def write_main(source):
    return f"with open('/main.py', 'w') as file:\n    file.write({source!r})"


@pytest.fixture
def board(make_chip, plugged_in, wait_until, lisa):
    files = compile_model(lisa, "rp2040", [AGENT_MODULE]).files
    chip = make_chip({f"lib/{path}": content for path, content in files.items()} | {"main.py": WATCHING})
    with plugged_in(chip) as port:
        wait_until(lambda: is_watching(chip))
        yield chip, port


def test_the_program_runs_again_however_the_work_ends(board, lisa, wait_until, caplog, monkeypatch):
    chip, port = board

    def use_the_installed_build(target):
        Rig(target, lisa, installed=True).step(0, 100)

    def time_out(target):
        target.execute(READS_ITS_INPUT, timeout_s=0.1)

    def press_ctrl_c_while_it_restarts(target):
        restart_main = raw_repl.restart_main

        def interrupted(*_):
            monkeypatch.setattr(raw_repl, "restart_main", restart_main)
            raise KeyboardInterrupt

        target.execute("pass")
        monkeypatch.setattr(raw_repl, "restart_main", interrupted)

    def press_ctrl_c_while_a_program_is_sent(target):
        target.execute("pass")
        target._send(b"\x05A\x01print(")
        raise KeyboardInterrupt

    caplog.set_level("INFO", "pumpwatch")
    for work, expected in [
        (use_the_installed_build, None),
        (time_out, BoardError),
        (press_ctrl_c_while_it_restarts, KeyboardInterrupt),
        (press_ctrl_c_while_a_program_is_sent, KeyboardInterrupt),
    ]:
        caplog.clear()
        with pytest.raises(expected) if expected else nullcontext(), open_target(port) as target:
            try:
                work(target)
            finally:
                assert not is_watching(chip)
        assert target.restart_error is None and "is running again" in caplog.text, work.__name__
        wait_until(lambda: is_watching(chip))


@pytest.mark.parametrize("ending", ["pass", "os.kill(os.getpid(), signal.SIGTERM); time.sleep(100)"])
def test_the_program_runs_again_if_the_process_ends_with_the_port_open(board, wait_until, ending):
    chip, port = board
    script = (
        "import os, signal, time\nfrom pumpwatch_hil import open_target\n"
        f"target = open_target({port!r})\ntarget.timeout_s, target.restart_watch_s = 120, 0\n"
        f"target.execute('pass')\n{ending}"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert (done.returncode == 0) == (ending == "pass") and "WATCHING" not in done.stderr
    wait_until(lambda: is_watching(chip))


def test_a_program_that_does_not_run_again_is_reported(board, wait_until, caplog, monkeypatch):
    chip, port = board
    monkeypatch.setattr(SerialBoard, "restart_watch_s", 120)

    def leave_with(source):
        caplog.clear()
        with open_target(port) as target:
            target.execute(write_main(source))
        (record,) = caplog.records
        assert (target.restart_error is None) == (record.levelname == "WARNING")
        return record.levelname, record.getMessage()

    assert leave_with("print('bye')") == (
        "WARNING",
        f"{port} is at its REPL: it has no main.py, or main.py has ended. It printed:\nbye",
    )
    assert chip.mcu.gpio[PIN].output_enable and chip.mcu.gpio[PIN].output_value
    level, message = leave_with("import missing")
    assert level == "ERROR" and "MAY NOT BE WATCHING" in message and "no module named 'missing'" in message
    wait_until(lambda: not chip.mcu.gpio[PIN].output_enable)
    level, message = leave_with("raise SystemExit")
    assert level == "ERROR" and "starts again, over and over" in message


def test_a_custom_prompt_neither_stops_a_program_nor_hides_one_that_has_ended(
    make_chip, plugged_in, wait_until, caplog, monkeypatch
):
    chip = make_chip({"boot.py": b"import sys\nsys.ps1 = 'pump% '", "main.py": WATCHING})
    with plugged_in(chip) as port:
        wait_until(lambda: is_watching(chip))
        with open_target(port) as target:
            assert target.execute("import sys\nprint(sys.ps1)") == "pump% \n" and not is_watching(chip)
        assert target.restart_error is None
        wait_until(lambda: is_watching(chip))

        monkeypatch.setattr(SerialBoard, "restart_watch_s", 120)
        with open_target(port) as target:
            target.execute(write_main("import missing"))
        assert "no module named 'missing'" in str(target.restart_error)


def test_a_board_that_hangs_is_reported_and_the_first_error_kept(board, caplog):
    _, port = board
    deaf = "import micropython, time\nmicropython.kbd_intr(-1)\nprint(end='\\x06')\ntime.sleep(1000)"
    with pytest.raises(BoardError, match="was silent"), open_target(port) as target:
        target._start(deaf)
        target._receive_until(b"\x06")
        target.timeout_s = 0.3
        target._finish()
    assert "MAY NOT BE WATCHING" in caplog.text and "Reset the board" in str(target.restart_error)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("is_known_by_usb", [False, True])
def test_a_main_py_that_catches_ctrl_c_is_named(
    make_chip, plugged_in, wait_until, cli, monkeypatch, is_known_by_usb
):
    chip = make_chip({"main.py": CATCHES_CTRL_C})
    monkeypatch.setattr(SerialBoard, "timeout_s", 0.5)
    with plugged_in(chip) as port:
        usb = SimpleNamespace(device=port, vid=0x2E8A, pid=5, serial_number="e661")
        monkeypatch.setattr(list_ports, "comports", lambda: [usb] * is_known_by_usb)
        wait_until(lambda: chip.mcu.gpio[PIN].output_value and chip.is_idle)
        code, _, err = cli("flash", "--port", port, "--detector", "lisa")
    assert code == 1 and "main.py may be catching Ctrl-C" in err
    assert ("Check the cable" in err) != is_known_by_usb
