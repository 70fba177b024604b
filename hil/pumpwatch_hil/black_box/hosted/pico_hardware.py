"""Runs main.py on the emulated Pico, wired as the example expects. `board.py` describes the protocol."""

import sys
from pathlib import Path

from rp2040py.peripherals import ssi

from pumpwatch_hil.black_box.hosted.board import FLASH_FILE
from pumpwatch_hil.emulated_chip import Chip
from pumpwatch_hil.errors import ProcessorFault
from pumpwatch_hil.flash_image import FILESYSTEM_AT
from pumpwatch_hil.targets.raw_repl import AT_THE_REPL

BUTTON_PIN = 13
BYTE_NS = 87_000  # at 115200 baud
UART_SET_UP_NS = 20_000_000
ERASED_BYTES = {ssi.CMD_SECTOR_ERASE: ssi.FLASH_SECTOR_SIZE, ssi.CMD_BLOCK_ERASE: ssi.FLASH_BLOCK_SIZE}
COMMAND_BYTES = 4


def report(*words: object) -> None:
    print("\n!" + " ".join(map(str, words)), flush=True)


class Wiring:
    def __init__(self, chip: Chip) -> None:
        self.chip, self.mcu = chip, chip.mcu
        self.to_uart, self.from_uart = bytearray(), bytearray()
        self.mcu.uart[0].on_byte = self.from_uart.append
        self.mcu.watchdog.on_watchdog_trigger = self._on_reboot
        self._next_byte = self.mcu.clock.create_alarm(self._feed_uart)
        self._is_listening = self._has_rebooted = False
        self._apply_flash_command = self.mcu.ssi._apply_command
        self.mcu.ssi._apply_command = self._on_flash_command  # type: ignore[method-assign]

    def run(self, duration_ms: int, is_button_down: bool, sent: bytes) -> None:
        self.mcu.gpio[BUTTON_PIN].set_input_value(not is_button_down)
        if sent:
            self.to_uart += sent
            self._next_byte.schedule(BYTE_NS)
        end_ns = self.mcu.clock.nanos + duration_ms * 1e6
        while self.mcu.clock.nanos < end_ns:
            self.chip.run_briefly()
            if self._has_rebooted or AT_THE_REPL.search(self.chip.from_board):
                sys.exit(self.chip.from_board.decode(errors="replace") + "rebooted" * self._has_rebooted)
        if self.from_uart:
            report("uart", self.from_uart.hex())
            self.from_uart.clear()

    def _feed_uart(self) -> None:
        """Bytes wait for the boot to end, since the 2 s before they are sent again are slow to emulate."""
        if not self._is_listening:
            self._is_listening = self.mcu.uart[0].enabled
            self._next_byte.schedule(UART_SET_UP_NS)
        elif self.to_uart:
            self.mcu.uart[0].feed_byte(self.to_uart.pop(0))
            self._next_byte.schedule(BYTE_NS)

    def _on_reboot(self) -> None:
        self._has_rebooted = True
        self.chip.device.hard_reset()

    def _on_flash_command(self) -> None:
        command = self.mcu.ssi._tx_buffer
        if len(command) >= COMMAND_BYTES:
            at = int.from_bytes(command[1:COMMAND_BYTES], "big") - FILESYSTEM_AT
            if command[0] in ERASED_BYTES:
                report("erase", at, ERASED_BYTES[command[0]])
            elif command[0] == ssi.CMD_PAGE_PROGRAM:
                report("program", at, command[COMMAND_BYTES:].hex())
        self._apply_flash_command()


def main(firmware: str) -> None:
    wiring = Wiring(Chip(Path(firmware), Path(FLASH_FILE).read_bytes()))
    report("idle")
    for line in sys.stdin:
        duration_ms, is_button_down, *sent = line.split()
        try:
            wiring.run(int(duration_ms), is_button_down == "1", bytes.fromhex("".join(sent)))
        except ProcessorFault as fault:
            sys.exit(str(fault))
        report("idle")


if __name__ == "__main__":
    main(*sys.argv[1:])
