"""Checks an imported model's arrays, proves their bounds, and binds them to `pumpwatch.detectors.models`."""

from typing import NamedTuple

import numpy as np

from pumpwatch.detectors.models import centring, dense_layer, projection, residual, tree_sum
from pumpwatch.kernels.matrix import COLUMN_GROUP, WEIGHT_BIAS
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.stage import Stage, pack_params, prove
from pumpwatch_codegen.section import SMALL_INT_MAX, Ints, Section, malformed
from pumpwatch_codegen.tables.quantized import sigmoid_table
from pumpwatch_codegen.tables.trees import LEAF, VALUE_MIN, pack_trees

MAX_WIDTH = 1024
PROJECTION_WEIGHT_MAX = 2 ** (projection.WEIGHT_DIGITS * projection.DIGIT_BITS) - 1
PROJECTION_CUT_MAX = projection.VALUE_MAX << projection.FRACTION_BITS
LAYER_WEIGHT_MAX = 127 << 16
EXPONENT_MAX = 2048


class Values(NamedTuple):
    """A stretch of a stage's output, which the next stage takes."""

    stage: Stage
    width: int
    first: int = 0


def check_width(width: int, what: str) -> None:
    if width > MAX_WIDTH:
        raise PumpwatchError(f"the model has {width} {what}; the limit is {MAX_WIDTH}. Train it with fewer.")


def sum_trees(section: Section, source: Values) -> Values:
    trees = pack_trees(section, source.width, source.first)
    count = len(trees.roots)
    fine = section.integer("fine_trees", 1, count)
    offset = section.integer("tree_offset")
    largest = trees.largest_leaves[:fine].sum() + abs(offset)
    params = pack_params(
        tree_sum,
        fine_trees=fine,
        coarse_span=fine << 16 | count if fine < count else 0,
        offset=offset,
        divisor=section.integer("tree_divisor", 1),
    )
    stage = Stage(
        tree_sum.step,
        inputs={"source": source.stage},
        tables={"params": params, "nodes": trees.nodes, "roots": trees.roots},
        bounds=[prove("the sum of the leaves", largest, "Train fewer trees.", tree_sum.FINE_MAX)],
    )
    return Values(stage, 1)


def highest_tree_sum(section: Section) -> int:
    """What `sum_trees` would give if a row reached each tree's highest leaf."""
    feature, value, _ = section.integers("tree_nodes", (None, 3)).T
    leaves = np.where(feature == LEAF, value, VALUE_MIN)
    highest = np.maximum.reduceat(leaves, section.integers("tree_roots", (None,)))
    highest[section.integer("fine_trees") :] <<= tree_sum.COARSE_SHIFT
    return (int(highest.sum()) + section.integer("tree_offset")) // section.integer("tree_divisor")


def _centre(section: Section, name: str, source: Values, constant: int) -> Stage:
    """The source's values by the array `name`, and then `constant`."""
    check_width(source.width, "columns")
    rows = section.integers(name, (source.width, centring.ROW_WORDS - 1))
    low, high, centre, left, right = rows.T
    if (low > high).any() or min(left.min(), right.min()) < 0 or max(left.max(), right.max()) > 30:
        raise malformed(f"the array {name} has a range or a shift that is not one")
    largest = (np.maximum(abs(low - centre), abs(high - centre)) << left).max()
    words = source.first + np.arange(source.width)
    return Stage(
        centring.step,
        inputs={"source": source.stage},
        tables={
            "params": pack_params(centring, rows=source.width + 1),
            "rows": np.vstack([np.column_stack([words, rows]), [0, constant, constant, 0, 0, 0]]),
        },
        extra_out_words=source.width + 1,
        bounds=[prove("a centred column", largest, "Scale the columns first.", SMALL_INT_MAX)],
    )


