"""Alarms from the device code, run on the host."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pumpwatch import codes
from pumpwatch.alarms.words import OUT_BY_GUARD, OUT_REASON, OUT_REMINDER, USUAL_REASONS
from pumpwatch.detectors import report
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_host.engine import Engine, Words, to_samples
from pumpwatch_host.traces.trace import FAULT_NAMES, Trace

FAULT_BITS: dict[str, int] = {name: getattr(codes, name.upper()) for name in FAULT_NAMES}
PRIORITY_NAMES = {codes.PRIORITY_LOW: "low", codes.PRIORITY_MEDIUM: "medium", codes.PRIORITY_HIGH: "high"}
ADVICE = {
    "score": "check the infusion set",
    "lasting_high": "check ketones and the infusion set, and follow your own plan for insulin by pen",
    "no_delivery": "resume the pump or refill it, unless glucose is low; if it is high, check ketones",
    "readings_lost": "take a fingerstick, since readings ended while high; check ketones and the set",
    "rise_after_bolus": "check the infusion set and ketones, since a bolus has not stopped the rise",
    "missed_meal": "check for a missed meal bolus",
    "sensor_doubt": "check the reading",
    "doubted_low": "check the reading; if it is low, treat it as low unless a fingerstick disagrees",
}
"""By reason."""
REASON_NAMES: dict[int, str] = {getattr(codes, f"REASON_{name.upper()}"): name for name in ADVICE}
USUAL_REASON = {fault: REASON_NAMES[USUAL_REASONS >> 4 * at & 15] for at, fault in enumerate(FAULT_NAMES)}
CANNOT_JUDGE = {
    "warming_up": "was still warming up",
    "sensor_only": "judged the sensor alone, because the log has too little timed insulin,",
    "no_reading": "had no usable reading",
    "no_insulin": "could not judge, because the log has no timed basal insulin, or no insulin for hours,",
    "bad_time": "ignored a time that was repeated, early, or a jump of the clock",
    "pump_only": "did not judge sensor faults, which need a reading every 5 minutes,",
    "guard_only": "ran only its guard, because readings are far apart and the log has no timed insulin,",
    "signal_missing": "could not judge, because a signal that it reads was absent,",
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
    """Whether one of the guard's rules was met."""
    reason: str = ""
    """Why it rang: one of the keys of `ADVICE`. By default, the fault's usual one."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "reason", self.reason or USUAL_REASON.get(self.fault, "score"))

    @property
    def advice(self) -> str:
        return ADVICE[self.reason]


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


def _marks(model: Model, outputs: Words, fault: int) -> dict[str, Any]:
    """What the alarm system says of the alarm that it has just raised."""
    words = outputs[model.regions[model.episodes, "out"].span].tolist()
    return {
        "reminder": words[OUT_REMINDER] != 0,
        "by_guard": words[OUT_BY_GUARD] != 0,
        "reason": REASON_NAMES.get(words[OUT_REASON + fault], ""),
    }


def read_alarms(model: Model, trace: Trace, outputs: Words, first_row: int = 0) -> list[Alarm]:
    """Return, in order of time, the alarms in `outputs`: the host's or a board's from `first_row` on."""
    alarms = []
    for detector in model.detectors:
        reports = outputs[:, model.regions[detector, "out"].span]
        for at in np.flatnonzero(reports[:, report.OUT_ALARM]):
            row, words = first_row + int(at), reports[at].tolist()
            priority = PRIORITY_NAMES.get(words[report.OUT_PRIORITY], "unknown")
            confidence = words[report.OUT_CONFIDENCE] or None
            for index, (fault, bit) in enumerate(FAULT_BITS.items()):
                if words[report.OUT_ALARM] & bit:
                    marks = _marks(model, outputs[at], index) if detector in model.guarded else {}
                    alarm = Alarm(
                        trace.name, row, trace.iso_time(row), detector, fault, priority, confidence, **marks
                    )
                    # A detector with rules of its own gives no reason, but its priority tells of a low.
                    is_low = bit & codes.CHECK_READING and priority == "high"
                    alarms.append(replace(alarm, reason="doubted_low") if is_low else alarm)
    return sorted(alarms, key=lambda alarm: alarm.row)


def run_model(model: Model, trace: Trace, on_outputs: Callable[[Words], object] | None = None) -> Detection:
    """`on_outputs` sees each chunk of outputs in turn, for a caller that needs more than the alarms."""
    alarms: list[Alarm] = []
    status_rows = {detector: dict.fromkeys(STATUS_CODES, 0) for detector in model.detectors}
    for start, outputs in Engine(model).feed_in_chunks(to_samples(trace, model.signals)):
        alarms += read_alarms(model, trace, outputs, start)
        if on_outputs:
            on_outputs(outputs)
        for detector in model.detectors:
            status = outputs[:, model.regions[detector, "out"].start + report.OUT_STATUS]
            for name, code in STATUS_CODES.items():
                status_rows[detector][name] += int((status == code).sum())
    return Detection(tuple(alarms), status_rows)


def detect(
    trace: Trace,
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    guard: bool = False,
) -> Detection:
    """Run `detectors` (None: the default) of `bundle` (None: the shipped one) over `trace`."""
    return run_model(assemble(bundle, detectors, guard), trace)
