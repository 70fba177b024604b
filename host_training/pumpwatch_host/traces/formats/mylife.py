"""Ypsomed mylife's logbook: a row for each event, with its name, value and unit."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwatch_host.traces.events.log import Events, Readings, amounts
from pumpwatch_host.traces.files.cells import folded, number_or_nan
from pumpwatch_host.traces.files.table import (
    Mask,
    Sheet,
    Table,
    find_columns,
    table_of_rows,
)
from pumpwatch_host.traces.formats.event_names import ALARMS, add_named_events, pass_over
from pumpwatch_host.traces.formats.format import Format, Source, tables_in
from pumpwatch_host.traces.formats.insulins import LONG_ACTING_NAMES, is_long_acting, is_only_long_acting
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.glucose import glucose_mgdl, unit_in
from pumpwatch_host.traces.values.steps import (
    held_rates,
    suspensions,
)
from pumpwatch_host.traces.values.times import joined_date_and_time, timed_rows

NAME = "mylife"
# Each column's names, and its place, which all languages share.
_COLUMNS = {
    "date": (["datum", "date", "data", "fecha", "dato"], 1),
    "time": (["uhrzeit", "zeit", "time", "heure", "ora", "hora", "tijd", "tid"], 2),
    "event": (["ereignis", "event", "evenement", "evento", "gebeurtenis", "typ", "type"], 3),
    "value": (["wert", "value", "valeur", "valore", "valor", "waarde"], 4),
    "unit": (["einheit", "unit", "unite", "unita", "unidad", "eenheid"], 5),
    "information": (["information", "informationen", "informations", "info"], 6),
}
_COLUMN_COUNT = 8
_UNITS = re.compile(r"u|ie|iu|ui|e")
_RATE = re.compile(r"(u|ie|iu|ui|e) ?/ ?(h|hr|std)\.?")
_GRAMS_PER_UNIT = {"g": 1, "be": 12, "ke": 10, "khe": 10}
_BOLUS = re.compile(r"bol|[ck]orre[ckz]|inje[ck]")
_EXTENDED = re.compile(r"exten|verzog|verlang|[ck]ombi|prolong|dual|multi|square")
_TOTAL = re.compile(r"total|gesamt|tages|daily|summe")
_PRIME = re.compile(r"prim|full|fill|entluft|amorc|rempl|riemp|ceba")
_SET_CHANGE = re.compile(r"(?=.*(kanul|cannul|canul))|.*(rewind|zuruckfahr|kathet)")
_STOPPED, _RESUMED = (
    re.compile(rf"(?=.*(pump|pomp|bomba|basal)).*({words})")
    for words in ("stop|suspen|arret", "start|resum|run|marche")
)
_SENSOR = re.compile(r"cgm|sensor|capteur")


def _from_sheet(sheet: Sheet) -> Source | None:
    for place, headings in sheet.possible_headings:
        wanted = find_columns(headings, {key: names for key, (names, _) in _COLUMNS.items()})
        if len(wanted) < len(_COLUMNS):
            wanted = {key: column for key, (_, column) in _COLUMNS.items()}
            if len(headings) != _COLUMN_COUNT or not _fits([row for _, row in sheet.top[place + 1 :]]):
                continue
        return Source(
            sheet.path, NAME, [table_of_rows(sheet.path, headings, wanted, sheet.rows_below(place))]
        )
    return None


def _fits(rows: Sequence[Sequence[str]]) -> bool:
    """Tell the layout in another language by its rows: a weekday, date, time, name, number and unit."""
    pattern = re.compile(
        r"[^\d|]+\|\d+[./-]\d+[./-]\d+\|\d+:\d\d[^|]*\|[^\d|][^|]*\|[\d.,]+\|(u|ie|g|mg/dl|mmol/l)\b"
    )
    return sum(bool(pattern.match(folded("|".join(row)))) for row in rows) > len(rows) / 2


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    for whole in tables_in(sources):
        table, times = timed_rows(whole, joined_date_and_time(whole), options, notes)
        events.keep_time_by(times)
        times_s, values = times.seconds, table.numbers("value", number_or_nan)
        # The unit says what an event is in any language, and the name only narrows it down.
        is_total = table.where("event", _TOTAL.search)
        notes.drop(is_total.sum(), "daily totals, which are not further doses")
        values[is_total] = np.nan
        grams = table.numbers("unit", lambda unit: _GRAMS_PER_UNIT.get(folded(unit).partition(" ")[0], 0))
        events.carbs_g.append(amounts(times_s, values * grams, foods=table.words("information")))
        _add_boluses(events, table, times_s, values, notes)
        _add_basal(events, table, times_s, values, notes)
        _add_other_events(events, table, times_s, np.isfinite(values) | is_total, notes)

        is_glucose = table.where("unit", unit_in)
        sensed = is_glucose & table.where("event", _SENSOR.search)
        notes.drop((is_glucose & ~sensed).sum(), "meter readings")
        sensor = table.select(sensed)
        sensor = replace(sensor, columns={**sensor.columns, "glucose": sensor.text("value")})
        events.readings.append(
            Readings(times_s[sensed], glucose_mgdl(sensor, options, notes), [""] * len(sensor))
        )
    return events


def _add_other_events(events: Events, table: Table, times_s: Floats, valued: Mask, notes: Notes) -> None:
    used = add_named_events(events, table.text("event"), times_s)
    # A row that is only called an alarm has the alarm's name as its value or information.
    for key in ("value", "information"):
        used |= add_named_events(events, table.text(key), times_s, ALARMS)
    changed = ~used & table.where("event", _SET_CHANGE.match)
    events.set_changes_s += times_s[changed].tolist()
    used |= changed | table.where("event", _STOPPED.match) | table.where("event", _RESUMED.match)
    used |= valued & table.where(
        "unit",
        lambda unit: (
            unit_in(unit)
            or _UNITS.fullmatch(unit)
            or _RATE.fullmatch(unit)
            or unit.partition(" ")[0] in _GRAMS_PER_UNIT
        ),
    )
    pass_over(table.text("event"), ~used, notes)


def _add_boluses(events: Events, table: Table, times_s: Floats, values: Floats, notes: Notes) -> None:
    in_units = table.where("unit", _UNITS.fullmatch) & (values != 0)
    unsized = in_units & np.isnan(values) & ~table.where("event", _TOTAL.search)
    in_units &= np.isfinite(values)
    named_bolus = table.where("event", _BOLUS.search)
    primed = (
        in_units
        & ~named_bolus
        & (table.where("event", _PRIME.search) | table.where("event", _SET_CHANGE.match))
    )
    long_acting = (
        in_units & ~primed & table.where("event", lambda name: is_long_acting(name) and "bol" not in name)
    )
    long_acting |= (
        in_units
        & ~primed
        & table.where("information", lambda text: LONG_ACTING_NAMES.search(text) or is_only_long_acting(text))
    )
    bolus = in_units & named_bolus & ~long_acting
    notes.drop(primed.sum(), "primes, which fill the tubing")
    notes.drop(long_acting.sum(), "long-acting injections")
    unclear = unsized | (in_units & ~bolus & ~primed & ~long_acting)
    table.warn_of(unclear, "Insulin without an amount, or under an unknown name", "It was left out.", notes)

    extended = bolus & table.where("event", _EXTENDED.search)
    events.bolus_u.append(amounts(times_s[bolus & ~extended], values[bolus & ~extended]))
    events.add_untimed_extended(times_s[extended], values[extended], notes)


def _add_basal(events: Events, table: Table, times_s: Floats, values: Floats, notes: Notes) -> None:
    is_rate = table.where("unit", _RATE.fullmatch)
    events.fill_basal(held_rates(times_s[is_rate], values[is_rate]))
    stops_s, resumes_s = (times_s[table.where("event", words.match)] for words in (_STOPPED, _RESUMED))
    # A pump that gives insulin is running.
    running_s = times_s[(values > 0) & (is_rate | table.where("event", _BOLUS.search))]
    events.suspend(span for span in suspensions(stops_s, [*resumes_s, *running_s]) if span.stop_s < np.inf)
    in_percent = table.where("unit", "%".__eq__) & table.where(
        "event", lambda name: re.search(r"basal|tbr", name)
    )
    changes_s = np.sort([*times_s[is_rate | in_percent], np.inf])
    starts_s = times_s[in_percent & (values != 100)]
    events.estimated_s += zip(starts_s, changes_s[np.searchsorted(changes_s, starts_s, "right")], strict=True)
    table.warn_of(
        in_percent, "Temp basals in percent", "Their duration is unknown, so they were not applied.", notes
    )


FORMAT = Format(NAME, _read, from_sheet=_from_sheet)
