"""One run of the model over a trace, with all that a page needs from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors import report
from pumpwatch.detectors.evidence import NOT_JUDGED
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.detectors import detector_module, faults_named, score_scale
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detection import STATUS_CODES, Detection, run_model
from pumpwatch_host.engine import Words
from pumpwatch_host.reports.clock import Clock
from pumpwatch_host.traces.trace import Floats, Trace
from pumpwatch_host.traces.values.glucose import LEAST_MGDL, MOST_MGDL

NO_VALUE = -(2**31)
SCORING_STATUSES = [STATUS_CODES[name] for name in ("judging", "sensor_only", "pump_only")]


@dataclass(frozen=True, eq=False)
class Lane:
    """A value for each row, or `NO_VALUE`, that is drawn for engineers under the timeline."""

    title: str
    values: Words
    threshold: int | None = None
    threshold_text: str | None = None
    """The threshold on a model's own scale, where the values are only the device's words for it."""


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays and rows refer to the whole trace, even where a page shows only a part of it."""

    trace: Trace
    detection: Detection
    statuses: Mapping[str, Words]
    """By detector."""
    can_name: Mapping[str, tuple[str, ...]]
    """By detector, the faults that it looks for."""
    lanes: tuple[Lane, ...]
    shown: slice
    has_guard: bool
    mismatched: NDArray[np.bool_] | None = None
    """In a replay, the rows on which the board differs from the host."""

    @property
    def detectors(self) -> tuple[str, ...]:
        return tuple(self.statuses)

    @property
    def looked_for(self) -> set[str]:
        return self.judged_faults | ({"infusion"} if self.has_guard else set())

    @property
    def judged_faults(self) -> set[str]:
        """Those that a detector looks for, and not the guard alone."""
        return {fault for faults in self.can_name.values() for fault in faults}

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.trace)

    @cached_property
    def glucose_mgdl(self) -> Floats:
        """As the detectors take it: whole numbers, with NaN for a sensor's error code."""
        readings = np.rint(self.trace.glucose_mgdl)
        return np.where((readings >= LEAST_MGDL) & (readings <= MOST_MGDL), readings, np.nan)

    @cached_property
    def amounts(self) -> dict[str, Floats]:
        """`basal_u`, `bolus_u` and `carbs_g`, with 0 for anything that is not a finite, positive number."""
        logged = {name: getattr(self.trace, name) for name in ("basal_u", "bolus_u", "carbs_g")}
        return {name: np.where(np.isfinite(each) & (each > 0), each, 0.0) for name, each in logged.items()}

    def marked(self, name: str) -> NDArray[np.bool_]:
        """The rows that carry one of the trace's optional marks, such as `suspended`."""
        rows = getattr(self.trace, name)
        return np.zeros(len(self.trace), bool) if rows is None else rows


def run_record(bundle: Bundle, detectors: Sequence[str], trace: Trace, guard: bool = False) -> Record:
    model = assemble(bundle, detectors, guard)
    status_words = {name: model.regions[name, "out"].start + report.OUT_STATUS for name in model.detectors}
    scores = [
        (name, model.scores_at(name) + word, threshold)
        for name in model.detectors
        for word, threshold in detector_module(name).thresholds(bundle.sections[name]).items()
    ]
    kept = [*status_words.values(), *(word for _, word, _ in scores)]
    chunks = [np.empty((0, len(kept)), np.int32)]
    detection = run_model(model, trace, lambda outputs: chunks.append(outputs[:, kept]))
    words = dict(zip(kept, np.concatenate(chunks).T, strict=True))
    statuses = {name: words[word] for name, word in status_words.items()}
    lanes = []
    for name, word, threshold in scores:
        scored = np.isin(statuses[name], SCORING_STATUSES) & (words[word] != NOT_JUDGED)
        lane = Lane(
            f"{name}: {model.output_names[word].partition('.')[2]}",
            np.where(scored, words[word], NO_VALUE),
            threshold,
        )
        if bundle.sections[name].is_users_model:
            scale = score_scale(name, bundle.sections[name])
            lane = replace(lane, title=f"{name}: {scale.meaning}", threshold_text=f"{scale.threshold:.3g}")
        lanes.append(lane)
    # The rule for a stuck sensor is the alarm system's, and speaks through its first detector.
    can_name = {
        name: tuple(fault for fault in faults_named(name, bundle.sections[name]) if fault != "stuck")
        + ("stuck",) * (name in model.guarded[:1])
        for name in model.detectors
    }
    return Record(trace, detection, statuses, can_name, tuple(lanes), slice(0, len(trace)), model.has_guard)
