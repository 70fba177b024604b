"""Lays out a network's memory, and binds it to the device's kernel."""

import numpy as np

from pumpwatch.features import tflite_model
from pumpwatch.kernels import int8_layers, lstm, quantized, softmax
from pumpwatch.kernels.matrix import COLUMN_GROUP, ROW_GROUP
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.stage import Stage, pack_params
from pumpwatch_codegen.section import SMALL_INT_MAX, Ints
from pumpwatch_codegen.tables.quantized import sigmoid_table
from pumpwatch_codegen.tables.tflite.graph import MOST_VALUES
from pumpwatch_codegen.tables.tflite.layers import INT8_VALUES, Lstm, Network, Quantization
from pumpwatch_codegen.tables.tflite.packing import Packer

SMALLER_WEIGHTS = "Shrink that layer's weights and biases, as weight decay does."

# The kernel with which each kind of layer begins.
KERNELS = {
    tflite_model.DENSE: quantized.dense,
    tflite_model.LOOK_UP: int8_layers.look_up,
    tflite_model.ADD: int8_layers.add,
    tflite_model.MULTIPLY: int8_layers.multiply,
    tflite_model.SOFTMAX: softmax.softmax,
    tflite_model.LSTM: lstm.project,
    tflite_model.SUM: int8_layers.pool,
    tflite_model.LARGEST: int8_layers.pool,
}


def _steps(quantization: Quantization) -> Ints:
    """The least whole number that reaches each int8 value but the first, by bisection."""
    below = np.full(len(INT8_VALUES) - 1, -SMALL_INT_MAX - 1)
    for bit in reversed(range(31)):
        below += np.where(quantization.quantize(below + 2**bit) < INT8_VALUES[1:], 2**bit, 0)
    return np.minimum(below + 1, SMALL_INT_MAX)


def _places(network: Network) -> Ints:
    """Each address's place in memory. A layer's results give up theirs once their last reader has run."""
    last_reader = np.zeros(network.addresses, np.int64)
    for number, sources in enumerate([*(layer.sources for layer in network.layers), network.output_sources]):
        last_reader[sources] = number
    kept = [*range(network.window * network.columns), *network.constants]
    places = np.zeros(network.addresses, np.int64)
    places[kept] = range(len(kept))
    alive: list[tuple[int, int, int]] = []
    for number, layer in enumerate(network.layers):
        alive = sorted(block for block in alive if block[2] >= number)
        start, size = len(kept), layer.targets.size
        for begin, end, _ in alive:
            if start + size > begin:
                start = end
        places[layer.targets.ravel()] = range(start, start + size)
        alive.append((start, start + size, last_reader[layer.targets].max()))
    if places.max() >= MOST_VALUES:
        raise PumpwatchError(
            f"the TFLite model holds {places.max() + 1} values at once, past {MOST_VALUES}. "
            "Shorten the window, or narrow the layers."
        )
    return places


def _runs(rows: Ints) -> tuple[Ints, int]:
    """Cut all rows into runs of consecutive places, of one length. Return their starts, and that length."""
    breaks = np.flatnonzero((np.diff(rows) != 1).any(axis=0)) + 1
    length = int(np.gcd.reduce([rows.shape[1], *breaks]))
    return rows[:, ::length], length


def _rounded_up(size: int, group: int) -> int:
    return size + -size % group


def network_stage(network: Network, columns: Stage) -> Stage:
    """Run `network` on the last ticks of `columns`. The `out` has the same layout, and holds int8 values."""
    if columns.extra_out_words != network.columns:
        raise PumpwatchError(
            f"the TFLite model takes {network.columns} columns, and {columns.extra_out_words} are named. "
            "Name one for each place on its input's last axis, in order."
        )
    places = _places(network)
    packer = Packer(SMALLER_WEIGHTS, [value + int8_layers.VALUE_BIAS for value in network.constants.values()])
    program: list[int] = []
    sources: list[int] = []
    unused = set(KERNELS.values())

    def add_rows(kind: int, addresses: Ints, others: list[int]) -> None:
        """`others` are the words from `LAYER_INPUT_ZERO` on."""
        starts, length = _runs(places[addresses])
        words = [len(starts), len(sources), starts.shape[1], length, *others]
        program.extend([kind, len(program) + len(words) + 2, *words])
        sources.extend(starts.ravel().tolist())

    for layer in network.layers:
        kind, details = packer.details(layer)
        unused.discard(KERNELS[kind])
        results = [places[layer.targets[0, 0]], layer.targets.shape[1], layer.output_zero, *layer.limits]
        add_rows(kind, layer.sources, [layer.input_zero, *results, *details])
    params = pack_params(
        tflite_model,
        window=network.window,
        columns=network.columns,
        constants=len(network.constants),
        output_layer=len(program),
        steps=_steps(network.input),
    )
    add_rows(0, network.output_sources[None], [0, 0, network.outputs])

    units = max(
        (layer.targets.shape[1] for layer in network.layers if isinstance(layer.work, Lstm)), default=0
    )
    longest_row = max([network.outputs, *(layer.sources.shape[1] for layer in network.layers)])
    widest = max([1, lstm.GATES * units, *(layer.targets.shape[1] for layer in network.layers)])
    return Stage(
        tflite_model.step,
        inputs={"columns": columns},
        tables={
            "params": params,
            "program": program,
            "sources": sources,
            "weights": packer.weights or [0],
            "curve": sigmoid_table() if units else [0],
        },
        state={
            "state": tflite_model.STATE_WORDS,
            "memory": int(places.max()) + 1,
            "vector": _rounded_up(longest_row, COLUMN_GROUP),
            "results": _rounded_up(widest, ROW_GROUP),
            "hidden": _rounded_up(units, COLUMN_GROUP) or 1,
            "cell": units or 1,
            "projection": lstm.GATES * units or 1,
        },
        bounds=packer.bounds,
        extra_out_words=network.outputs,
        unused=frozenset(unused),
    )
