"""Compares each assembly kernel, of the C library and of MicroPython, with the portable kernel.

They run on the emulated RP2040 without firmware, so a machine with only PyPI's packages runs them.
"""

import io

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile

from pumpwatch.kernels import lstm, matrix, quantized, signature, trees
from pumpwatch_codegen.c.compilers import ARM_GCC, ZIG
from pumpwatch_codegen.c.kernels_source import ASSEMBLY_FOLDER
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.linking.link import Dialect, kernels_source, linked_name
from pumpwatch_codegen.micropython.build import compile_mpy
from pumpwatch_codegen.micropython.mpy import read_outline
from pumpwatch_codegen.tables.quantized import interleave, scale_words, sigmoid_table
from support.bare_calls import RAM, BareProgram
from support.c_tools import STRICT, model_of, need_arm, write_files

CODE_AT = RAM + 0x8000
MPY_TRAILER_BYTES = 3  # an assembly function's flags, number of arguments and result type
GUARD = 12345  # follows each output, and must be left alone


def words(*parts):
    return np.r_[parts].astype("i")


def int16_points(rng):
    return words(-32768, 32767, -1, 0, 1, rng.integers(-32768, 32768, 600) >> rng.integers(0, 9, 600), GUARD)


def multiply_int8_cases(rng):
    shapes = [(1, 4), (2, 48), (3, 8), (4, 4), (5, 128), (7, 12), (8, 260), (64, 16), (261, 4)]
    for rows, columns in shapes:
        most = (2**31 - 1) // (255 * columns)
        weights = rng.choice([0, 255, *rng.integers(256, size=6)], rows * columns).astype("B")
        for vector in (
            rng.integers(-127, 128, columns),
            rng.choice([-most, most], columns),
            [-most] * columns,
        ):
            yield words([GUARD] * (rows + 1)), words(vector), weights, rows << 16 | columns


def multiply_interleaved_cases(rng):
    for products, vector, weights, shape in multiply_int8_cases(rng):
        rows = shape >> 16
        matrix = interleave(weights.reshape(rows, -1).astype(int) - 128)
        yield words(products, [GUARD] * 3), vector, np.r_[[7] * 8, matrix].astype("B"), 8


def rescale_cases(rng):
    factors = (1e-12, 2e-9, 3e-7, 1.5e-5, 1.6e-5, 0.001, 0.125, 0.3, 0.5, 0.999999, 1.0, 2.5, 300.0)
    scales = np.array([scale_words(factor) for factor in factors])
    most = quantized.RESCALE_MAX >> scales[:, [quantized.SCALE_LEFT]]
    spread = rng.integers(-most, most + 1, (len(factors), 120)) >> rng.integers(0, 30, 120)
    # Small values are often exactly half way, and those of 16 bits take a shorter way.
    small = np.r_[-20:21, -32769, -32768, 32767, 32768]
    values = np.hstack([spread, most, -most, np.tile(small, (len(factors), 1))])
    yield words(values.ravel(), GUARD), words(0, scales.ravel()), 1, len(factors) << 16 | values.shape[1]
    yield words(-77777, GUARD), words(scales[5]), 0, 1 << 16 | 1


def sigmoid_q15_cases(rng):
    for values in (int16_points(rng), words(-5, GUARD), words(5, GUARD)):
        yield values, sigmoid_table().astype("H"), len(values) - 1


def tanh_q15_cases(rng):
    table = sigmoid_table().astype("H")
    for fraction_bits in range(quantized.TANH_FEWEST_BITS, quantized.TANH_MOST_BITS + 1):
        values = int16_points(rng)
        yield values, table, len(values) - 1, fraction_bits
    around_the_end = np.arange(21750, 21770)
    yield words(GUARD, around_the_end, -around_the_end, GUARD), table, 1 << 16 | 41, 12


def add_projection_cases(rng):
    for rows in (4, 600):
        kept = np.r_[[7] * 4, rng.permutation(int16_points(rng)[:rows]) + 32768].astype("H")
        yield words(int16_points(rng)[:rows], GUARD), kept, 4, rows
    yield words(32767, 32767, -32768, -32768, GUARD), np.array([32768, 32769, 32768, 32767], "H"), 0, 4


