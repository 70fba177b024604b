"""Writes `.tflite` files with random weights, without TensorFlow, and runs them in TFLite's interpreters."""

import math
from typing import NamedTuple

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from pumpwatch_codegen.tables.tflite.reader import OPERATORS

TYPES = {"INT8": "i1", "INT32": "<i4", "FLOAT32": "<f4"}
ACTIVATIONS = schema.ActivationFunctionType


class Value(NamedTuple):
    index: int
    shape: tuple
    scale: float | None
    zero_point: int


class Writer:
    """Each layer's method takes a `Value` and gives one, on a scale that leaves most results unsaturated."""

    def __init__(self, *shape, scale=0.9, zero_point=-20, seed=0, kind="INT8"):
        self.rng = np.random.default_rng(seed)
        self.graph = schema.SubGraphT(tensors=[], operators=[])
        self.model = schema.ModelT(3, [], [self.graph], buffers=[schema.BufferT()])
        self.input = self.tensor((1, *shape), scale if kind == "INT8" else None, zero_point, kind)
        self.graph.inputs = [self.input.index]

    def content(self, output):
        self.graph.outputs = [output.index]
        builder = flatbuffers.Builder()
        builder.Finish(self.model.Pack(builder), b"TFL3")
        return bytes(builder.Output())

    def tensor(self, shape, scale=None, zero_point=0, kind="INT8", data=None, axis=0, **fields):
        tensor = schema.TensorT(list(shape), getattr(schema.TensorType, kind), **fields)
        if scale is not None:
            scales = np.ravel(scale).astype(np.float32)
            zeros = np.full(len(scales), zero_point, np.int64)
            tensor.quantization = schema.QuantizationParametersT(
                None, None, scales, zeros, quantizedDimension=axis
            )
        if data is not None:
            tensor.buffer = len(self.model.buffers)
            self.model.buffers.append(schema.BufferT(np.ravel(data).astype(TYPES[kind]).view(np.uint8)))
        self.graph.tensors.append(tensor)
        return Value(len(self.graph.tensors) - 1, tuple(shape), scale, zero_point)

    def wholes(self, values):
        return self.tensor(np.shape(values), kind="INT32", data=values)

    def random(self, shape, scale, zero_point=0, axis=0):
        return self.tensor(shape, scale, zero_point, data=self.rng.integers(-127, 128, shape), axis=axis)

    def result(self, shape, scale):
        return self.tensor(shape, scale * self.rng.uniform(0.8, 1.25), int(self.rng.integers(-60, 20)))

    def operator(self, name, inputs, outputs, **options):
        """An input is a `Value`, whole numbers, or None."""
        code = getattr(schema.BuiltinOperator, name)
        self.model.operatorCodes.append(schema.OperatorCodeT(min(code, 127), builtinCode=code))
        given = [each if each is None or isinstance(each, Value) else self.wholes(each) for each in inputs]
        operator = schema.OperatorT(
            len(self.model.operatorCodes) - 1,
            [-1 if each is None else each.index for each in given],
            [each.index for each in (outputs if isinstance(outputs, list) else [outputs])],
        )
        if options:
            kind = f"{OPERATORS[name][1]}Options"
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, kind)
            operator.builtinOptions = getattr(schema, f"{kind}T")(**options)
        self.graph.operators.append(operator)
        return outputs

    def move(self, name, value, shape, *operands, **options):
        return self.operator(name, [value, *operands], self.tensor(shape, *value[2:]), **options)

    def reshape(self, value, *shape):
        return self.move("RESHAPE", value, shape, shape)

    def _weighted(self, name, value, shape, results, per_channel, has_bias, activation, axis=0, **options):
        channels = shape[axis]
        scales = self.rng.uniform(0.002, 0.01, channels if per_channel else 1)
        biases = self.rng.integers(-4000, 4000, channels)
        bias = self.tensor([channels], scales * value.scale, kind="INT32", data=biases) if has_bias else None
        inputs = [value, self.random(shape, scales, axis=axis), bias]
        output = self.result(results, value.scale * 0.6 * math.sqrt(math.prod(shape) / channels))
        return self.operator(
            name, inputs, output, fusedActivationFunction=getattr(ACTIVATIONS, activation), **options
        )

    def dense(self, value, units, per_channel=True, has_bias=True, activation="NONE"):
        shapes = (units, value.shape[-1]), (*value.shape[:-1], units)
        return self._weighted(
            "FULLY_CONNECTED", value, *shapes, per_channel, has_bias, activation, keepNumDims=True
        )

    def _sliding(self, value, size, stride, padding, dilation=1):
        _, ticks, channels = value.shape
        places = math.ceil((ticks if padding == "SAME" else ticks - (size - 1) * dilation) / stride)
        options = {"strideH": 1, "strideW": stride, "padding": getattr(schema.Padding, padding)}
        return self.reshape(value, 1, 1, ticks, channels), places, options

    def conv(
        self,
        value,
        filters,
        size,
        stride=1,
        dilation=1,
        padding="VALID",
        groups=1,
        per_channel=True,
        has_bias=True,
        activation="NONE",
    ):
        """`groups` of None makes it depthwise."""
        _, ticks, channels = value.shape
        if padding == "CAUSAL":
            before, padding = (size - 1) * dilation, "VALID"
            value = self.move("PAD", value, (1, ticks + before, channels), [[0, 0], [before, 0], [0, 0]])
        value, places, options = self._sliding(value, size, stride, padding, dilation)
        name, shape = "CONV_2D", (filters, 1, size, channels // (groups or 1))
        if groups is None:
            name, shape = "DEPTHWISE_CONV_2D", (1, 1, size, filters)
            options |= {"axis": 3, "depthMultiplier": filters // channels}
        settings = per_channel, has_bias, activation
        value = self._weighted(
            name, value, shape, (1, 1, places, filters), *settings, dilationWFactor=dilation, **options
        )
        return self.reshape(value, *value.shape[1:])

    def pool(self, name, value, size, stride, padding, **options):
        value, places, sliding = self._sliding(value, size, stride, padding)
        shape = 1, 1, places, value.shape[-1]
        value = self.move(name, value, shape, filterHeight=1, filterWidth=size, **sliding, **options)
        return self.reshape(value, *shape[1:])

    def lstm(self, value, units, cell_bits=11, clip=10.0, gain=1.0, time_major=False):
        hidden = self.tensor(
            (1, units), self.rng.uniform(0.004, 0.008), int(self.rng.integers(-30, 30)), isVariable=True
        )
        cell = self.tensor((1, units), 2.0**-cell_bits, kind="INT16", isVariable=True)
        weights = [
            self.random(
                (units, source.shape[-1]),
                gain * self.rng.uniform(1e-4, 4e-4) / source.scale / math.sqrt(source.shape[-1]),
            )
            for source in [value] * 4 + [hidden] * 4
        ]
        biases = [
            self.tensor([units], 1e-4, kind="INT32", data=self.rng.integers(-5000, 5000, units))
            for _ in range(4)
        ]
        return self.operator(
            "UNIDIRECTIONAL_SEQUENCE_LSTM",
            [value, *weights, *[None] * 3, *biases, None, None, hidden, cell, *[None] * 4],
            self.tensor((*value.shape[:2], units), *hidden[2:]),
            fusedActivationFunction=ACTIVATIONS.TANH,
            cellClip=clip,
            timeMajor=time_major,
        )

    def last_step(self, value, stride=1, **options):
        masks = {"beginMask": 5, "endMask": 5, "shrinkAxisMask": 2} | options
        return self.move(
            "STRIDED_SLICE", value, (1, value.shape[2]), [0, -1, 0], [0, 0, 0], [1, 1, stride], **masks
        )

    def curve(self, name, value, **options):
        scale = (1 / 128, 0) if name == "TANH" else (1 / 256, -128)
        return self.operator(name, [value], self.tensor(value.shape, *scale), **options)

    def pair(self, name, first, second, activation="NONE"):
        scale = first.scale * second.scale * 80 if name == "MUL" else first.scale + second.scale
        output = self.result(np.broadcast_shapes(first.shape, second.shape), scale)
        return self.operator(
            name, [first, second], output, fusedActivationFunction=getattr(ACTIVATIONS, activation)
        )

    def normalized(self, value):
        centred = self.pair("SUB", value, self.random(value.shape[-1:], value.scale / 3, 7))
        return self.pair("MUL", centred, self.random(value.shape[-1:], 2e-4 / value.scale, -3))


def run_micro(content, windows, quantize):
    """TFLite Micro's output for each window, from a fresh state."""
    from tflite_micro.python.tflite_micro import runtime

    interpreter = runtime.Interpreter.from_bytes(content, arena_size=2**20)
    wanted, outputs = interpreter.get_input_details(0), []
    for window in quantize(windows) if wanted["dtype"] == np.int8 else windows:
        interpreter.reset()
        interpreter.set_input(np.ascontiguousarray(window, wanted["dtype"]).reshape(wanted["shape"]), 0)
        interpreter.invoke()
        outputs.append(interpreter.get_output(0).ravel())
    return np.array(outputs)


def run_litert(content, windows, quantize):
    """Unlike TFLite Micro, it works out shapes as it runs. It rounds differently."""
    from ai_edge_litert.interpreter import Interpreter, OpResolverType

    interpreter = Interpreter(model_content=content, experimental_op_resolver_type=OpResolverType.BUILTIN_REF)
    interpreter.allocate_tensors()
    (wanted,), (result,), outputs = interpreter.get_input_details(), interpreter.get_output_details(), []
    for window in quantize(windows) if wanted["dtype"] == np.int8 else windows:
        interpreter.set_tensor(wanted["index"], window.astype(wanted["dtype"]).reshape(wanted["shape"]))
        interpreter.invoke()
        outputs.append(interpreter.get_tensor(result["index"]).ravel())
    return np.array(outputs)
