"""Reads the outline of an `.mpy` file of version 6: its names, constants and functions."""

import io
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
        packed = self.number()
        kind, has_children, size_bytes = packed & 3, packed & 4, packed >> 3
        self.read(size_bytes)
        for _ in range(NUMBERS_AFTER_CODE[kind]):
            self.number()
        return Code(kind, size_bytes, tuple(self.code() for _ in range(self.number() if has_children else 0)))


def read_outline(mpy: bytes) -> Outline:
    reader = _Reader(mpy[HEADER_BYTES:])
    names, constants = reader.number(), reader.number()
    return Outline(
        tuple(reader.name() for _ in range(names)),
        tuple(reader.constant() for _ in range(constants)),
        reader.code(),
    )
