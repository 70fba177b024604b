"""TFLite Micro's int8 LSTM of any size, to the bit. A time step is `project`, `recur` and `advance`.

Each reads the `LSTM_*` words from `params[at]` on. `hidden` is int8 less its zero point, and `cell` is int16.
"""

from pumpwatch.kernels.matrix import multiply_interleaved
from pumpwatch.kernels.quantized import (
    INT16_MAX,
    INT16_MIN,
    SCALE_WORDS,
    dense,
    rescale,
    sigmoid_q15,
    tanh_q15,
)
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

GATES = 4  # input, forget, output, candidate
GATE_FRACTION_BITS = 12

LSTM_UNITS = 0
LSTM_HIDDEN_ZERO = 1
LSTM_CELL_FRACTION_BITS = 2
LSTM_CELL_MIN = 3
LSTM_CELL_MAX = 4
LSTM_RECURRENT_MATRIX = 5
LSTM_RECURRENT_SCALES = 6
LSTM_HIDDEN_SCALE = LSTM_RECURRENT_SCALES + GATES * SCALE_WORDS
LSTM_INPUT_DENSE = LSTM_HIDDEN_SCALE + SCALE_WORDS


@micropython.viper
def project(
    projections: ptr16, start: int, gates: ptr32, vector: ptr32, weights: ptr8, params: ptr32, at: int
):
    """Keep an input's share of the gates, plus 32768, from `projections[start]` on."""
    dense(gates, vector, weights, params, at + LSTM_INPUT_DENSE)
    for row in range(GATES * params[at + LSTM_UNITS]):
        projections[start + row] = gates[row] - INT16_MIN


@micropython.viper
def recur(gates: ptr32, hidden: ptr32, cell: ptr32, weights: ptr8, params: ptr32, at: int, time: int):
    """gates = the hidden state's share of them. At `time` 0 that is none, and the cell is emptied."""
    units = params[at + LSTM_UNITS]
    if time:
        multiply_interleaved(gates, hidden, weights, params[at + LSTM_RECURRENT_MATRIX])
        rescale(gates, params, at + LSTM_RECURRENT_SCALES, GATES << 16 | units)
        return
    for row in range(GATES * units):
        gates[row] = 0
        cell[row >> 2] = 0


@micropython.viper
def add_projection(gates: ptr32, projections: ptr16, start: int, rows: int):
    """Add what `project` kept, and saturate. `start` and `rows` are multiples of 4."""
    for row in range(rows):
        total = gates[row] + projections[start + row] + INT16_MIN
        if total > INT16_MAX:
            total = INT16_MAX
        elif total < INT16_MIN:
            total = INT16_MIN
        gates[row] = total


@micropython.viper
def update_cell(gates: ptr32, cell: ptr32, hidden: ptr32, params: ptr32, at: int):
    """cell = forget * cell + input * candidate, also left in `hidden`. Each product is rounded twice."""
    units = params[at + LSTM_UNITS]
    shift = 29 - params[at + LSTM_CELL_FRACTION_BITS]
    half = 1 << (shift - 1)
    low = params[at + LSTM_CELL_MIN]
    high = params[at + LSTM_CELL_MAX]
    for unit in range(units):
        value = (gates[unit] * gates[3 * units + unit] + 1) >> 1
        value = (value + half + (value >> 31)) >> shift
        if value > INT16_MAX:
            value = INT16_MAX
        elif value < INT16_MIN:
            value = INT16_MIN
        kept = (gates[units + unit] * cell[unit] + 1) >> 1
        value += (kept + (1 << 13) + (kept >> 31)) >> 14
        if value > high:
            value = high
        elif value < low:
            value = low
        cell[unit] = value
        hidden[unit] = value


@micropython.viper
def advance(
    hidden: ptr32,
    cell: ptr32,
    gates: ptr32,
    projections: ptr16,
    start: int,
    curve: ptr16,
    params: ptr32,
    at: int,
):
    """Open the gates, and update the cell. Then hidden = output * tanh(cell)."""
    units = params[at + LSTM_UNITS]
    add_projection(gates, projections, start, GATES * units)
    sigmoid_q15(gates, curve, 3 * units)
    tanh_q15(gates, curve, 3 * units << 16 | GATES * units, GATE_FRACTION_BITS)
    update_cell(gates, cell, hidden, params, at)
    tanh_q15(hidden, curve, units, params[at + LSTM_CELL_FRACTION_BITS])
    for unit in range(units):
        hidden[unit] = hidden[unit] * gates[2 * units + unit]
    rescale(hidden, params, at + LSTM_HIDDEN_SCALE, 1 << 16 | units)
    most = 127 - params[at + LSTM_HIDDEN_ZERO]
    for unit in range(units):
        if hidden[unit] > most:
            hidden[unit] = most
        elif hidden[unit] < most - 255:
            hidden[unit] = most - 255
