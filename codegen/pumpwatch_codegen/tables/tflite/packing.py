"""Turns each layer's work into the words and weights that its kernel reads, and proves its bounds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwatch.features import tflite_model
from pumpwatch.kernels.int8_layers import ADD_HEADROOM_BITS, VALUE_BIAS
from pumpwatch.kernels.lstm import GATES
from pumpwatch.kernels.matrix import HEADER_BYTES
from pumpwatch.kernels.quantized import INT16_MAX, RESCALE_MAX, SCALE_LEFT, SCALE_WORDS
from pumpwatch_codegen.linking.stage import INT32_MAX, Bound, prove
from pumpwatch_codegen.section import Ints
from pumpwatch_codegen.tables.quantized import interleave, scale_words
from pumpwatch_codegen.tables.tflite.fixed_point import rescale
from pumpwatch_codegen.tables.tflite.layers import (
    INT8_MAX,
    INT8_MIN,
    Dense,
    Layer,
    LookUp,
    Lstm,
    Pair,
    Pool,
    Softmax,
)

SPAN = INT8_MAX - INT8_MIN
MOST_ROWS = 2**14 - 1
WIDER_OUTPUT = "Calibrate the model on windows that cover its outputs' range."


def _sum_range(work: Dense, input_zero: int) -> Ints:
    """The lowest and the highest sum of each row."""
    at_ends = np.stack([work.weights * (end - input_zero) for end in (INT8_MIN, INT8_MAX)])
    return np.stack([at_ends.min(axis=0), at_ends.max(axis=0)]).sum(axis=-1) + work.biases


def _shifted_sizes(work: Dense, input_zero: int) -> Ints:
    lefts = work.scales[:, SCALE_LEFT].repeat(len(work.weights) // len(work.scales))
    return np.abs(_sum_range(work, input_zero)).max(axis=0).astype(object) << lefts.astype(object)


def _without_huge_constants(work: Dense, input_zero: int) -> Dense:
    """The converter gives a dead unit a bias of about 2^30. Its one result can be had from small numbers."""
    sizes = _shifted_sizes(work, input_zero)
    if len(work.scales) < len(work.weights) or sizes.max() > INT32_MAX:
        return work
    lowest, highest = np.clip(rescale(_sum_range(work, input_zero), work.scales), -SPAN, SPAN)
    is_dead = (sizes > RESCALE_MAX) & (lowest == highest)
    return replace(
        work,
        weights=np.where(is_dead[:, None], 0, work.weights),
        biases=np.where(is_dead, lowest, work.biases),
        scales=np.where(is_dead[:, None], scale_words(1), work.scales),
    )


class Packer:
    def __init__(self, if_too_large: str, first_weights: Sequence[int] = ()) -> None:
        self._if_too_large = if_too_large
        self.weights: list[int] = []
        self.bounds: list[Bound] = []
        self._placed: dict[bytes, int] = {}
        self._place(np.array(first_weights, np.int64))

    def details(self, layer: Layer) -> tuple[int, list[int]]:
        """The layer's kind, and its words from `LAYER_DETAILS` on."""
        work, name = layer.work, layer.name
        match work:
            case Dense():
                work = _without_huge_constants(work, layer.input_zero)
                return tflite_model.DENSE, self._dense(f"a sum of {name}", work, layer.input_zero)
            case LookUp():
                return tflite_model.LOOK_UP, [self._place(work.table + VALUE_BIAS)]
            case Pair():
                self._prove_scale(name, SPAN << ADD_HEADROOM_BITS if work.terms else SPAN**2, work.scale)
                terms = work.terms or [(0, [0] * SCALE_WORDS)] * 2
                operands = [
                    [zero, sign, *scale] for zero, (sign, scale) in zip(work.zero_points, terms, strict=True)
                ]
                return tflite_model.ADD if work.terms else tflite_model.MULTIPLY, [
                    *operands[0],
                    *operands[1],
                    *work.scale,
                ]
            case Pool():
                taps = layer.sources.shape[1] // layer.targets.shape[1]
                self._prove_scale(name, SPAN * (taps if work.is_sum else 1), work.scale)
                return tflite_model.SUM if work.is_sum else tflite_model.LARGEST, [taps, *work.scale]
            case Softmax():
                return tflite_model.SOFTMAX, work.exponentials.tolist()
            case Lstm():
                return tflite_model.LSTM, self.lstm(name, work, layer.input_zero)

    def lstm(self, name: str, work: Lstm, input_zero: int) -> list[int]:
        """The `LSTM_*` words."""
        zero = work.hidden.zero_point
        recurrent_matrix = self._matrix(f"a gate's recurrent sum in {name}", work.recurrent, zero)
        self._prove_scale(name, INT16_MAX**2, work.hidden_scale)
        return [
            len(work.input.biases) // GATES,
            zero,
            work.cell_fraction_bits,
            *work.cell_range,
            recurrent_matrix,
            *work.recurrent.scales.ravel().tolist(),
            *work.hidden_scale,
            *self._dense(f"a gate's input sum in {name}", work.input, input_zero),
        ]

    def _place(self, table: Ints) -> int:
        """Equal tables are kept once, as an unrolled LSTM's weights are."""
        if table.tobytes() not in self._placed:
            self._placed[table.tobytes()] = len(self.weights)
            self.weights += table.tolist() + [0] * (-len(table) % HEADER_BYTES)
        return self._placed[table.tobytes()]

    def _prove_scale(self, name: str, magnitude: int, scale: Sequence[int]) -> None:
        self.bounds.append(
            prove(f"a result of {name}", magnitude << scale[SCALE_LEFT], WIDER_OUTPUT, RESCALE_MAX)
        )

    def _matrix(self, what: str, work: Dense, input_zero: int) -> int:
        rows, columns = work.weights.shape
        prove(f"the rows of {what}", rows, "Narrow that layer.", MOST_ROWS)
        prove(
            f"{what}, before its weights' bias is taken off", SPAN * SPAN * (columns + 3), "Narrow its input."
        )
        self.bounds.append(
            prove(what, _shifted_sizes(work, input_zero).max(), self._if_too_large, RESCALE_MAX)
        )
        return self._place(interleave(work.weights))

    def _dense(self, what: str, work: Dense, input_zero: int) -> list[int]:
        """The `DENSE_*` words."""
        rows, runs = len(work.weights), len(work.scales)
        matrix = self._matrix(what, work, input_zero)
        return [matrix, rows, runs << 16 | rows // runs, *work.biases.tolist(), *work.scales.ravel().tolist()]
