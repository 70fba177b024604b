"""Reads the outline of an `.mpy` file of version 6: its names, constants and functions."""

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass

HEADER_BYTES = 4
BYTECODE, NATIVE, VIPER, ASSEMBLY = range(4)
NUMBERS_AFTER_CODE = {BYTECODE: 0, NATIVE: 1, VIPER: 1, ASSEMBLY: 3}
STR, BYTES, TUPLE = 5, 6, 10


@dataclass(frozen=True)
class Code:
    kind: int
    size_bytes: int
    children: tuple["Code", ...]
    """The functions and classes that it defines, in the order of the source."""
    span: slice
    """Where it lies in the file, from the number that gives its kind and size to the end of its code."""

    def with_descendants(self) -> Iterator["Code"]:
        yield self
        for child in self.children:
            yield from child.with_descendants()


Constant = bytes | tuple["Constant", ...] | None
"""The content of a string, a tuple, or None for anything else."""


@dataclass(frozen=True)
class Outline:
    names: tuple[bytes | None, ...]
    """None is a name that every firmware has built in."""
    constants: tuple[Constant, ...]
    body: Code


class _Reader(io.BytesIO):
    def number(self) -> int:
        value = 0
        while True:
            byte = self.read(1)[0]
            value = value << 7 | byte & 0x7F
            if byte < 0x80:
                return value

    def name(self) -> bytes | None:
        size, is_built_in = divmod(self.number(), 2)
        return None if is_built_in else self.read(size + 1)[:-1]

    def constant(self) -> Constant:
        kind = self.read(1)[0]
        if kind == TUPLE:
            return tuple(self.constant() for _ in range(self.number()))
        if kind in (STR, BYTES):
            return self.read(self.number() + 1)[:-1]
        if kind > BYTES:
            self.read(self.number())
        return None

    def code(self) -> Code:
        start, packed = self.tell(), self.number()
        kind, has_children, size_bytes = packed & 3, packed & 4, packed >> 3
        span = slice(start, self.seek(size_bytes, io.SEEK_CUR))
        for _ in range(NUMBERS_AFTER_CODE[kind]):
            self.number()
        children = tuple(self.code() for _ in range(self.number() if has_children else 0))
        return Code(kind, size_bytes, children, span)


def read_outline(mpy: bytes) -> Outline:
    reader = _Reader(mpy)
    reader.seek(HEADER_BYTES)
    names, constants = reader.number(), reader.number()
    return Outline(
        tuple(reader.name() for _ in range(names)),
        tuple(reader.constant() for _ in range(constants)),
        reader.code(),
    )


def with_viper_code(mpy: bytes, change: Callable[[bytes], bytes]) -> bytes:
    """The same file, with each viper function's machine code passed through `change`."""
    changed = bytearray(mpy)
    for each in reversed(list(read_outline(mpy).body.with_descendants())):
        if each.kind == VIPER and not each.children:
            code = change(mpy[each.span][-each.size_bytes :])
            changed[each.span] = _number(len(code) << 3 | VIPER) + code
    return bytes(changed)


def _number(value: int, continues: bool = False) -> bytes:
    head = _number(value >> 7, continues=True) if value >> 7 else b""
    return head + bytes([value & 0x7F | continues << 7])
