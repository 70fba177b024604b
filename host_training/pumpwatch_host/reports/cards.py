"""An episode as its card: a heading, the advice, what the record showed, and the hours to draw."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pumpwatch_host.detection import Alarm
from pumpwatch_host.reports import wording
from pumpwatch_host.reports.episodes import Episode
from pumpwatch_host.reports.observations import observation
from pumpwatch_host.reports.reasons import REASONS
from pumpwatch_host.reports.record import Record
from pumpwatch_host.reports.summary import judged_rows
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, Fault

HOURS_AROUND = {"infusion": (6, 4), "meal": (3, 3), "amplitude_loss": (24, 6), "stuck": (3, 3)}
USUAL_HOURS_AROUND = (2, 2)
MARGIN_MIN = 60
LONGEST_CHART_MIN = 72 * 60
SET_CHANGE_FOLLOWS_MIN = 12 * 60
MOST_TIMES_LISTED = 8


@dataclass(frozen=True)
class Card:
    episode: Episode
    when: str
    advice: str | None
    """None where no alarm was raised, so nobody was advised."""
    reason: str | None
    priority: str | None
    observation: str
    notes: tuple[str, ...]
    from_min: int
    to_min: int


def make_card(record: Record, episode: Episode, unit: str, guard_rules: Mapping[str, str]) -> Card:
    trace, known = record.trace, episode.known
    opener = next(iter(episode.hits or episode.alarms), None)
    if known and episode.verdict == "missed":
        row = _most_telling_row(record, known)
        sentence = observation(record, episode.fault, row, unit)
        then = wording.time_beside(trace.time[row], trace.time[known.start])
        sentence = f"As of {then}, {sentence[0].lower()}{sentence[1:]}"
        opener = None
    else:
        row = opener.row if opener else min(episode.row + ROWS_PER_HOUR, record.shown.stop - 1)
        sentence = observation(
            record, episode.fault, max(row, record.shown.start), unit, opener.reason if opener else ""
        )
    notes = (
        " ".join(_truth_notes(record, episode)),
        " ".join([*_alarm_notes(record, episode, guard_rules), *_set_change_note(record, episode)]),
    )
    return Card(
        episode,
        wording.date_and_time(trace.time[opener.row if opener else episode.row]),
        opener.advice.capitalize() if opener else None,
        REASONS[opener.reason] if opener else None,
        opener.priority if opener else None,
        sentence,
        tuple(filter(None, notes)),
        *_chart_span(record, episode),
    )


def _most_telling_row(record: Record, fault: Fault) -> int:
    stop = min(fault.stop, record.shown.stop)
    mgdl = record.glucose_mgdl[fault.start : stop]
    if fault.name == "spike":
        return min(stop, record.shown.stop - 1)
    if fault.name in ("infusion", "meal", "compression") and np.isfinite(mgdl).any():
        return fault.start + int(np.nanargmin(mgdl) if fault.name == "compression" else np.nanargmax(mgdl))
    return stop - 1


def _chart_span(record: Record, episode: Episode) -> tuple[int, int]:
    elapsed_min = record.clock.elapsed_min
    rows = [alarm.row for alarm in episode.alarms]
    if episode.known:
        rows += [episode.known.start, min(episode.known.stop, len(elapsed_min)) - 1]
    before_h, after_h = HOURS_AROUND.get(episode.fault, USUAL_HOURS_AROUND)
    centre = int(elapsed_min[episode.row])
    if episode.known and not episode.hits:
        before_h = after_h
    first = min(centre - 60 * before_h, int(elapsed_min[min(rows)]) - MARGIN_MIN)
    last = max(centre + 60 * after_h, int(elapsed_min[max(rows)]) + MARGIN_MIN)
    first = max(first, centre - LONGEST_CHART_MIN // 2)
    return first, min(last, first + LONGEST_CHART_MIN)


def _truth_notes(record: Record, episode: Episode) -> Iterator[str]:
    trace, clock, known = record.trace, record.clock, episode.known
    if episode.verdict == "false":
        others = {each.name for each in trace.faults if each.start <= episode.row < each.stop}
        titles = " and ".join(sorted(wording.KINDS[name].title.lower() for name in others))
        yield (
            f"The known fault then was another kind: {titles}." if others else "No known fault was under way."
        )
    if not known:
        return
    last = min(known.stop, len(trace)) - 1
    lasted = wording.duration(clock.between(known.start, last) + clock.covered_min[last])
    began = wording.time_beside(trace.time[known.start], trace.time[episode.row])
    yield f"The known fault began at {began} and lasted {lasted}."
    if episode.verdict == "unscored":
        yield "The replay covers only a part of it, so it counts as neither caught nor missed."
        return
    able = [name for name, faults in record.can_name.items() if known.name in faults]
    if episode.hits:
        delay_min = clock.between(known.start, episode.row)
        yield f"The alarm came {f'{wording.duration(delay_min)} after it began' if delay_min else 'at once'}."
        if silent := [name for name in able if all(hit.detector != name for hit in episode.hits)]:
            yield f"Missed by {', '.join(silent)}."
        return
    if episode.alarms:
        late = wording.time_beside(trace.time[episode.alarms[0].row], trace.time[episode.row])
        yield f"The alarm at {late} came after it had ended, which is too late to count."
    for alarm in record.detection.alarms:
        if known.start <= alarm.row < known.stop:
            rang = wording.time_beside(trace.time[alarm.row], trace.time[episode.row])
            yield f"An alarm at {rang} named another kind: {wording.KINDS[alarm.fault].title.lower()}."
            break
    judged = judged_rows(record, known.name)[known.start : known.stop].mean()
    if judged < 0.9:
        yield f"This kind of fault could be judged for {wording.percent(judged)} of that time."


def _alarm_notes(record: Record, episode: Episode, guard_rules: Mapping[str, str]) -> Iterator[str]:
    times = record.trace.time

    def listed(alarms: list[Alarm], named: bool = False) -> str:
        parts = [
            f"{alarm.detector} at " * named + wording.time_beside(times[alarm.row], times[episode.row])
            for alarm in alarms[:MOST_TIMES_LISTED]
        ]
        return ", ".join(parts) + (
            f" and {len(alarms) - len(parts)} more" if len(alarms) > len(parts) else ""
        )

    first_rings = [alarm for alarm in episode.alarms if not alarm.reminder]
    reminders = [alarm for alarm in episode.alarms if alarm.reminder]
    if episode.alarms and episode.alarms[0].reminder:
        yield "This is a reminder of an earlier alarm."
        reminders = reminders[1:]
    if len(record.detectors) > 1 and first_rings:
        yield f"Raised by {listed(first_rings, named=True)}."
    elif len(first_rings) > 1:
        yield f"Raised again at {listed(first_rings[1:])}."
    if episode.opened_by_guard:
        rule = guard_rules.get(episode.alarms[0].reason)
        yield "The guard raised this alarm" + (f", by a fixed rule: {rule}." if rule else ".")
    elif guarded := [alarm for alarm in episode.alarms if alarm.by_guard]:
        yield f"The guard rang at {listed(guarded[:1])}."
    if reminders:
        yield f"{'Reminders' if reminders[1:] else 'Reminder'} at {listed(reminders)}."
    # `score` is also the reason of a reminder that has no other, and then tells nothing new.
    said = {"score", *(alarm.reason for alarm in (episode.hits or episode.alarms)[:1])}
    for alarm in episode.alarms if episode.verdict != "missed" else ():
        if alarm.reason not in said:
            said.add(alarm.reason)
            yield f"At {listed([alarm])} it rang because {REASONS[alarm.reason]}: {alarm.advice}."


def _set_change_note(record: Record, episode: Episode) -> Iterator[str]:
    if episode.fault != "infusion" or not episode.alarms or episode.verdict == "missed":
        return
    later = episode.row + 1 + np.flatnonzero(record.trace.set_change[episode.row + 1 : record.shown.stop])
    if len(later) and (wait_min := record.clock.between(episode.row, later[0])) <= SET_CHANGE_FOLLOWS_MIN:
        yield f"The set was changed {wording.duration(wait_min)} after the alarm."
