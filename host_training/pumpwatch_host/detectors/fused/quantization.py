"""Turns a trained float network into the bundle's int8 arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors.evidence import LOGIT_ONE
from pumpwatch.kernels.network import ACTIVATION_MAX
from pumpwatch_codegen.section import Ints

Layers = list[tuple[NDArray[np.float32], NDArray[np.float32]]]
"""Each layer's weights, inputs by outputs, and biases."""


def run_layers(layers: Layers, inputs: NDArray[Any]) -> NDArray[np.float32]:
    """The float network's log-odds."""
    values = inputs.astype(np.float32)
    for weights, biases in layers[:-1]:
        values = values @ weights
        values += biases
        np.maximum(values, 0, out=values)
    return np.asarray(values @ layers[-1][0] + layers[-1][1])


def quantize(network: str, layers: Layers, features: NDArray[np.int8]) -> dict[str, Ints]:
    """The bundle's arrays for `layers`, with room for four times the activations that `features` give."""
    arrays: dict[str, Any] = {}
    shifts = []
    values, input_scales = features.astype(float), np.ones(features.shape[1])
    for number, (float_weights, biases) in enumerate(layers, 1):
        values = values @ float_weights + biases
        weights = (float_weights / input_scales[:, None]).T
        # A ReLU does not mind a scale, so each hidden unit gets its own, and the next layer undoes it.
        scales = 127 / np.maximum(np.abs(weights).max(axis=1), np.abs(weights).max() / 4)
        if number < len(layers):
            values = np.maximum(values, 0)
            shift = max(int(np.ceil(np.log2(4 * (values * scales).max() / ACTIVATION_MAX + 1e-9))), 0)
        else:
            shift = max(int(np.floor(np.log2(scales.min() / LOGIT_ONE))), 0)
            scales[:] = LOGIT_ONE * 2**shift
        arrays[f"{network}_weights_{number}"] = (
            np.rint(weights * scales[:, None]).clip(-127, 127).astype(np.int8)
        )
        arrays[f"{network}_biases_{number}"] = np.rint(biases * scales + 2**shift // 2).astype(np.int32)
        input_scales = scales / 2**shift
        shifts.append(shift)
    return {**arrays, f"{network}_shifts": np.array(shifts, np.int32)}
