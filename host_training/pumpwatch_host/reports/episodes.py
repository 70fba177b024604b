"""Gathers alarms and reminders into episodes, and marks them against the known faults as `evaluate` does."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal

from pumpwatch_host.detection import Alarm
from pumpwatch_host.scoring.events import RECOVERY_ROWS, REVEAL_ROWS
from pumpwatch_host.traces.trace import FAULT_NAMES, ROWS_PER_HOUR, Fault, Trace

Verdict = Literal["caught", "missed", "false", "unscored", "unlabelled"]

SAME_EPISODE_ROWS = 3 * ROWS_PER_HOUR
"""Different detectors that name the same fault this close together share a card."""


@dataclass(eq=False)
class Episode:
    fault: str
    verdict: Verdict
    """`unscored` is a known fault that a replay covers only in part; `unlabelled` has no truth to go by."""
    known: Fault | None = None
    alarms: list[Alarm] = field(default_factory=list)

    @property
    def row(self) -> int:
        """Where it stands in time: at its first alarm, unless it is a known fault that was not caught."""
        return self.known.start if self.known and not self.hits else (self.hits or self.alarms)[0].row

    @property
    def hits(self) -> list[Alarm]:
        """The alarms that came while the known fault lasted."""
        return [alarm for alarm in self.alarms if self.known and alarm.row < _last_chance(self.known)]

    @property
    def by_guard(self) -> bool:
        return any(alarm.by_guard for alarm in self.alarms)

    @property
    def opened_by_guard(self) -> bool:
        return any(alarm.by_guard and not alarm.reminder for alarm in self.alarms[:1])


def has_truth(trace: Trace) -> bool:
    """A simulation knows its faults even when there are none."""
    return bool(trace.faults) or "true_glucose_mgdl" in trace.truth


def find_episodes(
    trace: Trace,
    alarms: Sequence[Alarm],
    looked_for: Collection[str] = FAULT_NAMES,
    shown: slice = slice(None),
) -> list[Episode]:
    """In order of time: one for each known fault that was looked for, and those of the other alarms."""
    first, stop, _ = shown.indices(len(trace))
    known = {
        fault: Episode(fault.name, "missed", fault) for fault in trace.faults if fault.name in looked_for
    }
    others: list[Episode] = []
    latest: dict[tuple[str, str], Episode] = {}
    opened: dict[str, Episode] = {}
    for alarm in alarms:
        homes = [episode for fault, episode in known.items() if _answers(alarm, fault)]
        if not homes and alarm.reminder and (alarm.detector, alarm.fault) in latest:
            homes = [latest[alarm.detector, alarm.fault]]
        if not homes:
            if alarm.fault not in opened or not _joins(alarm, opened[alarm.fault]):
                # A replay that starts late may open on a reminder, which is no new false alarm.
                is_false = has_truth(trace) and not alarm.reminder
                opened[alarm.fault] = Episode(alarm.fault, "false" if is_false else "unlabelled")
                others.append(opened[alarm.fault])
            homes = [opened[alarm.fault]]
        for episode in homes:
            episode.alarms.append(alarm)
        latest[alarm.detector, alarm.fault] = homes[-1]

    for fault, episode in known.items():
        if fault.start < first or (not episode.hits and min(_last_chance(fault), len(trace)) > stop):
            episode.verdict = "unscored"
        elif episode.hits:
            episode.verdict = "caught"
    seen = [
        each for fault, each in known.items() if each.alarms or (fault.start < stop and fault.stop > first)
    ]
    return sorted(seen + others, key=lambda episode: episode.row)


def _last_chance(fault: Fault) -> int:
    return fault.stop + REVEAL_ROWS.get(fault.name, 0)


def _answers(alarm: Alarm, fault: Fault) -> bool:
    return (
        alarm.fault == fault.name
        and fault.start <= alarm.row < _last_chance(fault) + RECOVERY_ROWS[fault.name]
    )


def _joins(alarm: Alarm, episode: Episode) -> bool:
    is_another_detector = all(each.detector != alarm.detector for each in episode.alarms)
    return is_another_detector and alarm.row - episode.row <= SAME_EPISODE_ROWS
