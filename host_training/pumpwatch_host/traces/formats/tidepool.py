"""Tidepool's data model: from its API as JSON, or from its export as JSON, CSV or a workbook."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pumpwatch_host.traces.clocks import UTC_CLOCK, named_clock, observed_clock
from pumpwatch_host.traces.events import GRAMS_PER_EXCHANGE, Events, Readings, amounts
from pumpwatch_host.traces.files.cells import folded, number
from pumpwatch_host.traces.files.documents import Record
from pumpwatch_host.traces.files.table import Mask, Table, find_columns, table_of_records
from pumpwatch_host.traces.glucose import glucose_mgdl
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.steps import MINUTE_S, Span, Steps
from pumpwatch_host.traces.times import timed_rows
from pumpwatch_host.traces.trace import Floats

_NAMES = {
    "time": ["zulutime", "time"],
    "type": ["tidepooldatatype", "tidepoolwizardtype", "type"],
    "subtype": ["subtype"],
    "offset": ["timezoneoffset"],
    "device": ["deviceid"],
    "upload": ["uploadid"],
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
}
_TYPES = ("cbg", "basal", "bolus", "wizard", "food", "deviceevent")
_MOST_MINUTES = 7200  # Tidepool allows a basal five days.


def columns(headings: Sequence[str]) -> dict[str, int] | None:
    found = find_columns(headings, _NAMES)
    if not {"time", "type"} <= set(found):
        return None
    own = {"upload", "delivery", "normal", "carbs"} & set(found) or {"glucose", "unit"} <= set(found)
    return found if own or "tidepool" in folded(headings[found["type"]]) else None


def has_known_types(table: Table) -> bool:
    return bool(table.where("type", (*_TYPES, "smbg", "upload").__contains__).any()) or "upload" in table


def holds(records: Sequence[Record]) -> bool:
    return any("time" in record and str(record.get("type")).lower() in _TYPES for record in records)


def table_of(path: Path, records: Sequence[Record]) -> Table:
    # A calculator record may carry its bolus inside it.
    inner = [record | record["bolus"] for record in records if isinstance(record.get("bolus"), dict)]
    return table_of_records(path, [*records, *(bolus | {"type": "bolus"} for bolus in inner)], _NAMES)


def read(tables: Sequence[Table], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    basals: list[Span] = []
    stopped: list[Span] = []
    all_times_s, all_offsets_min = [np.empty(0)], [np.empty(0)]
    seconds_per_duration = _duration_unit_s(tables, notes)
    for whole in tables:
        used = whole.where("type", _TYPES.__contains__)
        notes.drop((~used).sum(), "records of other kinds (meter readings, settings, uploads, injections)")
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
        events.bolus_u.append(amounts(times_s, table.numbers("normal") * is_a["bolus"]))
        events.bolus_u.append(amounts(times_s, table.numbers("extended") * is_a["bolus"], durations_s))
        _add_carbs(events, table, times_s, notes)

        basals += _spans(times_s, durations_s, _rates(table), is_a["basal"] & (durations_s > 0))
        suspended = is_a["deviceevent"] & table.where("status", "suspended".__eq__) & (durations_s > 0)
        stopped += _spans(times_s, durations_s, np.zeros(len(table)), suspended)
        changed = table.where("subtype", "reservoirchange".__eq__) | table.where("prime", "cannula".__eq__)
        events.set_changes_s += times_s[changed].tolist()
        if changed.any():
            notes.assume("A reservoir change or a cannula fill is a set change.")

    events.basal_u_per_h = _basal(basals).under(stopped)
    events.covered_s.append(np.unique([span[:2] for span in basals]))
    times_s = np.concatenate(all_times_s)
    clock = named_clock(options.timezone, times_s) or observed_clock(times_s, np.concatenate(all_offsets_min))
    if clock is None:
        notes.assume("No record gives its time zone, so times are in UTC (--timezone overrides).")
    events.clock = clock or UTC_CLOCK
    return events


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


def _spans(times_s: Floats, durations_s: Floats, values: Floats, rows: Mask) -> list[Span]:
    return list(map(Span, times_s[rows], (times_s + durations_s)[rows], values[rows]))


def _basal(basals: list[Span]) -> Steps:
    """Segments should abut. Where a short one lies inside a long one, the long one goes on after it."""
    basals = sorted(basals, key=lambda span: (span.start_s, -span.stop_s))
    outer, reached_s = [], -np.inf
    for span in basals:
        if span.stop_s > reached_s:
            outer.append(span)
            reached_s = span.stop_s
    return Steps().under(basals).filled_from(Steps().under(outer))


def _add_carbs(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    carbs_g = table.numbers("carbs")
    # Tidepool has already turned Medtronic's exchanges into grams, and says so in an annotation.
    exchanges = table.where("carb_unit", "exchanges".__eq__) & (carbs_g > 0)
    exchanges &= ~table.where("annotations", lambda text: "deconverted" in text)
    if exchanges.any():
        notes.warn(f"Carbs are in exchanges, taken as {GRAMS_PER_EXCHANGE} g each.")
    events.carbs_g.append(amounts(times_s, np.where(exchanges, GRAMS_PER_EXCHANGE, 1) * carbs_g))
    food_g = table.numbers("nutrition", lambda cell: _field(cell, "net"))
    notes.drop((table.where("type", "food".__eq__) & np.isnan(food_g)).sum(), "food entries without carbs")
    events.carbs_g.append(amounts(times_s, food_g))
