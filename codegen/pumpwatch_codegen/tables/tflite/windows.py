"""Where a convolution or a pooling looks, and the operators that pool."""

import math

import numpy as np
import tflite

from pumpwatch_codegen.section import Ints
from pumpwatch_codegen.tables.quantized import scale_words, split_factor, split_scale_words
from pumpwatch_codegen.tables.tflite.flatbuffer import enum_name, require
from pumpwatch_codegen.tables.tflite.graph import MOST_GATHERED, Node, require_size
from pumpwatch_codegen.tables.tflite.layers import Pool

OUTSIDE = -1
LARGEST = Pool(False, scale_words(1))
MOST_AVERAGED = 1024


def windows(node: Node, addresses: Ints, size: tuple[int, ...], dilation: tuple[int, int] = (1, 1)) -> Ints:
    """Each place's taps, on a new axis between the width and the channels. Padding is `OUTSIDE`."""
    strides, padding = (node.option("StrideH"), node.option("StrideW")), node.option("Padding")
    padding = enum_name(tflite.Padding, padding)
    require(addresses.ndim == 4, "its input does not have four axes")
    require(padding in ("SAME", "VALID"), f"its padding {padding} is not run")
    require(min(*size, *strides, *dilation) > 0, "its size, stride and dilation must be 1 or more")
    taps = []
    for length, count, stride, spacing in zip(addresses.shape[1:3], size, strides, dilation, strict=True):
        reach = (count - 1) * spacing + 1
        places = -(-(length if padding == "SAME" else length - reach + 1) // stride)
        require_size([places, count], MOST_GATHERED)
        before = max((places - 1) * stride + reach - length, 0) // 2
        taps.append(np.arange(places)[:, None] * stride + np.arange(count) * spacing - before)
    batch, height, width, channels = addresses.shape
    require_size([batch, taps[0].size, taps[1].size, channels], MOST_GATHERED)
    down, across = taps[0][:, None, :, None], taps[1][None, :, None, :]
    is_inside = (down >= 0) & (down < height) & (across >= 0) & (across < width)
    found = np.where(is_inside[..., None], addresses[:, down % height, across % width], OUTSIDE)
    return found.reshape(*found.shape[:3], -1, channels)


def _average(count: int) -> Pool:
    require(count <= MOST_AVERAGED, f"it averages more than {MOST_AVERAGED} values")
    # With ten spare bits, the first of the two roundings cannot move a quotient across a half.
    high, low, left, right = scale_words(1 / count)
    return Pool(True, [high, low, left + 10, right + 10])


def _pool(node: Node, is_average: bool) -> Ints:
    require(node.int8()[1] == node.output, "its output is not scaled as its input is")
    found = windows(node, node.values(0), (node.option("FilterHeight"), node.option("FilterWidth")))
    channels, counts = found.shape[-1], (found[..., 0] != OUTSIDE).sum(axis=-1)
    results = np.empty((*counts.shape, channels), np.int64)
    # Padding does not count, so the windows at the edges are layers of their own.
    for count in np.unique(counts).tolist():
        alike = found[counts == count]
        sources = alike[alike != OUTSIDE].reshape(len(alike), -1)
        work = _average(count) if is_average else LARGEST
        results[counts == count] = node.add_layer(work, sources, channels, activation=node.activation())
    return results


def average_pool(node: Node) -> Ints:
    return _pool(node, True)


def max_pool(node: Node) -> Ints:
    return _pool(node, False)


def _reduced_axes(node: Node) -> list[int]:
    rank = node.int8()[0].ndim
    return sorted({range(rank)[axis] for axis in node.wholes(1).ravel().tolist()})


def _reduce(node: Node, work: Pool) -> Ints:
    (addresses, source), axes = node.int8(), _reduced_axes(node)
    kept = [axis for axis in range(addresses.ndim) if axis not in axes]
    inner = [axis for axis in kept if axis == addresses.ndim - 1]
    width = addresses.shape[-1] if inner else 1
    count = math.prod(addresses.shape[axis] for axis in axes)
    sources = addresses.transpose(*kept[: len(kept) - len(inner)], *axes, *inner).reshape(-1, count * width)
    results = node.add_layer(work, sources, width, (source.zero_point, node.output.zero_point))
    results = results.reshape([addresses.shape[axis] for axis in kept])
    return np.expand_dims(results, axes) if node.option("KeepDims") else results


def reduce_max(node: Node) -> Ints:
    require(node.int8()[1] == node.output, "its output is not scaled as its input is")
    return _reduce(node, LARGEST)


def reduce_sum(node: Node) -> Ints:
    return _reduce(node, Pool(True, scale_words(node.int8()[1].scale / node.output.scale)))


def mean(node: Node) -> Ints:
    addresses, source = node.int8()
    count = math.prod(addresses.shape[axis] for axis in _reduced_axes(node))
    multiplier, exponent = split_factor(source.scale / node.output.scale)
    bits = count.bit_length() - 1
    return _reduce(node, Pool(True, split_scale_words((multiplier << bits) // count, exponent - bits)))
