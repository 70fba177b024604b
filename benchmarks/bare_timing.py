"""Times a C function `answer(row)` on the emulated RP2040, with no operating system or interpreter."""

import contextlib
import copy
import struct
import tempfile
from collections.abc import Mapping, Sequence
from typing import Any

import emlearn
import numpy as np

from pumpwatch_codegen.c.compilers import Compiler
from pumpwatch_hil.bare_chip import BareChip
from pumpwatch_hil.targets.c import link_for_bare_pico

# Sends the microseconds for all rows, and then each row's answer.
PROGRAM = """
#include "board.h"
#define ROWS {count}
static const {feature_type} rows[ROWS][{width}] = {{{rows}}};
{definitions}
static void send(const void *word)
{{
    for (int at = 0; at < 4; at++) board_put_byte(((const uint8_t *)word)[at]);
}}
void board_main(void)
{{
    static {answer_type} answers[ROWS];
    uint32_t spent_us = board_clock_us();
    for (int repeat = 0; repeat < {repeats}; repeat++) {{
        for (int row = 0; row < ROWS; row++) {{
            const {feature_type} *volatile features = rows[row];
            answers[row] = answer(features);
        }}
    }}
    spent_us = board_clock_us() - spent_us;
    send(&spent_us);
    for (int row = 0; row < ROWS; row++) send(&answers[row]);
}}
"""


def emlearn_source(model: Any, name: str, **options: Any) -> str:
    """emlearn's C for `model`, with a forest's thresholds set so that it takes scikit-learn's branches."""
    model = copy.deepcopy(model)
    # emlearn cuts a threshold to a whole number and tests with <, where scikit-learn tests with <=.
    for tree in getattr(model, "estimators_", ()):
        tree.tree_.threshold[:] = np.floor(tree.tree_.threshold) + 1
    # It leaves a folder `tmp` wherever it runs.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return str(emlearn.convert(model, **options).save(name=name))


def time_answers(
    compiler: Compiler,
    files: Mapping[str, str],
    definitions: str,
    rows: Sequence[Sequence[float]],
    feature_type: str,
    repeats: int,
) -> tuple[float, list[float]]:
    """Return the microseconds for one row, and the answers, which are `float` or `int32_t`."""
    is_float = "static float answer" in definitions
    main = PROGRAM.format(
        count=len(rows),
        width=len(rows[0]),
        rows=", ".join(f"{{{str(row)[1:-1]}}}" for row in rows),
        definitions=definitions,
        feature_type=feature_type,
        answer_type="float" if is_float else "int32_t",
        repeats=repeats,
    )
    chip = BareChip(link_for_bare_pico(compiler, {**files, "main.c": main}, "-ffunction-sections"))
    chip.run_briefly()
    while not chip.has_halted:
        chip.run_briefly()
    spent_us, *answers = struct.unpack(f"<I{len(rows)}{'f' if is_float else 'i'}", chip.from_board)
    return spent_us / (repeats * len(rows)), answers
