"""A model once it is read. Every int8 value has an address, and each layer fills the next free ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pumpwatch_codegen.section import Ints

INT8_MIN, INT8_MAX = -128, 127
INT8_VALUES = np.arange(INT8_MIN, INT8_MAX + 1)


@dataclass(frozen=True)
class Quantization:
    scale: float
    zero_point: int

    def quantize(self, values: ArrayLike) -> Ints:
        """As TFLite's QUANTIZE: it divides in float32, and rounds halves away from zero."""
        steps = (np.asarray(values, np.float32) / np.float32(self.scale)).astype(np.float64)
        rounded = np.trunc(steps + np.copysign(0.5, steps))
        return np.clip(rounded + self.zero_point, INT8_MIN, INT8_MAX).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Dense:
    weights: Ints
    biases: Ints
    scales: Ints
    """The `scale_words` of each equal share of the rows: of all, of each gate, or of each row."""


@dataclass(frozen=True, eq=False)
class LookUp:
    table: Ints
    """The result for each of `INT8_VALUES`."""


@dataclass(frozen=True, eq=False)
class Pair:
    """The sum or the product of a row's two halves."""

    zero_points: tuple[int, int]
    scale: Sequence[int]
    terms: Sequence[tuple[int, Sequence[int]]] = ()
    """For a sum, each half's sign and scale."""


@dataclass(frozen=True, eq=False)
class Pool:
    is_sum: bool
    """Otherwise it takes the largest."""
    scale: Sequence[int]


@dataclass(frozen=True, eq=False)
class Softmax:
    exponentials: Ints
    """In Q31, by steps below the row's largest value."""


@dataclass(frozen=True, eq=False)
class Lstm:
    """Rows are time steps. The gates' order is input, forget, output, candidate."""

    input: Dense
    recurrent: Dense
    hidden: Quantization
    hidden_scale: Sequence[int]
    cell_fraction_bits: int
    cell_range: tuple[int, int]
    weight_scales: NDArray[np.float64]
    """Of each gate: a row for the input's weights, and one for the recurrent ones."""


Work = Dense | LookUp | Pair | Pool | Softmax | Lstm


@dataclass(frozen=True, eq=False)
class Layer:
    """For each row: results = clip(work(values at `sources` - `input_zero`) + `output_zero`, `limits`)."""

    name: str
    work: Work
    sources: Ints
    targets: Ints
    input_zero: int
    output_zero: int
    limits: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Network:
    """The first addresses hold the window, oldest tick first."""

    window: int
    columns: int
    input: Quantization
    constants: Mapping[int, int]
    layers: Sequence[Layer]
    output_sources: Ints
    output: Quantization
    addresses: int

    @property
    def outputs(self) -> int:
        return len(self.output_sources)

    def dequantize(self, values: ArrayLike) -> NDArray[np.float64]:
        return (np.asarray(values, np.float64) - self.output.zero_point) * self.output.scale
