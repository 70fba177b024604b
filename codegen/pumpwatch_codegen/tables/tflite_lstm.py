"""Reads the weights and scales of a full-int8 LSTM encoder from its `.tflite` file."""

import math
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
import tflite

from pumpwatch.features.lstm_encoder import SIGNALS, UNITS, WINDOW
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.section import Ints

OPERATORS = ["UNIDIRECTIONAL_SEQUENCE_LSTM", "STRIDED_SLICE"]

# Positions among the LSTM operator's inputs, in the device's gate order: input, forget, output, candidate.
INPUT_WEIGHTS = (1, 2, 4, 3)
RECURRENT_WEIGHTS = (5, 6, 8, 7)
BIASES = (12, 13, 15, 14)
HIDDEN_STATE, CELL_STATE = 18, 19
PEEPHOLE_PROJECTION_AND_NORMS = (9, 10, 11, 16, 17, 20, 21, 22, 23)


@dataclass(frozen=True)
class Quantization:
    scale: float
    zero_point: int


@dataclass(frozen=True, eq=False)
class QuantizedLstm:
    """Weights are indexed by gate, unit and column, and have one scale a gate."""

    input: Quantization
    hidden: Quantization
    cell_fraction_bits: int
    cell_clip: float
    input_weights: Ints
    input_weight_scales: list[float]
    recurrent_weights: Ints
    recurrent_weight_scales: list[float]
    biases: Ints


def read_lstm(content: bytes) -> QuantizedLstm:
    try:
        return _read(tflite.Model.GetRootAsModel(content, 0))
    except _Unsupported as error:
        problem = str(error)
    except (struct.error, ValueError, TypeError, IndexError, AttributeError):
        problem = "it is not a readable TFLite file"
    raise PumpwatchError(
        f"cannot use encoder.tflite: {problem}. Export one full-int8 LSTM of {UNITS} units over "
        f"1x{WINDOW}x{SIGNALS}, with tf-keras, as `pumpwatch train` does."
    )


class _Unsupported(Exception):
    pass


def _require(holds: Any, problem: str) -> None:
    if not holds:
        raise _Unsupported(problem)


def _read(model: Any) -> QuantizedLstm:
    graph = model.Subgraphs(0)
    _require(graph.OperatorsLength() == len(OPERATORS), f"it has {graph.OperatorsLength()} operators")
    lstm, last_step = graph.Operators(0), graph.Operators(1)
    codes = [model.OperatorCodes(operator.OpcodeIndex()).BuiltinCode() for operator in (lstm, last_step)]
    _require(codes == [getattr(tflite.BuiltinOperator, name) for name in OPERATORS], "it is not a fused LSTM")
    slots = lstm.InputsAsNumpy()
    _require((slots[list(PEEPHOLE_PROJECTION_AND_NORMS)] < 0).all(), "it has peepholes, projection or norms")
    options = tflite.UnidirectionalSequenceLSTMOptions()
    options.Init(lstm.BuiltinOptions().Bytes, lstm.BuiltinOptions().Pos)
    is_tanh = options.FusedActivationFunction() == tflite.ActivationFunctionType.TANH
    _require(is_tanh and not options.TimeMajor(), "its LSTM is time-major, or does not use tanh")
    _require(math.isfinite(options.CellClip()), "its cell clip is not finite")
    begin = model.Buffers(graph.Tensors(last_step.Inputs(1)).Buffer()).DataAsNumpy().view("<i4")
    _require(begin[1] in (-1, WINDOW - 1), "its output is not the last step")

    def quantization(slot: int, kind: str, shape: tuple[int, ...]) -> Quantization:
        tensor = graph.Tensors(slots[slot])
        _require(tensor.Type() == getattr(tflite.TensorType, kind.upper()), f"input {slot} is not {kind}")
        _require(tuple(tensor.ShapeAsNumpy()) == shape, f"input {slot} does not have the shape {shape}")
        found = tensor.Quantization()
        is_sound = (
            found.ScaleLength() == 1 and 1e-15 < found.Scale(0) < 1e6 and -128 <= found.ZeroPoint(0) < 128
        )
        _require(is_sound, f"input {slot} does not have one sound scale and zero point")
        return Quantization(float(found.Scale(0)), int(found.ZeroPoint(0)))

    def constants(gates: tuple[int, ...], kind: str, shape: tuple[int, ...]) -> tuple[Ints, list[float]]:
        found = [quantization(slot, kind, shape) for slot in gates]
        _require(not any(each.zero_point for each in found), "its weights are not symmetric")
        buffers = [model.Buffers(graph.Tensors(slots[slot]).Buffer()).DataAsNumpy() for slot in gates]
        values = np.array([buffer.view(kind).reshape(shape) for buffer in buffers], np.int64)
        return values, [each.scale for each in found]

    cell_fraction_bits = -math.log2(quantization(CELL_STATE, "int16", (1, UNITS)).scale)
    _require(cell_fraction_bits in range(9, 16), "its cell scale is not a power of two from 2^-15 to 2^-9")
    return QuantizedLstm(
        quantization(0, "int8", (1, WINDOW, SIGNALS)),
        quantization(HIDDEN_STATE, "int8", (1, UNITS)),
        int(cell_fraction_bits),
        options.CellClip(),
        *constants(INPUT_WEIGHTS, "int8", (UNITS, SIGNALS)),
        *constants(RECURRENT_WEIGHTS, "int8", (UNITS, UNITS)),
        constants(BIASES, "int32", (UNITS,))[0],
    )
