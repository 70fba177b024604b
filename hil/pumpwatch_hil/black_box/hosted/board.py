"""A board whose hardware is a process on this machine, and whose time passes only as the rig lets it.

The process boots from the file `flash.img`. It reads lines of `MILLISECONDS BUTTON_DOWN UART_HEX`, runs for
that long, and prints `!idle`. Meanwhile it prints `!uart HEX`, `!erase AT SIZE` and `!program AT HEX`. Any
other line is the firmware's console.
"""

import queue
import subprocess
import tempfile
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from subprocess import PIPE, STDOUT
from typing import IO

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil.black_box.hosted.flash import Write, cut_short
from pumpwatch_hil.black_box.lines import LineAdapter
from pumpwatch_hil.errors import BoardError
from pumpwatch_hil.samples import Sample

FLASH_FILE = "flash.img"
PROGRAM_FILE = "program.exe"
SLICE_MS = 50
PRESS_MS = 200
CONSOLE_LINES = 8
HUNG_S = 120.0
"""By the host's clock, how long the process may print nothing."""


class HostedBoard(LineAdapter):
    def __init__(self, name: str, command: Sequence[str], flash: bytes, program: bytes | None = None) -> None:
        super().__init__(name)
        self._command, self._program, self._installed = command, program, flash
        self._flash = bytearray(flash)
        self._writes: list[Write] = []
        self._is_powered = False
        self._elapsed_ms = 0
        self._resources = ExitStack()
        self._process: subprocess.Popen[bytes] | None = None
        self._has_spoken = False
        self._uart = bytearray()
        self._printed: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._console: deque[str] = deque(maxlen=CONSOLE_LINES)

    def power_off(self) -> None:
        self._is_powered = False
        self.close()

    def power_on(self) -> None:
        self._is_powered = True

    def reset(self) -> None:
        self.close()

    def erase(self) -> None:
        self.close()
        self._flash[:] = self._installed

    def button(self) -> None:
        for is_down in (False, True, False):
            self._run(PRESS_MS, is_down)

    def close(self) -> None:
        self._resources.close()
        self._process = None

    def _cut_power_in_save(self, sample: Sample, share: float) -> bool:
        """Let the save finish, and then undo all but `share` of it. Return whether there was one."""
        before = bytes(self._flash)
        self.send(sample)
        self.receive()
        self.power_off()
        self._flash = cut_short(before, self._writes, share)
        return bool(self._writes)

    def _now_s(self) -> float:
        return self._elapsed_ms / 1000

    def _wait(self, seconds: float) -> None:
        if self._process is None:
            self._elapsed_ms += round(1000 * seconds)
        else:
            self._run(round(1000 * seconds))

    def _write(self, line: bytes) -> None:
        self._writes = []
        self._run(SLICE_MS, sent=line)

    def _read(self) -> bytes:
        if b"\n" not in self._uart:
            self._run(SLICE_MS)
        line, ending, self._uart = self._uart.partition(b"\n")
        return bytes(line + ending)

    def _run(self, duration_ms: int, is_button_down: bool = False, sent: bytes = b"") -> None:
        self._elapsed_ms += duration_ms
        if not self._is_powered:
            return
        process = self._process or self._boot()
        assert process.stdin is not None
        with suppress(OSError):  # its end shows in its output
            process.stdin.write(f"{duration_ms} {is_button_down:d} {sent.hex()}\n".encode())
        self._take_output(process)

    def _boot(self) -> "subprocess.Popen[bytes]":
        folder = Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix="pumpwatch-")))
        (folder / FLASH_FILE).write_bytes(self._flash)
        if self._program is not None:
            (folder / PROGRAM_FILE).write_bytes(self._program)
            (folder / PROGRAM_FILE).chmod(0o700)
        command = [str(folder / part) if part == PROGRAM_FILE else part for part in self._command]
        try:
            process = subprocess.Popen(command, bufsize=0, cwd=folder, stdin=PIPE, stdout=PIPE, stderr=STDOUT)
        except OSError as error:
            self.close()
            raise PumpwatchError(
                f"cannot start {self.address}: {error.strerror}. Check that programs may run from TMPDIR."
            ) from error
        self._process, self._has_spoken = self._resources.enter_context(process), False
        self._printed, self._uart = queue.SimpleQueue(), bytearray()
        self._console.clear()
        reader = threading.Thread(target=_forward, args=(process.stdout, self._printed), daemon=True)
        reader.start()
        self._resources.callback(reader.join)
        self._resources.callback(process.kill)
        self._take_output(process)
        return process

    def _take_output(self, process: "subprocess.Popen[bytes]") -> None:
        while True:
            try:
                line = self._printed.get(timeout=HUNG_S).decode(errors="replace")
            except queue.Empty:
                self.close()
                raise BoardError(f"the firmware on {self.address} hung for {HUNG_S:g} s.") from None
            if not line:
                raise self._ended(process.wait())
            match line.split():
                case ["!idle"]:
                    return
                case ["!uart", data]:
                    self._uart += bytes.fromhex(data)
                    self._has_spoken = True
                case ["!erase", at, size]:
                    self._change_flash(Write(int(at), int(size)))
                case ["!program", at, data]:
                    self._change_flash(Write(int(at), len(data) // 2, bytes.fromhex(data)))
                case [_, *_]:
                    self._console.append(line.rstrip())

    def _change_flash(self, write: Write) -> None:
        write.apply(self._flash)
        self._writes.append(write)

    def _ended(self, code: int) -> Exception:
        """A watchdog would reboot it, so the next use does. That cannot help one that has not said a word."""
        self.close()
        ending = "\n".join([f"its program ended with code {code}", *self._console])
        return OSError(ending) if self._has_spoken else BoardError(f"{self.address} does not run: {ending}")


def _forward(output: IO[bytes], lines: "queue.SimpleQueue[bytes]") -> None:
    with open(output.fileno(), "rb", closefd=False) as buffered:
        for line in buffered:
            lines.put(line)
    lines.put(b"")