def update_cell_cases(rng):
    for bits in range(quantized.TANH_FEWEST_BITS, quantized.TANH_MOST_BITS + 1):
        for units, low, high in ((1, -32768, 32767), (60, -32768, 32767), (21, -9000, 9000)):
            # Powers of two put products exactly half way.
            sizes = rng.choice([32767, *2 ** np.arange(15), *rng.integers(32768, size=16)], (5, units))
            *gates, cell = sizes * np.r_[np.ones((3, units), int), rng.choice([-1, 1], (2, units))]
            params = words(0, 0, units, 0, bits, low, high)
            yield words(*gates), words(cell, GUARD), words([GUARD] * (units + 1)), params, 2


def sum_leaves_cases(rng):
    nodes, roots = (model_of("lstm_forest").tables["lstm_forest", name].copy() for name in ("nodes", "roots"))
    for span in (len(roots), 2 << 16 | 5, 3 << 16 | 3):
        for _ in range(12):
            yield words(rng.integers(-128, 128, 16)), nodes, roots, span
    # The last feature, the longest jump, and the ends of a value's range.
    far = words(-32768 << 16 | 127 << 9 | 511, 32767 << 16, [0] * 509, -32768 << 16)
    for feature in (-32769, -32768, -32767):
        yield words([0] * 127, feature), far, np.zeros(2, "H"), 2


def sign_words_cases(rng):
    for start in (0, 3):
        for count in (*range(1, 10), 101):
            yield words([GUARD] * 3), words(rng.integers(-(2**31), 2**31, 110)), start, start + count


CASES = {
    matrix.multiply_int8: multiply_int8_cases,
    matrix.multiply_interleaved: multiply_interleaved_cases,
    quantized.rescale: rescale_cases,
    quantized.sigmoid_q15: sigmoid_q15_cases,
    quantized.tanh_q15: tanh_q15_cases,
    lstm.add_projection: add_projection_cases,
    lstm.update_cell: update_cell_cases,
    signature.sign_words: sign_words_cases,
    trees.sum_leaves: sum_leaves_cases,
}


def link(choice):
    sources = library_sources(model_of("all"))
    assembly = {path: text for path, text in sources.items() if path.endswith((".h", "armv6m.c"))}
    names = [f"pumpwatch_m0_{kernel.__name__}" for kernel in CASES]
    return BareProgram(need_arm(choice), assembly, names, *STRICT)


def check(program, name, kernel):
    for arguments in CASES[kernel](np.random.default_rng(0)):
        copies = [np.copy(each) if isinstance(each, np.ndarray) else each for each in arguments]
        expected, result = kernel(*copies), program.call(name, *arguments).result
        assert expected in (None, result)
        assert all(map(np.array_equal, arguments, copies))


@pytest.mark.parametrize("choice", [ARM_GCC, ZIG])
def test_the_c_librarys_assembly_equals_the_portable_kernels(choice):
    assert {path.stem for path in ASSEMBLY_FOLDER.glob("*.s")} == set(map(linked_name, CASES))
    program = link(choice)
    for kernel in CASES:
        check(program, f"pumpwatch_m0_{kernel.__name__}", kernel)


def test_a_compilers_instrumentation_stays_out_of_the_assembly(tmp_path):
    write_files(tmp_path, library_sources(model_of("lstm_forest")))

    def code(*flags):
        need_arm(ARM_GCC).run("-c", "pumpwatch_armv6m.c", "-o", "kernels.o", *flags, folder=tmp_path)
        sections = ELFFile(io.BytesIO((tmp_path / "kernels.o").read_bytes())).iter_sections()
        return b"".join(section.data() for section in sections if section.name.startswith(".text"))

    assert code("-O0", "-fstack-protector-all", "-finstrument-functions") == code("-O2") != b""


def test_micropythons_assembly_equals_the_portable_kernels():
    program = link(ZIG)
    program.addresses["loaded"] = CODE_AT
    sources = {kernel: kernels_source([kernel], Dialect(thumb=True)) for kernel in CASES}
    tuned = {kernel: source for kernel, source in sources.items() if "viper" not in source}
    assert len(tuned) == 8
    for kernel, source in tuned.items():
        mpy = compile_mpy(source, "kernel.py", "armv6m")
        (function,) = read_outline(mpy).body.children
        code = mpy[:-MPY_TRAILER_BYTES][-function.size_bytes :]
        program.chip.mcu.sram[CODE_AT - RAM : CODE_AT - RAM + len(code)] = code
        check(program, "loaded", kernel)