def project(section: Section, source: Values) -> Values:
    """Each row of `projection_weights` ends with its bias. `projection_cuts` lists each row's in turn."""
    shape = (None, source.width + 1)
    weights = section.integers("projection_weights", shape, -PROJECTION_WEIGHT_MAX, PROJECTION_WEIGHT_MAX)
    check_width(len(weights), "components")
    cut_counts = section.integers("projection_cut_counts", (len(weights),), 0)
    cuts = np.zeros(1, np.int64)
    if cut_counts.any():
        cuts = section.integers(
            "projection_cuts", (int(cut_counts.sum()),), -PROJECTION_CUT_MAX, PROJECTION_CUT_MAX
        )
    # Only weights other than 0 are kept. The bias always is, so that no table is empty.
    is_term = (weights != 0) | (np.arange(source.width + 1) == source.width)
    kept, words = weights[is_term], np.nonzero(is_term)[1]
    digits = abs(kept[:, None]) >> projection.DIGIT_BITS * np.arange(projection.WEIGHT_DIGITS)
    counts = np.column_stack([is_term.sum(axis=1), cut_counts])
    stage = Stage(
        projection.step,
        inputs={"source": _centre(section, "projection_centring", source, 1)},
        tables={
            "params": pack_params(projection, rows=len(weights)),
            "rows": np.vstack([[0, 0], counts.cumsum(axis=0)]),
            "terms": np.column_stack([2 * words + (kept < 0), digits & projection.DIGIT_MASK]),
            "cuts": np.column_stack(np.divmod(cuts, 2**projection.FRACTION_BITS)),
        },
        state={"digits": projection.SUM_DIGITS},
        extra_out_words=len(weights),
        bounds=[prove("a digit of a weighted sum", (source.width + 1) << 17, "Take fewer columns.")],
    )
    return Values(stage, len(weights))


def measure_length(source: Values) -> Values:
    params = pack_params(residual, count=source.width)
    largest = residual.TOTAL_MAX + residual.SHIFTED_MAX**2
    bound = prove("the sum of squares", largest, "Take fewer columns.", SMALL_INT_MAX)
    return Values(Stage(residual.step, {"source": source.stage}, {"params": params}, bounds=[bound]), 1)


def run_layers(section: Section, source: Values) -> Values:
    """A row of `layers` holds the exponents of the weights' top byte and the biases, and the activation."""
    layers = section.integers("layers", (None, 3), -EXPONENT_MAX, EXPONENT_MAX)
    activations = layers[:, 2]
    is_hidden = (activations >= dense_layer.IDENTITY) & (activations <= dense_layer.SIGMOID)
    if not is_hidden[:-1].all() or activations[-1] != dense_layer.LOG_ODDS:
        raise malformed("a layer has an activation that does not exist")
    values = Values(_centre(section, "layer_centring", source, 0), source.width)
    for number, layer in enumerate(layers.tolist(), 1):
        shape = (1 if number == len(layers) else None, values.width)
        weights = section.integers(f"weights_{number}", shape, -LAYER_WEIGHT_MAX, LAYER_WEIGHT_MAX)
        biases = section.integers(
            f"biases_{number}", (len(weights),), -dense_layer.BIAS_MAX, dense_layer.BIAS_MAX
        )
        values = Values(_layer(values.stage, weights, biases, *layer), len(weights))
    return values


def _layer(
    source: Stage, weights: Ints, biases: Ints, weight_exponent: int, bias_exponent: int, activation: int
) -> Stage:
    units, inputs = weights.shape
    check_width(units, "units in a layer")
    # Signed bytes, each with the kernel's bias on it.
    biased = np.pad(weights, [(0, 0), (0, -inputs % COLUMN_GROUP)]) + WEIGHT_BIAS * 0x010101
    rows = np.vstack([biased >> 16, biased >> 8 & 255, biased & 255])
    params = pack_params(
        dense_layer,
        inputs=inputs,
        units=units,
        padded_inputs=rows.shape[1],
        weight_exponent=weight_exponent,
        bias_exponent=bias_exponent,
        activation=activation,
    )
    input_sum = 2**dense_layer.INPUT_SUM_BITS + inputs
    largest = (WEIGHT_BIAS + 1) * input_sum + abs(biases).max()
    return Stage(
        dense_layer.step,
        inputs={"source": source},
        tables={
            "params": params,
            "weights": rows,
            "biases": biases,
            "sigmoid": sigmoid_table() if activation == dense_layer.SIGMOID else [0],
        },
        state={"vector": rows.shape[1], "products": rows.shape[0]},
        extra_out_words=units,
        bounds=[prove("a unit's sum", largest, "Narrow the layer before it.", SMALL_INT_MAX)],
    )
