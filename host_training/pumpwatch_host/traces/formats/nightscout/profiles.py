"""Which basal schedule and time zone were in force when, by Nightscout's profiles and profile switches."""

import json
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from typing import Any

import numpy as np

from pumpwatch_host.traces.files.cells import duration_s, number
from pumpwatch_host.traces.files.documents import Record
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.values.clocks import find_zone, zone_clock
from pumpwatch_host.traces.values.steps import DAY_S, MINUTE_S, Steps


@dataclass(frozen=True)
class Schedule:
    rates: tuple[tuple[float, float], ...]
    """Each second of the day at which a rate in U/h begins, in order."""
    zone: tzinfo | None


@dataclass(frozen=True)
class Switch:
    start_s: float
    duration_s: float
    """Zero lasts until the next switch."""
    name: str
    own: Schedule | None
    factor: float
    shift_s: float


@dataclass(frozen=True)
class _Store:
    start_s: float
    default: str
    schedules: dict[str, Schedule | None]


def is_profile(record: Record) -> bool:
    return isinstance(record.get("store"), dict) or isinstance(record.get("basal"), list)


def parse_schedule(profile: Any) -> Schedule | None:
    """Read one profile, given as a record or as its JSON. A damaged one is None, so its basal is unknown."""
    if isinstance(profile, str):
        try:
            profile = json.loads(profile)
        except (ValueError, RecursionError):
            return None
    if not isinstance(profile, dict) or not isinstance(profile.get("basal"), list):
        return None
    rates = []
    for entry in profile["basal"]:
        if not isinstance(entry, dict):
            return None
        start_s = duration_s(str(entry["time"])) if entry.get("time") else _value(entry.get("timeAsSeconds"))
        rate = _value(entry.get("value"))
        if start_s is None or rate is None:
            return None
        rates.append((start_s, rate))
    return Schedule(tuple(sorted(rates)), find_zone(str(profile.get("timezone")))) if rates else None


def _value(field: Any) -> float | None:
    value = number(str(field))
    return None if value is None or np.isnan(value) else value


def _store(record: Record) -> _Store:
    profiles = record["store"] if isinstance(record.get("store"), dict) else {"": record}
    default = str(record.get("defaultProfile"))
    if default not in profiles and len(profiles) == 1:
        default = next(iter(profiles))
    schedules = {name: parse_schedule(profile) for name, profile in profiles.items()}
    return _Store(_start_s(record), default, schedules)


def _start_s(record: Record) -> float:
    for key in ("startDate", "mills", "date", "created_at"):
        if (milliseconds := _value(record.get(key))) is not None:
            return milliseconds / 1000
        try:
            moment = datetime.fromisoformat(str(record.get(key)))
        except ValueError:
            continue
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return 0


def scheduled_basal(
    profiles: Sequence[Record],
    switches: Sequence[Switch],
    period_s: tuple[float, float],
    fallback: Steps,
    notes: Notes,
) -> tuple[Steps, Steps | None]:
    """Return the scheduled U/h, and the clock if a profile names a zone. `fallback` serves one with none."""
    rates: list[tuple[float, float]] = []
    offsets: list[tuple[float, float]] = []
    for start_s, stop_s, schedule in _periods(profiles, switches, period_s, notes):
        if schedule is None:
            rates.append((start_s, np.nan))
            continue
        clock = zone_clock(schedule.zone, start_s, stop_s) if schedule.zone else fallback
        if schedule.zone is None:
            notes.warn("A profile names no known time zone. Check the trace's times, or give --timezone.")
        changes_s = clock.edges_s[(clock.edges_s > start_s) & (clock.edges_s < stop_s)]
        for from_s, until_s in pairwise([start_s, *changes_s, stop_s]):
            offset_min = float(clock.at(from_s))
            rates += _daily_changes(schedule, from_s, until_s, offset_min * MINUTE_S)
            if schedule.zone:
                offsets.append((from_s if offsets else -np.inf, offset_min))
    return _steps(rates), _steps(offsets) if offsets else None


def _steps(changes: list[tuple[float, float]]) -> Steps:
    return Steps.of([at_s for at_s, _ in changes], [value for _, value in changes])


def _daily_changes(
    schedule: Schedule, from_s: float, until_s: float, ahead_s: float
) -> Iterator[tuple[float, float]]:
    # Starting a day early finds the rate that is already running.
    for day in range(int((from_s + ahead_s) // DAY_S) - 1, int((until_s + ahead_s) // DAY_S) + 1):
        for second, rate in schedule.rates:
            if (at_s := day * DAY_S + second - ahead_s) < until_s:
                yield max(at_s, from_s), rate


def _periods(
    profiles: Sequence[Record], switches: Sequence[Switch], period_s: tuple[float, float], notes: Notes
) -> Iterator[tuple[float, float, Schedule | None]]:
    stores = sorted(map(_store, profiles), key=lambda store: store.start_s)
    switches = sorted(switches, key=lambda switch: switch.start_s)
    lasting = [switch for switch in switches if not switch.duration_s]
    first_s, last_s = period_s
    if stores and stores[0].start_s > first_s + DAY_S:
        notes.warn("The oldest profile is newer than the first readings, and stands in for the time before.")
    edges_s = {store.start_s for store in stores}
    edges_s |= {at_s for switch in switches for at_s in (switch.start_s, switch.start_s + switch.duration_s)}
    inner_s = sorted(at_s for at_s in edges_s if first_s < at_s < last_s)

    for start_s, stop_s in pairwise([first_s, *inner_s, last_s]):
        place = bisect_right(stores, start_s, key=lambda store: store.start_s)
        store = stores[max(place - 1, 0)] if stores else _Store(0, "", {})
        switch = _latest(switches, start_s)
        if switch and switch.duration_s and start_s >= switch.start_s + switch.duration_s:
            switch = _latest(lasting, start_s)
        # A newly saved profile ends a switch by name. One with its own rates is what the pump still runs.
        if switch and not switch.own and place and switch.start_s < store.start_s:
            switch = None
        usual = store.schedules.get(store.default)
        yield start_s, stop_s, _switched(switch, store, usual, notes) if switch else usual


def _latest(switches: Sequence[Switch], time_s: float) -> Switch | None:
    place = bisect_right(switches, time_s, key=lambda switch: switch.start_s)
    return switches[place - 1] if place else None


def _switched(switch: Switch, store: _Store, usual: Schedule | None, notes: Notes) -> Schedule | None:
    plain_name = re.sub(r" ?\(\d+%.*\)$|@@@@@.*", "", switch.name)
    schedule = switch.own or store.schedules.get(switch.name) or store.schedules.get(plain_name)
    if schedule is None:
        notes.warn("A profile switch names a profile that is not in the files. Add the older profiles.")
        return None
    rates = sorted(((at_s + switch.shift_s) % DAY_S, rate * switch.factor) for at_s, rate in schedule.rates)
    return replace(schedule, rates=tuple(rates), zone=schedule.zone or (usual.zone if usual else None))
