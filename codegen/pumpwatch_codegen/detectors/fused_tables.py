"""Checks `fused`'s two networks, and proves their bounds."""

from typing import NamedTuple

import numpy as np

from pumpwatch.detectors.fused_networks import PUMP_FAULTS, SCORED_FAULTS
from pumpwatch.features import network_inputs as features
from pumpwatch.kernels.matrix import COLUMN_GROUP, WEIGHT_BIAS
from pumpwatch.kernels.network import ACTIVATION_MAX, LAYERS
from pumpwatch_codegen.linking.stage import Bound, prove
from pumpwatch_codegen.section import Ints, Section, malformed

OUTPUTS = {"pump": PUMP_FAULTS, "sensor": SCORED_FAULTS - PUMP_FAULTS}
MAX_WIDTH = 1024


class Networks(NamedTuple):
    layers: dict[str, Ints]
    """The parameters `pump_layers` and `sensor_layers`."""
    tables: dict[str, Ints]
    state: dict[str, int]
    bounds: list[Bound]


def networks(section: Section) -> Networks:
    weights: dict[str, Ints] = {}
    biases: list[int] = []
    bounds: list[Bound] = []
    layers = {
        f"{name}_layers": np.array(_network(section, name, weights, biases, bounds)) for name in OUTPUTS
    }
    widest = max(max(table.shape) for table in weights.values())
    return Networks(
        layers, {"biases": np.array(biases), **weights}, {"vector": widest, "products": widest}, bounds
    )


def _network(
    section: Section,
    name: str,
    tables: dict[str, Ints],
    biases: list[int],
    bounds: list[Bound],
) -> list[list[int]]:
    """Add the network's weights, biases and proofs to the three collections, and return its layers' words."""
    first_input = section.integer(f"{name}_first_input", 0, features.FEATURES - 1)
    shifts = section.integers(f"{name}_shifts", (LAYERS,), 0, 30).tolist()
    layers = []
    columns, largest_input = None, features.FEATURE_MAX
    for layer, shift in enumerate(shifts, 1):
        rows = OUTPUTS[name] if layer == LAYERS else None
        weights = section.integers(f"{name}_weights_{layer}", (rows, columns), -128, 127)
        bias = section.integers(f"{name}_biases_{layer}", (len(weights),))
        rows, columns = weights.shape
        if (
            columns % COLUMN_GROUP
            or rows > MAX_WIDTH
            or first_input + columns > (features.FEATURES if layer == 1 else MAX_WIDTH)
        ):
            raise malformed(f"layer {layer} of the {name} network has the shape {weights.shape}")
        # The kernel sums biased weights, so its running total can pass the true one by up to this much.
        largest_sum = 255 * columns * largest_input + np.abs(bias).max()
        bounds.append(prove(f"a sum in {name} layer {layer}", largest_sum, "Narrow the layer before it."))
        floor = -ACTIVATION_MAX if layer == LAYERS else 0
        layers.append([rows << 16 | columns, first_input, len(biases), shift, floor])
        tables[f"{name}_{layer}"] = weights + WEIGHT_BIAS
        biases += bias.tolist()
        largest_input = min(
            int((np.abs(weights).sum(axis=1) * largest_input + bias).max()) >> shift, ACTIVATION_MAX
        )
        columns, first_input, largest_input = rows, 0, max(largest_input, 0)
    return layers
