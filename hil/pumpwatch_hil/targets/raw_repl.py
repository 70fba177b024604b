"""Starts programs through MicroPython's raw REPL, with mpremote's transport."""

import io
import time
from contextlib import redirect_stdout

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from pumpwatch_hil.targets.base import Target

RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"
FIRST_WAIT_S = 0.1

# A watchdog that main.py started outlives a soft reset, and would cut the rig off. And boot.py may have
# imported the installed package, which would hide any other.
# The addresses are the bit-clearing aliases of WATCHDOG_CTRL, whose bit 30 enables it.
PREPARE = """\
import os, sys
os.chdir({folder!r})
for name in list(sys.modules):
    if name.split('.')[0] == 'pumpwatch':
        del sys.modules[name]
if sys.platform == 'rp2':
    import machine
    machine.mem32[0x400DB000 if 'RP2350' in sys.implementation._machine else 0x4005B000] = 1 << 30
"""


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


def _interrupt(target: Target, line: _Line) -> None:
    """Insist: a program that reads its input swallows what follows Ctrl-C, and so does a booting board."""
    received = b""
    wait_s, again_s = FIRST_WAIT_S, 0.0
    while RAW_PROMPT not in received:
        line.check_time()
        if time.monotonic() > again_s:
            target._send(b"\r\x03\r\x01")
            again_s = time.monotonic() + wait_s
            wait_s *= 1.5
        received = received[-len(RAW_PROMPT) :] + target._receive()


def launch(target: Target, folder: str, source: str) -> None:
    """Interrupt the board, reset it softly (which skips main.py), and start `source` in `folder`."""
    transport = _Transport(_Line(target))
    try:
        # mpremote prints what it did not expect.
        with redirect_stdout(io.StringIO()):
            _interrupt(target, transport.serial)
            transport.enter_raw_repl(timeout_overall=None)
            transport.exec_raw_no_follow(PREPARE.format(folder=folder))
            target._finish()
            transport.serial = _Line(target)
            transport.exec_raw_no_follow(source)
    except TransportError as error:
        raise target._lost("does not answer as MicroPython does") from error
