"""The C library's step time and size on the emulated RP2040 at 125 MHz, and its forest beside emlearn's.

Exits with 1 if a limit is exceeded. Needs the `test` extra.
"""

import argparse
import sys
from dataclasses import replace

import emlearn
import numpy as np
from bare_timing import emlearn_source, time_answers
from workloads import grow_forest
from worst_step import Candidate, slow_steps, time_steps

from pumpwatch.detectors.lstm_forest import CERTAIN
from pumpwatch_codegen.c.compilers import ZIG, arm_compiler
from pumpwatch_codegen.c.footprint import measure
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import Rig
from pumpwatch_hil.targets.c import CEmulatedPico

KIB = 1024
MOST_US = {"fused": 2000, "lstm_forest": 1750, "all": 5000}
MOST_MEDIAN_US = {"lstm_forest": 1150}
FUSED_MOST_FLASH_BYTES = 56 * KIB
FUSED_MOST_STATE_BYTES = 8 * KIB
VARIANTS = {
    "ziglang": "compiled by ziglang's Clang",
    "software-division": "without the RP2040's divider",
    "portable": "without the assembly kernels",
}
REPEATS = 10

OURS = """
#include "pumpwatch_arithmetic.h"
#include "pumpwatch_internal.h"
static int32_t answer(const int32_t *row)
{
    const pumpwatch_table_set *all = &pumpwatch_tables;
    const int32_t trees = all->lstm_forest_params[0];
    const int32_t sum = pumpwatch_m0_sum_leaves(row, all->lstm_forest_nodes, all->lstm_forest_roots, trees);
    return floor_div(sum, trees);
}
"""
EMLEARN_CLASS = """
void *memset(void *to, int value, unsigned size)
{
    while (size > 0) ((volatile char *)to)[--size] = value;
    return to;
}
static int32_t answer(const int16_t *row) { return forest_predict(row, 16); }
"""
EMLEARN_SHARE = """
static float answer(const int16_t *row)
{
    float shares[2];
    forest_predict_proba(row, 16, shares, 2);
    return shares[1];
}
"""


def measure_build(detector: str, candidates: list[Candidate], variant: str | None) -> bool:
    """The limits hold for the plain build and for ziglang's. The other variants are for comparison."""
    model, compiler = assemble(detectors=detector), arm_compiler(ZIG if variant == "ziglang" else None)
    flags = {"software-division": ("-DBOARD_SOFTWARE_DIVISION",), "portable": ("-DPUMPWATCH_PORTABLE",)}
    compiler = replace(compiler, command=compiler.command + flags.get(variant or "", ()))
    with CEmulatedPico(compiler) as target:
        timing = time_steps(Rig(target, model), candidates)
    size = measure(library_sources(model), compiler)
    fits = timing.longest_us <= MOST_US[detector] and (
        detector != "fused"
        or (size.flash_bytes <= FUSED_MOST_FLASH_BYTES and timing.ram_bytes <= FUSED_MOST_STATE_BYTES)
    )
    fits &= variant is not None or timing.median_us <= MOST_MEDIAN_US.get(detector, MOST_US[detector])
    print(
        f"{detector}{f', {VARIANTS[variant]}' if variant else ''}: {timing}; "
        f"flash {size.flash_bytes / KIB:.1f} KiB, state {timing.ram_bytes / KIB:.1f} KiB, "
        f"stack {size.stack_bytes} bytes; the same as the host: {timing.passed}"
        + ("" if fits or variant in flags else "; OVER ITS LIMIT"),
        flush=True,
    )
    return timing.passed and (fits or variant in flags)


def race_forest() -> bool:
    forest, compiler = grow_forest(), arm_compiler()
    exact = forest.estimator.predict_proba(forest.rows)[:, 1]
    votes = np.mean([tree.predict(forest.rows) for tree in forest.estimator.estimators_], axis=0)
    files = {path: text for path, text in library_sources(forest.model).items() if "kernels" not in path}
    del files["pumpwatch.c"]
    ours_us, scores = time_answers(compiler, files, OURS, forest.rows, "int32_t", REPEATS)
    agrees = np.allclose(np.divide(scores, CERTAIN), exact, atol=2 / CERTAIN)
    print(f"forest of {len(forest.estimator)} trees, to a probability: {ours_us:.1f} us; correct: {agrees}")

    spent_us = {}
    for what, leaf_bits, definitions, expected in (
        ("probability", 8, EMLEARN_SHARE, exact),
        ("share of votes", 0, EMLEARN_SHARE, votes),
        ("class", 0, EMLEARN_CLASS, votes > 0.5),
    ):
        code = emlearn_source(forest.estimator, "forest", method="inline", leaf_bits=leaf_bits)
        spent_us[what], answers = time_answers(
            compiler, {}, code + definitions, forest.rows, "int16_t", REPEATS
        )
        is_right = np.allclose(answers, expected, atol=1 / 255)
        agrees &= is_right
        print(f"  emlearn {emlearn.__version__}, to a {what}: {spent_us[what]:.1f} us; correct: {is_right}")
    return agrees and ours_us < spent_us["share of votes"]


def main() -> int:
    parts = [*MOST_US, "forest"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    parser.add_argument("--variants", action="store_true", help=f"also: {'; '.join(VARIANTS.values())}")
    arguments = parser.parse_args()
    print(arm_compiler().version, "at -O2")
    results = []
    for part in arguments.only or parts:
        if part == "forest":
            results.append(race_forest())
        else:
            variants = [None, *VARIANTS] if arguments.variants else [None]
            candidates = slow_steps(assemble(detectors=part))
            results += [measure_build(part, candidates, variant) for variant in variants]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
