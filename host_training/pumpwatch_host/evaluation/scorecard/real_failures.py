"""Scores `fused` on one person's record of real set failures. Nothing is ever trained or tuned on these."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_host.detection import detect
from pumpwatch_host.evaluation.scorecard.high_alarms import HIGH_ALARMS, QUIET_ROWS, high_alarm_states
from pumpwatch_host.scoring.events import Rows, episode_starts
from pumpwatch_host.traces import Trace, read_trace
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN

LABELS = "failures.csv"
COLUMNS = ("last_in_range", "set_changed")
EARLIEST_WARNING = np.timedelta64(1, "h")


@dataclass(frozen=True)
class FailureFigures:
    detector: str
    failures: int
    warned: int
    """By an `infusion` alarm from an hour before glucose left the range, up to the set change."""
    median_lead_min: float | None
    other_alarms_a_day: float


def score_real_failures(folder: StrPath, bundle: Bundle) -> tuple[FailureFigures, ...]:
    """`fused`, and the best plain high alarm among those that raise no more other alarms."""
    trace, windows = _read(Path(folder))
    alarms = [alarm for alarm in detect(trace, bundle, "fused").alarms if alarm.fault == "infusion"]
    rows = np.array([alarm.row for alarm in alarms], np.int64)
    own = _figures("fused", trace, windows, rows, rows[[not alarm.reminder for alarm in alarms]])
    rivals = [
        _figures(str(alarm), trace, windows, np.flatnonzero(holds), episode_starts(holds, QUIET_ROWS))
        for alarm, holds in zip(HIGH_ALARMS, high_alarm_states(trace.glucose_mgdl), strict=True)
    ]
    as_quiet = [each for each in rivals if each.other_alarms_a_day <= own.other_alarms_a_day]
    return own, *sorted(as_quiet, key=lambda each: (each.warned, each.median_lead_min or 0))[-1:]


def _figures(
    detector: str, trace: Trace, windows: Rows, alarm_rows: Rows, episode_rows: Rows
) -> FailureFigures:
    leads_min, is_other = [], np.ones(len(episode_rows), bool)
    for first, changed in windows:
        is_other &= (episode_rows < first) | (episode_rows > changed)
        if len(warnings := alarm_rows[(alarm_rows >= first) & (alarm_rows <= changed)]):
            leads_min.append(STEP_MIN * (changed - warnings[0]))
    days = np.isfinite(trace.glucose_mgdl).sum() / ROWS_PER_DAY
    median = float(np.median(leads_min)) if leads_min else None
    return FailureFigures(
        detector, len(windows), len(leads_min), median, round(float(is_other.sum() / days), 4)
    )


def _read(folder: Path) -> tuple[Trace, Rows]:
    """The record, and for each failure the first and the last row on which an alarm is a warning."""
    records = sorted(folder.glob("record.*"))
    if not records or not (folder / LABELS).is_file():
        raise PumpwatchError(f"{folder} needs a record.csv and a {LABELS}. Give a folder that has both.")
    try:
        with (folder / LABELS).open(encoding="utf-8-sig", newline="") as file:
            times = np.array(
                [[row[name] for name in COLUMNS] for row in csv.DictReader(file)], "datetime64[s]"
            )
        if times.size == 0 or np.isnat(times).any() or (times[:, 0] > times[:, 1]).any():
            raise ValueError
    except (KeyError, ValueError, OSError, csv.Error):
        raise PumpwatchError(
            f"{folder / LABELS} cannot be read. Give it a row for each failure, with ISO 8601 times under "
            f"{COLUMNS[0]} and, later than that, {COLUMNS[1]}."
        ) from None
    trace = read_trace(records[0])
    if times[:, 1].min() < trace.time[0] or times[:, 0].max() > trace.time[-1]:
        raise PumpwatchError(f"{folder / LABELS} has a failure outside the record. Remove that row.")
    first = np.searchsorted(trace.time, times[:, 0] - EARLIEST_WARNING)
    return trace, np.column_stack([first, np.searchsorted(trace.time, times[:, 1], side="right") - 1])
