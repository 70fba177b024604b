"""Nightscout's entries, treatments and profiles, as Loop, AndroidAPS, OpenAPS, iAPS and Trio write them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from pumpwatch_host.traces.clocks import UTC_CLOCK, named_clock, observed_clock
from pumpwatch_host.traces.events import Events, Readings, amounts
from pumpwatch_host.traces.files.cells import number
from pumpwatch_host.traces.files.documents import Record
from pumpwatch_host.traces.files.table import Table, find_columns, table_of_records
from pumpwatch_host.traces.formats.nightscout_profiles import Switch, parse_schedule, scheduled_basal
from pumpwatch_host.traces.glucose import glucose_mgdl
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import MGDL, ReadOptions
from pumpwatch_host.traces.steps import DAY_S, HOUR_S, MINUTE_S, STEP_S, Span, suspensions
from pumpwatch_host.traces.times import timed_rows
from pumpwatch_host.traces.trace import Floats

_SHARED_NAMES = {
    "date": ["date"],
    "mills": ["mills"],
    "created": ["createdat"],
    "offset": ["utcoffset"],
    "type": ["type"],
    "valid": ["isvalid"],
}
_ENTRY_NAMES = {"glucose": ["sgv"], "date_text": ["datestring"], "device": ["device"], **_SHARED_NAMES}
_TREATMENT_NAMES = {
    "event": ["eventtype"],
    "timestamp": ["timestamp"],
    "exact_duration": ["durationinmilliseconds"],
    "entered": ["enteredinsulin"],
    "split_now": ["splitnow"],
    "long_acting": ["isbasalinsulin"],
    "own_profile": ["profilejson"],
    "effective_profile": ["originalcustomizedname"],
    **{key: [key] for key in ("insulin", "carbs", "duration", "absolute", "rate", "percent", "relative")},
    **{key: [key] for key in ("temp", "notes", "profile", "percentage", "timeshift")},
    **_SHARED_NAMES,
}
_SUSPEND = re.compile(r"(pump|basal) ?suspen(d|ded|sion)|suspend ?pump")
_RESUME = re.compile(r"(pump|basal) ?resumed?|resume ?pump")
_SET_CHANGE = re.compile(r"(site|cannula|pod) change")
_MOST_MINUTES = 30 * DAY_S / MINUTE_S  # Above this, a duration is AndroidAPS's milliseconds.
_LONGEST_PLAIN_BOLUS_S = 15 * MINUTE_S
_LONGEST_QUIET_END_S = 12 * HOUR_S


def columns(headings: Sequence[str]) -> dict[str, int] | None:
    entries = find_columns(headings, _ENTRY_NAMES)
    if {"glucose", "date_text"} <= set(entries):
        return entries
    treatments = find_columns(headings, _TREATMENT_NAMES)
    return treatments if {"event", "created"} <= set(treatments) else None


def tables_of(path: Path, records: Sequence[Record]) -> Iterator[Table]:
    entries, treatments = [], []
    for record in records:
        if "eventType" in record or ("created_at" in record and {"insulin", "carbs"} & record.keys()):
            treatments.append(record)
        elif {"sgv", "mbg"} & record.keys() and {"date", "dateString", "mills"} & record.keys():
            entries.append(record)
    if entries:
        yield table_of_records(path, entries, _ENTRY_NAMES)
    if treatments:
        yield table_of_records(path, treatments, _TREATMENT_NAMES)


@dataclass
class _Pump:
    """What the treatments say of basal insulin, gathered before it is put together."""

    temps: list[Span] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    stops_s: list[float] = field(default_factory=list)
    resumes_s: list[float] = field(default_factory=list)
    timed_stops: list[Span] = field(default_factory=list)
    active_s: list[float] = field(default_factory=list)


def read(tables: Sequence[Table], profiles: Sequence[Record], options: ReadOptions, notes: Notes) -> Events:
    events, pump = Events(), _Pump()
    all_times_s, all_offsets_min = [np.empty(0)], [np.empty(0)]
    for whole in tables:
        deleted = whole.where("valid", "false".__eq__)
        notes.drop(deleted.sum(), "records marked as deleted")
        table = whole.select(~deleted)
        is_treatments = bool({"event", "insulin", "carbs"} & set(table.columns))
        keys = ("created", "timestamp", "date", "mills") if is_treatments else _entry_time_keys(table)
        table, times = timed_rows(table, table.first_text(*keys), options, notes, utc=True)
        offsets_min = np.nan_to_num(table.numbers("offset", _lenient))
        offsets_min = np.where(offsets_min == 0, (times.clock or UTC_CLOCK).at(times.seconds), offsets_min)
        all_times_s.append(times.seconds)
        # Most uploaders write an offset of nought wherever they are.
        all_offsets_min.append(np.where(offsets_min == 0, np.nan, offsets_min))
        if is_treatments:
            _add_doses(events, pump, table, times.seconds, notes)
            _add_basal_changes(pump, table, times.seconds, notes)
        else:
            sensed = ~table.where("type", ("mbg", "cal").__contains__)
            notes.drop((~sensed).sum(), "meter readings and calibrations")
            sensor = table.select(sensed)
            # `sgv` is mg/dL whatever units the profile shows.
            mgdl = glucose_mgdl(sensor, options, notes, MGDL)
            events.readings.append(Readings(times.seconds[sensed], mgdl, sensor.text("device")))

    times_s = np.concatenate(all_times_s)
    if not len(times_s):
        return events
    chosen = named_clock(options.timezone, times_s)
    observed = observed_clock(times_s, np.concatenate(all_offsets_min))
    period_s = (times_s.min() - STEP_S, times_s.max() + DAY_S + STEP_S)
    fallback = chosen or observed or UTC_CLOCK
    rates, of_profile = scheduled_basal(profiles, pump.switches, period_s, fallback, notes)
    events.clock = chosen or of_profile or fallback
    if events.clock is UTC_CLOCK:
        notes.assume("Nothing gives the time zone, so times are in UTC (--timezone overrides).")
    elif events.clock is of_profile:
        notes.assume("Times are in the profile's time zone (--timezone overrides).")
    if pump.active_s and not np.isfinite(rates.values).any():
        notes.warn("There is no profile, so basal is known only during temp basals. Add profile.json.")
    stopped = suspensions(pump.stops_s, pump.resumes_s)
    events.basal_u_per_h = rates.under(pump.temps).under(stopped).under(pump.timed_stops)
    events.covered_s.append(np.array([span.start_s for span in pump.temps]))
    if len(rates.values) and (profiles or pump.active_s):
        _doubt_silences(events, pump, notes)
    return events


def _entry_time_keys(table: Table) -> tuple[str, ...]:
    # A spreadsheet rounds `date` to 1.7E+12, and uploaders put anything in `dateString`.
    rounded = table.where("date", lambda cell: "e+" in cell).any()
    return ("date_text",) if rounded else ("date", "mills", "date_text", "created")


def _lenient(cell: str) -> float:
    value = number(cell)
    return np.nan if value is None else value


def _durations_s(table: Table) -> Floats:
    stated = np.nan_to_num(table.numbers("duration", _lenient)).clip(0)
    stated_s = np.where(stated > _MOST_MINUTES, stated / 1000, stated * MINUTE_S)
    exact_s = table.numbers("exact_duration", _lenient) / 1000
    return np.where(exact_s > 0, exact_s, stated_s)


def _add_doses(events: Events, pump: _Pump, table: Table, times_s: Floats, notes: Notes) -> None:
    insulin_u, carbs_g, durations_s = table.numbers("insulin"), table.numbers("carbs"), _durations_s(table)
    apart = (insulin_u > 0) & (
        table.where("type", "priming".__eq__) | table.where("long_acting", "true".__eq__)
    )
    notes.drop(apart.sum(), "primes and long-acting injections")
    insulin_u[apart | table.where("event", "temp basal".__eq__)] = np.nan

    combo = table.where("event", "combo bolus".__eq__)
    entered_u = table.numbers("entered", _lenient)
    now_u = np.nan_to_num(entered_u * table.numbers("split_now", _lenient) / 100)
    insulin_u = np.where(combo & np.isnan(insulin_u), now_u, insulin_u)
    by_rate_u = table.numbers("relative", _lenient) * durations_s / HOUR_S
    extended_u = np.where(np.isnan(entered_u), by_rate_u, entered_u - insulin_u).round(6) * combo
    # A combo bolus with no duration cancels the one that is running.
    cancels_s = np.sort(np.append(times_s[combo & (durations_s == 0)], np.inf))
    ran_s = np.minimum(durations_s, cancels_s[np.searchsorted(cancels_s, times_s, "right")] - times_s)
    share = np.divide(ran_s, durations_s, out=np.ones(len(table)), where=durations_s > 0)
    events.bolus_u.append(amounts(times_s, extended_u * share, ran_s))

    square = ~combo & (durations_s > _LONGEST_PLAIN_BOLUS_S)
    events.bolus_u.append(amounts(times_s, insulin_u, durations_s * square))
    drawn_out = np.isnan(insulin_u) & table.where("event", lambda event: "carb" in event or "meal" in event)
    events.carbs_g.append(amounts(times_s, carbs_g, durations_s * drawn_out))
    events.set_changes_s += times_s[table.where("event", _SET_CHANGE.fullmatch)].tolist()
    pump.active_s += times_s[(insulin_u > 0) | combo].tolist()
    # Uploaders sometimes miss the resume, but a pump that gives a bolus is running.
    injected = table.where("event", lambda event: "external" in event)
    pump.resumes_s += times_s[(insulin_u > 0) & ~injected].tolist()


def _add_basal_changes(pump: _Pump, table: Table, times_s: Floats, notes: Notes) -> None:
    durations_s = _durations_s(table)
    stops_s = times_s + durations_s
    temp = table.where("event", lambda event: event.startswith("temp basal"))
    absolute, rate, percent = (table.numbers(key, _lenient) for key in ("absolute", "rate", "percent"))
    # OpenAPS passes on a Medtronic percent temp with the share of the schedule as its rate.
    share_as_rate = table.where("temp", "percent".__eq__) & np.isnan(percent)
    rate = np.where(np.isnan(absolute), rate, absolute)
    scales = np.isnan(rate) | share_as_rate
    values = np.where(share_as_rate, rate / 100, np.where(scales, 1 + percent / 100, rate))
    stops_s = np.where(table.where("event", "temp basal end".__eq__), times_s, stops_s)
    pump.temps += map(Span, times_s[temp], stops_s[temp], values[temp], scales[temp])
    pump.active_s += times_s[temp].tolist()
    pump.resumes_s += times_s[temp & (values > 0) & (durations_s > 0)].tolist()
    if (temp & scales & np.isfinite(percent)).any():
        notes.assume("A temp basal's percent is the change from the schedule, as in Nightscout: -50 is half.")

    stopped = table.where("event", _SUSPEND.fullmatch) | table.where("notes", _SUSPEND.fullmatch)
    resumed = table.where("event", _RESUME.fullmatch) | table.where("notes", _RESUME.fullmatch)
    timed = stopped & (durations_s > 0)
    pump.timed_stops += (Span(*ends_s, 0) for ends_s in zip(times_s[timed], stops_s[timed], strict=True))
    pump.stops_s += times_s[stopped & ~timed].tolist()
    pump.resumes_s += times_s[resumed].tolist()

    # AndroidAPS notes each profile as it reaches the pump, with its percentage and shift worked in.
    effective = table.where("effective_profile", bool) & table.where("own_profile", bool)
    switched = table.where("event", "profile switch".__eq__)
    factors = np.nan_to_num(table.numbers("percentage", _lenient), nan=100) / 100
    shifts = np.nan_to_num(table.numbers("timeshift", _lenient))
    shifts_s = np.where(np.abs(shifts) > 24, shifts / 1000, shifts * HOUR_S)
    names, own_profiles = table.text("profile"), table.text("own_profile")
    for row in np.flatnonzero(effective | switched).tolist():
        factor, shift_s = (factors[row], shifts_s[row]) if switched[row] else (1, 0)
        own = parse_schedule(own_profiles[row])
        pump.switches.append(Switch(times_s[row], durations_s[row], names[row], own, factor, shift_s))


def _doubt_silences(events: Events, pump: _Pump, notes: Notes) -> None:
    """Downloads stop at a count of records, so treatments often cover less time than entries do."""
    readings_s = np.concatenate([np.empty(0), *(part.times_s for part in events.readings)])
    if not len(readings_s):
        return
    silences = [(-np.inf, np.inf)]
    if active_s := sorted(pump.active_s):
        silences = [ends_s for ends_s in pairwise(active_s) if ends_s[1] - ends_s[0] > DAY_S]
        if active_s[0] - readings_s.min() > _LONGEST_QUIET_END_S:
            silences.append((-np.inf, active_s[0]))
        if readings_s.max() - active_s[-1] > _LONGEST_QUIET_END_S:
            silences.append((active_s[-1], np.inf))
    if silences:
        events.doubtful_s += silences
        notes.warn(
            "The treatments do not cover all of the readings, so boluses and temp basals may be missing. "
            "Download treatments.json for the whole period."
        )
