"""Scores `fused` on records of real set failures. Nothing is ever trained on these, nor a threshold set."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pumpwatch import codes
from pumpwatch.detectors.evidence import LOGIT_ONE
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.model import assemble_sections
from pumpwatch_host.detectors.fused.thresholds import Recording, thresholds_of, with_thresholds
from pumpwatch_host.evaluation.scorecard.high_alarms import (
    HIGH_ALARMS,
    QUIET_ROWS,
    HighAlarm,
    high_alarm_states,
)
from pumpwatch_host.scoring.events import Rows, episode_starts
from pumpwatch_host.traces import Trace, read_trace
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN

LABELS = "failures.csv"
COLUMNS = ("last_in_range", "set_changed")
EARLIEST_WARNING = np.timedelta64(1, "h")
# Other alarms a day. A mean over these is steadier than the count at any one of them.
RATES = tuple(hundredths / 100 for hundredths in range(4, 17))
SHIFTS = (
    *range(12 * LOGIT_ONE, 4 * LOGIT_ONE, -LOGIT_ONE),
    *range(4 * LOGIT_ONE, -6 * LOGIT_ONE, -LOGIT_ONE // 8),
)
LEVELS_MGDL = range(398, 200, -2)


@dataclass(frozen=True)
class FailureFigures:
    detector: str
    failures: int
    warned: int
    """By an `infusion` alarm from an hour before glucose left the range, up to the set change."""
    median_lead_min: float | None
    other_alarms_a_day: float
    mean_warned: float | None = None
    """The mean of `warned` over `RATES`, with the threshold or the level at the lowest that keeps to each."""


class Record(NamedTuple):
    trace: Trace
    windows: Rows
    """For each failure, the first and the last row on which an alarm is a warning."""


Rings = tuple[Rows, Rows]
"""The rows of one record on which `infusion` rings, and those on which an episode of it opens."""


def score_real_failures(
    folders: Sequence[StrPath], bundle: Bundle, last_release: Bundle
) -> tuple[FailureFigures, ...]:
    """`fused`, its last release, and the best high alarm and the best level that ring no more often."""
    records = [_read(Path(folder)) for folder in folders]
    own = _fused("fused", bundle, records)
    high_alarms = _high_alarms(HIGH_ALARMS, records)
    levels = _high_alarms([HighAlarm(0, level) for level in LEVELS_MGDL], records)
    best_alarm, best_level = (
        sorted(
            (each for each in rivals if each.other_alarms_a_day <= own.other_alarms_a_day),
            key=lambda each: (each.warned, each.median_lead_min or 0),
        )[-1:]
        for rivals in (high_alarms, levels)
    )
    return (
        own,
        *(replace(each, detector=f"best high alarm: {each.detector}") for each in best_alarm),
        *(
            replace(each, detector=f"plain level: {each.detector}", mean_warned=_mean_warned(levels))
            for each in best_level or levels[:1]
        ),
        _fused("fused, last release", last_release, records),
    )


def _fused(name: str, bundle: Bundle, records: Sequence[Record]) -> FailureFigures:
    section = bundle.sections["fused"]
    recordings = [Recording(section, replace(record.trace, faults=())) for record in records]

    def figures(shift: int) -> FailureFigures:
        moved = with_thresholds(section, {"infusion": thresholds_of(section)["infusion"] + shift})
        model = assemble_sections({"fused": moved})
        rings = [
            (np.flatnonzero(alarms & codes.INFUSION), np.flatnonzero(opening & codes.INFUSION))
            for alarms, opening in (recording.rings(model) for recording in recordings)
        ]
        return _figures(name, records, rings)

    return replace(figures(0), mean_warned=_mean_warned(map(figures, SHIFTS)))


def _high_alarms(alarms: Sequence[HighAlarm], records: Sequence[Record]) -> list[FailureFigures]:
    states = [high_alarm_states(record.trace.glucose_mgdl, alarms) for record in records]
    return [
        _figures(
            str(alarm), records, [(np.flatnonzero(each), episode_starts(each, QUIET_ROWS)) for each in holds]
        )
        for alarm, *holds in zip(alarms, *states, strict=True)
    ]


def _mean_warned(from_the_quietest: Iterable[FailureFigures]) -> float:
    """A rate that even the quietest passes counts as no warning at all."""
    tried = list(takewhile(lambda each: each.other_alarms_a_day <= RATES[-1], from_the_quietest))
    warned = [[0, *(each.warned for each in tried if each.other_alarms_a_day <= rate)][-1] for rate in RATES]
    return round(float(np.mean(warned)), 1)


def _figures(detector: str, records: Sequence[Record], rings: Sequence[Rings]) -> FailureFigures:
    leads_min, others, days = [], 0, 0.0
    for (trace, windows), (alarm_rows, episode_rows) in zip(records, rings, strict=True):
        for first, changed in windows:
            episode_rows = episode_rows[(episode_rows < first) | (episode_rows > changed)]
            if len(warnings := alarm_rows[(alarm_rows >= first) & (alarm_rows <= changed)]):
                leads_min.append(STEP_MIN * (changed - warnings[0]))
        others += len(episode_rows)
        days += float(np.isfinite(trace.glucose_mgdl).sum() / ROWS_PER_DAY)
    median = float(np.median(leads_min)) if leads_min else None
    failures = sum(len(record.windows) for record in records)
    return FailureFigures(detector, failures, len(leads_min), median, round(others / days, 4))


def _read(folder: Path) -> Record:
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
    last = np.searchsorted(trace.time, times[:, 1], side="right") - 1
    return Record(trace, np.column_stack([first, last]))
