"""The emulator's own process: an rp2040py Pico whose USB console is a file descriptor.

rp2040py's command answers each USB poll with an empty packet, whose interrupts slow the emulation and
count in step times. Like a real host, this one sends nothing until there is something to send.
"""

import os
import select
import sys
from dataclasses import replace
from pathlib import Path

from rp2040py.boards import BOARDS
from rp2040py.device.base_device import BaseDevice
from rp2040py.execute_batch import execute_batch
from rp2040py.memory_map import FLASH_START_ADDRESS
from rp2040py.peripherals.uart import RPUART, UARTIMSC, UARTTXINTR

from pumpwatch_codegen.files import write_atomically
from pumpwatch_hil.emulated_bus import fault_on_unaligned_access
from pumpwatch_hil.errors import ProcessorFault
from pumpwatch_hil.flash_image import FILESYSTEM_AT, FILESYSTEM_BYTES

BEAT_S = 0.01


class Chip:
    def __init__(self, firmware: Path, filesystem: bytes) -> None:
        self.device = BaseDevice(board=replace(BOARDS["pico"], image=firmware))
        self.mcu = self.device.mcu
        self.mcu.flash[FILESYSTEM_AT : FILESYSTEM_AT + FILESYSTEM_BYTES] = filesystem
        fault_on_unaligned_access(self.mcu)
        self.to_board = bytearray()
        self.from_board = bytearray()
        self.device.cdc.on_serial_data = self.from_board.extend

        usb = self.mcu.usb_ctrl
        self._asked: tuple[int, int] | None = None
        self._serve_control, self._forget_device = usb.on_endpoint_read, usb.on_reset
        usb.on_endpoint_read, usb.on_reset = self._on_read, self._on_reset
        for uart in self.mcu.uart:
            _mask_transmit_interrupt(uart)
        self.is_idle = False
        """The last run ended with the processor asleep. Waiting `BEAT_S` then keeps to real time."""
        self._beat = self.device.simulator.clock.create_alarm(self._on_beat)
        self._beat.schedule(BEAT_S * 1e9)
        self.mcu.core.pc = FLASH_START_ADDRESS

    @property
    def filesystem(self) -> bytes:
        return bytes(self.mcu.flash[FILESYSTEM_AT : FILESYSTEM_AT + FILESYSTEM_BYTES])

    def run_briefly(self) -> None:
        """Emulate for a few milliseconds of the host's time. An unaligned access raises `ProcessorFault`."""
        self._deliver()
        self.is_idle = self.device.simulator.stopped = False
        execute_batch(self.device.simulator, 1)
        if self.device.simulator.stopped and not self.is_idle:
            raise SystemExit(f"the emulated processor halted at {self.mcu.core.pc:#x}")

    def _on_beat(self) -> None:
        # Left alone, a sleeping chip leaps to its next alarm, which may be the watchdog's.
        self._beat.schedule(BEAT_S * 1e9)
        if self.mcu.core.waiting:
            self.is_idle = self.device.simulator.stopped = True

    def _on_read(self, endpoint: int, size: int) -> None:
        if endpoint == 0 and self._serve_control:
            self._serve_control(endpoint, size)
        else:
            self._asked = endpoint, size
            self._deliver()

    def _on_reset(self) -> None:
        self._asked = None
        self.to_board.clear()
        if self._forget_device:
            self._forget_device()

    def _deliver(self) -> None:
        if self._asked and self.to_board and self.device.cdc.dtr:
            (endpoint, size), self._asked = self._asked, None
            self.mcu.usb_ctrl.endpoint_read_done(endpoint, self.to_board[:size])
            del self.to_board[:size]


def _mask_transmit_interrupt(uart: RPUART) -> None:
    """rp2040py sends each byte at once, but never lowers this interrupt, which hangs `machine.UART`."""
    write = uart.write_uint32

    def write_masked(offset: int, value: int) -> None:
        write(offset, value & ~UARTTXINTR if offset == UARTIMSC else value)

    uart.write_uint32 = write_masked  # type: ignore[method-assign]


def serve(chip: Chip, console: int) -> None:
    """Run until stdin ends, as it also does if the parent is killed."""
    os.set_blocking(console, False)
    wait_s = 0.0
    while True:
        writable = [console] if chip.from_board else []
        readable, writable, _ = select.select([console, sys.stdin], writable, [], wait_s)
        if sys.stdin in readable:
            return
        if readable:
            chip.to_board += os.read(console, 4096)
        if writable:
            del chip.from_board[: os.write(console, chip.from_board)]
        chip.run_briefly()
        wait_s = BEAT_S if chip.is_idle else 0


def main(firmware: str, image: str, console: str) -> None:
    chip = Chip(Path(firmware), Path(image).read_bytes())
    try:
        serve(chip, int(console))
    except ProcessorFault as fault:
        sys.stderr.write(str(fault))
        sys.exit(ProcessorFault.EXIT_CODE)
    finally:
        write_atomically(image, chip.filesystem)


if __name__ == "__main__":
    main(*sys.argv[1:])
