"""Measures the library on a Cortex-M0+: its flash, and the deepest that its stack can go."""

import io
import struct
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from pumpwatch_codegen.c.compilers import ANOTHER, Compiler
from pumpwatch_codegen.errors import PumpwatchError


@dataclass(frozen=True)
class Footprint:
    compiler: str
    flash_bytes: int
    """Code and tables, with the compiler's division routine."""
    stack_bytes: int
    """The most that any function of the library can use."""
    step_stack_bytes: int


def measure(library: Mapping[str, str], compiler: Compiler) -> Footprint:
    # A file's code stays in one section, so the linker keeps every function of the API.
    program = compiler.link(library, "-fno-function-sections", "-Wl,--gc-sections", "-Wl,-e,pumpwatch_step")
    sections = ELFFile(io.BytesIO(program)).iter_sections()
    flash_bytes = sum(section["sh_size"] for section in sections if section["sh_flags"] & SH_FLAGS.SHF_ALLOC)
    depths = {}
    for name, depth in stack_depths(program).items():
        if depth is None:
            raise PumpwatchError(f"the stack of {name} has no bound as it was compiled. {ANOTHER}")
        depths[name] = depth
    return Footprint(compiler.version, flash_bytes, max(depths.values()), depths["pumpwatch_step"])


@dataclass(eq=False)
class _Function:
    names: list[str]
    start: int
    code: bytes
    frame_bytes: int = 0
    """All that it pushes or reserves, on any path."""
    destinations: set[int] = field(default_factory=set)
    has_unknown_depth: bool = False


def stack_depths(program: bytes) -> dict[str, int | None]:
    """For each function of an ARMv6-M program: its frame, and those of its deepest chain of calls.

    This reads the machine code, so it covers the assembly kernels and the compiler's own routines. A function
    that can recurse or call through a pointer has no bound, and gets None.
    """
    functions, data_marks = _read_functions(ELFFile(io.BytesIO(program)))
    for function in functions:
        _scan(function, data_marks)
    starts = [function.start for function in functions]
    depths: dict[_Function, int | None] = {}

    def depth(function: _Function) -> int | None:
        if function not in depths:
            depths[function] = None
            below = [depth(functions[bisect_right(starts, address) - 1]) for address in function.destinations]
            if None not in below and not function.has_unknown_depth:
                depths[function] = function.frame_bytes + max(filter(None, below), default=0)
        return depths[function]

    return {name: depth(function) for function in functions for name in function.names}


def _read_functions(elf: ELFFile) -> tuple[list[_Function], list[tuple[int, bool]]]:
    """Return the functions by address, and the places where data begins or ends within the code."""
    table = elf.get_section_by_name(".symtab")
    if not isinstance(table, SymbolTableSection):
        raise PumpwatchError(
            "the compiler stripped the program, so it cannot be measured. Remove its flag -s."
        )
    functions: dict[int, _Function] = {}
    marks = []
    contents = {at: section.data() for at, section in enumerate(elf.iter_sections())}
    for symbol in table.iter_symbols():
        start = symbol["st_value"] & ~1
        if symbol.name[:2] in ("$d", "$t"):
            marks.append((start, symbol.name[1] == "d"))
        elif symbol["st_info"]["type"] == "STT_FUNC" and symbol["st_shndx"] in contents:
            offset = start - elf.get_section(symbol["st_shndx"])["sh_addr"]
            code = contents[symbol["st_shndx"]][offset : offset + symbol["st_size"]]
            function = functions.setdefault(start, _Function([], start, code))
            function.names.append(symbol.name)
            function.code = max(function.code, code, key=len)
    return [functions[start] for start in sorted(functions)], sorted(marks)


def _instructions(function: _Function, data_marks: list[tuple[int, bool]]) -> Iterator[tuple[int, int]]:
    """Yield each instruction's offset and its bits, of which a long one has 32."""
    offset = 0
    while offset + 2 <= len(function.code):
        _, is_data = data_marks[bisect_right(data_marks, (function.start + offset, True)) - 1]
        (bits,) = struct.unpack_from("<H", function.code, offset)
        is_long = bits >= 0xE800 and not is_data
        if is_long:
            bits = bits << 16 | struct.unpack_from("<H", function.code, offset + 2)[0]
        if not is_data:
            yield offset, bits
        offset += 4 if is_long else 2


def _scan(function: _Function, data_marks: list[tuple[int, bool]]) -> None:
    literals: dict[int, int] = {}
    for offset, bits in _instructions(function, data_marks):
        jump = None
        register = bits >> 3 & 15
        if bits >> 9 == 0b1011010:  # push
            function.frame_bytes += 4 * (bits & 0x1FF).bit_count()
        elif bits >> 7 == 0b101100001:  # sub sp, #n
            function.frame_bytes += 4 * (bits & 0x7F)
        elif bits >> 11 == 0b01001:  # ldr r, =literal
            at = ((function.start + offset + 4) & ~3) - function.start + 4 * (bits & 0xFF)
            literals[bits >> 8 & 7] = int.from_bytes(function.code[at : at + 4], "little", signed=True)
        elif bits & ~0x78 == 0x4485:  # add sp, r: how a large frame is made and released
            function.frame_bytes += max(-literals.get(register, 0), 0)
        elif bits & ~0x78 == 0x4780:  # blx r
            function.has_unknown_depth = True
        elif bits >> 11 == 0b11100:  # b
            jump = _signed(bits, 11)
        elif bits >> 12 == 0b1101 and bits >> 9 & 7 != 7:  # b with a condition
            jump = _signed(bits, 8)
        elif bits & 0xF800D000 == 0xF000D000:  # bl, within 4 MiB
            jump = _signed(bits >> 16, 11) << 11 | bits & 0x7FF
        if jump is not None:
            destination = offset + 4 + 2 * jump
            is_recursion = destination == 0 and bits > 0xFFFF
            if is_recursion or not 0 <= destination < len(function.code):
                function.destinations.add(function.start + destination)


def _signed(bits: int, count: int) -> int:
    value = bits % 2**count
    return value - 2**count if value >= 2 ** (count - 1) else value
