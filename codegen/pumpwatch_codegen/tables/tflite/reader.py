"""Reads a full-int8 `.tflite` file, and refuses by name whatever the device does not run."""

from collections.abc import Callable, Sequence

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.section import Ints
from pumpwatch_codegen.tables.tflite import elementwise, moves, weighted, windows
from pumpwatch_codegen.tables.tflite.flatbuffer import File, Operator, Refusal, Tensor, read_file, require
from pumpwatch_codegen.tables.tflite.graph import Graph, Node, quantization
from pumpwatch_codegen.tables.tflite.layers import Network

HOW_TO_CONVERT = "Convert it to full int8, with a batch size of 1 and the operators in docs/tflite.md."

# Each operator's reader, and the name of its options in TFLite's schema.
OPERATORS: dict[str, tuple[Callable[[Node], Ints | list[Ints]], str]] = {
    "FULLY_CONNECTED": (weighted.fully_connected, "FullyConnected"),
    "CONV_2D": (weighted.convolution, "Conv2D"),
    "DEPTHWISE_CONV_2D": (weighted.depthwise_convolution, "DepthwiseConv2D"),
    "UNIDIRECTIONAL_SEQUENCE_LSTM": (weighted.lstm, "UnidirectionalSequenceLSTM"),
    "AVERAGE_POOL_2D": (windows.average_pool, "Pool2D"),
    "MAX_POOL_2D": (windows.max_pool, "Pool2D"),
    "MEAN": (windows.mean, "Reducer"),
    "SUM": (windows.reduce_sum, "Reducer"),
    "REDUCE_MAX": (windows.reduce_max, "Reducer"),
    "ADD": (elementwise.add, "Add"),
    "SUB": (elementwise.subtract, "Sub"),
    "MUL": (elementwise.multiply, "Mul"),
    "RELU": (elementwise.relu, ""),
    "RELU6": (elementwise.relu6, ""),
    "LEAKY_RELU": (elementwise.leaky_relu, "LeakyRelu"),
    "LOGISTIC": (elementwise.logistic, ""),
    "TANH": (elementwise.tanh, ""),
    "SOFTMAX": (elementwise.softmax, "Softmax"),
    "QUANTIZE": (elementwise.requantize, "Quantize"),
    "RESHAPE": (moves.reshape, "Reshape"),
    "EXPAND_DIMS": (moves.expand_dims, "ExpandDims"),
    "SQUEEZE": (moves.squeeze, "Squeeze"),
    "TRANSPOSE": (moves.transpose, "Transpose"),
    "REVERSE_V2": (moves.reverse, "ReverseV2"),
    "STRIDED_SLICE": (moves.strided_slice, "StridedSlice"),
    "SLICE": (moves.slice_, "Slice"),
    "GATHER": (moves.gather, "Gather"),
    "CONCATENATION": (moves.concatenate, "Concatenation"),
    "PACK": (moves.pack, "Pack"),
    "UNPACK": (moves.unpack, "Unpack"),
    "SPLIT": (moves.split, "Split"),
    "TILE": (moves.tile, "Tile"),
    "FILL": (moves.fill, "Fill"),
    "PAD": (moves.pad, "Pad"),
    "SPACE_TO_BATCH_ND": (moves.space_to_batch, "SpaceToBatchND"),
    "BATCH_TO_SPACE_ND": (moves.batch_to_space, "BatchToSpaceND"),
    "SHAPE": (moves.shape, "Shape"),
    "REDUCE_PROD": (moves.reduce_product, "Reducer"),
}


def read_network(content: bytes, name: str = "the TFLite model") -> Network:
    try:
        return _read(read_file(content))
    except Refusal as refusal:
        raise PumpwatchError(f"cannot use {name}: {refusal}. {HOW_TO_CONVERT}") from refusal


def _read(file: File) -> Network:
    others = sorted({operator.name for operator in file.operators} - {*OPERATORS, "DEQUANTIZE"})
    require(not others, f"the device does not run {', '.join(others)}")
    require(len(file.inputs) == 1, f"it has {len(file.inputs)} inputs, not one")
    require(len(file.outputs) == 1, f"it has {len(file.outputs)} outputs, not one")
    (given,), (result,) = file.inputs, file.outputs
    batch, *shape = given.shape or (0,)
    require(
        batch in (1, -1) and len(shape) in (1, 2) and min(shape) > 0,
        f"its input has the shape {given.shape}, not (1, columns) or (1, ticks, columns)",
    )
    graph = Graph()
    window = graph.values[given] = graph.allocate(1, *shape)
    first = _float_end(file.operators, "QUANTIZE", lambda operator: operator.inputs == [given], given)
    last = _float_end(file.operators, "DEQUANTIZE", lambda operator: operator.outputs == [result], result)
    for number, operator in enumerate(file.operators):
        if operator is first or operator is last:
            _follow(graph, operator, number, lambda node: node.values(0), operator.name.title())
        else:
            require(operator.name in OPERATORS, f"it computes in floats after operator {number}, DEQUANTIZE")
            _follow(graph, operator, number, *OPERATORS[operator.name])
    require(result in graph.values, "nothing gives its output")
    return Network(
        window.size // shape[-1],
        shape[-1],
        quantization(first.outputs[0] if first else given, "input"),
        graph.constants,
        graph.layers,
        graph.values[result].ravel(),
        quantization((last and last.inputs[0]) or result, "output"),
        graph.addresses,
    )


def _float_end(
    operators: Sequence[Operator], name: str, is_at_end: Callable[[Operator], bool], end: Tensor
) -> Operator | None:
    """The operator that stands between a float input or output and the int8 model."""
    found = (operator for operator in operators if operator.name == name and is_at_end(operator))
    return next(found, None) if end.type == "FLOAT32" else None


def _follow(
    graph: Graph, operator: Operator, number: int, read: Callable[[Node], Ints | list[Ints]], options: str
) -> None:
    name = f"operator {number}, {operator.name}"
    try:
        require(operator.outputs, "it has no output")
        node = Node(graph, operator, f"{options}Options", name)
        # Damaged scales can overflow float32. What comes of that is refused by its size.
        with np.errstate(all="ignore"):
            results = read(node)
        node.finish(results if isinstance(results, list) else [results])
    except Refusal as refusal:
        raise Refusal(f"{name}: {refusal}") from refusal
    except (ValueError, IndexError, TypeError, OverflowError, ZeroDivisionError) as error:
        raise Refusal(f"{name}: its operands do not fit each other ({error})") from error
