"""Tidepool's data model: from its API as JSON, or from its export as JSON, CSV or a workbook."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pumpwatch_host.traces.events.log import GRAMS_PER_EXCHANGE, Events, Readings, amounts
from pumpwatch_host.traces.files.cells import folded, number
from pumpwatch_host.traces.files.documents import Record
from pumpwatch_host.traces.files.table import (
    Sheet,
    Table,
    find_columns,
    table_of_records,
    table_of_rows,
)
from pumpwatch_host.traces.formats.event_names import ALARMS, add_named_events, pass_over
from pumpwatch_host.traces.formats.format import TIDEPOOL, Format, Source, tables_in
from pumpwatch_host.traces.formats.insulins import RAPID, is_long_acting
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.clocks import UTC_CLOCK, named_clock, observed_clock
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.steps import MINUTE_S, Span, segments, spans_of
from pumpwatch_host.traces.values.times import timed_rows

_NAMES = {
    "time": ["zulutime", "time"],
    "type": ["tidepooldatatype", "tidepoolwizardtype", "type"],
    "subtype": ["subtype"],
    "offset": ["timezoneoffset"],
    "device": ["deviceid"],
    "upload": ["uploadid"],
    "dose": ["dosetotal", "dose"],
    "formulation": ["formulationsimpleactingtype", "formulation"],
    "glucose": ["value"],
    "unit": ["units"],
    "delivery": ["deliverytype"],
    "rate": ["rate"],
    "percent": ["percent"],
    "suppressed": ["suppressedrate", "suppressed"],
    "duration": ["durationmins", "duration"],
    "normal": ["normal"],
    "extended": ["extended"],
    "carbs": ["carbinput"],
    "carb_unit": ["carbunits"],
    "annotations": ["annotations"],
    "nutrition": ["nutritioncarbohydratenet", "nutritioncarbohydrate", "nutrition"],
    "status": ["status"],
    "prime": ["primetarget"],
    "alarm": ["alarmtype"],
    "name": ["name"],
}
_TELLING_TYPES = ("cbg", "basal", "bolus", "wizard", "food", "deviceevent")
_TYPES = (*_TELLING_TYPES, "insulin", "alert")
_MOST_MINUTES = 7200  # Tidepool allows a basal five days.


def _columns(headings: Sequence[str]) -> dict[str, int] | None:
    found = find_columns(headings, _NAMES)
    if not {"time", "type"} <= set(found):
        return None
    own = {"upload", "delivery", "normal", "carbs"} & set(found) or {"glucose", "unit"} <= set(found)
    return found if own or "tidepool" in folded(headings[found["type"]]) else None


def _from_sheet(sheet: Sheet) -> Source | None:
    for place, headings in sheet.possible_headings:
        if wanted := _columns(headings):
            top = table_of_rows(sheet.path, headings, wanted, sheet.top[place + 1 :])
            if "upload" in top or top.where("type", (*_TELLING_TYPES, "smbg", "upload").__contains__).any():
                table = table_of_rows(sheet.path, headings, wanted, sheet.rows_below(place))
                return Source(sheet.path, TIDEPOOL, [table], is_part=True)
    return None


def _from_records(path: Path, records: Sequence[Record]) -> Source | None:
    if not any("time" in record and str(record.get("type")).lower() in _TELLING_TYPES for record in records):
        return None
    # A calculator record may carry its bolus inside it. In other records, `bolus` holds settings.
    inner = [
        record | record["bolus"] | {"type": "bolus", "carbInput": None}
        for record in records
        if str(record.get("type")).lower() == "wizard" and isinstance(record.get("bolus"), dict)
    ]
    return Source(path, TIDEPOOL, [table_of_records(path, [*records, *inner], _NAMES)], is_part=True)


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    tables = tables_in(sources)
    events = Events()
    basals: list[Span] = []
    stopped: list[Span] = []
    all_times_s, all_offsets_min = [np.empty(0)], [np.empty(0)]
    seconds_per_duration = _duration_unit_s(tables, notes)
    for whole in tables:
        used = whole.where("type", _TYPES.__contains__)
        pass_over(whole.text("type"), ~used, notes)
        table = whole.select(used)
        table, times = timed_rows(table, table.text("time"), options, notes, utc=True)
        times_s = times.seconds
        all_times_s.append(times_s)
        all_offsets_min.append(table.numbers("offset"))
        is_a = {kind: table.where("type", kind.__eq__) for kind in _TYPES}
        durations_s = np.nan_to_num(_durations(table)).clip(0) * seconds_per_duration

        sensor = table.select(is_a["cbg"])
        mgdl = glucose_mgdl(sensor, options, notes)
        events.readings.append(Readings(times_s[is_a["cbg"]], mgdl, sensor.text("device")))
        by = table.first_text("device", "upload")
        events.bolus_u.append(amounts(times_s, table.numbers("normal") * is_a["bolus"], by=by))
        events.bolus_u.append(amounts(times_s, table.numbers("extended") * is_a["bolus"], durations_s, by=by))
        _add_injections(events, table.select(is_a["insulin"]), times_s[is_a["insulin"]], notes)
        _add_carbs(events, table, times_s, by, notes)

        stops_s, lasting = times_s + durations_s, durations_s > 0
        rows = is_a["basal"] & lasting
        basals += spans_of(times_s[rows], stops_s[rows], _rates(table)[rows])
        rows &= table.where("delivery", "suspend".__eq__)
        events.suspended_s += zip(times_s[rows], stops_s[rows], strict=True)
        rows = is_a["deviceevent"] & table.where("status", "suspended".__eq__) & lasting
        stopped += spans_of(times_s[rows], stops_s[rows], 0)
        rows = (is_a["deviceevent"] | is_a["alert"]) & (~rows | table.where("alarm", bool))
        _add_device_events(events, table.select(rows), times_s[rows], notes)

    events.basal_u_per_h = segments(basals)
    events.suspend(stopped)
    events.covered_s.append(np.unique([span[:2] for span in basals]))
    times_s = np.concatenate(all_times_s)
    clock = named_clock(options.timezone, times_s) or observed_clock(times_s, np.concatenate(all_offsets_min))
    if clock is None:
        notes.assume("No record gives its time zone, so times are in UTC (--timezone overrides).")
    events.clock = clock or UTC_CLOCK
    return events


def _add_device_events(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    changed = table.where("subtype", "reservoirchange".__eq__) | table.where("prime", "cannula".__eq__)
    events.set_changes_s += times_s[changed].tolist()
    if changed.any():
        notes.assume("A reservoir change or a cannula fill is a set change.")
    details = table.first_text("alarm", "name", "prime", "status")
    alarms = add_named_events(events, details, times_s, ALARMS)
    names = [
        f"{kind} {detail}".strip()
        for kind, detail in zip(table.first_text("subtype", "type"), details, strict=True)
    ]
    pass_over(names, ~changed & ~alarms, notes)


def _durations(table: Table) -> Floats:
    """A spreadsheet may group the digits of milliseconds, and 900,000 is not 900 minutes."""
    cells = set(table.words("duration")) - {"", "0"}
    grouped = cells and all(re.fullmatch(r"[1-9]\d{0,2}([., ]\d{3})+", cell) for cell in cells)
    if grouped and "min" not in folded(table.headings["duration"]):
        return table.numbers("duration", lambda cell: number(re.sub(r"[.,\s]", "", cell)))
    return table.numbers("duration")


def _duration_unit_s(tables: Sequence[Table], notes: Notes) -> float:
    """The API counts milliseconds. The export counts minutes, and says so only in its workbook."""
    if any("min" in folded(table.headings.get("duration", "")) for table in tables):
        return MINUTE_S
    durations = np.concatenate(
        [_durations(table.select(table.where("type", _TYPES.__contains__))) for table in tables]
    )
    durations = durations[durations > 0]
    if not len(durations):
        return MINUTE_S
    in_minutes = np.median(durations) <= _MOST_MINUTES
    notes.assume(f"Durations are in {'minutes' if in_minutes else 'milliseconds'}, going by their size.")
    return MINUTE_S if in_minutes else 0.001


def _field(cell: str, name: str) -> float:
    """Read a number, or the one called `name` in a nested record however that was turned into text."""
    found = re.search(rf"""["']{name}\\?["']: ?[\\"']*([\d.]+)""", folded(cell))
    value = number(found[1] if found else cell)
    return np.nan if value is None else value


def _rates(table: Table) -> Floats:
    rates = table.numbers("rate")
    of_schedule = table.numbers("percent") * table.numbers("suppressed", lambda cell: _field(cell, "rate"))
    rates = np.where(np.isnan(rates), of_schedule, rates)
    return np.where(table.where("delivery", "suspend".__eq__), 0, rates)


def _add_injections(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    units = table.numbers("dose", lambda cell: _field(cell, "total"))
    rapid = table.where("formulation", lambda text: RAPID.search(text) and not is_long_acting(text))
    notes.drop((~rapid).sum(), "injections that are long-acting, or of an unnamed insulin")
    events.bolus_u.append(amounts(times_s[rapid], units[rapid], by="pen"))


def _add_carbs(events: Events, table: Table, times_s: Floats, by: list[str], notes: Notes) -> None:
    carbs_g = table.numbers("carbs")
    # Tidepool has already turned Medtronic's exchanges into grams, and says so in an annotation.
    exchanges = table.where("carb_unit", "exchanges".__eq__) & (carbs_g > 0)
    exchanges &= ~table.where("annotations", lambda text: "deconverted" in text)
    if exchanges.any():
        notes.warn(f"Carbs are in exchanges, taken as {GRAMS_PER_EXCHANGE} g each.")
    none = (table.numbers("normal") == 0) & ~(table.numbers("extended") > 0)
    carbs_g = np.where(exchanges, GRAMS_PER_EXCHANGE, 1) * carbs_g
    events.carbs_g.append(amounts(times_s, carbs_g, by=by, zero_bolus=np.isin(times_s, times_s[none])))
    food_g = table.numbers("nutrition", lambda cell: _field(cell, "net"))
    notes.drop((table.where("type", "food".__eq__) & np.isnan(food_g)).sum(), "food entries without carbs")
    events.carbs_g.append(
        amounts(times_s, food_g, by=[f"food {name}" for name in by], foods=table.words("name"))
    )


FORMAT = Format(TIDEPOOL, _read, from_sheet=_from_sheet, from_records=_from_records)
