"""Follows a model's values from operator to operator, and checks each operand and option as it is taken.

An int8 tensor is an array of addresses, and a tensor of sizes is an array of their values.
"""

import math
from typing import Any

import numpy as np
import tflite

from pumpwatch_codegen.section import Ints
from pumpwatch_codegen.tables.tflite.flatbuffer import (
    Operator,
    Refusal,
    Tensor,
    default_option,
    enum_name,
    require,
)
from pumpwatch_codegen.tables.tflite.layers import INT8_MAX, INT8_MIN, Layer, Quantization, Work

MOST_VALUES = 2**16 - 1
"""In a tensor, and in all that are alive at once, since the device's addresses have 16 bits."""
MOST_GATHERED = 2**21
SCALE_RANGE = (1e-30, 1e9)
ACTIVATION_RANGES = {
    "NONE": (-math.inf, math.inf),
    "RELU": (0, math.inf),
    "RELU6": (0, 6),
    "RELU_N1_TO_1": (-1, 1),
}
WHOLE_TYPES = ("INT32", "INT64")


def require_size(shape: Any, most: int = MOST_VALUES) -> None:
    """Before an array of this shape is made."""
    sizes = [int(size) for size in shape]
    require(min(sizes, default=1) > 0, f"it gives the empty shape {tuple(sizes)}")
    require(
        math.prod(sizes) <= most,
        f"it needs {math.prod(sizes)} values, past {most}: shorten the window, or narrow the layers",
    )


def require_type(tensor: Tensor, role: str, *types: str) -> None:
    require(tensor.type in types, f"its {role} is {tensor.type}, not {types[0]}")
    require(tensor.is_plain, f"its {role} is sparse, or has a custom quantization")


def are_sound(scales: Any) -> bool:
    return len(scales) > 0 and SCALE_RANGE[0] < min(scales) and max(scales) < SCALE_RANGE[1]


def quantization(tensor: Tensor, role: str, kind: str = "INT8") -> Quantization:
    require_type(tensor, role, kind)
    is_single = len(tensor.scales) == len(tensor.zero_points) == 1
    require(
        is_single and are_sound(tensor.scales) and INT8_MIN <= tensor.zero_points[0] <= INT8_MAX,
        f"its {role} does not have one sound scale and zero point",
    )
    return Quantization(float(tensor.scales[0]), int(tensor.zero_points[0]))


class Graph:
    def __init__(self) -> None:
        self.values: dict[Tensor, Ints] = {}
        self.constants: dict[int, int] = {}
        self.layers: list[Layer] = []
        self.states: set[Tensor] = set()
        self.addresses = 0
        self._placed: dict[bytes, Ints] = {}

    def allocate(self, *shape: int) -> Ints:
        require_size(shape)
        self.addresses += math.prod(shape)
        return np.arange(self.addresses - math.prod(shape), self.addresses).reshape(shape)

    def place(self, constant: Ints) -> Ints:
        if constant.tobytes() not in self._placed:
            addresses = self._placed[constant.tobytes()] = self.allocate(constant.size)
            self.constants.update(zip(addresses.tolist(), constant.ravel().tolist(), strict=True))
        return self._placed[constant.tobytes()].reshape(constant.shape)


