"""Makes rp2040py's memory bus fault on an unaligned access, as a Cortex-M0+ does."""

from collections.abc import Callable

from rp2040py.memory_map import FLASH_START_ADDRESS, RAM_START_ADDRESS
from rp2040py.rp2040 import RP2040
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from pumpwatch_hil.errors import ProcessorFault

UNALIGNED_LOAD_WARNING = "not 32 bit aligned"
QSPI_CHIP_SELECT = 1
THUMB_INSTRUCTION_BYTES = 2


def _fault(mcu: RP2040, access: str, address: int) -> ProcessorFault:
    instruction = mcu.core.pc - THUMB_INSTRUCTION_BYTES
    return ProcessorFault(f"HardFault: unaligned {access} {address:#010x} by the code at {instruction:#010x}")


class _WordLoadCheck(ConsoleLogger):
    """rp2040py checks 32-bit loads itself, but only logs a warning."""

    def __init__(self, mcu: RP2040) -> None:
        super().__init__(LogLevel.ERROR)
        self._mcu = mcu

    def warning(self, component_name: str, message: str) -> None:
        if message.endswith(UNALIGNED_LOAD_WARNING):
            address = int(message.partition(",")[0].split()[-1], 16)
            raise _fault(self._mcu, "32-bit load from", address)


class _HalfwordCache(dict[int, int]):
    """Every instruction fetch is a 16-bit load. Checking each address only once keeps them fast."""

    def __init__(self, mcu: RP2040) -> None:
        self._mcu = mcu
        self._load: Callable[[int], int] = mcu.read_uint16
        self._ram = range(RAM_START_ADDRESS, RAM_START_ADDRESS + len(mcu.sram))
        self._rom_and_flash = range(FLASH_START_ADDRESS + len(mcu.flash))

    def __missing__(self, address: int) -> int:
        if address & 1:
            raise _fault(self._mcu, "16-bit load from", address)
        value = self._load(address)
        if address in self._ram or address in self._rom_and_flash:
            self[address] = value
        return value


def fault_on_unaligned_access(mcu: RP2040) -> None:
    """From now on, change memory only through the bus or the flash chip: a direct write may go unseen."""
    halfwords = _HalfwordCache(mcu)
    forget = halfwords.pop
    store32, store16, store8 = mcu.write_uint32, mcu.write_uint16, mcu.write_uint8

    def write_uint32(address: int, value: int) -> None:
        if address & 3:
            raise _fault(mcu, "32-bit store to", address)
        forget(address, None)
        forget(address + 2, None)
        store32(address, value)

    def write_uint16(address: int, value: int) -> None:
        if address & 1:
            raise _fault(mcu, "16-bit store to", address)
        forget(address, None)
        store16(address, value)

    def write_uint8(address: int, value: int) -> None:
        forget(address & ~1, None)
        store8(address, value)

    mcu.qspi[QSPI_CHIP_SELECT].add_listener(lambda *_: halfwords.clear())
    mcu.logger = _WordLoadCheck(mcu)
    # The compiled core looks these up on every access, which is quickest if the instance holds them.
    vars(mcu).update(
        read_uint32=mcu.read_uint32,
        read_uint16=halfwords.__getitem__,
        read_uint8=mcu.read_uint8,
        write_uint32=write_uint32,
        write_uint16=write_uint16,
        write_uint8=write_uint8,
    )
