"""`fused` as two stages: the features that the bundle's table defines, and the networks with their rules."""

import numpy as np

from pumpwatch.detectors import fused, fused_features, fused_history
from pumpwatch.detectors.fused_features import CENTRE, FACT, FEATURES, KNEE, NEWER, OLDER, SOURCE, UNIT
from pumpwatch.kernels.matrix import COLUMN_GROUP, WEIGHT_BIAS
from pumpwatch.kernels.network import ACTIVATION_MAX, LAYERS
from pumpwatch_codegen.section import Ints, Section, malformed
from pumpwatch_codegen.stage import Bound, Stage, pack_params, prove

OUTPUTS = {"pump": fused.PUMP_FAULTS, "sensor": fused.FAULTS - fused.PUMP_FAULTS}
MAX_WIDTH = 1024


def features_stage(section: Section) -> Stage:
    table = section.integers("feature_table", (FEATURES, fused_features.ROW_LENGTH), -0x8000, 0xFFFF)
    limits: dict[int, tuple[int, int | Ints]] = {
        SOURCE: (0, FACT),
        NEWER: (0, np.where(table[:, SOURCE] == FACT, fused_features.FACTS - 1, fused_history.RING_MASK)),
        OLDER: (0, fused_history.RING_MASK),
        UNIT: (0, fused_features.UNIT_COUNT - 1),
        CENTRE: (-0x8000, 0x7FFF),
        KNEE: (1, 0xFFFF),
    }
    if any(((table[:, at] < low) | (table[:, at] > high)).any() for at, (low, high) in limits.items()):
        raise malformed("a feature lies outside the history, or has no unit or scale")
    table[:, CENTRE] += fused_features.CENTRE_BIAS
    return Stage(
        fused_features.step,
        tables={"table": table},
        state={
            "state": fused_history.STATE_WORDS,
            "rings": fused_history.RINGS * fused_history.RING_TICKS,
            "facts": fused_features.FACTS,
        },
    )


def _network(
    section: Section, name: str, tables: dict[str, Ints], biases: list[int], bounds: list[Bound]
) -> list[list[int]]:
    """Add the network's weights, biases and proofs to the three collections, and return its layers' words."""
    first_input = section.integer(f"{name}_first_input", 0, FEATURES - 1)
    shifts = section.integers(f"{name}_shifts", (LAYERS,), 0, 30).tolist()
    layers = []
    columns, largest_input = None, fused_features.FEATURE_MAX
    for layer, shift in enumerate(shifts, 1):
        rows = OUTPUTS[name] if layer == LAYERS else None
        weights = section.integers(f"{name}_weights_{layer}", (rows, columns), -128, 127)
        bias = section.integers(f"{name}_biases_{layer}", (len(weights),))
        rows, columns = weights.shape
        if (
            columns % COLUMN_GROUP
            or rows > MAX_WIDTH
            or first_input + columns > (FEATURES if layer == 1 else MAX_WIDTH)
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


def stage(section: Section) -> Stage:
    tables: dict[str, Ints] = {}
    biases: list[int] = []
    bounds: list[Bound] = []
    pump, sensor = (_network(section, name, tables, biases, bounds) for name in OUTPUTS)
    params = pack_params(
        fused,
        threshold=list(thresholds(section).values()),
        quiet_ticks=section.integers("quiet_ticks", (fused.FAULTS,), 1),
        silences=section.integers("silences", (fused.FAULTS,), 0, 2**fused.FAULTS - 1),
        pump_layers=np.array(pump),
        sensor_layers=np.array(sensor),
    )
    widest = max(max(weights.shape) for weights in tables.values())
    return Stage(
        fused.step,
        inputs={"features": features_stage(section)},
        tables={"params": params, "biases": biases, **tables},
        state={"episodes": fused.FAULTS, "vector": widest, "products": widest},
        bounds=bounds,
    )


FAULT_KEYS = ("infusion", "meal", "compression", "spike", "jump", "amplitude_loss")


def thresholds(section: Section) -> dict[int, int]:
    return {
        fused.OUT_INFUSION + index: section.integer(f"{fault}_threshold", -ACTIVATION_MAX, ACTIVATION_MAX)
        for index, fault in enumerate(FAULT_KEYS)
    }
