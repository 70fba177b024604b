import ast
import struct
from itertools import product

import pytest

from pumpwatch import viper
from pumpwatch_codegen.micropython import build
from pumpwatch_codegen.micropython.build import compile_mpy
from pumpwatch_codegen.micropython.short_jumps import shorten_jumps

COMPARISONS = [f"a {operator} b" for operator in ("<", "<=", "==", "!=", ">", ">=")]
TESTS = [*COMPARISONS, "not a < b", "a", "not b", "a < b and b", "a == 1 or b > 0 and not a"]
CONSTANTS = [257, 65535, 65537, 0x10000FF, 0x3FFFFFFF, -257, -65536, -70001, -0x3FFFFFFF]
# Blocks of about these many halfwords lie on both sides of the reach of each form of jump.
BLOCKS = [*range(120, 134, 2), *range(1012, 1030, 2)]
PAIRS = list(product((-70001, 0, 1), repeat=2))


def functions():
    yield [f"if {test}:\n  words[0] += {1 << bit}" for bit, test in enumerate(TESTS)]
    yield [f"words[0] = 3 * words[0] + (1 if {test} else 2)" for test in TESTS]
    yield [f"words[0] = 2 * words[0] + int({test})" for test in [*COMPARISONS, "a < b or a > 0", "a and b"]]
    yield ["while a < b:\n  a += 9000\n  if a & 8:\n   continue\n  words[0] += 1\n  if a > -9000:\n   break"]
    yield from ([f"words[0] = {constant}"] for constant in CONSTANTS)
    for halfwords in BLOCKS:
        block = "".join(f"\n   words[1] = {store % 200}" for store in range(halfwords // 2))
        yield [f"for at in range(3):\n  if a < b + at:{block}\n  words[0] += words[1]\n  words[1] = 1"]


SOURCE = "".join(
    f"@micropython.viper\ndef f{number}(words: ptr32, a: int, b: int):\n " + "\n ".join(lines) + "\n"
    for number, lines in enumerate(functions())
)
RUN = f"""
from array import array
def answer(number, a, b):
    words = array("i", [0, 0])
    globals()["f%d" % number](words, a, b)
    return words[0]
def answers():
    return [[answer(number, *pair) for pair in {PAIRS}] for number in range({len(list(functions()))})]
"""


@pytest.mark.emulator
def test_each_form_of_jump_and_constant_means_what_it_does_in_python(pico):
    exec(SOURCE + RUN, plain := dict(vars(viper)))
    pico.put_files({"jumps.mpy": compile_mpy(SOURCE + RUN, "jumps.py", "armv6m")})
    assert ast.literal_eval(pico.execute("import jumps; print(jumps.answers())")) == plain["answers"]()


def test_a_branch_on_a_comparison_loses_20_bytes(monkeypatch):
    def bytes_a_branch():
        head = "@micropython.viper\ndef f(words: ptr32, a: int):\n"
        sources = (head + " if a < 5:\n  words[0] = 1\n" * count for count in (10, 20))
        fewer, more = (len(compile_mpy.__wrapped__(source, "f.py", "armv6m")) for source in sources)
        return (more - fewer) / 10

    shortened = bytes_a_branch()
    monkeypatch.setattr(build, "shorten_jumps", bytes)
    assert (bytes_a_branch(), shortened) == (32, 12)


@pytest.mark.parametrize(
    "instructions",
    [[0xA001], [0x4678], [0x4687], [0x4801], [0xF000, 0xF800]],
    ids=["adr", "mov r0, pc", "mov pc, r0", "a distant literal", "bl"],
)
def test_code_that_depends_on_its_address_in_another_way_is_left_alone(instructions):
    def code(*halfwords):
        return struct.pack(f"<{len(halfwords)}H", *halfwords)

    push, nop, pop = 0xB5FE, 0xBF00, 0xBDFE
    assert shorten_jumps(code(push, nop, pop)) == code(push, pop)
    assert shorten_jumps(unknown := code(push, nop, *instructions, pop)) == unknown
