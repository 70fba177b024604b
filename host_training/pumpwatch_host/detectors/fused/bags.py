"""Turns traces into bags of samples to learn from.

An alarm needs only one sample of a fault to stand out, and a false alarm only one sample of a quiet stretch.
So the unit of learning is a bag of samples, judged by its highest score.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pumpwatch.format_1.fused_features import OUT_PUMP_READY, OUT_SENSOR_READY
from pumpwatch_codegen.detectors.fused import features_stage
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.fused.features import INPUTS, feature_table
from pumpwatch_host.engine import run_stage
from pumpwatch_host.scoring.events import REVEAL_ROWS
from pumpwatch_host.traces.trace import PUMP_FAULTS, ROWS_PER_HOUR, Fault, Trace

HEADS = {"pump": PUMP_FAULTS, "sensor": SCORED_FAULTS[len(PUMP_FAULTS) :]}
READY = {"pump": OUT_PUMP_READY, "sensor": OUT_SENSOR_READY}
BAG_ROWS = {"pump": 12, "sensor": 20}
QUIET_STRIDE = {"pump": 2, "sensor": 1}
# How long a fault leaves its mark on the record.
AFTERMATH_ROWS = {"infusion": 84, "meal": 30, "compression": 6, "spike": 3, "jump": 24, "amplitude_loss": 48}
QUIET = "quiet"

Kind = tuple[str, str]
"""A fault's name or `QUIET`, and `whole`, `early` or `around`."""


@dataclass(frozen=True, eq=False)
class Bags:
    person: str
    features: NDArray[np.int8]
    rows: dict[Kind, NDArray[np.int32]]
    """By kind, a row of indices into `features` for each bag."""


def network_inputs(network: str, trace: Trace) -> tuple[NDArray[np.int8], NDArray[np.bool_]]:
    """The device's features for `network` by row, and whether the device would run it there."""
    output = run_stage(features_stage(Section(arrays={"feature_table": feature_table()})), trace)
    return output[:, INPUTS[network]].astype(np.int8), output[:, READY[network]] == 1


def _stretches(fault: Fault, size: int) -> Iterator[tuple[str, int, int]]:
    """Where the alarm must come, where it had better come, and where no other name may."""
    start, stop = fault.start, fault.stop + REVEAL_ROWS.get(fault.name, 0)
    length = stop - start
    whole, early = {
        "infusion": ((start + length // 4, stop), (start + length // 4, start + length * 7 // 12)),
        "meal": ((start + 2, start + 20), (start + 1, start + 8)),
        "compression": ((start, stop), (start, start + (length + 2) // 2)),
        "spike": ((stop - 1, stop), (stop - 1, stop)),
        "jump": ((start, min(start + 2 * ROWS_PER_HOUR, stop)), (start, min(start + size // 2, stop))),
        "amplitude_loss": ((start + length // 3, stop), (start + length // 3, start + length * 3 // 4)),
    }[fault.name]
    yield "whole", *whole
    yield "early", *early
    end = fault.stop + AFTERMATH_ROWS[fault.name]
    for begin in range(start, end, size):
        yield "around", begin, min(begin + size, end)


def make_bags(network: str, trace: Trace) -> Bags:
    return bag_rows(network, trace, *network_inputs(network, trace))


def bag_rows(network: str, trace: Trace, features: NDArray[np.int8], ready: NDArray[np.bool_]) -> Bags:
    size = BAG_ROWS[network]
    rows: dict[Kind, list[NDArray[np.intp]]] = defaultdict(list)
    is_quiet = ready.copy()
    for fault in trace.faults:
        is_quiet[fault.start : fault.stop + AFTERMATH_ROWS[fault.name]] = False
        for part, start, stop in _stretches(fault, size):
            judged = start + np.flatnonzero(ready[start:stop])
            if len(judged):
                rows[fault.name, part].append(
                    judged[np.linspace(0, len(judged) - 1, size).round().astype(int)]
                )
    quiet = np.flatnonzero(is_quiet)[:: QUIET_STRIDE[network]]
    rows[QUIET, "around"] = list(quiet[: len(quiet) // size * size].reshape(-1, size))
    used, renumbered = np.unique(
        np.concatenate([np.ravel(bags) for bags in rows.values()]), return_inverse=True
    )
    edges = np.cumsum([len(bags) * size for bags in rows.values()])[:-1]
    parts = np.split(renumbered.astype(np.int32), edges)
    indices = {kind: part.reshape(-1, size) for kind, part in zip(rows, parts, strict=True) if len(part)}
    return Bags(trace.group, features[used.astype(int)], indices)


def pool(people: Iterable[Bags]) -> Bags:
    features, rows, offset = [], defaultdict(list), 0
    for person in people:
        features.append(person.features)
        for kind, bags in person.rows.items():
            rows[kind].append(bags + offset)
        offset += len(person.features)
    return Bags("", np.concatenate(features), {kind: np.concatenate(rows[kind]) for kind in sorted(rows)})
