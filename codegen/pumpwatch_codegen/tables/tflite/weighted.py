"""The operators that have weights: dense layers, convolutions and the LSTM."""

import math

import numpy as np
import tflite
from numpy.typing import NDArray

from pumpwatch.kernels.lstm import GATE_FRACTION_BITS
from pumpwatch.kernels.quantized import INT16_MAX, INT16_MIN, TANH_FEWEST_BITS, TANH_MOST_BITS
from pumpwatch_codegen.section import Ints
from pumpwatch_codegen.tables.quantized import scale_words
from pumpwatch_codegen.tables.tflite.flatbuffer import enum_name, require
from pumpwatch_codegen.tables.tflite.graph import MOST_GATHERED, Node, are_sound, quantization, require_size
from pumpwatch_codegen.tables.tflite.layers import Dense, Lstm, Quantization
from pumpwatch_codegen.tables.tflite.windows import OUTSIDE, windows

Floats = NDArray[np.float64]

BIAS_SCALE_TOLERANCE = 0.02  # of the output's step, as TFLite allows

# Positions among the LSTM's operands, in the device's order of gates.
INPUT_WEIGHTS = (1, 2, 4, 3)
RECURRENT_WEIGHTS = (5, 6, 8, 7)
BIASES = (12, 13, 15, 14)
HIDDEN_STATE, CELL_STATE = 18, 19
EXTRAS = {"peepholes": (9, 10, 11), "a projection": (16, 17), "layer normalization": (20, 21, 22, 23)}


def _weights(node: Node, at: int, rank: int, channel_axis: int = 0) -> tuple[Ints, Floats]:
    weights, tensor = node.constant(at, "weight tensor", "INT8", rank)
    by_channel = len(tensor.scales) == weights.shape[channel_axis] and tensor.quantized_axis == channel_axis
    require(
        are_sound(tensor.scales) and (len(tensor.scales) == 1 or by_channel),
        "its weights have neither one sound scale nor one for each output",
    )
    return weights, tensor.scales


def _dense_layer(node: Node, sources: Ints, weights: Ints, sum_scales: Floats) -> Ints:
    biases = np.zeros(len(weights), np.int64)
    if node.has(2):
        biases, tensor = node.constant(2, "bias", "INT32", 1)
        require(len(biases) == len(weights), "it does not have a bias for each output")
        error = (
            np.abs(tensor.scales - sum_scales).max() if len(tensor.scales) in (1, len(weights)) else math.inf
        )
        require(error <= BIAS_SCALE_TOLERANCE * node.output.scale, "its bias is not scaled as its sums are")
    work = Dense(weights, biases, np.array([scale_words(scale / node.output.scale) for scale in sum_scales]))
    zeros = node.int8()[1].zero_point, node.output.zero_point
    return node.add_layer(work, sources, len(weights), zeros, node.activation())


def _require_32_bit_sums(node: Node) -> None:
    kind = enum_name(tflite.TensorType, node.option("QuantizedBiasType"))
    require(kind in ("FLOAT32", "INT32"), f"its sums are {kind}")  # FLOAT32 stands for no choice


def fully_connected(node: Node) -> Ints:
    _require_32_bit_sums(node)
    (addresses, source), (weights, scales) = node.int8(), _weights(node, 1, 2)
    rows = addresses.shape[:-1] if node.option("KeepNumDims") else (-1,)
    return _dense_layer(node, addresses.reshape(*rows, weights.shape[1]), weights, source.scale * scales)


def _convolve(node: Node, filters: Ints, scales: Floats) -> Ints:
    """`filters` are by output, height, width and channel. Each group of outputs has its own channels."""
    addresses, source = node.int8()
    dilation = node.option("DilationHFactor"), node.option("DilationWFactor")
    found = windows(node, addresses, filters.shape[1:3], dilation)
    outputs, channels, group_channels = len(filters), found.shape[-1], filters.shape[-1]
    groups = channels // group_channels
    require(
        channels % group_channels == 0 == outputs % groups, "its filters do not match its input's channels"
    )
    require_size([filters.size, groups], MOST_GATHERED)
    is_in_group = np.arange(outputs)[:, None] // (outputs // groups) == np.arange(channels) // group_channels
    weights = np.tile(filters, groups) * is_in_group[:, None, None]
    if (found == OUTSIDE).any():
        found = np.where(found == OUTSIDE, node.graph.place(np.full(channels, source.zero_point)), found)
    return _dense_layer(
        node, found.reshape(*found.shape[:3], -1), weights.reshape(outputs, -1), source.scale * scales
    )