class Node:
    """One operator, as its reader sees it."""

    def __init__(self, graph: Graph, operator: Operator, options_kind: str, name: str) -> None:
        require(operator.options_kind in ("NONE", options_kind), f"it has {operator.options_kind}")
        self.graph, self.operator, self.name, self._options_kind = graph, operator, name, options_kind
        self._unread_options = set(operator.options)
        self._unread_inputs = {at for at, tensor in enumerate(operator.inputs) if tensor}

    def finish(self, results: list[Ints]) -> None:
        """Refuse whatever the reader did not take, and any result that the file describes otherwise."""
        for option in sorted(self._unread_options):
            raise Refusal(f"its option {option} = {self.operator.options[option]} is not run")
        for at in sorted(self._unread_inputs):
            raise Refusal(f"its operand {at} is not run")
        outputs = self.operator.outputs
        require(len(outputs) == len(results), f"it lists {len(outputs)} outputs, not {len(results)}")
        for tensor, result in zip(outputs, results, strict=True):
            require_size(result.shape)
            is_as_declared = len(tensor.shape) == result.ndim and all(
                declared in (-1, size) for declared, size in zip(tensor.shape, result.shape, strict=True)
            )
            require(is_as_declared, f"it gives the shape {result.shape}, and the file says {tensor.shape}")
            require(
                tensor not in self.graph.values and tensor.constant is None, "its output is written twice"
            )
            self.graph.values[tensor] = result

    def option(self, name: str) -> Any:
        self._unread_options.discard(name)
        return self.operator.options.get(name, default_option(self._options_kind, name))

    def has(self, at: int) -> bool:
        return at < len(self.operator.inputs) and self.operator.inputs[at] is not None

    def tensor(self, at: int) -> Tensor:
        tensor = self.operator.inputs[at] if self.has(at) else None
        if tensor is None:
            raise Refusal(f"its operand {at} is missing")
        self._unread_inputs.discard(at)
        return tensor

    @property
    def output(self) -> Quantization:
        return quantization(self.operator.outputs[0], "output")

    def values(self, at: int) -> Ints:
        tensor = self.tensor(at)
        if tensor.constant is not None:
            return self.graph.place(tensor.constant) if tensor.type == "INT8" else tensor.constant
        require(tensor in self.graph.values, f"nothing before it gives its operand {at}")
        return self.graph.values[tensor]

    def int8(self, at: int = 0) -> tuple[Ints, Quantization]:
        found = quantization(self.tensor(at), f"operand {at}")
        return self.values(at), found

    def wholes(self, at: int, *shape: int) -> Ints:
        """An operand that is known before the model runs, such as a shape or an axis."""
        require_type(self.tensor(at), f"operand {at}", *WHOLE_TYPES)
        values = self.values(at)
        require(
            not shape or values.size == math.prod(shape), f"its operand {at} has the shape {values.shape}"
        )
        return values.reshape(shape or values.shape)

    def moved(self, at: int = 0) -> Ints:
        """An operand whose values reach the outputs unchanged."""
        if self.tensor(at).type in WHOLE_TYPES:
            for output in self.operator.outputs:
                require_type(output, "output", *WHOLE_TYPES)
            return self.wholes(at)
        addresses, source = self.int8(at)
        for output in self.operator.outputs:
            require(
                quantization(output, "output") == source, f"its output is not scaled as its operand {at} is"
            )
        return addresses

    def constant(self, at: int, role: str, kind: str, rank: int) -> tuple[Ints, Tensor]:
        tensor = self.tensor(at)
        require_type(tensor, role, kind)
        if tensor.constant is None or tensor.constant.ndim != rank:
            raise Refusal(f"its {role} is not a constant of rank {rank}")
        require(not tensor.zero_points.any(), f"its {role} has a zero point")
        return tensor.constant, tensor

    def activation(self) -> str:
        return enum_name(tflite.ActivationFunctionType, self.option("FusedActivationFunction"))

    def limits(self, activation: str) -> tuple[int, int]:
        require(activation in ACTIVATION_RANGES, f"its fused activation {activation} is not run")
        low, high = self.output.quantize(ACTIVATION_RANGES[activation]).tolist()
        return low, high

    def add_layer(
        self, work: Work, sources: Ints, width: int, zeros: tuple[int, int] = (0, 0), activation: str = "NONE"
    ) -> Ints:
        """`sources` has a row's addresses on its last axis. Return those of the results, likewise."""
        require_size(sources.shape, MOST_GATHERED)
        rows = sources.reshape(-1, sources.shape[-1])
        targets = self.graph.allocate(len(rows), width)
        self.graph.layers.append(Layer(self.name, work, rows, targets, *zeros, self.limits(activation)))
        return targets.reshape(*sources.shape[:-1], width)

    def padded(self, addresses: Ints, widths: Any, value: int) -> Ints:
        shape = [
            size + int(before) + int(after)
            for size, (before, after) in zip(addresses.shape, widths, strict=True)
        ]
        require(np.min(widths) >= 0, "its padding is negative")
        require_size(shape)
        if not np.any(widths):
            return addresses
        # A whole row of the value, so that the device can gather it as one run.
        filler = self.graph.place(np.full(shape[-1], value))
        padded = np.pad(addresses, widths, constant_values=-1)
        return np.where(padded < 0, filler, padded)
