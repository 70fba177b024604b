"""The rows from which a forest learns one fault: its labels, against normal life and every other fault."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors.evidence import NOT_JUDGED
from pumpwatch_codegen.detectors.fused import features_stage, scores_stage
from pumpwatch_codegen.detectors.tuned_trees import inputs_stage
from pumpwatch_codegen.faults import SCORED_FAULTS, SENSOR_FAULTS
from pumpwatch_codegen.model import Model
from pumpwatch_codegen.section import Section
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.scoring.events import REVEAL_ROWS, faulty_rows
from pumpwatch_host.simulation import FaultPlan
from pumpwatch_host.simulation.faults.injection import inject_where_room
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, Fault, Floats, Trace

USUAL_FAULTS = (
    FaultPlan("amplitude_loss", every_days=20),
    FaultPlan("infusion", "lasting", every_days=7, duration_min=(360, 360)),
    FaultPlan("meal", every_days=7),
    FaultPlan("jump", every_days=7),
    FaultPlan("compression", every_days=5),
    FaultPlan("spike", every_days=5),
)
LEAST_INJECTED_DAYS = 3
NORMAL_STRIDE = 5
# Against a normal row's 1. Each label counts alike, however long it is.
LABEL_WEIGHT = 50
OTHER_FAULT_WEIGHT = 8
# A set may well have failed before its label begins, above all where the start was left blank.
UNSURE_ROWS = {"infusion": 6 * ROWS_PER_HOUR}
LONGEST_ONSET_ROWS = 3 * ROWS_PER_HOUR


@dataclass(frozen=True, eq=False)
class Seen:
    """A record as the trees see it."""

    trace: Trace
    inputs: NDArray[np.int16]
    is_judged: NDArray[np.bool_]
    """Rows by scored faults."""

    def judged_rows(self, label: Fault, fault: str) -> NDArray[np.intp]:
        """Those of `label` on which the device would score `fault`."""
        stop = label.stop + REVEAL_ROWS.get(label.name, 0)
        return label.start + np.flatnonzero(self.is_judged[label.start : stop, SCORED_FAULTS.index(fault)])

    def usable_labels(self, fault: str) -> list[Fault]:
        return [
            each for each in self.trace.faults if each.name == fault and len(self.judged_rows(each, fault))
        ]


class Examples(NamedTuple):
    inputs: NDArray[np.int16]
    is_fault: NDArray[np.bool_]
    weights: Floats


def see(section: Section, trace: Trace) -> Seen:
    inputs, scores = inputs_stage(features_stage(section)), scores_stage(section)
    model = Model({}, [inputs, scores])
    spans = [model.regions[model.name_of(stage), "out"].span for stage in (inputs, scores)]
    chunks = [
        (outputs[:, spans[0]].astype(np.int16), outputs[:, spans[1]][:, : len(SCORED_FAULTS)] != NOT_JUDGED)
        for _, outputs in Engine(model).feed_in_chunks(to_samples(trace))
    ]
    return Seen(trace, *map(np.concatenate, zip(*chunks, strict=True)))


def with_usual_faults(record: Trace, seed: int) -> Trace:
    """A copy with faults of the kinds that `fused` knows already. Only those are its `faults`."""
    plans = [plan for plan in USUAL_FAULTS if plan.name in SENSOR_FAULTS or record.basal_u.sum() > 0]
    if record.days < LEAST_INJECTED_DAYS:
        return replace(record, faults=())
    injected, _ = inject_where_room(record, plans, seed)
    return replace(injected, faults=tuple(each for each in injected.faults if each not in record.faults))


def examples_of(fault: str, record: Seen, injected: Seen) -> Examples:
    """`injected` teaches the forest to leave the other faults their names."""
    rows = len(record.trace)
    is_normal = ~faulty_rows(record.trace) & record.is_judged[:, SCORED_FAULTS.index(fault)]
    weights = _weigh_other_faults(fault, record) + (is_normal & (np.arange(rows) % NORMAL_STRIDE == 0))
    own = [each for each in record.trace.faults if each.name == fault]
    widened = tuple(replace(each, start=each.start - UNSURE_ROWS.get(fault, 0)) for each in own)
    is_near = faulty_rows(replace(record.trace, faults=widened))
    weights[is_near] = 0
    is_fault = np.zeros(rows, bool)
    for label in record.usable_labels(fault):
        judged = record.judged_rows(label, fault)
        # A fault takes time to show, so its first rows count for little.
        onset_rows = min((judged[-1] + 1 - label.start) / 2, LONGEST_ONSET_ROWS)
        shown = np.clip(1.5 * (judged + 1 - label.start) / onset_rows - 0.5, 0, 1)
        weights[judged], is_fault[judged] = LABEL_WEIGHT * shown / shown.sum(), True
    others = _weigh_other_faults(fault, injected) * ~is_near
    return join(
        [
            Examples(record.inputs[weights > 0], is_fault[weights > 0], weights[weights > 0]),
            Examples(
                injected.inputs[others > 0], np.zeros(np.count_nonzero(others), bool), others[others > 0]
            ),
        ]
    )


def join(parts: Sequence[Examples]) -> Examples:
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def _weigh_other_faults(fault: str, seen: Seen) -> Floats:
    weights = np.zeros(len(seen.trace))
    for other in seen.trace.faults:
        if other.name != fault:
            judged = seen.judged_rows(other, fault)
            judged = judged[:: 1 + len(judged) // (2 * OTHER_FAULT_WEIGHT)]
            weights[judged] = OTHER_FAULT_WEIGHT / max(len(judged), 1)
    return weights
