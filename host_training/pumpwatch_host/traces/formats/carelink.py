"""Medtronic CareLink's CSV: a preamble, then a section of rows for each device."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.clocks import UTC_CLOCK, wall_to_utc
from pumpwatch_host.traces.events import GRAMS_PER_EXCHANGE, Events, Readings, amounts
from pumpwatch_host.traces.files.cells import duration_s, folded, number, squeezed
from pumpwatch_host.traces.files.sheets import Rows, split_at_headings
from pumpwatch_host.traces.files.table import Table, find_columns, table_of_rows
from pumpwatch_host.traces.glucose import glucose_mgdl, unit_in
from pumpwatch_host.traces.grid import COST_OF_UNKNOWN_INSULIN
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.steps import DAY_S, HOUR_S, MINUTE_S, STEP_S, Span, Steps, suspensions
from pumpwatch_host.traces.times import joined_date_and_time, timed_rows
from pumpwatch_host.traces.trace import Floats

# Each column's English names, and its place in the 54-column and in the older 39-column layout.
_COLUMNS = {
    "date": (["date"], 1, 1),
    "time": (["time"], 2, 2),
    "new_time": (["newdevicetime"], 3, 4),
    "rate": (["basalrateuh"], 7, None),
    "temp": (["tempbasalamount", "tempbasalamountuh"], 8, 7),
    "temp_type": (["tempbasaltype"], 9, 8),
    "temp_duration": (["tempbasaldurationhmmss", "tempbasaldurationhhmmss"], 10, 9),
    "bolus_type": (["bolustype"], 11, 10),
    "selected": (["bolusvolumeselectedu"], 12, 11),
    "delivered": (["bolusvolumedeliveredu"], 13, 12),
    "duration": (["bolusdurationhmmss", "bolusdurationhhmmss", "programmedbolusdurationhhmmss"], 14, 13),
    "prime": (["primetype"], 15, 14),
    "suspend": (["suspend"], 20, 16),
    "rewind": (["rewind"], 21, 17),
    "carbs": (["bwzcarbinputgrams", "bwzcarbinputg", "bwzcarbinputexchanges"], 27, 23),
    "carbs_status": (["bwzstatus"], 32, None),
    "glucose": (["sensorglucosemgdl", "sensorglucosemmoll"], 34, 30),
    "marker": (["eventmarker"], 36, None),
    "bolus_number": (["bolusnumber"], 37, None),
    "source": (["bolussource"], 45, None),
    "exception": (["sensorexception"], 51, None),
    "raw_type": (["rawtype"], None, 33),
    "raw_values": (["rawvalues"], None, 34),
}
_NAMES = {key: names for key, (names, _, _) in _COLUMNS.items()}
_LAYOUTS = {
    54: {key: place for key, (_, place, _) in _COLUMNS.items() if place},
    39: {key: place for key, (_, _, place) in _COLUMNS.items() if place},
}
_CLOCK_TIME = re.compile(r"\s*(\d+[:.,]\d|1899|1900)")
_RESUMED = re.compile(r"normal|resum|reanud|fortges|wieder|repri|ripres|hervat")
_PERCENT = re.compile(r"%|p(er|our|ro|or)[cz]ent")
_ABSOLUTE = re.compile(r"rate|insulin|absol|/h|debit|tasa|indice")
_MICRO_BOLUS = re.compile(r"micro.?bolus|auto.?basal")
_LONGEST_SILENCE_S = 26 * HOUR_S  # A running pump logs its rate at least each midnight.


def columns(headings: Sequence[str]) -> dict[str, int] | None:
    if len(headings) < 4:
        return None
    found = find_columns(headings, _NAMES)
    words = [squeezed(heading) for heading in headings]
    isig = next((place for place, word in enumerate(words) if "isig" in word), None)
    if {"date", "time"} <= set(found) and ("delivered" in found or ("glucose" in found and isig)):
        return found
    if not isig or len(headings) < 30 or not unit_in(headings[isig - 1]):
        return None
    layout = _LAYOUTS.get(len("\0".join(words).rstrip("\0").split("\0")))
    if layout is None or layout["glucose"] != isig - 1:
        raise PumpwatchError(
            "it is a CareLink export with translated headings in an unknown order. "
            "Set CareLink's language to English and export again."
        )
    return layout


def sections(path: Path, headings: list[str], rows: Rows) -> Iterator[Table]:
    """Pass over the sections' titles, which hold serial numbers."""
    for current, group in split_at_headings(headings, rows, columns):
        wanted = columns(current) or {}
        at = wanted["time"]
        dated = ((line, row) for line, row in group if len(row) > at and _CLOCK_TIME.match(row[at]))
        yield table_of_rows(path, current, wanted, dated)


