"""Copies a `.tflite` file's tensors and operators out of its flatbuffer, which may be damaged."""

import importlib
import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import flatbuffers
import numpy as np
import tflite
from numpy.typing import NDArray

from pumpwatch_codegen.section import Ints

SCHEMA_VERSION = 3
CONSTANT_TYPES = {"INT8": "i1", "INT32": "<i4", "INT64": "<i8"}
ABSENT = -1
VTABLE_HEADER_BYTES = 4


class Refusal(Exception):
    """Says what is wrong with a model, in words that follow its name."""


def require(holds: Any, problem: str) -> None:
    if not holds:
        raise Refusal(problem)


@dataclass(frozen=True, eq=False)
class Tensor:
    type: str
    shape: tuple[int, ...]
    """-1 where the converter left the size open."""
    scales: NDArray[np.float64]
    zero_points: Ints
    quantized_axis: int
    is_variable: bool
    is_plain: bool
    """Neither sparse nor quantized in a custom way."""
    constant: Ints | None


@dataclass(frozen=True, eq=False)
class Operator:
    name: str
    inputs: list[Tensor | None]
    outputs: list[Tensor]
    options_kind: str
    options: Mapping[str, Any]
    """Those that differ from their defaults."""


@dataclass(frozen=True, eq=False)
class File:
    inputs: list[Tensor]
    outputs: list[Tensor]
    operators: list[Operator]


def enum_name(enum: type, number: int) -> str:
    names = (name for name, value in vars(enum).items() if name.isupper() or "Options" in name)
    return next((name for name in names if getattr(enum, name) == number), f"number {number}")


def read_file(content: bytes) -> File:
    require(content[4:8] == b"TFL3", "it is not a TFLite file")
    try:
        return _read(tflite.Model.GetRootAsModel(content, 0))
    except (struct.error, ValueError, TypeError, LookupError, AttributeError) as error:
        raise Refusal("the file is damaged or cut short") from error


def _vector(table: Any, name: str) -> NDArray[Any]:
    is_absent = table is None or getattr(table, f"{name}IsNone")()
    return np.zeros(0, int) if is_absent else getattr(table, f"{name}AsNumpy")()


def _read(model: Any) -> File:
    require(
        model.Version() == SCHEMA_VERSION, f"its schema is version {model.Version()}, not {SCHEMA_VERSION}"
    )
    graph = model.Subgraphs(0)
    tensors = {at: _tensor(model, graph.Tensors(at)) for at in range(graph.TensorsLength())}
    operators = []
    for operator in map(graph.Operators, range(graph.OperatorsLength())):
        if operator.OpcodeIndex() >= model.OperatorCodesLength():
            raise IndexError
        code = model.OperatorCodes(operator.OpcodeIndex())
        name = enum_name(tflite.BuiltinOperator, code.BuiltinCode())
        if name == "CUSTOM":
            name = f"the custom operator {(code.CustomCode() or b'').decode()[:60]!a}"
        kind = enum_name(tflite.BuiltinOptions, operator.BuiltinOptionsType())
        options = {} if kind == "NONE" else _options(kind, operator.BuiltinOptions())
        if operator.BuiltinOptions2Type() or operator.CustomOptionsLength():
            options["extended options"] = True
        inputs = [None if at == ABSENT else tensors[at] for at in _vector(operator, "Inputs")]
        outputs = [tensors[at] for at in _vector(operator, "Outputs")]
        operators.append(Operator(name, inputs, outputs, kind, options))
    given, results = ([tensors[at] for at in _vector(graph, end)] for end in ("Inputs", "Outputs"))
    return File(given, results, operators)


def _tensor(model: Any, tensor: Any) -> Tensor:
    if tensor.Buffer() >= model.BuffersLength():
        raise IndexError
    kind, shape = enum_name(tflite.TensorType, tensor.Type()), _vector(tensor, "Shape").tolist()
    data, quantization = _vector(model.Buffers(tensor.Buffer()), "Data"), tensor.Quantization()
    is_plain = tensor.Sparsity() is None and not (quantization and quantization.DetailsType())
    constant = None
    if len(data) and is_plain and kind in CONSTANT_TYPES:
        constant = data.view(CONSTANT_TYPES[kind]).astype(np.int64).reshape(shape)
    scales = _vector(quantization, "Scale").tolist()
    return Tensor(
        kind,
        tuple(_vector(tensor, "ShapeSignature").tolist() or shape),
        np.array([scale if math.isfinite(scale) else 0 for scale in scales], np.float64),
        _vector(quantization, "ZeroPoint").astype(np.int64),
        quantization.QuantizedDimension() if quantization else 0,
        tensor.IsVariable(),
        is_plain,
        constant,
    )


def _fields(options: Any) -> dict[str, Any]:
    names = [name for name in vars(type(options)) if name[0].isupper()]
    helpers = ("Init", "AsNumpy", "Length", "IsNone", "HasIdentifier")
    return {
        name: _vector(options, name).tolist() if f"{name}AsNumpy" in names else getattr(options, name)()
        for name in names
        if not name.endswith(helpers) and not name.startswith("GetRootAs")
    }


@cache
def _schema(kind: str) -> tuple[dict[str, Any], int]:
    """The defaults of a table of options, and its number of slots."""
    builder = flatbuffers.Builder()
    importlib.import_module(f"tflite.{kind}").Start(builder)
    slots = len(builder.current_vtable)
    builder.Finish(builder.EndObject())
    return _fields(getattr(tflite, kind).GetRootAs(builder.Output())), slots


def default_option(kind: str, name: str) -> Any:
    return _schema(kind)[0][name]


def _options(kind: str, table: Any) -> dict[str, Any]:
    if not kind.endswith("Options") or not hasattr(getattr(tflite, kind, None), "Init"):
        return {}
    options = getattr(tflite, kind)()
    options.Init(table.Bytes, table.Pos)
    defaults, slots = _schema(kind)
    found = {name: value for name, value in _fields(options).items() if value != defaults[name]}
    if any(table.Offset(VTABLE_HEADER_BYTES + 2 * slot) for slot in range(slots, 2 * slots + 8)):
        found["newer than this reader"] = True
    return found
