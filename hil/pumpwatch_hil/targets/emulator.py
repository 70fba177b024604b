"""A Pico with stock MicroPython, emulated by rp2040py in a process of its own."""

import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pumpwatch_codegen.files import StrPath, write_atomically
from pumpwatch_hil import flash_image as images
from pumpwatch_hil.errors import BoardError, ProcessorFault
from pumpwatch_hil.targets import raw_repl
from pumpwatch_hil.targets.base import SCRATCH
from pumpwatch_hil.targets.firmware import find_firmware
from pumpwatch_hil.targets.hosted import HostedTarget

EMULATOR = "pico-emulator"


class EmulatedPico(HostedTarget):
    name = EMULATOR
    timeout_s = 300.0  # a self-test is silent for half a minute, and far longer on a busy host

    def __init__(self, firmware: StrPath | None = None, flash_image: StrPath | None = None) -> None:
        self._firmware = find_firmware(firmware)
        self._kept_image = None if flash_image is None else Path(flash_image)
        if self._kept_image and self._kept_image.exists():
            image = images.read_image(self._kept_image)
        else:
            image = images.empty_image()
            if self._kept_image:
                write_atomically(self._kept_image, image)  # an unwritable place should fail now
        super().__init__()
        self._image = self._folder / "flash.img"
        write_atomically(self._image, image)
        self._resources.callback(self._keep_image, image)

    def _power_on(self) -> None:
        if self._process is None or self._process.poll() is not None:
            arguments = [str(self._firmware), str(self._image), str(self._far_end)]
            self._spawn(
                # -P keeps files in the user's folder from standing in for modules.
                [sys.executable, "-P", "-m", "pumpwatch_hil.emulated_chip", *arguments],
                pass_fds=[self._far_end],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
            )

    def _stop(self) -> None:
        """Cut the power. The flash keeps whatever it holds at that instant."""
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(self.timeout_s)
        super()._stop()

    def _launch(self, folder: str, source: str) -> None:
        self._power_on()
        raw_repl.launch(self, folder, source)

    def _store(self, files: Mapping[str, bytes]) -> None:
        # Writing the image while the power is off is far quicker than emulating the transfer.
        self._stop()
        placed = {f"{SCRATCH}/{path}": content for path, content in files.items()}
        write_atomically(self._image, images.with_files(self._image.read_bytes(), placed))

    def _keep_image(self, before: bytes) -> None:
        self._stop()
        if self._kept_image and (after := self._image.read_bytes()) != before:
            write_atomically(self._kept_image, images.without_folder(after, SCRATCH))

    def _ended(self, code: int, stderr: str) -> BoardError:
        if code == ProcessorFault.EXIT_CODE:
            return ProcessorFault(
                f"{self.name} stopped, as a real Pico would. {stderr}. Align 32-bit data and frozen native "
                "code to 4 bytes, and 16-bit data to 2."
            )
        return super()._ended(code, stderr)

    def _advice(self) -> str:
        firmware = f"Check that {self._firmware} is MicroPython 1.23 or later for the RPI_PICO."
        if self._kept_image and not self._has_prompted:
            return f"{raw_repl.CATCHES_CTRL_C} If so, use a new flash image. {firmware}"
        return firmware
