"""Gives each jump in viper's ARMv6-M code its shortest form, as a linker would.

mpy-cross pads every forward jump to the longest form, and makes 0 or 1 of a comparison only to test that
again. The two take a fifth of the code, which lives in RAM.
"""

import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

# Thumb's encodings, with their operands zero.
NOP = 0xBF00
MOVS, ADDS, LSLS, MVNS, CMP = 0x2000, 0x3000, 0x0000, 0x43C0, 0x2800
LOAD_LITERAL, ADDRESS_OF_LABEL, ADD_R1_TO_PC = 0x4800, 0xA000, 0x448F
BRANCH_IF, BRANCH, FIRST_WIDE, BRANCH_WITH_LINK = 0xD000, 0xE000, 0xE800, (0xF000, 0xF800)
RETURN = 0xBD00
# Conditions. The lowest bit inverts one.
EQUAL, NOT_EQUAL, ALWAYS = 0, 1, 14


@dataclass(frozen=True)
class Jump:
    condition: int
    target: int
    """The label of an instruction: its place, in halfwords, in the code as it came."""


Instruction = int | Jump
Listing = list[tuple[int, Instruction]]


class _Unknown(Exception):
    """The code depends on its own address in a way that is not known here."""


def shorten_jumps(code: bytes) -> bytes:
    """Return one viper function's code, shortened; or as it is, if any of it is not understood."""
    try:
        listing = list(_decode(struct.unpack(f"<{len(code) // 2}H", code)))
    except _Unknown:
        return code
    halfwords = _encode(_merged(_without_padding(listing)))
    return struct.pack(f"<{len(halfwords)}H", *halfwords)


def _signed(value: int, bits: int) -> int:
    return (value & (1 << bits) - 1) - (value & 1 << bits - 1) * 2


def _decode(code: Sequence[int]) -> Iterator[tuple[int, Instruction]]:
    if code[-1] & 0xFF00 != RETURN:
        raise _Unknown
    at = 0
    while at < len(code):
        word, size = code[at], 1
        if word & 0xF8FF == LOAD_LITERAL and at % 2 == 0 and at + 4 < len(code):
            literal, size = _signed(code[at + 2] | code[at + 3] << 16, 32), 4
            if (word, code[at + 1]) == (LOAD_LITERAL | 1 << 8, ADD_R1_TO_PC):
                yield at, Jump(ALWAYS, at + 3 + literal // 2)
            elif code[at + 1] == BRANCH | 1:
                # A literal must be aligned, and so cannot move freely.
                yield from ((at, each) for each in _constant(word >> 8 & 7, literal))
            else:
                raise _Unknown
        elif BRANCH_IF <= word < BRANCH_IF | ALWAYS << 8:
            yield at, Jump(word >> 8 & 15, at + 2 + _signed(word, 8))
        elif word & 0xF800 == BRANCH:
            yield at, Jump(ALWAYS, at + 2 + _signed(word, 11))
        elif word >= FIRST_WIDE or word & 0xF800 in (LOAD_LITERAL, ADDRESS_OF_LABEL) or _names_pc(word):
            raise _Unknown
        else:
            yield at, word
        at += size


def _names_pc(word: int) -> bool:
    return word & 0xFC00 == 0x4400 and (word & 0x78 == 0x78 or word & 0x87 == 0x87)


def _constant(register: int, value: int) -> Iterator[int]:
    size = ~value if value < 0 else value
    first, *rest = size.to_bytes(4, "big").lstrip(b"\0") or b"\0"
    yield MOVS | register << 8 | first
    for byte in rest:
        yield LSLS | 8 << 6 | register << 3 | register
        if byte:
            yield ADDS | register << 8 | byte
    if value < 0:
        yield MVNS | register << 3 | register


def _without_padding(listing: Listing) -> Listing:
    """A jump to padding goes to what follows it."""
    kept = [(label, each) for label, each in listing if each != NOP]
    follower, following = {}, 0
    for label, each in reversed(listing):
        follower[label] = following = following if each == NOP else label
    return [
        (label, Jump(each.condition, follower[each.target]) if isinstance(each, Jump) else each)
        for label, each in kept
    ]


def _merged(listing: Listing) -> Listing:
    """Makes one jump of a jump over a jump, and of a comparison whose 0 or 1 is only tested.

    Viper keeps nothing in r0 across a jump, so that 0 or 1 need not be made.
    """
    arrivals = Counter(each.target for _, each in listing if isinstance(each, Jump))
    merged: Listing = []
    for label, instruction in listing:
        match merged[-2:]:
            case [(first, Jump(condition, past)), (second, Jump(always, target))] if (
                always == ALWAYS != condition and past == label and not arrivals[second]
            ):
                merged[-2:] = [(first, Jump(condition ^ 1, target))]
                arrivals[past] -= 1
        match merged[-6:]:
            case [(first, Jump(condition, true)), *middle, (_, Jump(wanted, target))] if (
                condition != ALWAYS
                and wanted in (EQUAL, NOT_EQUAL)
                and [arrivals[at] for at, _ in merged[-5:]] == [0, 0, 1, 1, 0]
                and len(middle) == 4
                and [each for _, each in middle] == [MOVS, Jump(ALWAYS, middle[3][0]), MOVS | 1, CMP]
                and true == middle[2][0]
            ):
                merged[-6:] = [(first, Jump(condition ^ (wanted == EQUAL), target))]
        merged.append((label, instruction))
    return merged


def _encode(listing: Listing) -> list[int]:
    """Jumps begin short, and grow until each reaches its target."""
    sizes = [1] * len(listing)
    while True:
        places = list(accumulate(sizes, initial=0))
        place_of = {label: place for (label, _), place in reversed(list(zip(listing, places, strict=False)))}
        encoded = [
            _jump(each.condition, place_of[each.target] - place) if isinstance(each, Jump) else [each]
            for (_, each), place in zip(listing, places, strict=False)
        ]
        if sizes == (sizes := list(map(len, encoded))):
            return [word for words in encoded for word in words]


def _jump(condition: int, halfwords: int) -> list[int]:
    offset = halfwords - 2
    if condition != ALWAYS:
        if offset == _signed(offset, 8):
            return [BRANCH_IF | condition << 8 | offset & 0xFF]
        far = _jump(ALWAYS, halfwords - 1)
        return [BRANCH_IF | (condition ^ 1) << 8 | len(far) - 1, *far]
    if offset == _signed(offset, 11):
        return [BRANCH | offset & 0x7FF]
    # The function saved its own return address on entry.
    return [BRANCH_WITH_LINK[0] | offset >> 11 & 0x7FF, BRANCH_WITH_LINK[1] | offset & 0x7FF]