@dataclass
class _Pump:
    """What the sections say of basal insulin, gathered before it is put together."""

    rates: list[tuple[float, float]] = field(default_factory=list)
    temps: list[Span] = field(default_factory=list)
    stops_s: list[float] = field(default_factory=list)
    resumes_s: list[float] = field(default_factory=list)
    micro_boluses_s: list[float] = field(default_factory=list)
    closed_loop_s: list[float] = field(default_factory=list)
    daily_totals_u: dict[float, float] = field(default_factory=dict)
    active_s: list[float] = field(default_factory=list)


def read(tables: Sequence[Table], options: ReadOptions, notes: Notes) -> Events:
    events, pump = Events(), _Pump()
    for table, times_s in _timed(tables, events, options, notes):
        _add_readings(events, table, times_s, options, notes)
        _add_boluses(events, pump, table, times_s, notes)
        _add_carbs(events, table, times_s, notes)
        _add_basal_changes(pump, table, times_s)
        changed = table.where("rewind", bool) | table.where("prime", lambda kind: "cannula" in kind)
        events.set_changes_s += times_s[changed].tolist()
        notes.drop(table.where("prime", bool).sum(), "primes, which fill the tubing")
        if table.where("new_time", bool).any():
            notes.warn("The pump's clock was set during this record. Times are as the pump showed them.")
    _add_basal(events, pump, notes)
    return events


def _timed(
    tables: Sequence[Table], events: Events, options: ReadOptions, notes: Notes
) -> Iterator[tuple[Table, Floats]]:
    days = [cell for table in tables for cell in dict.fromkeys(table.text("date"))]
    for table in tables:
        table, times = timed_rows(table, joined_date_and_time(table), options, notes, other_dates=days)
        events.keep_time_by(times)
        # Of two rows in one second, the later in the log holds.
        if len(table) and times.seconds[0] > times.seconds[-1]:
            yield table.reversed(), times.seconds[::-1]
        else:
            yield table, times.seconds


def _add_readings(events: Events, table: Table, times_s: Floats, options: ReadOptions, notes: Notes) -> None:
    if "glucose" not in table:
        return
    cells = table.text("glucose")
    for row, exception in enumerate(table.words("exception")):
        if exception and not cells[row]:
            limit = re.search(r"(?:^|[ _])(?:(low|below)|high|above)(?:$|[ _])", exception)
            cells[row] = ("Low" if limit[1] else "High") if limit else ""
            notes.drop(int(not limit), "sensor exceptions, which have no reading")
    events.readings.append(Readings(times_s, glucose_mgdl(table, options, notes), [""] * len(table)))


