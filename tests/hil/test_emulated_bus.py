import struct

import pytest
from rp2040py.rp2040 import RP2040

from pumpwatch_hil import BoardError
from pumpwatch_hil.emulated_bus import fault_on_unaligned_access
from pumpwatch_hil.errors import LineLost, ProcessorFault

CODE, DATA, FLASH = 0x20000000, 0x20001000, 0x10001000
# Each moves r1 to or from the address in r0 (plus r2, which is zero), and needs this alignment.
INSTRUCTIONS = {
    "ldr": (0x6801, 4),
    "str": (0x6001, 4),
    "ldm": (0xC802, 4),
    "stm": (0xC002, 4),
    "ldrh": (0x8801, 2),
    "ldrsh": (0x5E81, 2),
    "strh": (0x8001, 2),
    "ldrb": (0x7801, 1),
    "strb": (0x7001, 1),
}


@pytest.fixture(scope="module")
def mcu():
    mcu = RP2040()
    fault_on_unaligned_access(mcu)
    return mcu


def execute(mcu, name, address, value=0):
    mcu.write_uint16(CODE, INSTRUCTIONS[name][0])
    mcu.core.pc = CODE
    mcu.core.registers[0], mcu.core.registers[1] = address, value
    mcu.core.execute_instruction()
    return mcu.core.registers[1]


@pytest.mark.parametrize("name", INSTRUCTIONS)
def test_an_access_faults_exactly_when_it_is_unaligned(mcu, name):
    for base in (DATA, FLASH) if name.startswith("ld") else (DATA,):
        for address in range(base, base + 4):
            if address % INSTRUCTIONS[name][1]:
                with pytest.raises(ProcessorFault, match=f"{address:#x} by the code at {CODE:#x}"):
                    execute(mcu, name, address)
            else:
                execute(mcu, name, address)


@pytest.mark.parametrize(("name", "offset"), [("str", 0), ("strh", 0), ("strh", 2), ("strb", 0), ("strb", 3)])
def test_a_halfword_load_sees_every_store(mcu, name, offset):
    def halfwords():
        return execute(mcu, "ldrh", DATA), execute(mcu, "ldrh", DATA + 2)

    execute(mcu, "str", DATA, 0)
    assert halfwords() == (0, 0)
    execute(mcu, name, DATA + offset, 0x11223344)
    assert halfwords() == struct.unpack_from("<HH", mcu.sram, DATA - CODE) != (0, 0)


@pytest.mark.emulator
def test_the_emulated_pico_sees_what_is_written_to_flash_and_stops_at_an_unaligned_load(pico):
    rewrite = """\
import machine, rp2
flash, last = rp2.Flash(), 351
address = 0x100A0000 + 4096 * last
before = machine.mem16[address]
flash.writeblocks(last, b'\\x34\\x12' * 128, 0)
print(hex(before), hex(machine.mem16[address]))
"""
    assert pico.execute(rewrite) == "0xffff 0x1234\n"
    load = "@micropython.viper\ndef load(at: int) -> int:\n    return ptr32(at)[0]\nload(0x20000002)"
    with pytest.raises(BoardError, match="HardFault: unaligned 32-bit load from 0x20000002") as fault:
        pico.execute(load)
    assert not isinstance(fault.value, LineLost), "the rig would try again"