def convolution(node: Node) -> Ints:
    _require_32_bit_sums(node)
    node.int8()
    return _convolve(node, *_weights(node, 1, 4))


def depthwise_convolution(node: Node) -> Ints:
    channels, (filters, scales) = node.int8()[0].shape[-1], _weights(node, 1, 4, channel_axis=3)
    is_matched = len(filters) == 1 and filters.shape[3] == channels * node.option("DepthMultiplier")
    require(is_matched, "its filters do not match its depth multiplier")
    return _convolve(node, filters.transpose(3, 1, 2, 0), scales)


def _gates(
    node: Node, slots: tuple[int, ...], shape: tuple[int, int], source: Quantization, biases: Ints
) -> Dense:
    gates = [_weights(node, at, 2) for at in slots]
    require(all(weights.shape == shape for weights, _ in gates), f"a gate's weights are not {shape}")
    require(all(len(scales) == 1 for _, scales in gates), "a gate's weights have more than one scale")
    sum_scales = source.scale * np.concatenate([scales for _, scales in gates])
    words = [scale_words(scale * 2**GATE_FRACTION_BITS) for scale in sum_scales]
    return Dense(np.concatenate([weights for weights, _ in gates]), biases, np.array(words))


def _state(node: Node, at: int, role: str, kind: str, units: int) -> Quantization:
    tensor = node.tensor(at)
    is_own = tensor.is_variable and tensor not in node.graph.states and tensor not in node.graph.values
    require(
        is_own and tensor.constant is None, f"its {role} is given from outside, and does not start at zero"
    )
    require(tensor.shape in ((1, units), (-1, units)), f"its {role} does not have the shape (1, {units})")
    node.graph.states.add(tensor)
    return quantization(tensor, role, kind)


def lstm(node: Node) -> Ints:
    addresses, source = node.int8()
    for extra, slots in EXTRAS.items():
        require(not any(map(node.has, slots)), f"it has {extra}")
    require(node.has(INPUT_WEIGHTS[0]), "its input gate is coupled to its forget gate")
    require(node.activation() == "TANH", f"its activation is {node.activation()}, not TANH")
    node.option("ProjClip")  # There is no projection to clip.
    is_single = addresses.ndim == 3 and addresses.shape[1 if node.option("TimeMajor") else 0] == 1
    require(is_single, f"its input, of shape {addresses.shape}, is not one sequence")

    gate_biases = [node.constant(at, "bias", "INT32", 1)[0] for at in BIASES]
    units, biases = len(gate_biases[0]), np.stack(gate_biases).ravel()
    hidden = _state(node, HIDDEN_STATE, "hidden state", "INT8", units)
    cell = _state(node, CELL_STATE, "cell state", "INT16", units)
    bits, clip = -math.log2(cell.scale), node.option("CellClip")
    require(
        bits in range(TANH_FEWEST_BITS, TANH_MOST_BITS + 1) and cell.zero_point == 0,
        f"its cell's scale is not a power of two from 2^-{TANH_MOST_BITS} to 2^-{TANH_FEWEST_BITS}, around 0",
    )
    require(clip >= 0, f"its cell clip is {clip}")
    most = int(min(clip / cell.scale, INT16_MAX))
    work = Lstm(
        _gates(node, INPUT_WEIGHTS, (units, addresses.shape[2]), source, biases),
        _gates(node, RECURRENT_WEIGHTS, (units, units), hidden, 0 * biases),
        hidden,
        scale_words(2**-30 / hidden.scale),
        int(bits),
        (-most, most) if clip else (INT16_MIN, INT16_MAX),
        np.array(
            [[node.tensor(at).scales[0] for at in slots] for slots in (INPUT_WEIGHTS, RECURRENT_WEIGHTS)]
        ),
    )
    return node.add_layer(work, addresses, units, (source.zero_point, hidden.zero_point))
