"""The autoencoder's int8 LSTM, run from a zero state over the last hour of the three signals."""

from pumpwatch.features.on_board import OUT_TICKS_SEEN, TAPS
from pumpwatch.inputs.sample import OUT_FRESH, OUT_STEADY_TICKS
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.lstm import GATES, LSTM_HIDDEN_ZERO, advance, project, recur
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

WINDOW = 12
SIGNALS = 3
UNITS = 16
ROWS = GATES * UNITS
GAIN_BITS = 22

OUT_LATENT = 0
OUT_INPUT = UNITS  # this tick's signals, as int8
OUT_READY = UNITS + SIGNALS
OUT_WORDS = OUT_READY + 1

PARAM_SIGNAL_MIN = 0
PARAM_SIGNAL_MAX = 3
PARAM_SIGNAL_GAIN = 6
PARAM_INPUT_ZERO = 9
PARAM_WORDS = 10

# The state begins with the cell.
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
def step(
    out: ptr32,
    sample: ptr32,
    on_board: ptr32,
    params: ptr32,
    lstm: ptr32,
    weights: ptr8,
    curve: ptr16,
    state: ptr32,
    gates: ptr32,
    hidden: ptr32,
    projections: ptr16,
):
    # A sample's share of the gates is the same in all twelve windows that hold it, so it is kept.
    quantize(out, hidden, on_board, params)
    oldest = state[OLDEST]
    project(projections, oldest * ROWS, gates, hidden, weights, lstm, 0)
    oldest = (oldest + 1) % WINDOW
    state[OLDEST] = oldest

    out[OUT_READY] = 0
    if sample[OUT_FRESH] == 0 or sample[OUT_STEADY_TICKS] < WINDOW or on_board[OUT_TICKS_SEEN] < TAPS:
        return
    for tick in range(WINDOW):
        recur(gates, hidden, state, weights, lstm, 0, tick)
        advance(hidden, state, gates, projections, (oldest + tick) % WINDOW * ROWS, curve, lstm, 0)
    for unit in range(UNITS):
        out[OUT_LATENT + unit] = hidden[unit] + lstm[LSTM_HIDDEN_ZERO]
    out[OUT_READY] = 1
