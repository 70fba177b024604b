"""Runs a TFLite model's stage on any rows, in place of named features."""

from functools import cache

import numpy as np

from pumpwatch.codes import JUDGING
from pumpwatch.features.columns import OUT_COLUMN
from pumpwatch.inputs import sample
from pumpwatch_codegen.features import columns_stage
from pumpwatch_codegen.model import Model
from pumpwatch_codegen.tables.tflite import network_stage
from pumpwatch_host.engine import Engine
from support.checked import checked_kernel

_checked = cache(checked_kernel)


def stage_of(network):
    return network_stage(network, columns_stage(["glucose_mgdl"] * network.columns))


def _inputs(rows, status=JUDGING, ready=1, restart=0):
    samples = np.zeros((len(rows), sample.OUT_WORDS), np.int32)
    samples[:, sample.OUT_ACCEPTED], samples[:, sample.OUT_RESTART] = 1, restart
    marks = [np.broadcast_to(mark, len(rows)) for mark in (status, ready)]
    return {"sample": samples, "columns": np.column_stack([*marks, rows]).astype(np.int32)}


def run_compiled(network, rows, **marks):
    """The stage's `out` after each row."""
    stage = stage_of(network)
    model = Model({}, [stage])
    unused = {name: None for name in model.stages if name != stage.name}
    return Engine(model).run_after(unused | _inputs(rows, **marks))[stage.name]


def run_guarded(network, rows):
    """The last row's outputs, failing wherever a 32-bit board would go wrong."""
    stage, inputs = stage_of(network), _inputs(rows)
    sizes = {"out": stage.out_words, **stage.state}
    buffers = stage.packed_tables | {
        name: np.zeros(size, stage.arguments[name]) for name, size in sizes.items()
    }
    step = _checked(stage.step)
    for row in range(len(rows)):
        step(*(inputs[name][row] if name in inputs else buffers[name] for name in stage.arguments))
    return buffers["out"][OUT_COLUMN:]


def varied_rows(network, count, seed=0):
    """Whole numbers over the input's range and a little past it, and then a window of its two ends."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 70, (count, network.columns))
    ends = rng.choice([-140, 140], (network.window + 1, network.columns))
    return np.rint((np.vstack([steps, ends]) - network.input.zero_point) * network.input.scale).astype(int)


def windows_of(network, rows):
    return np.lib.stride_tricks.sliding_window_view(rows, network.window, axis=0).swapaxes(1, 2)
