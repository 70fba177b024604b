"""What the targets that are processes on this machine share: a pty, a temporary folder, and an end."""

import os
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import serial

from pumpwatch_hil.errors import BoardError
from pumpwatch_hil.targets.address import BAUD
from pumpwatch_hil.targets.base import POLL_S, SHOWN_BYTES, Target, as_text


class HostedTarget(Target):
    def __init__(self) -> None:
        super().__init__()
        self._process: subprocess.Popen[bytes] | None = None
        self._folder = Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix="pumpwatch-")))
        self._far_end, near_end = os.openpty()
        self._resources.callback(os.close, self._far_end)
        try:
            self._device = os.ttyname(near_end)
            self._port = serial.Serial(self._device, BAUD, timeout=POLL_S, write_timeout=self.timeout_s)
        finally:
            os.close(near_end)
        self._resources.callback(self._port.close)
        self._resources.callback(self._stop)

    def _spawn(self, command: Sequence[str], **options: Any) -> None:
        self._stop()
        self._discard_input()
        with (self._folder / "stderr").open("wb") as stderr:
            # In a session of its own, the terminal's Ctrl-C leaves it to be ended in good order.
            self._process = subprocess.Popen(command, stderr=stderr, start_new_session=True, **options)

    def _discard_input(self) -> None:
        import termios

        self._port.reset_input_buffer()
        termios.tcflush(self._far_end, termios.TCIFLUSH)

    def _stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def _check_running(self) -> None:
        if self._process is not None and self._process.poll() is not None and not self._port.in_waiting:
            stderr = as_text((self._folder / "stderr").read_bytes()[-SHOWN_BYTES:]).strip()
            raise self._ended(self._process.returncode, stderr)

    def _ended(self, code: int, stderr: str) -> BoardError:
        return self._lost(f"ended with code {code}{f' ({stderr})' if stderr else ''}")
