"""The autoencoder's int8 LSTM, run from a zero state over the last hour of the three signals."""

from pumpwatch.features.on_board import OUT_TICKS_SEEN, TAPS
from pumpwatch.inputs.sample import OUT_FRESH, OUT_STEADY_TICKS
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.matrix import multiply_int8
from pumpwatch.kernels.quantized import INT16_MAX, INT16_MIN, SCALE_WORDS, rescale, sigmoid_q15, tanh_q15
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

WINDOW = 12
SIGNALS = 3
INPUT_COLUMNS = 4
UNITS = 16
GATES = 4  # input, forget, output, candidate
ROWS = GATES * UNITS
CANDIDATE = 3 * UNITS
GATE_FRACTION_BITS = 12
GAIN_BITS = 22

OUT_LATENT = 0
OUT_INPUT = UNITS  # this tick's signals, as int8
OUT_READY = UNITS + SIGNALS
OUT_WORDS = OUT_READY + 1

PARAM_SIGNAL_MIN = 0
PARAM_SIGNAL_MAX = 3
PARAM_SIGNAL_GAIN = 6
PARAM_INPUT_ZERO = 9
PARAM_HIDDEN_ZERO = 10
PARAM_CELL_FRACTION_BITS = 11
PARAM_CELL_MIN = 12
PARAM_CELL_MAX = 13
PARAM_INPUT_SCALES = 14
PARAM_RECURRENT_SCALES = PARAM_INPUT_SCALES + GATES * SCALE_WORDS
PARAM_HIDDEN_SCALE = PARAM_RECURRENT_SCALES + GATES * SCALE_WORDS
PARAM_WORDS = PARAM_HIDDEN_SCALE + SCALE_WORDS

CELL = 0
OLDEST = UNITS
STATE_WORDS = UNITS + 1


@micropython.viper
def quantize(out: ptr32, vector: ptr32, on_board: ptr32, params: ptr32):
    """Min-max scale each signal to int8. `vector` gets them less their zero point."""
    zero = params[PARAM_INPUT_ZERO]
    for signal in range(SIGNALS):
        low = params[PARAM_SIGNAL_MIN + signal]
        above = int(clamp(on_board[signal], low, params[PARAM_SIGNAL_MAX + signal])) - low
        steps = (above * params[PARAM_SIGNAL_GAIN + signal] + (1 << (GAIN_BITS - 1))) >> GAIN_BITS
        out[OUT_INPUT + signal] = int(clamp(steps + zero, -128, 127))
        vector[signal] = out[OUT_INPUT + signal] - zero
    vector[SIGNALS] = 0


@micropython.viper
def add_projection(gates: ptr32, projections: ptr16, start: int):
    for row in range(ROWS):
        total = gates[row] + projections[start + row] + INT16_MIN
        if total > INT16_MAX:
            total = INT16_MAX
        elif total < INT16_MIN:
            total = INT16_MIN
        gates[row] = total


@micropython.viper
def update_cell(gates: ptr32, state: ptr32, hidden: ptr32, params: ptr32):
    """cell = forget * cell + input * candidate, also left in `hidden`. Each product is rounded twice."""
    shift = 29 - params[PARAM_CELL_FRACTION_BITS]
    for unit in range(UNITS):
        kept = (gates[UNITS + unit] * state[CELL + unit] + 1) >> 1
        added = (gates[unit] * gates[CANDIDATE + unit] + 1) >> 1
        cell = (kept + (1 << 13) + (kept >> 31)) >> 14
        cell += (added + (1 << (shift - 1)) + (added >> 31)) >> shift
        if cell > params[PARAM_CELL_MAX]:
            cell = params[PARAM_CELL_MAX]
        elif cell < params[PARAM_CELL_MIN]:
            cell = params[PARAM_CELL_MIN]
        state[CELL + unit] = cell
        hidden[unit] = cell


@micropython.viper
def update_hidden(hidden: ptr32, gates: ptr32, params: ptr32, curve: ptr16):
    """hidden = output * tanh(cell), as int8 less its zero point."""
    tanh_q15(hidden, curve, 0, UNITS, params[PARAM_CELL_FRACTION_BITS])
    for unit in range(UNITS):
        hidden[unit] = hidden[unit] * gates[2 * UNITS + unit]
    rescale(hidden, params, PARAM_HIDDEN_SCALE, 1 << 16 | UNITS)
    most = 127 - params[PARAM_HIDDEN_ZERO]
    for unit in range(UNITS):
        if hidden[unit] > most:
            hidden[unit] = most
        elif hidden[unit] < most - 255:
            hidden[unit] = most - 255


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    on_board: ptr32,
    params: ptr32,
    input_weights: ptr8,
    recurrent_weights: ptr8,
    biases: ptr32,
    curve: ptr16,
    state: ptr32,
    gates: ptr32,
    hidden: ptr32,
    projections: ptr16,
):
    # A sample's share of the gates is the same in all twelve windows that hold it, so it is kept.
    quantize(out, hidden, on_board, params)
    multiply_int8(gates, hidden, input_weights, ROWS << 16 | INPUT_COLUMNS)
    for row in range(ROWS):
        gates[row] += biases[row]
    rescale(gates, params, PARAM_INPUT_SCALES, GATES << 16 | UNITS)
    oldest = state[OLDEST]
    for row in range(ROWS):
        projections[oldest * ROWS + row] = gates[row] - INT16_MIN
    oldest = (oldest + 1) % WINDOW
    state[OLDEST] = oldest

    out[OUT_READY] = 0
    if sample[OUT_FRESH] == 0 or sample[OUT_STEADY_TICKS] < WINDOW or on_board[OUT_TICKS_SEEN] < TAPS:
        return
    for unit in range(UNITS):
        state[CELL + unit] = 0
    for row in range(ROWS):
        gates[row] = 0
    for tick in range(WINDOW):
        if tick > 0:
            multiply_int8(gates, hidden, recurrent_weights, ROWS << 16 | UNITS)
            rescale(gates, params, PARAM_RECURRENT_SCALES, GATES << 16 | UNITS)
        add_projection(gates, projections, (oldest + tick) % WINDOW * ROWS)
        sigmoid_q15(gates, curve, CANDIDATE)
        tanh_q15(gates, curve, CANDIDATE, ROWS, GATE_FRACTION_BITS)
        update_cell(gates, state, hidden, params)
        update_hidden(hidden, gates, params, curve)
    for unit in range(UNITS):
        out[OUT_LATENT + unit] = hidden[unit] + params[PARAM_HIDDEN_ZERO]
    out[OUT_READY] = 1
