"""Calls single functions of a program on the emulated RP2040."""

import io
import struct
from typing import NamedTuple

import numpy as np
from elftools.elf.elffile import ELFFile

from pumpwatch_hil.bare_chip import BareChip
from pumpwatch_hil.targets.c import link_for_bare_pico

RAM = 0x20000000
BUFFERS = RAM + 0x10000
STACK_TOP = RAM + 0x40000
STACK_BYTES = 4096
PAINT = 0xA5
BREAKPOINT = b"\x00\xbe"
CALLEE_SAVED = range(4, 12)
NANOSECONDS_PER_CYCLE = 8


class Call(NamedTuple):
    result: int
    cycles: int
    stack_bytes: int


class BareProgram:
    def __init__(self, compiler, sources, functions, *flags):
        """Link `sources` so that each of `functions` can be called."""
        declared = "".join(f"void {name}(void);\n" for name in functions)
        kept = "".join(f'__asm__ volatile("" : : "r"({name}));\n' for name in functions)
        main = f'#include "board.h"\n{declared}void board_main(void) {{\n{kept}}}\n'
        self.program = link_for_bare_pico(compiler, sources | {"main.c": main}, *flags)
        self.chip = BareChip(self.program)
        symbols = ELFFile(io.BytesIO(self.program)).get_section_by_name(".symtab").iter_symbols()
        self.addresses = {symbol.name: symbol["st_value"] for symbol in symbols}

    def call(self, name, *arguments):
        """An array is passed by its address, and gets back whatever the function wrote to it."""
        mcu, core = self.chip.mcu, self.chip.mcu.core
        words, spans, at = [], [], BUFFERS - RAM
        mcu.sram[at : at + 2] = BREAKPOINT
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                at += 4 - at % 4
                mcu.sram[at : at + argument.nbytes] = argument.tobytes()
                spans.append((argument, slice(at, at + argument.nbytes)))
                words.append(RAM + at)
                at += argument.nbytes
            else:
                words.append(int(argument) % 2**32)
        top = STACK_TOP - RAM - 64
        mcu.sram[top - STACK_BYTES : top] = bytes([PAINT]) * STACK_BYTES
        struct.pack_into(f"<{len(words[4:])}I", mcu.sram, top, *words[4:])
        for register, word in [*enumerate(words[:4]), *((each, 1000 + each) for each in CALLEE_SAVED)]:
            core.registers[register] = word
        core.sp, core.lr, core.pc = RAM + top, BUFFERS | 1, self.addresses[name] & ~1

        clock = self.chip.simulator.clock
        began = clock.nanos
        for _ in range(100_000):
            self.chip.run_briefly()
            if self.chip.has_halted:
                break
        assert (core.pc, core.sp) == (BUFFERS + 2, RAM + top), f"{name} did not return"
        assert [core.registers[each] for each in CALLEE_SAVED] == [1000 + each for each in CALLEE_SAVED]
        for array, span in spans:
            array[...] = np.frombuffer(mcu.sram[span], array.dtype).reshape(array.shape)
        return Call(
            (core.registers[0] + 2**31) % 2**32 - 2**31,
            round((clock.nanos - began) / NANOSECONDS_PER_CYCLE),
            len(bytes(mcu.sram[top - STACK_BYTES : top]).lstrip(bytes([PAINT]))),
        )