def _add_boluses(events: Events, pump: _Pump, table: Table, times_s: Floats, notes: Notes) -> None:
    delivered_u = table.numbers("delivered")
    given = np.isfinite(delivered_u)
    daily = given & table.where("source", lambda source: "autoinsulin" in squeezed(source))
    micro = given & table.where("source", _MICRO_BOLUS.search)
    for midnight_s, total_u in zip(times_s[daily].tolist(), delivered_u[daily].tolist(), strict=True):
        # Of two exports that hold the same day, the later has more of it.
        pump.daily_totals_u[midnight_s] = max(total_u, pump.daily_totals_u.get(midnight_s, 0))
    events.basal_u.append(amounts(times_s[micro], delivered_u[micro]))
    pump.micro_boluses_s += times_s[micro].tolist()

    bolus = given & ~daily & ~micro
    pump.resumes_s += times_s[bolus & (delivered_u > 0)].tolist()
    pump.closed_loop_s += times_s[bolus & table.where("source", lambda source: "closed" in source)].tolist()
    pump.active_s += times_s[given & ~daily].tolist()
    programmed = ~given & np.isfinite(table.numbers("selected"))
    notes.drop(programmed.sum(), "rows that only program a bolus (the delivered row counts)")

    starts_s, durations_s = times_s.copy(), table.numbers("duration", duration_s)
    durations_s[table.where("bolus_type", lambda kind: "normal" in kind)] = 0
    begun_s: dict[tuple[str, str], float] = {}
    numbers, kinds = table.text("bolus_number"), table.words("bolus_type")
    for row in np.flatnonzero((programmed | bolus) & (durations_s > 0)).tolist():
        key = (numbers[row], kinds[row])
        if programmed[row]:
            begun_s[key] = times_s[row]
        elif MINUTE_S < (ran_s := times_s[row] - begun_s.pop(key, np.inf)) <= DAY_S:
            # Newer pumps log a square bolus as delivered when it ends, early if it was cancelled.
            starts_s[row], durations_s[row] = times_s[row] - ran_s, ran_s
    events.bolus_u.append(amounts(starts_s[bolus], delivered_u[bolus], durations_s[bolus]))


