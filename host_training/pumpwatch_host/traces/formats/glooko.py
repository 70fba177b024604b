"""Glooko's export, for Omnipod 5, CamAPS and others: a zip of CSV files, one for each kind of event."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwatch_host.traces.events.log import Events, Readings, amounts
from pumpwatch_host.traces.files.cells import folded, number_or_nan
from pumpwatch_host.traces.files.table import (
    Sheet,
    Table,
    find_columns,
    table_of_rows,
)
from pumpwatch_host.traces.formats.event_names import add_named_events, pass_over
from pumpwatch_host.traces.formats.format import Format, Source, tables_in, unread_part
from pumpwatch_host.traces.formats.insulins import RAPID, is_long_acting
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import MGDL, ReadOptions
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.clocks import day_bounds_s
from pumpwatch_host.traces.values.glucose import glucose_mgdl, unit_in
from pumpwatch_host.traces.values.steps import (
    DAY_S,
    HOUR_S,
    MINUTE_S,
    segments,
    spans_of,
)
from pumpwatch_host.traces.values.times import days_in, timed_rows

NAME = "glooko"
_TIME = {"time": (["timestamp", "zeitstempel"], 0)}
_TYPE = ["insulintype", "insulintyp"]
_DELIVERED = ["insulindelivered*", "abgegebenesinsulin*"]
_SERIAL = ["serialnumber", "seriennummer"]
_CARBS = ["carbsg", "khg"]
# Each file's columns: their English and German names, and their places, which all languages share.
_LAYOUTS: dict[str, dict[str, tuple[list[str], int]]] = {
    "cgm": {"glucose": (["cgmglucosevalue*", "cgmglukosewert*"], 1), "device": (_SERIAL, 2)},
    "bolus": {
        "carbs": (["carbsinput*", "kohlenhydrataufnahme*"], 3),
        "delivered": (_DELIVERED, 5),
        "initial": (["initialdelivery*", "anfanglicheabgabe*"], 6),
        "extended": (["extendeddelivery*", "verzogerteabgabe*"], 7),
        "device": (_SERIAL, 8),
    },
    "basal": {
        "type": (_TYPE, 1),
        "minutes": (["durationminutes", "dauerminuten"], 2),
        "rate": (["rate", "rateuh*"], 4),
        "delivered": (_DELIVERED, 5),
    },
    "totals": {"bolus": (["totalbolus*", "bolusgesamt*"], 1), "basal": (["totalbasal*", "basalgesamt*"], 3)},
    "alarms": {"event": (["alarmevent", "alarmereignis"], 1)},
    "injections": {"name": (["name"], 1), "units": (["value", "wert"], 2), "type": (_TYPE, 3)},
    "food": {"carbs": (_CARBS, 2), "name": (["name"], 1)},
    "carbs": {"carbs": (_CARBS, 1)},
}
# What tells a file in another language: the number of its columns, and a pattern for one heading.
_SHAPES = {
    "cgm": (3, 1, r"mmol|mg/dl"),
    "alarms": (3, 1, r"/"),
    "bolus": (9, 3, r"\(g\)"),
    "basal": (7, 3, r"%"),
    "totals": (5, 3, r"basal.*\(\w+\)"),
    "injections": (4, 3, r"insul"),
    "food": (8, 2, r"\(g\)"),
    "carbs": (2, 1, r"\(g\)"),
}
_UNREAD = {"bg": "meter readings", "notes": "notes", "exercise": "exercise", "medication": "medication"}
_TITLE = re.compile(r"([^:]+:.*)\|[^:|]+: ?[\d./-]{8,10} - [\d./-]{8,10}\|*")
_SUSPENDED = re.compile(r"suspen|unterbr|ausgesetzt|anhalt|angehalten|sospe|onderbr|paus|stop|arret|avbr")
_ROUNDING_S = 2 * MINUTE_S  # Times and durations are each rounded to the minute.


def _from_sheet(sheet: Sheet) -> Source | None:
    titles = (_TITLE.fullmatch("|".join(cell.strip() for cell in row)) for _, row in sheet.possible_headings)
    title = next(filter(None, titles), None)
    owner = folded(title[1]) if title else ""
    for place, headings in sheet.possible_headings:
        if layout := _layout(headings, has_title=bool(title)):
            part, wanted = layout
            table = table_of_rows(sheet.path, headings, wanted, sheet.rows_below(place))
            return Source(sheet.path, NAME, [replace(table, part=part)], is_part=True, owner=owner)
    named = re.match(r"([a-z_]+)_data", sheet.path.name.lower())
    headings = sheet.top[1][1] if len(sheet.top) > 1 else []
    kind = named[1] if named else "bg" if len(headings) == 4 and unit_in(headings[1]) else ""
    if title and kind in _UNREAD:
        return replace(unread_part(sheet, 1, NAME, _UNREAD[kind]), owner=owner)
    return None


def _layout(headings: Sequence[str], *, has_title: bool) -> tuple[str, dict[str, int]] | None:
    for part, columns in _LAYOUTS.items():
        found = find_columns(headings, {key: names for key, (names, _) in (_TIME | columns).items()})
        # Without its title, a file with few columns could be any table.
        is_telling = has_title or part in ("cgm", "bolus", "basal", "totals", "alarms")
        if len(found) == 1 + len(columns) and is_telling and (part != "carbs" or len(headings) == 2):
            return part, found
    words = [folded(heading) for heading in headings]
    while words and not words[-1]:
        words.pop()
    for part, (count, place, pattern) in _SHAPES.items():
        if has_title and len(words) == count and re.search(pattern, words[place]) and ":" not in words[0]:
            return part, {key: place for key, (_, place) in (_TIME | _LAYOUTS[part]).items()}
    return None


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    tables = tables_in(sources)
    days = days_in(*(table.text("time") for table in tables))
    basals: list[tuple[Table, Floats]] = []
    for whole in tables:
        table, times = timed_rows(whole, whole.text("time"), options, notes, other_dates=days)
        events.keep_time_by(times)
        times_s = times.seconds
        if table.part == "cgm":
            _add_readings(events, table, times_s, options, notes)
        elif table.part == "bolus":
            _add_boluses(events, table, times_s, notes)
        elif table.part == "basal":
            basals.append((table, times_s))
        elif table.part == "totals":
            totals = zip(day_bounds_s(times_s, times.clock), table.numbers("basal"), strict=True)
            events.basal_totals_u += [(*bounds_s, total_u) for bounds_s, total_u in totals if total_u > 0]
            notes.drop(len(table), f"rows of {table.path.name} (daily totals, which are not further doses)")
        elif table.part == "alarms":
            pass_over(table.text("event"), ~add_named_events(events, table.text("event"), times_s), notes)
        elif table.part == "injections":
            _add_injections(events, table, times_s, notes)
        else:
            events.carbs_g.append(
                amounts(times_s, table.numbers("carbs"), by=table.part, foods=table.words("name"))
            )
    _add_basal(events, basals, notes)
    if (basals or events.basal_totals_u) and not any(table.part == "bolus" for table in tables):
        events.lacking_boluses.append("Add bolus_data_1.csv, or give the whole export.")
    return events


def _add_readings(events: Events, table: Table, times_s: Floats, options: ReadOptions, notes: Notes) -> None:
    if unit_in(table.headings["glucose"]) == MGDL:
        # These are 0.1 and 111.1 mmol/L, Glooko's Low and High, in mg/dL.
        values, cells = table.numbers("glucose", number_or_nan), table.text("glucose")
        for row in np.flatnonzero(((values > 0) & (values <= 2)) | ((values >= 1998) & (values <= 2003))):
            cells[row] = "Low" if values[row] <= 2 else "High"
    events.readings.append(Readings(times_s, glucose_mgdl(table, options, notes), table.text("device")))


def _add_boluses(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    total_u = table.numbers("delivered")
    initial_u, extended_u = (np.nan_to_num(table.numbers(key)) for key in ("initial", "extended"))
    blank = np.isnan(total_u) & (initial_u + extended_u == 0)
    carbs_alone = blank & ~table.where("delivered", bool) & (table.numbers("carbs") > 0)
    table.warn_of(carbs_alone, "Meals whose bolus is empty", "They count as meals without insulin.", notes)
    events.add_unsized_boluses(table, times_s, blank & ~carbs_alone, notes)
    # The total wins, as a bolus may have been stopped, unless it is blank or only repeats the initial part.
    is_whole = np.isfinite(total_u) & ~((extended_u > 0) & np.isclose(total_u, initial_u))
    total_u = np.where(is_whole, total_u, initial_u + extended_u)
    now_u = np.where(initial_u > 0, np.minimum(initial_u, total_u), (total_u - extended_u).clip(0))
    now_u = np.where(extended_u > 0, now_u, total_u)
    events.bolus_u.append(amounts(times_s, now_u.round(6), by=table.text("device")))
    events.add_untimed_extended(times_s, (total_u - now_u).round(6), notes)
    events.carbs_g.append(
        amounts(times_s, table.numbers("carbs"), by=table.text("device"), zero_bolus=total_u == 0)
    )


def _add_injections(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    long_acting = table.where("name", is_long_acting) | table.where("type", is_long_acting)
    rapid = ~long_acting & (table.where("name", RAPID.search) | table.where("type", RAPID.search))
    notes.drop(long_acting.sum(), "long-acting injections")
    if unclear := (~long_acting & ~rapid).sum():
        notes.warn(
            f"Injections in {table.path.name} that were left out, as their insulin is unknown: {unclear}."
        )
    events.bolus_u.append(amounts(times_s[rapid], table.numbers("units")[rapid], by=table.part))


def _add_basal(events: Events, basals: Sequence[tuple[Table, Floats]], notes: Notes) -> None:
    starts_s = np.unique(np.concatenate([[np.inf], *(times_s for _, times_s in basals)]))
    spans, stopped = [], []
    for table, times_s in basals:
        lasts_s, delivered_u = table.numbers("minutes") * MINUTE_S, table.numbers("delivered")
        suspended = table.where("type", _SUSPENDED.search)
        injected = ~(lasts_s > 0) & (delivered_u > 0) & np.isnan(table.numbers("rate"))
        notes.drop(injected.sum(), "long-acting injections")
        next_s = starts_s[np.searchsorted(starts_s, times_s, "right")]
        # A segment that was still running has no duration yet.
        stops_s = np.where(np.isnan(lasts_s), np.minimum(next_s, times_s + DAY_S), times_s + lasts_s)
        abuts_s = starts_s[np.searchsorted(starts_s, stops_s)]
        stops_s = np.where((abuts_s - stops_s <= _ROUNDING_S) & (stops_s > times_s), abuts_s, stops_s)
        rows = ~injected & (stops_s > times_s)
        by_amount = delivered_u / np.where(rows, stops_s - times_s, 1) * HOUR_S
        # Some pumps leave a 0 in the column of amounts that they do not fill.
        rates = np.where((delivered_u > 0) & (lasts_s > 0), by_amount, table.numbers("rate"))
        spans += spans_of(times_s[rows], stops_s[rows], np.where(suspended, 0, rates)[rows])
        stopped += spans_of(times_s[rows & suspended], stops_s[rows & suspended], 0)
        events.covered_s += [times_s[rows], stops_s[rows & (lasts_s > 0)]]
    events.basal_u_per_h = segments(spans)
    events.suspend(stopped)


FORMAT = Format(NAME, _read, from_sheet=_from_sheet)
