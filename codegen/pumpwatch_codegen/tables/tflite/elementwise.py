"""The operators that take one value, one pair or one row at a time: activations and arithmetic."""

from collections.abc import Callable

import numpy as np

from pumpwatch.kernels.int8_layers import ADD_HEADROOM_BITS
from pumpwatch.kernels.quantized import SCALE_LEFT
from pumpwatch.kernels.softmax import MOST_CLASSES
from pumpwatch_codegen.section import Ints
from pumpwatch_codegen.tables.quantized import scale_words
from pumpwatch_codegen.tables.tflite import fixed_point
from pumpwatch_codegen.tables.tflite.flatbuffer import require
from pumpwatch_codegen.tables.tflite.graph import Node, require_size
from pumpwatch_codegen.tables.tflite.layers import (
    INT8_MAX,
    INT8_MIN,
    INT8_VALUES,
    LookUp,
    Pair,
    Quantization,
    Softmax,
)

PROBABILITY = Quantization(1 / 256, INT8_MIN)
LONGEST_LEFT_SHIFT = 22  # of 255, in 32 bits
LEAST_CURVE_SCALE = 2**-25


def _look_up(node: Node, table: Ints, activation: str = "NONE") -> Ints:
    addresses = node.values(0)
    rows = np.atleast_1d(addresses)
    work = LookUp(np.clip(table, INT8_MIN, INT8_MAX))
    return node.add_layer(work, rows, rows.shape[-1], activation=activation).reshape(addresses.shape)


def _steps(node: Node) -> tuple[Ints, np.float32]:
    """Each possible input less its zero point, and its scale."""
    source = node.int8()[1]
    return INT8_VALUES - source.zero_point, np.float32(source.scale)


def _scaled(steps: Ints, factor: float | np.float32) -> Ints:
    require(abs(factor) < 2**LONGEST_LEFT_SHIFT, "its scales are too far apart")
    return fixed_point.rescale(steps, scale_words(abs(float(factor)))) * (-1 if factor < 0 else 1)


def _require_output(node: Node, wanted: Quantization) -> None:
    require(
        node.output == wanted,
        f"its output must have the scale {wanted.scale} and zero point {wanted.zero_point}",
    )


def requantize(node: Node) -> Ints:
    steps, scale = _steps(node)
    return _look_up(node, _scaled(steps, float(scale) / node.output.scale) + node.output.zero_point)


def relu(node: Node) -> Ints:
    steps, scale = _steps(node)
    return _look_up(node, _scaled(steps, scale / node.output.scale) + node.output.zero_point, "RELU")


def relu6(node: Node) -> Ints:
    require(node.int8()[1] == node.output, "it changes the scale, which TFLite Micro would ignore")
    return _look_up(node, INT8_VALUES, "RELU6")


def leaky_relu(node: Node) -> Ints:
    steps, scale = _steps(node)
    above, below = (_scaled(steps, scale * slope / node.output.scale) for slope in (1, node.option("Alpha")))
    return _look_up(node, np.where(steps < 0, below, above) + node.output.zero_point)


def _curve(node: Node, curve: Callable[[Ints], Ints], output: Quantization) -> Ints:
    steps, scale = _steps(node)
    _require_output(node, output)
    require(scale >= LEAST_CURVE_SCALE, "its input's scale is too small")
    values_q27, radius = fixed_point.saturating_input(steps, float(scale), 4)
    table = curve(values_q27) + output.zero_point
    return _look_up(node, np.select([steps <= -radius, steps >= radius], [INT8_MIN, INT8_MAX], table))


def logistic(node: Node) -> Ints:
    return _curve(node, fixed_point.logistic, PROBABILITY)


def tanh(node: Node) -> Ints:
    return _curve(node, fixed_point.tanh, Quantization(1 / 128, 0))


def softmax(node: Node) -> Ints:
    addresses, source = node.int8()
    _require_output(node, PROBABILITY)
    scale, classes, steps = source.scale * node.option("Beta"), addresses.shape[-1], -np.arange(256)
    require(scale >= LEAST_CURVE_SCALE, "its input's scale, times its beta, is too small")
    require(classes <= MOST_CLASSES, f"it has more than {MOST_CLASSES} classes")
    values_q26, radius = fixed_point.saturating_input(steps, scale, 5)
    work = Softmax(np.where(steps < -radius, 0, fixed_point.exponential(values_q26, 26)))
    return node.add_layer(work, addresses, classes, (0, INT8_MIN))


def _pair(node: Node, scale: list[int], terms: list[tuple[int, list[int]]]) -> Ints:
    (first, first_source), (second, second_source) = node.int8(0), node.int8(1)
    shape = np.broadcast_shapes(first.shape, second.shape)
    require_size(shape)
    halves = [np.broadcast_to(operand, shape or 1) for operand in (first, second)]
    work = Pair((first_source.zero_point, second_source.zero_point), scale, terms)
    zeros = 0, node.output.zero_point
    return node.add_layer(
        work, np.concatenate(halves, -1), halves[0].shape[-1], zeros, node.activation()
    ).reshape(shape)


def multiply(node: Node) -> Ints:
    return _pair(node, scale_words(node.int8(0)[1].scale * node.int8(1)[1].scale / node.output.scale), [])


def _sum(node: Node, sign: int, precision: type[np.floating]) -> Ints:
    node.option("PotScaleInt16")  # It concerns int16 alone.
    first, second, output = map(precision, (node.int8(0)[1].scale, node.int8(1)[1].scale, node.output.scale))
    common = 2 * max(first, second)
    scale = scale_words(float(common / (2**ADD_HEADROOM_BITS * output)))
    require(scale[SCALE_LEFT] == 0, "its scales are too far apart")
    return _pair(
        node, scale, [(1, scale_words(float(first / common))), (sign, scale_words(float(second / common)))]
    )


def add(node: Node) -> Ints:
    return _sum(node, 1, np.float64)


def subtract(node: Node) -> Ints:
    # TFLite Micro works out these scales in single precision, unlike those of a sum.
    return _sum(node, -1, np.float32)
