"""Turns an `MLPClassifier` into the device's dense layers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors.models import dense_layer
from pumpwatch.detectors.models.projection import VALUE_MAX
from pumpwatch_codegen.score_scale import Floats
from pumpwatch_codegen.section import SMALL_INT_MAX, Section
from pumpwatch_codegen.tables.model_stages import LAYER_WEIGHT_MAX
from pumpwatch_host.models.estimators import refusal
from pumpwatch_host.models.linear import LOG_ODDS_BITS
from pumpwatch_host.models.preprocessing import Affine, Preprocessing

ACTIVATIONS = {
    "identity": dense_layer.IDENTITY,
    "relu": dense_layer.RELU,
    "logistic": dense_layer.SIGMOID,
    "tanh": dense_layer.SIGMOID,
}
FIXED_EXPONENTS = {
    dense_layer.SIGMOID: dense_layer.SIGMOID_INPUT_EXPONENT,
    dense_layer.LOG_ODDS: -LOG_ODDS_BITS,
}
# One unit of the network's weightiest input is up to this many words.
INPUT_UNIT_WORDS = 2**11
# A component is held only this many standard deviations from its mean.
COMPONENT_REACH = 2**10
LOW_BYTES_BITS = 8 * (dense_layer.WEIGHT_BYTES - 1)


def mlp_section(model: Any, before: Preprocessing, positive_class: int) -> Section:
    weights = [np.array(each.T, np.float64) for each in model.coefs_]
    biases = [np.array(each, np.float64) for each in model.intercepts_]
    if len(biases[-1]) != 1:
        raise refusal(model, "it has several outputs", "Train a model for each fault")
    if not all(np.isfinite(each).all() for each in weights + biases):
        raise refusal(model, "it has a weight that is not finite", "Put a StandardScaler first")
    if model.activation == "tanh":
        # tanh(x) = 2 sigmoid(2x) - 1
        for layer in range(len(weights) - 1):
            weights[layer], biases[layer] = 2 * weights[layer], 2 * biases[layer]
            biases[layer + 1] = biases[layer + 1] - weights[layer + 1].sum(axis=1)
            weights[layer + 1] = 2 * weights[layer + 1]
    if positive_class == 0:
        weights[-1], biases[-1] = -weights[-1], -biases[-1]

    arrays, weights[0], biases[0] = _inputs(before, weights[0], biases[0])
    layers = []
    for number, (matrix, bias) in enumerate(zip(weights, biases, strict=True), 1):
        activation = dense_layer.LOG_ODDS if number == len(weights) else ACTIVATIONS[model.activation]
        weight_exponent = _exponent(matrix, LAYER_WEIGHT_MAX)
        least = _exponent(bias, dense_layer.BIAS_MAX)
        bias_exponent = FIXED_EXPONENTS.get(activation, least)
        if bias_exponent < least:
            raise refusal(model, f"layer {number} has a bias of {abs(bias).max():.3g}", "Put a scaler first")
        arrays[f"weights_{number}"] = np.rint(np.ldexp(matrix, -weight_exponent)).astype(np.int32)
        arrays[f"biases_{number}"] = np.rint(np.ldexp(bias, -bias_exponent)).astype(np.int32)
        layers.append([weight_exponent + LOW_BYTES_BITS, bias_exponent, activation])
    settings = {"kind": "mlp", "score_curve": "log_odds", "score_unit": 2**LOG_ODDS_BITS}
    return Section(settings, arrays | {"layers": np.array(layers, np.int32)})


def _exponent(values: Floats, largest: int) -> int:
    """The least power of two in units of which no value is past `largest`."""
    return math.frexp(max(abs(values).max(), 1e-60) / largest)[1]


def _inputs(
    before: Preprocessing, weights: Floats, biases: Floats
) -> tuple[dict[str, NDArray[Any]], Floats, Floats]:
    """The arrays that bring each input to the size of its effect, and the first layer that then fits them."""
    effects = np.maximum(abs(weights).max(axis=0), 1e-60)
    gains = INPUT_UNIT_WORDS * effects / effects.max()
    arrays = {}
    if before.spread is not None:
        # Folded into the first layer, whitened components would be small differences of large terms.
        fitting = VALUE_MAX / COMPONENT_REACH / np.maximum(before.spread, 1e-60)
        gains = np.min([gains, fitting, before.largest_gains()], axis=0)
        arrays = before.projection_arrays(gains)
        ends = np.full(len(gains), VALUE_MAX)
        before = Preprocessing.of_words(-ends, ends).then(Affine(np.diag(1 / gains)))
    centre, offset = before.about_whole_centre()
    word_size = np.diag(before.matrix)
    shifts = np.clip(np.floor(np.log2(gains * word_size) + 1e-9), -30, 29).astype(np.int64)
    # No column is held short of its range: an unscaled signal may use all of it.
    reach = np.max([before.high - centre, centre - before.low, np.ones_like(centre)], axis=0)
    room = np.floor(np.log2(SMALL_INT_MAX / reach)).astype(np.int64)
    # The others give up half as many bits, which shares the loss between their values and their weights.
    lacking = max((shifts - room).max(), 0)
    shifts = np.minimum(shifts - np.clip(shifts, 0, lacking // 2), room)
    left, right = np.maximum(shifts, 0), np.maximum(-shifts, 0)
    arrays["layer_centring"] = np.column_stack([before.low, before.high, centre, left, right])
    return arrays, weights * np.ldexp(word_size, -shifts), biases + weights @ offset
