"""Alarms from the device code, run on the host."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np

from pumpwatch import codes
from pumpwatch.detectors import report
from pumpwatch.detectors.fused import OUT_BY_GUARD, OUT_REMINDER
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_host.engine import Engine, Words, to_samples
from pumpwatch_host.traces.trace import FAULT_NAMES, SENSOR_FAULTS, Trace

FAULT_BITS: dict[str, int] = {name: getattr(codes, name.upper()) for name in FAULT_NAMES}
PRIORITY_NAMES = {codes.PRIORITY_LOW: "low", codes.PRIORITY_MEDIUM: "medium", codes.PRIORITY_HIGH: "high"}
ADVICE = {"infusion": "check the infusion set", "meal": "check for a missed meal bolus"} | dict.fromkeys(
    SENSOR_FAULTS, "check the reading"
)
CANNOT_JUDGE = {
    "warming_up": "was still warming up",
    "sensor_only": "judged the sensor alone, because the log has too little timed insulin,",
    "no_reading": "had no usable reading",
    "no_insulin": "could not judge, because the log has no timed basal insulin,",
    "bad_time": "ignored a time that was repeated, early, or a jump of the clock",
    "pump_only": "did not judge sensor faults, which need a reading every 5 minutes,",
    "guard_only": "ran only its guard, because readings are far apart and the log has no timed insulin,",
}
STATUS_CODES: dict[str, int] = {name: getattr(codes, name.upper()) for name in ("judging", *CANNOT_JUDGE)}


@dataclass(frozen=True)
class Alarm:
    trace: str
    row: int
    time: str
    """ISO 8601, of the row that raised it."""
    detector: str
    fault: str
    priority: str
    confidence: int | None
    """Percent, where the method gives one."""
    reminder: bool = False
    """Whether it has rung before in the same episode."""
    by_guard: bool = False
    """Whether the guard's rule for lasting high glucose was met."""

    @property
    def advice(self) -> str:
        return ADVICE[self.fault]


@dataclass(frozen=True)
class Detection:
    alarms: tuple[Alarm, ...]
    status_rows: dict[str, dict[str, int]]
    """By detector, the number of rows with each status, such as `judging` and `warming_up`."""

    @property
    def caveats(self) -> list[str]:
        """One line for each detector whose silence means little, since it mostly could not judge."""
        return self._caveats(CANNOT_JUDGE)

    def _caveats(self, reasons: Collection[str]) -> list[str]:
        lines = []
        for detector, rows in self.status_rows.items():
            reason = max(CANNOT_JUDGE, key=rows.__getitem__)
            if rows["judging"] < sum(rows.values()) / 2 and reason in reasons:
                lines.append(
                    f"{detector} {CANNOT_JUDGE[reason]} on {rows[reason]} of {sum(rows.values())} rows"
                )
        return lines


def caveats_after_reading(detection: Detection, trace: Trace) -> list[str]:
    """The caveats, less those about missing insulin if reading `trace` has warned of that already."""
    was_said = trace.insulin_unknown is not None and trace.insulin_unknown.mean() > 0.5
    return detection._caveats(CANNOT_JUDGE.keys() - ({"sensor_only", "no_insulin"} if was_said else set()))


def read_alarms(model: Model, trace: Trace, outputs: Words, first_row: int = 0) -> list[Alarm]:
    """Return, in order of time, the alarms in `outputs`: the host's or a board's from `first_row` on."""
    alarms = []
    for detector in model.detectors:
        reports = outputs[:, model.regions[detector, "out"].span]
        for at in np.flatnonzero(reports[:, report.OUT_ALARM]):
            row, words = first_row + int(at), reports[at].tolist()
            priority = PRIORITY_NAMES.get(words[report.OUT_PRIORITY], "unknown")
            confidence = words[report.OUT_CONFIDENCE] or None
            is_guarded = model.has_guard and detector == "fused"
            marks = [is_guarded and words[word] != 0 for word in (OUT_REMINDER, OUT_BY_GUARD)]
            alarms += [
                Alarm(trace.name, row, trace.iso_time(row), detector, fault, priority, confidence, *marks)
                for fault, bit in FAULT_BITS.items()
                if words[report.OUT_ALARM] & bit
            ]
    return sorted(alarms, key=lambda alarm: alarm.row)


def run_model(model: Model, trace: Trace, on_outputs: Callable[[Words], object] | None = None) -> Detection:
    """`on_outputs` sees each chunk of outputs in turn, for a caller that needs more than the alarms."""
    alarms: list[Alarm] = []
    status_rows = {detector: dict.fromkeys(STATUS_CODES, 0) for detector in model.detectors}
    for start, outputs in Engine(model).feed_in_chunks(to_samples(trace)):
        alarms += read_alarms(model, trace, outputs, start)
        if on_outputs:
            on_outputs(outputs)
        for detector in model.detectors:
            status = outputs[:, model.regions[detector, "out"].start + report.OUT_STATUS]
            for name, code in STATUS_CODES.items():
                status_rows[detector][name] += int((status == code).sum())
    return Detection(tuple(alarms), status_rows)


def detect(
    trace: Trace, bundle: Bundle | None = None, detectors: Iterable[str] | str | None = None
) -> Detection:
    """Run `detectors` (None: the default) of `bundle` (None: the shipped one) over `trace`."""
    return run_model(assemble(bundle, detectors), trace)
