"""A real board on a serial port."""

import logging
import os
import time
from collections.abc import Mapping
from contextlib import suppress

import serial
from serial.tools import list_ports

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil.errors import BoardError, LineLost
from pumpwatch_hil.targets import raw_repl, transfer
from pumpwatch_hil.targets.base import BAUD, POLL_S, SCRATCH, Target

RASPBERRY_PI_VID = 0x2E8A
MICROPYTHON_PID = 0x0005

log = logging.getLogger("pumpwatch")


def find_port() -> str:
    """Return the port of the one attached board whose USB identity is that of MicroPython on a Pico."""
    ports = sorted(list_ports.comports(), key=lambda port: port.device)
    picos = [port.device for port in ports if (port.vid, port.pid) == (RASPBERRY_PI_VID, MICROPYTHON_PID)]
    if len(picos) > 1:
        raise PumpwatchError(f"several Picos are attached: {', '.join(picos)}. Choose one with --port.")
    if not picos:
        others = ", ".join(port.device for port in ports if port.vid is not None) or "none"
        raise PumpwatchError(
            f"no Pico with MicroPython is attached (other USB serial ports: {others}). Plug one in, name "
            "its port with --port, or use --port pico-emulator."
        )
    return str(picos[0])


class SerialBoard(Target):
    timeout_s = 5.0

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self._identity = next((p.serial_number for p in list_ports.comports() if p.device == name), None)
        self._is_reachable = False
        self._wrote_scratch = False
        try:
            self._open(name)
        except (OSError, ValueError) as error:
            reason = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
            raise PumpwatchError(
                f"cannot open {name}: {reason}. Give unix, pico-emulator, or a serial port that you may use "
                "and no other program holds."
            ) from error
        self._resources.callback(lambda: self._port.close())
        self._resources.callback(self._leave)

    def _open(self, device: str) -> None:
        self._port = serial.Serial(device, BAUD, timeout=POLL_S, write_timeout=self.timeout_s, exclusive=True)

    def _reopen_if_gone(self) -> None:
        """A Pico that resets leaves the USB bus, and may come back under another name."""
        with suppress(OSError):
            if self._port.is_open:
                self._port.in_waiting  # noqa: B018
                return
        self._port.close()
        deadline_s = time.monotonic() + self.timeout_s
        while time.monotonic() < deadline_s:
            ports = list_ports.comports() if self._identity else []
            device = next((port.device for port in ports if port.serial_number == self._identity), self.name)
            with suppress(OSError):
                return self._open(device)
            time.sleep(POLL_S)
        raise self._lost(f"was unplugged, and did not come back in {self.timeout_s:g} s")

    def _launch(self, folder: str, source: str) -> None:
        self._reopen_if_gone()
        raw_repl.launch(self, folder, source)
        self._is_reachable = True

    def _store(self, files: Mapping[str, bytes]) -> None:
        if not self._wrote_scratch:
            transfer.remove(self, SCRATCH)  # left by a run that was cut off
        transfer.check_space(self, files)
        self._wrote_scratch = True
        transfer.upload(self, {f"{SCRATCH}/{path}": content for path, content in files.items()})

    def _leave(self) -> None:
        """Remove the scratch folder, and let main.py run again."""
        try:
            if self._is_reachable:
                if self._wrote_scratch:
                    transfer.remove(self, SCRATCH)
                    self._wrote_scratch = False
                self._send(b"\x03\x02\x04")
        except BoardError as error:
            log.warning("Could not restart %s: %s", self.name, error)
        if self._wrote_scratch:
            log.warning("/%s may be left on the board. The next run removes it.", SCRATCH)

    def _lost(self, what: str) -> LineLost:
        self._is_reachable = False
        return super()._lost(what)

    def _advice(self) -> str:
        return "Check the cable, and that the board runs MicroPython 1.23 or later."
