"""The pump's own alarms, each with what pumpwatch said around it."""

from dataclasses import dataclass

import numpy as np

from pumpwatch_host.reports import wording
from pumpwatch_host.reports.record import Record
from pumpwatch_host.reports.summary import judged_rows

TITLES = {"occlusion_alarm": "Occlusion", "reservoir_empty": "Empty reservoir"}
REPEATS_WITHIN_MIN = 60
AROUND_MIN = 6 * 60


@dataclass(frozen=True)
class PumpAlarm:
    row: int
    title: str
    count: int
    """A pump repeats its alarm until the cause is mended."""
    glucose_mgdl: float | None
    said: str


def pump_alarms(record: Record) -> list[PumpAlarm]:
    found = []
    for mark, title in TITLES.items():
        rows = record.shown.start + np.flatnonzero(record.marked(mark)[record.shown])
        is_new = np.diff(record.clock.elapsed_min[rows]) > REPEATS_WITHIN_MIN
        for group in np.split(rows, np.flatnonzero(is_new) + 1) if len(rows) else ():
            row = int(group[0])
            recent = record.glucose_mgdl[record.clock.leading_up_to(row, 15)]
            latest = next((float(mgdl) for mgdl in recent[::-1] if np.isfinite(mgdl)), None)
            found.append(PumpAlarm(row, title, len(group), latest, _what_was_said(record, row)))
    return sorted(found, key=lambda alarm: alarm.row)


def _what_was_said(record: Record, row: int) -> str:
    clock, times = record.clock, record.trace.time
    if "infusion" not in record.looked_for:
        return "Infusion faults were not looked for."
    # An alarm from before the last set change was about another set.
    changes = np.flatnonzero(record.trace.set_change[:row])
    first = int(changes.max(initial=max(clock.leading_up_to(row, AROUND_MIN).start, record.shown.start)))
    for alarm in record.detection.alarms:
        if alarm.fault == "infusion" and alarm.row >= first and clock.between(row, alarm.row) <= AROUND_MIN:
            later_min = clock.between(row, alarm.row)
            gap = f"{wording.duration(abs(later_min))} {'after' if later_min > 0 else 'before'}"
            what = "reminder" if alarm.reminder else "alarm"
            whose = f" from {alarm.detector}" if record.detectors[1:] else ""
            when = f"{wording.time_beside(times[alarm.row], times[row])}, {gap if later_min else 'with'}"
            return f"Infusion {what}{whose} at {when} the pump: {alarm.advice}."
    said = f"No infusion alarm for this set within {wording.duration(AROUND_MIN)}."
    judged = judged_rows(record, "infusion")[first : row + 1].mean()
    return said + f" It could judge {wording.percent(judged)} of the time leading up to it." * bool(
        judged < 0.9
    )
