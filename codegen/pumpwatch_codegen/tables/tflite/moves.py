"""The operators that only move values or work out shapes. They rearrange addresses, and cost no step."""

import numpy as np

from pumpwatch_codegen.section import Ints
from pumpwatch_codegen.tables.tflite.flatbuffer import require
from pumpwatch_codegen.tables.tflite.graph import WHOLE_TYPES, Node, require_size, require_type


def _operands(node: Node) -> list[Ints]:
    return [node.moved(at) for at in range(len(node.operator.inputs))]


def _whole_output(node: Node, values: Ints) -> Ints:
    require_type(node.operator.outputs[0], "output", *WHOLE_TYPES)
    return np.asarray(values, np.int64)


def reshape(node: Node) -> Ints:
    stated = node.option("NewShape")
    return node.moved().reshape(node.wholes(1).ravel().tolist() if node.has(1) else stated)


def expand_dims(node: Node) -> Ints:
    return np.expand_dims(node.moved(), node.wholes(1, 1).item())


def squeeze(node: Node) -> Ints:
    return node.moved().squeeze(tuple(node.option("SqueezeDims")) or None)


def transpose(node: Node) -> Ints:
    return node.moved().transpose(node.wholes(1).tolist())


def reverse(node: Node) -> Ints:
    return np.flip(node.moved(), tuple(node.wholes(1).ravel().tolist()))


def strided_slice(node: Node) -> Ints:
    values = node.moved()
    begins, ends, strides = (node.wholes(at, values.ndim).tolist() for at in (1, 2, 3))
    open_begin, open_end, shrunk = map(node.option, ("BeginMask", "EndMask", "ShrinkAxisMask"))
    index: list[int | slice] = []
    for axis, (begin, end, stride) in enumerate(zip(begins, ends, strides, strict=True)):
        start, stop = None if open_begin >> axis & 1 else begin, None if open_end >> axis & 1 else end
        require(stride > 0 or not shrunk >> axis & 1, "it steps backwards along an axis that it drops")
        index.append((start or 0) if shrunk >> axis & 1 else slice(start, stop, stride))
    return np.asarray(values[tuple(index)])


def slice_(node: Node) -> Ints:
    values = node.moved()
    begins, sizes = node.wholes(1, values.ndim), node.wholes(2, values.ndim)
    ends = np.where(sizes == -1, values.shape, begins + sizes)
    require(
        ((begins >= 0) & (begins < ends) & (ends <= values.shape)).all(), "it reaches outside its operand"
    )
    return values[tuple(map(slice, begins, ends))]


def gather(node: Node) -> Ints:
    values, indices = node.moved(), node.wholes(1)
    require(indices.min() >= 0, "it has a negative index")
    require_size([indices.size, values.size // values.shape[node.option("Axis")]])
    return np.asarray(values.take(indices, node.option("Axis")))


def concatenate(node: Node) -> Ints:
    return np.concatenate(_operands(node), node.option("Axis"))


def pack(node: Node) -> Ints:
    require(node.option("ValuesCount") == len(node.operator.inputs), "it miscounts its operands")
    return np.stack(_operands(node), node.option("Axis"))


def unpack(node: Node) -> list[Ints]:
    parts = [np.asarray(part) for part in np.moveaxis(node.moved(), node.option("Axis"), 0)]
    require(node.option("Num") == len(parts), "it miscounts its outputs")
    return parts


def split(node: Node) -> list[Ints]:
    require(node.option("NumSplits") == len(node.operator.outputs), "it miscounts its outputs")
    return np.split(node.moved(1), len(node.operator.outputs), node.wholes(0, 1).item())


def tile(node: Node) -> Ints:
    values = node.moved()
    repeats = node.wholes(1, values.ndim).tolist()
    require_size([values.size, *repeats])
    return np.tile(values, repeats)


def fill(node: Node) -> Ints:
    require_size(node.wholes(0).ravel())
    return np.full(node.wholes(0).ravel(), node.moved(1).item())


def shape(node: Node) -> Ints:
    node.option("OutType")
    return _whole_output(node, np.array(node.values(0).shape))


def reduce_product(node: Node) -> Ints:
    axes = tuple(node.wholes(1).ravel().tolist())
    return _whole_output(node, node.wholes(0).prod(axes, keepdims=node.option("KeepDims")))


def pad(node: Node) -> Ints:
    values = node.moved()
    return node.padded(values, node.wholes(1, values.ndim, 2), node.output.zero_point)


def space_to_batch(node: Node) -> Ints:
    """With `batch_to_space`, how a dilated Conv1D is written if the batch size is open."""
    values, block = node.moved(), node.wholes(1, 1).item()
    batch, _, channels = values.shape
    padded = node.padded(values, [(0, 0), node.wholes(2, 2), (0, 0)], node.output.zero_point)
    require(block > 0, "its block is empty")
    return (
        padded.reshape(batch, -1, block, channels).transpose(2, 0, 1, 3).reshape(block * batch, -1, channels)
    )


def batch_to_space(node: Node) -> Ints:
    values, block, (before, after) = node.moved(), node.wholes(1, 1).item(), node.wholes(2, 2).tolist()
    _, length, channels = values.shape
    require(block > 0 and min(before, after) >= 0 and after < length * block, "its block or crops are wrong")
    joined = values.reshape(block, -1, length, channels).transpose(1, 2, 0, 3)
    return joined.reshape(-1, length * block, channels)[:, before : length * block - after]
