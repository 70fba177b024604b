"""The library on the emulated RP2040, and what `build` says of its size there."""

import numpy as np
import pytest

from pumpwatch import Watch
from pumpwatch_codegen.c.compilers import ARM_GCC, ZIG, Compiler
from pumpwatch_codegen.c.footprint import measure, stack_depths
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.linking.runtime import memory_words
from pumpwatch_hil import replay_samples
from pumpwatch_hil.self_test import known_samples
from pumpwatch_hil.targets.c import CEmulatedPico
from pumpwatch_host.engine import Engine
from support.bare_calls import BareProgram
from support.c_tools import STRICT, model_of, need_arm
from support.checked import checked_module

CALLS = """
#include <stdint.h>
#define APART __attribute__((noinline))
APART int large(int at) { volatile int words[300]; words[at] = at; return words[at]; }
APART int small(int at) { volatile int words[4]; words[at] = at; return words[at]; }
APART int both(int at) { return small(at) + large(at) + 1; }
APART int recurses(int n) { volatile int kept = n; return n > 0 ? recurses(n - 1) ^ kept : 0; }
APART int calls_recursion(int n) { return recurses(n) + 1; }
APART int calls_pointer(int (*function)(int)) { return function(1) + 1; }
"""


def test_every_detector_equals_the_host_when_ziglang_compiles_it():
    samples = known_samples()
    samples[-4:, 0] += 15
    zig = need_arm(ZIG)
    with CEmulatedPico(Compiler((*zig.command, *STRICT))) as target:
        replayed = replay_samples(model_of("all"), samples, target=target, start=len(samples) - 6)
    assert replayed.passed and replayed.samples == 6 and replayed.target == "c-pico-emulator"
    assert replayed.ram_bytes == 4 * memory_words(model_of("all"))
    assert replayed.step_us.min() > 100, "the emulated chip's clock times each step"


@pytest.mark.parametrize("flags", [(), ("-DPUMPWATCH_PORTABLE",)], ids=["assembly", "portable"])
def test_a_step_gives_the_hosts_state_within_the_stack_that_build_reports(flags):
    model, samples = model_of("lstm_forest"), known_samples()
    compiler = need_arm(ARM_GCC)
    compiler = Compiler((*compiler.command, *flags), compiler.last_flags)
    footprint = measure(library_sources(model), compiler)
    program = BareProgram(compiler, library_sources(model), ["pumpwatch_step"], "-DBOARD_SOFTWARE_DIVISION")
    assert ("pumpwatch_m0_rescale" in program.addresses) == (not flags)
    engine = Engine(model)
    engine.feed(samples[:-1])
    sealed = Watch(checked_module(model))
    sealed.resume(engine.snapshot())
    state = np.array(sealed._arena, np.int32)
    used_bytes = program.call("pumpwatch_step", state, *samples[-1]).stack_bytes
    engine.feed(samples[-1:])
    assert np.array_equal(state[: model.arena_words], engine.arena)
    assert used_bytes <= footprint.step_stack_bytes <= used_bytes + 32
    assert footprint.step_stack_bytes < footprint.stack_bytes
    code_bytes = footprint.flash_bytes - sum(table.nbytes for table in model.tables.values())
    assert 3000 < code_bytes < 12000


@pytest.mark.parametrize("choice", [ARM_GCC, ZIG])
def test_the_stack_bound_covers_large_frames_and_is_absent_where_there_is_none(choice):
    names = ["both", "calls_recursion", "calls_pointer"]
    program = BareProgram(need_arm(choice), {"calls.c": CALLS}, names)
    depths = stack_depths(program.program)
    used_bytes = program.call("both", 0).stack_bytes
    assert 1200 < used_bytes <= depths["both"] <= used_bytes + 16
    assert depths["small"] < 64 and {depths[name] for name in ("recurses", *names[1:])} == {None}
