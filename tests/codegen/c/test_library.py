"""The generated library as a compiler and a linker see it, and under the sanitizers."""

import io
import os
import struct
import subprocess
import sys

import numpy as np
import pytest
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from pumpwatch import frame
from pumpwatch.inputs import sample
from pumpwatch.inputs.clock import MINUTES_MASK
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.c.compilers import ARM_GCC, Compiler
from pumpwatch_codegen.c.library import agent_sources, library_sources
from pumpwatch_hil import Rig
from pumpwatch_hil.targets.c import CHost
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.traces import read_trace
from support.c_tools import FORMAT_1, SANITIZERS, STRICT, model_of, need, need_arm, write_files
from support.samples import extreme_samples

DIVISION = {"__aeabi_uidiv", "__aeabi_uidivmod", "__aeabi_idiv", "__aeabi_idivmod"}
CPP_PROGRAM = """
#include "pumpwatch.h"
#include "agent/pumpwatch_agent.h"
static_assert(sizeof(pumpwatch_watch) + 12 > PUMPWATCH_SNAPSHOT_BYTES, "the state has a fixed size");
int main() {
    pumpwatch_watch watch{};
    return pumpwatch_init(&watch) == PUMPWATCH_OK && pumpwatch_self_test(&watch) == PUMPWATCH_OK ? 42 : 1;
}
"""


@pytest.fixture(scope="module")
def sanitized():
    """Every detector, compiled by GCC with its warnings as errors. A sanitizer's finding ends the agent."""
    with CHost(Compiler((need("gcc"), *STRICT, *SANITIZERS), ("-O1",))) as target:
        yield Rig(target, model_of("all"))


def check(rig, samples):
    rig.begin()
    steps = rig.feed(samples)
    engine = Engine(rig.model)
    engine.feed(samples)
    assert steps.first_mismatch is None and rig.restarts == 0
    assert np.array_equal(rig.state(), engine.arena)
    return steps


def test_a_simulated_record_equals_the_host_under_the_sanitizers(sanitized):
    assert check(sanitized, to_samples(read_trace(FORMAT_1 / "trace.csv"))).alarm_bits.any()


def test_a_real_record_equals_the_host_under_the_sanitizers(sanitized, shared_data):
    assert check(sanitized, to_samples(read_trace(shared_data / "real/uom-2301.csv"))).alarm_bits.any()


def test_extreme_samples_equal_the_host_under_the_sanitizers(sanitized):
    check(sanitized, extreme_samples(6000))


def test_any_32_bit_argument_is_cleaned_as_watch_cleans_it(sanitized):
    ends = [-(2**31), -2, -1, 0, 120, sample.INPUT_MAX, sample.INPUT_MAX + 1, MINUTES_MASK + 1, 2**31 - 1]
    rng = np.random.default_rng(0)
    given = rng.choice(ends, (400, sample.IN_WORDS))
    given[:, sample.IN_MINUTES] = np.where(rng.random(400) < 0.8, 5 * np.arange(400), given[:, 0])
    most = [MINUTES_MASK] + [sample.INPUT_MAX] * 5
    beyond = [-1, -1, sample.INPUT_MAX, sample.INPUT_MAX, sample.INPUT_MAX, -1]
    engine = Engine(sanitized.model)
    engine.feed(np.where(given < 0, -1, np.where(given > most, beyond, given)))
    sanitized.begin()
    for row in given.tolist():
        sanitized._link.request(frame.STEP, struct.pack("<6i", *row))
    assert np.array_equal(sanitized.state(), engine.arena)


def test_a_format_1_bundle_runs_under_clang_without_a_warning():
    with CHost(Compiler((need("clang"), *STRICT), ("-O1",))) as target:
        rig = Rig(target, model_of("all", FORMAT_1 / "bundle.pwb"))
        assert check(rig, to_samples(read_trace(FORMAT_1 / "trace.csv"))).alarm_bits.any()
        check(rig, extreme_samples(1500))


@pytest.mark.parametrize("detector", list(load_bundle().sections))
def test_each_detector_alone_compiles_without_a_warning(detector, tmp_path):
    write_files(tmp_path, library_sources(model_of(detector)))
    units = [path.name for path in tmp_path.glob("*.c")]
    assert Compiler((need("clang"), "-std=c99", *STRICT)).run("-fsyntax-only", *units, folder=tmp_path) == ""


def test_the_library_needs_only_division_and_has_nothing_writable():
    """So it uses no heap, no floats and no C library. The translator refuses recursion."""
    compiler = Compiler((*need_arm(ARM_GCC).command, *STRICT), ("-nostdlib",))
    elf = ELFFile(io.BytesIO(compiler.link(library_sources(model_of("all")), "-r")))
    symbols = [each for each in elf.get_section_by_name(".symtab").iter_symbols() if each.name]
    assert {each.name for each in symbols if each["st_shndx"] == "SHN_UNDEF"} <= DIVISION
    exported = [each for each in symbols if each["st_info"]["bind"] == "STB_GLOBAL"]
    assert all(each.name.startswith(("pumpwatch_", "__aeabi")) for each in exported)
    assert sum(each["sh_size"] for each in elf.iter_sections() if each["sh_flags"] & SH_FLAGS.SHF_WRITE) == 0


def test_the_header_works_from_cpp(tmp_path):
    model = model_of("lisa")
    write_files(tmp_path, library_sources(model) | agent_sources(model) | {"main.cpp": CPP_PROGRAM})
    Compiler((need("gcc"),)).run("-c", *(path.name for path in tmp_path.glob("*.c")), folder=tmp_path)
    objects = [path.name for path in tmp_path.glob("*.o")]
    Compiler((need("g++"), "-std=c++11", *STRICT)).run(
        "-I.", "main.cpp", *objects, "-o", "main", folder=tmp_path
    )
    assert subprocess.run(tmp_path / "main").returncode == 42


def test_another_process_writes_the_same_bytes():
    script = (
        "from pumpwatch_codegen.c.library import *; from pumpwatch_codegen.model import assemble;"
        "print(end=''.join(library_sources(assemble(None, 'fused')).values()))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "123"}
    printed = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert printed.stdout == "".join(library_sources(model_of("fused")).values())