def _add_carbs(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    carbs_g = table.numbers("carbs")
    entered = np.flatnonzero(carbs_g > 0)
    if len(entered) and not re.search(r"\((g|gr|gram\w*)\)", folded(table.headings["carbs"])):
        notes.warn(f"Carbs are in exchanges, taken as {GRAMS_PER_EXCHANGE} g each.")
        carbs_g *= GRAMS_PER_EXCHANGE
    abandoned = table.where("carbs_status", lambda status: re.search(r"not|cancel", status))
    retried = entered[:-1][abandoned[entered[:-1]] & (np.diff(times_s[entered]) <= 2 * STEP_S)]
    carbs_g[retried] = 0
    notes.drop(len(retried), "carb entries that were abandoned and entered again")
    events.carbs_g.append(amounts(times_s, carbs_g))
    events.carbs_g.append(amounts(times_s, table.numbers("marker", _marked_grams)))
    injected = table.where("marker", lambda marker: marker.startswith("insulin"))
    notes.drop(injected.sum(), "insulin markers, which do not say what was injected")


def _marked_grams(marker: str) -> float:
    found = re.match(r"meal: ?([\d.,]+) ?g", folded(marker))
    return (number(found[1]) or 0) if found else 0


def _add_basal_changes(pump: _Pump, table: Table, times_s: Floats) -> None:
    rates = table.numbers("rate")
    for row in np.flatnonzero(table.where("raw_type", "basalprofilestart".__eq__)):
        if found := re.search(r"\bRATE=(\d+(?:[.,]\d+)?)", table.text("raw_values")[row]):
            rates[row] = number(found[1])
    logged = np.isfinite(rates)
    logged_rates = dict.fromkeys(zip(times_s[logged].tolist(), rates[logged].tolist(), strict=True))
    pump.rates += logged_rates

    temps, durations_s = table.numbers("temp"), table.numbers("temp_duration", duration_s)
    percent = table.where("temp_type", _PERCENT.search)
    absolute = table.where("temp_type", _ABSOLUTE.search)
    for row in np.flatnonzero(np.isfinite(temps)):
        value = temps[row] / 100 if percent[row] else temps[row]
        value = value if percent[row] or absolute[row] else np.nan
        stop_s = times_s[row] + durations_s[row]
        if absolute[row] and (times_s[row], value) in logged_rates:
            stop_s = times_s[row]  # The rate column follows this one, to its real end.
        pump.temps.append(Span(times_s[row], stop_s, value, bool(percent[row])))

    resumed = table.where("suspend", _RESUMED.search)
    stopped = table.where("suspend", bool) & ~resumed
    pump.stops_s += times_s[stopped].tolist()
    pump.resumes_s += times_s[resumed].tolist()
    pump.active_s += times_s[logged | resumed | stopped | np.isfinite(temps)].tolist()


def _add_basal(events: Events, pump: _Pump, notes: Notes) -> None:
    readings_s = [part.times_s[np.isfinite(part.mgdl)] for part in events.readings]
    seen_s = np.concatenate([pump.active_s, *readings_s])
    if not len(seen_s):
        return
    active_s = np.unique(pump.active_s)
    events.covered_s.append(active_s)
    stopped = suspensions(pump.stops_s, pump.resumes_s)
    silent = np.flatnonzero(np.diff(active_s, append=np.inf) > _LONGEST_SILENCE_S)
    wakes_s = np.append(active_s, np.inf)[silent + 1]
    silences = [
        Span(last_s + _LONGEST_SILENCE_S, wake_s, np.nan)
        for last_s, wake_s in zip(active_s[silent], wakes_s, strict=True)
    ]
    # While the pump doses in micro-boluses, it still logs the schedule that it is not following.
    micro_s = np.unique(pump.micro_boluses_s)
    lasts_s = np.diff(micro_s, append=np.inf)
    automatic = [
        Span(at_s, at_s + (gap_s if gap_s <= HOUR_S / 2 else STEP_S), 0)
        for at_s, gap_s in zip(micro_s, lasts_s, strict=True)
    ]
    rates = Steps.of([at_s for at_s, _ in pump.rates], [rate for _, rate in pump.rates])
    rates = rates.under(pump.temps).under(automatic).under(silences)
    days = _automatic_days(events, pump, stopped, (seen_s.min(), seen_s.max()), notes)
    events.basal_u_per_h = rates.under(days).under(stopped).under([Span(seen_s.max(), np.inf, np.nan)])


def _automatic_days(
    events: Events, pump: _Pump, stopped: list[Span], record_s: tuple[float, float], notes: Notes
) -> list[Span]:
    """Spread each day's total of automatic insulin over the time that the pump ran that day."""
    clock = events.clock or UTC_CLOCK

    def days_of(times_s: Sequence[float]) -> list[int]:
        return ((np.array(times_s) + clock.at(times_s) * MINUTE_S) // DAY_S).astype(int).tolist()

    timed_days = set(days_of(pump.micro_boluses_s))
    totals_u = dict(zip(days_of(list(pump.daily_totals_u)), pump.daily_totals_u.values(), strict=True))
    running = Steps.of([-np.inf], [1]).under(stopped)
    spans, spread_u = [], 0.0
    untimed = {day for day, total_u in totals_u.items() if total_u > 0} | set(days_of(pump.closed_loop_s))
    for day in sorted(untimed - timed_days):
        bounds_s = wall_to_utc(np.array([day, day + 1], np.float64) * DAY_S, clock)
        events.doubtful_s.append((bounds_s[0], bounds_s[1]))
        bounds_s = bounds_s.clip(*record_s)
        ran_s = running.sums(bounds_s)[0] if bounds_s[1] > bounds_s[0] else 0
        if totals_u.get(day, 0) > 0 and ran_s > 0:
            spans.append(Span(bounds_s[0], bounds_s[1], totals_u[day] / ran_s * HOUR_S))
            spread_u += totals_u[day]
        elif totals_u.get(day, 0) > 0:
            notes.drop(1, "daily totals of automatic insulin for days outside the record")
    if spans:
        notes.warn(
            f"CareLink gives automatic insulin only as one total a day ({spread_u:.1f} U in {len(spans)} "
            "days), so its timing is missing. It is no midnight bolus: it was spread evenly as basal, in "
            f"place of the schedule. The cost: {COST_OF_UNKNOWN_INSULIN}."
        )
    if len(untimed - timed_days) > len(spans):
        notes.assume("On days in automatic mode without a total, the basal schedule stands in.")
    return spans
