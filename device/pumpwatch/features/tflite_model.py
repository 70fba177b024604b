"""A full-int8 TFLite model over the last ticks of its columns. Its `out` is laid out as theirs is."""

from pumpwatch.codes import JUDGING, WARMING_UP
from pumpwatch.features import columns as layout
from pumpwatch.inputs.sample import OUT_RESTART
from pumpwatch.kernels.int8_layers import (
    LAYER_DETAILS,
    LAYER_KIND,
    LAYER_NEXT,
    LAYER_ROWS,
    LAYER_WIDTH,
    add,
    gather,
    look_up,
    multiply,
    pool,
    store,
)
from pumpwatch.kernels.lstm import advance, project, recur
from pumpwatch.kernels.quantized import dense
from pumpwatch.kernels.softmax import softmax
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

OUT_STATUS = layout.OUT_STATUS
OUT_READY = layout.OUT_READY
OUT_COLUMN = layout.OUT_COLUMN  # the model's int8 outputs
OUT_WORDS = OUT_COLUMN

PARAM_WINDOW = 0
PARAM_COLUMNS = 1
PARAM_CONSTANTS = 2  # how many of the first weights belong in memory, after the window
PARAM_OUTPUT_LAYER = 3  # the last, which only gathers
PARAM_STEPS = 4  # the least value that is quantized to -127, to -126, and so on
PARAM_WORDS = PARAM_STEPS + 255

WHOLE_TICKS = 0  # up to the window
STATE_WORDS = 1

DENSE = 0
LOOK_UP = 1
ADD = 2
MULTIPLY = 3
SOFTMAX = 4
LSTM = 5
SUM = 6
LARGEST = 7


@micropython.viper
def push_tick(memory: ptr8, columns: ptr32, params: ptr32):
    """Quantize by bisection, since no fixed-point product rounds as a float division does."""
    count = params[PARAM_COLUMNS]
    newest = (params[PARAM_WINDOW] - 1) * count
    for at in range(newest):
        memory[at] = memory[at + count]
    for column in range(count):
        level = 0
        bit = 128
        # At most 8 passes.
        while bit:
            if columns[OUT_COLUMN + column] >= params[PARAM_STEPS + level + bit - 1]:
                level += bit
            bit >>= 1
        memory[newest + column] = level


@micropython.viper
def run_layer(
    program: ptr32,
    layer: int,
    sources: ptr16,
    weights: ptr8,
    curve: ptr16,
    memory: ptr8,
    vector: ptr32,
    results: ptr32,
    hidden: ptr32,
    cell: ptr32,
    projection: ptr16,
):
    kind = program[layer + LAYER_KIND]
    width = program[layer + LAYER_WIDTH]
    details = layer + LAYER_DETAILS
    for row in range(program[layer + LAYER_ROWS]):
        gather(vector, memory, sources, program, layer, row)
        if kind == DENSE:
            dense(results, vector, weights, program, details)
        elif kind == LOOK_UP:
            look_up(results, vector, width, weights, program[details])
        elif kind == ADD:
            add(results, vector, width, program, details)
        elif kind == MULTIPLY:
            multiply(results, vector, width, program, details)
        elif kind == SOFTMAX:
            softmax(results, vector, width, program, details)
        elif kind == LSTM:
            project(projection, 0, results, vector, weights, program, details)
            recur(results, hidden, cell, weights, program, details, row)
            advance(hidden, cell, results, projection, 0, curve, program, details)
            for unit in range(width):
                results[unit] = hidden[unit]
        elif kind >= SUM:
            pool(results, vector, width, program, details, 1 if kind == SUM else 0)
        store(memory, results, program, layer, row)


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    columns: ptr32,
    params: ptr32,
    program: ptr32,
    sources: ptr16,
    weights: ptr8,
    curve: ptr16,
    state: ptr32,
    memory: ptr8,
    vector: ptr32,
    results: ptr32,
    hidden: ptr32,
    cell: ptr32,
    projection: ptr16,
):
    """A window is whole once the columns have been fit to judge on each of its ticks, with none lost."""
    push_tick(memory, columns, params)
    window = params[PARAM_WINDOW]
    status = columns[OUT_STATUS]
    if status != JUDGING or sample[OUT_RESTART]:
        state[WHOLE_TICKS] = 0
    if status == JUDGING and state[WHOLE_TICKS] < window:
        state[WHOLE_TICKS] += 1
        if state[WHOLE_TICKS] < window:
            status = WARMING_UP
    out[OUT_STATUS] = status
    out[OUT_READY] = columns[OUT_READY] if status == JUDGING else 0
    if out[OUT_READY] == 0:
        return

    for at in range(params[PARAM_CONSTANTS]):
        memory[window * params[PARAM_COLUMNS] + at] = weights[at]
    layer = 0
    # At most one pass a layer.
    while layer != params[PARAM_OUTPUT_LAYER]:
        run_layer(program, layer, sources, weights, curve, memory, vector, results, hidden, cell, projection)
        layer = program[layer + LAYER_NEXT]
    gather(vector, memory, sources, program, layer, 0)
    for index in range(program[layer + LAYER_WIDTH]):
        out[OUT_COLUMN + index] = vector[index]
