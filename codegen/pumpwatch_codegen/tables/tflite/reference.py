"""Runs a network by TFLite's 64-bit formulas in NumPy, to check the device's kernels and tables against."""

import numpy as np
from numpy.typing import ArrayLike

from pumpwatch.kernels.int8_layers import ADD_HEADROOM_BITS
from pumpwatch.kernels.lstm import GATE_FRACTION_BITS, GATES
from pumpwatch.kernels.quantized import INT16_MAX, INT16_MIN, TABLE_LAST
from pumpwatch_codegen.section import Ints
from pumpwatch_codegen.tables.quantized import scale_words, sigmoid_table
from pumpwatch_codegen.tables.tflite.fixed_point import multiply_q31, one_over_one_plus, rescale, shift_right
from pumpwatch_codegen.tables.tflite.layers import (
    INT8_MAX,
    INT8_MIN,
    Dense,
    LookUp,
    Lstm,
    Network,
    Pair,
    Pool,
    Softmax,
    Work,
)

VALUES_AT_ONCE = 2**21


def run_network(network: Network, windows: ArrayLike) -> Ints:
    """The int8 outputs for each of `windows`, which hold the columns' values by tick, oldest first."""
    inputs = network.input.quantize(windows).reshape(-1, network.window * network.columns)
    size = max([network.addresses, *(layer.sources.size for layer in network.layers)])
    batches = np.array_split(inputs, len(inputs) * size // VALUES_AT_ONCE + 1)
    return np.concatenate([_run(network, batch) for batch in batches])


def _run(network: Network, inputs: Ints) -> Ints:
    memory = np.pad(inputs, [(0, 0), (0, network.addresses - inputs.shape[1])])
    memory[:, list(network.constants)] = list(network.constants.values())
    for layer in network.layers:
        results = _results(layer.work, memory[:, layer.sources] - layer.input_zero, layer.targets.shape[1])
        memory[:, layer.targets] = np.clip(results + layer.output_zero, *layer.limits)
    return memory[:, network.output_sources]


def _results(work: Work, rows: Ints, width: int) -> Ints:
    match work:
        case Dense():
            return _dense(work, rows)
        case LookUp():
            return work.table[rows - INT8_MIN]
        case Pair():
            first, second = rows[..., :width] - work.zero_points[0], rows[..., width:] - work.zero_points[1]
            if not work.terms:
                return rescale(first * second, work.scale)
            terms = zip((first, second), work.terms, strict=True)
            first, second = (
                sign * rescale(half << ADD_HEADROOM_BITS, scale) for half, (sign, scale) in terms
            )
            return rescale(first + second, work.scale)
        case Pool():
            taps = rows.reshape(*rows.shape[:2], rows.shape[2] // width, width)
            return rescale(taps.sum(axis=2) if work.is_sum else taps.max(axis=2), work.scale)
        case Softmax():
            exponentials = work.exponentials[rows.max(axis=-1, keepdims=True) - rows]
            total = shift_right(exponentials, 12).sum(axis=-1, keepdims=True)
            bits = np.frexp(total)[1]
            inverse = one_over_one_plus((total << (32 - bits)) - 2**31)
            return shift_right(multiply_q31(exponentials, inverse), bits + 3)
        case Lstm():
            return _lstm(work, rows)


def _dense(work: Dense, rows: Ints) -> Ints:
    return rescale(rows @ work.weights.T + work.biases, work.scales)


def _int16(values: Ints) -> Ints:
    return np.clip(values, INT16_MIN, INT16_MAX)


def _curve(steps: Ints, bits: int) -> Ints:
    """The sigmoid in Q16 at |steps| / (24 * 2^bits), times 2^bits."""
    table = sigmoid_table()
    places = np.arange(TABLE_LAST + 1) << bits
    return np.rint(np.interp(np.abs(steps), places, table << bits)).astype(np.int64)


def _sigmoid(values_q12: Ints) -> Ints:
    upper = shift_right(_curve(3 * values_q12, 9), 10)
    return np.where(values_q12 < 0, 2**15 - upper, upper)


def _tanh(values: Ints, fraction_bits: int) -> Ints:
    steps = ((3 * values << GATE_FRACTION_BITS) + (1 << fraction_bits >> 1)) >> fraction_bits
    return np.sign(steps) * shift_right(_curve(steps, 8) - 2**23, 8)


def _lstm(work: Lstm, rows: Ints) -> Ints:
    zero, bits = work.hidden.zero_point, work.cell_fraction_bits
    hidden = cell = np.zeros((len(rows), len(work.input.biases) // GATES), np.int64)
    results = []
    for projection in _int16(_dense(work.input, rows)).swapaxes(0, 1):
        *gates, candidate = np.split(
            _int16(projection + _int16(_dense(work.recurrent, hidden))), GATES, axis=1
        )
        admit, keep, emit = map(_sigmoid, gates)
        added = _int16(rescale(admit * _tanh(candidate, GATE_FRACTION_BITS), scale_words(2.0 ** (bits - 30))))
        cell = np.clip(rescale(keep * cell, scale_words(2**-15)) + added, *work.cell_range)
        hidden = np.clip(
            rescale(emit * _tanh(cell, bits), work.hidden_scale), INT8_MIN - zero, INT8_MAX - zero
        )
        results.append(hidden)
    return np.stack(results, axis=1)
