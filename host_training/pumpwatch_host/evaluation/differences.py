"""The known faults and the false alarms on which detectors disagree."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from pumpwatch_host.detection import Alarm
from pumpwatch_host.evaluation.evaluate import rows_of
from pumpwatch_host.scoring.events import match_alarms
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, STEP_MIN, Trace

SAME_ALARM_ROWS = 3 * ROWS_PER_HOUR


@dataclass(frozen=True)
class Difference:
    record: str
    time: str
    """ISO 8601: of the fault's start, or of the first of the false alarms."""
    fault: str
    is_known: bool
    rang_after_min: Mapping[str, int | None]
    """By each detector that can name this fault; None if it was silent."""


def find_differences(trace: Trace, fault: str, alarms: Mapping[str, Sequence[Alarm]]) -> Iterator[Difference]:
    """Those for one fault name, among the detectors whose `alarms` these are."""
    matches = {label: match_alarms(trace, fault, *rows_of(own, fault)) for label, own in alarms.items()}
    known = [each for each in trace.faults if each.name == fault]
    events = [
        (each.start, True, {label: match.delays_min[at] for label, match in matches.items()})
        for at, each in enumerate(known)
    ]
    first_row = 0
    false: dict[str, int | None] = {}
    for row, label in sorted((row, label) for label, match in matches.items() for row in match.false_rows):
        if not false or row - first_row > SAME_ALARM_ROWS or false[label] is not None:
            first_row, false = row, dict.fromkeys(alarms)
            events.append((row, False, false))
        false[label] = (row - first_row) * STEP_MIN
    for row, is_known, rang in events:
        if len({minutes is None for minutes in rang.values()}) > 1:
            yield Difference(trace.label, trace.iso_time(row), fault, is_known, rang)
