"""Starts programs through MicroPython's raw REPL, with mpremote's transport, and main.py afterwards."""

import io
import re
import secrets
import time
from contextlib import redirect_stdout, suppress

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from pumpwatch_codegen.build_folder import STOP_WATCHDOG
from pumpwatch_hil.errors import BoardError, LineLost
from pumpwatch_hil.targets.base import Target, as_text

RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"
# `sys.ps1` can make the prompt anything, and a port without `help` has no such line in its banner.
AT_THE_REPL = re.compile(rb'\r\n(Type "help\(\)" for more information|>>> )')
SOFT_REBOOT = b"soft reboot\r\n"
CTRL_A, CTRL_B, CTRL_C, CTRL_D = b"\x01", b"\x02", b"\x03", b"\x04"
FIRST_WAIT_S = 0.1
OUTPUT_KEPT_BYTES = 2048

CATCHES_CTRL_C = (
    "Its main.py may be catching Ctrl-C, with `except:`, `except KeyboardInterrupt:` or `kbd_intr(-1)`."
)

# boot.py may have imported the installed package, which would hide any other.
PREPARE = (
    STOP_WATCHDOG
    + """\
import os
os.chdir({folder!r})
for name in list(sys.modules):
    if name.split('.')[0] == 'pumpwatch':
        del sys.modules[name]
"""
)


class _Line:
    """Stands where mpremote expects a pyserial port, so that a failure can show what was received."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._deadline_s = time.monotonic() + target.timeout_s

    def write(self, data: bytes) -> None:
        self._target._send(data)

    def inWaiting(self) -> int:
        self.check_time()
        with self._target._line_errors():
            return len(self._target._unread) or int(self._target._port.in_waiting)

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            self.check_time()
            data += self._target._receive()
        self._target._unread = data[count:]
        return data[:count]

    def check_time(self) -> None:
        if time.monotonic() > self._deadline_s:
            raise self._target._lost(f"gave no MicroPython prompt in {self._target.timeout_s:g} s")


class _Transport(SerialTransport):
    def __init__(self, line: _Line) -> None:
        # The base class would open the port, which the target already holds.
        self.serial = line
        self.use_raw_paste = True
        self.is_pty = True  # makes it read without sleeping between polls


def _interrupt(target: Target, keys: bytes, answer: bytes) -> None:
    """Send Ctrl-C and `keys` until `answer` comes.

    Once is not enough: a program that reads its input swallows what follows Ctrl-C, as does a booting board.
    """
    line, received = _Line(target), b""
    wait_s, again_s = FIRST_WAIT_S, 0.0
    while answer not in received:
        line.check_time()
        if time.monotonic() > again_s:
            target._send(b"\r" + CTRL_C + b"\r" + keys)
            again_s = time.monotonic() + wait_s
            wait_s *= 1.5
        received = received[-len(answer) :] + target._receive()
    target._has_prompted = True


def launch(target: Target, folder: str, source: str) -> None:
    """Interrupt the board, reset it softly (which skips main.py), and start `source` in `folder`."""
    _interrupt(target, CTRL_A, RAW_PROMPT)
    transport = _Transport(_Line(target))
    try:
        # mpremote prints what it did not expect.
        with redirect_stdout(io.StringIO()):
            transport.enter_raw_repl(timeout_overall=None)
            transport.exec_raw_no_follow(PREPARE.format(folder=folder))
            target._finish()
            transport.serial = _Line(target)
            transport.exec_raw_no_follow(source)
    except TransportError as error:
        raise target._lost("does not answer as MicroPython does") from error


def restart_main(target: Target, watch_s: float) -> str | None:
    """Reset the board softly into main.py. Return None if that still runs after `watch_s`.

    If it ends without an error, or there is none, return what the board printed.
    """
    # Only the normal REPL echoes a comment, and output that was still on its way cannot hold this one.
    comment = f"#{secrets.token_hex(4)}".encode()
    _interrupt(target, CTRL_B + comment + b"\r", comment + b"\r\n")
    target._send(CTRL_D)
    line, received = _Line(target), b""
    while SOFT_REBOOT not in received:
        line.check_time()
        received += target._receive()
    output = b"\r\n" + received.partition(SOFT_REBOOT)[2]
    deadline_s = time.monotonic() + watch_s
    while not (repl := AT_THE_REPL.search(output)):
        if SOFT_REBOOT in output:
            raise BoardError("Its main.py exits and starts again, over and over.")
        if time.monotonic() > deadline_s:
            return None
        output = output[-OUTPUT_KEPT_BYTES:] + target._receive()
    printed = as_text(output[: repl.start()]).rsplit("\nMicroPython ", 1)[0].strip()
    if "Traceback (most recent call last)" not in printed:
        return printed
    # A soft reset leaves the pins as they were, and one of them may say that all is well.
    with suppress(LineLost):
        target._send(b"import machine; machine.reset()\r")
        target._receive_until(b"\n")
    raise BoardError(f"Its program failed:\n{printed}\nFix that, and reset the board.")
