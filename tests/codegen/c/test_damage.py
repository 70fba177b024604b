"""Whatever changes in a C watch between two calls is noticed, and the guard carries on."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from pumpwatch.kernels.signature import sign_words
from pumpwatch_codegen.c.compilers import Compiler
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.linking.runtime import memory_words
from support.c_tools import SANITIZERS, model_of, need

PROGRAM = Path(__file__).with_name("flipped_bits.c").read_text()


def run(model, test, folder, *flags):
    sources = library_sources(model) | {"main.c": PROGRAM}
    (folder / "main").write_bytes(Compiler((need("gcc"),)).link(sources, *flags))
    (folder / "main").chmod(0o755)
    done = subprocess.run([folder / "main", test], capture_output=True, text=True, timeout=600)
    return done.stdout + done.stderr


def test_every_flipped_bit_is_put_right_and_reported_under_the_sanitizers(tmp_path):
    model = model_of("fused")
    assert run(model, "bits", tmp_path, "-O2", *SANITIZERS) == f"0 of {32 * memory_words(model)} bits wrong\n"


@pytest.mark.parametrize("flags", [("-O1", *SANITIZERS), ("-O3", "-flto")], ids=["sanitizers", "optimised"])
def test_after_wider_damage_the_guard_rings_on_time_and_no_detector_claims_to_judge(tmp_path, flags):
    model = model_of("all" if "-O1" in flags else "fused")
    assert run(model, "stretches", tmp_path, *flags) == "0 stretches wrong\n"


def test_no_two_bits_of_the_largest_state_look_alike_to_the_signature():
    """A bit's mark depends on how many words follow it, and must not come round again."""
    result, zeros = np.zeros(2, "i"), np.zeros(1, "i")
    sign_words(result, zeros, 0, 1)
    taps = int(result[1])  # the seed, shifted once
    marks = np.left_shift(1, np.arange(32)).astype("I").view("i")
    shifted = marks.copy()
    for _ in range(2**17):
        shifted = (shifted >> 1) ^ (taps * (shifted & 1))
        assert not (shifted == marks).any()
