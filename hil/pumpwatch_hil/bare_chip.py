"""An rp2040py RP2040 that runs one linked program without firmware, and talks through its first UART.

As a process of its own, it serves that UART on a file descriptor.
"""

import io
import os
import select
import struct
import sys
from pathlib import Path

from elftools.elf.elffile import ELFFile
from rp2040py.execute_batch import execute_batch
from rp2040py.memory_map import FLASH_START_ADDRESS
from rp2040py.peripherals.uart import UARTFR
from rp2040py.simulator import Simulator

from pumpwatch_hil.emulated_bus import fault_on_unaligned_access
from pumpwatch_hil.errors import ProcessorFault


class BareChip:
    def __init__(self, program: bytes) -> None:
        self.simulator = Simulator()
        self.mcu = self.simulator.rp2040
        for segment in ELFFile(io.BytesIO(program)).iter_segments("PT_LOAD"):
            at = segment["p_paddr"] - FLASH_START_ADDRESS
            if 0 <= at < len(self.mcu.flash):
                self.mcu.flash[at : at + segment["p_filesz"]] = segment.data()
        core = self.mcu.core
        stack_top, entry = struct.unpack_from("<II", self.mcu.flash)
        core.sp, core.pc = stack_top, entry & ~1
        self.mcu.write_uint32(0xE000ED08, FLASH_START_ADDRESS)  # where the vector table is

        self.to_board = bytearray()
        self.from_board = bytearray()
        self.is_idle = False
        """The last run ended with the program waiting for a byte."""
        self._uart = self.mcu.uart[0]
        self._uart.on_byte = self.from_board.append
        self._read_uart = self._uart.read_uint32
        self._uart.read_uint32 = self._on_uart_read  # type: ignore[method-assign]

    @property
    def has_halted(self) -> bool:
        return self.simulator.stopped and not self.is_idle

    def run_briefly(self) -> None:
        """Emulate for a few milliseconds of the host's time."""
        self.is_idle = self.simulator.stopped = False
        execute_batch(self.simulator, 1)

    def _on_uart_read(self, offset: int) -> int:
        if offset == UARTFR and self._uart.rx_fifo.empty:
            if self.to_board:
                self._uart.feed_byte(self.to_board.pop(0))
            else:
                self.is_idle = self.simulator.stopped = True
        return self._read_uart(offset)


def serve(chip: BareChip, line: int) -> None:
    """Run until stdin ends, as it also does if the parent is killed."""
    os.set_blocking(line, False)
    while True:
        writable = [line] if chip.from_board else []
        readable, writable, _ = select.select([line, sys.stdin], writable, [], None if chip.is_idle else 0)
        if sys.stdin in readable:
            return
        if readable:
            chip.to_board += os.read(line, 4096)
        if writable:
            del chip.from_board[: os.write(line, chip.from_board)]
        chip.run_briefly()
        if chip.has_halted:
            raise SystemExit(f"the emulated processor halted at {chip.mcu.core.pc:#x}")


def main(program: str, line: str) -> None:
    chip = BareChip(Path(program).read_bytes())
    fault_on_unaligned_access(chip.mcu)
    try:
        serve(chip, int(line))
    except ProcessorFault as fault:
        sys.exit(str(fault))


if __name__ == "__main__":
    main(*sys.argv[1:])
