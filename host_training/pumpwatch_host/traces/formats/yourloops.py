"""Diabeloop's YourLoops export: a CSV file for each kind of event, in UTC with each row's offset."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwatch_host.traces.events.log import Events, Readings, amounts
from pumpwatch_host.traces.files.cells import squeezed, whole_number
from pumpwatch_host.traces.files.table import Sheet, Table, find_columns, table_of_rows
from pumpwatch_host.traces.formats.event_names import pass_over
from pumpwatch_host.traces.formats.format import Format, Source, tables_in, unread_part
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.clocks import UTC_CLOCK, named_clock, observed_clock
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.steps import Span, segments, spans_of
from pumpwatch_host.traces.values.times import days_in, timed_rows

NAME = "yourloops"
_TIME = {"time": ["timestamp"], "offset": ["timezoneoffset"]}
_LAYOUTS = {
    "sensor": {"glucose": ["value"], "unit": ["units"], "model": ["cgmmodel"]},
    "basal": {"milliseconds": ["durationinmilliseconds"], "rate": ["rate"], "type": ["deliverytype"]},
    "bolus": {"delivered": ["delivered"], "asked": ["required"]},
    "meals": {"carbs": ["carbsvalue"], "delivered": ["bolusdelivered"]},
    "rescue carbs": {"carbs": ["confirmedcarbs"]},
    "alarms": {"code": ["code"], "level": ["level"]},
}
# Headings that tell the files which have nothing for a trace.
_UNREAD = {
    frozenset({"reportedintensity", "durationvalue"}): "physical activity",
    frozenset({"timezoneoffset", "rate", "start"}): "settings",
    frozenset({"apiversion", "transmitterid"}): "settings",
    frozenset({"effectivedate", "name", "value"}): "settings",
    frozenset({"imei", "manufacturer"}): "settings",
    frozenset({"swversion", "manufacturer"}): "settings",
}
# For the Kaleido, Dana, Insight and Medisafe pumps.
_OCCLUSION_CODES = (41004, 51004, 71004, 91004)
_EMPTY_CODES = (41002, 51002, 71002, 91002)


def _from_sheet(sheet: Sheet) -> Source | None:
    # Only its name tells this file, which is a list of times.
    by_name: dict[str, dict[str, list[str]]] = (
        {"reservoir changes": {}} if "reservoirchange" in squeezed(sheet.path.name) else {}
    )
    for place, headings in sheet.possible_headings:
        for part, names in (_LAYOUTS | by_name).items():
            if len(wanted := find_columns(headings, _TIME | names)) == len(_TIME | names):
                table = table_of_rows(sheet.path, headings, wanted, sheet.rows_below(place))
                return Source(sheet.path, NAME, [replace(table, part=part)], is_part=True)
        for telling, holds in _UNREAD.items():
            if telling <= set(map(squeezed, headings)):
                return unread_part(sheet, place, NAME, holds)
    return None


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    tables = tables_in(sources)
    basals: list[Span] = []
    all_times_s, all_offsets_min = [np.empty(0)], [np.empty(0)]
    days = days_in(*(table.text("time") for table in tables))
    for whole in tables:
        table, times = timed_rows(whole, whole.text("time"), options, notes, utc=True, other_dates=days)
        times_s = times.seconds
        all_times_s.append(times_s)
        all_offsets_min.append(table.numbers("offset"))
        if table.part == "sensor":
            events.readings.append(
                Readings(times_s, glucose_mgdl(table, options, notes), table.text("model"))
            )
        elif table.part == "basal":
            stops_s = times_s + np.nan_to_num(table.numbers("milliseconds", whole_number)) / 1000
            basals += spans_of(times_s, stops_s, table.numbers("rate"))
            events.covered_s += [times_s, stops_s]
        elif table.part == "bolus":
            events.bolus_u.append(amounts(times_s, table.numbers("delivered")))
            events.add_unsized_boluses(table, times_s, np.isnan(table.numbers("delivered")), notes)
        elif table.part == "alarms":
            _add_alarms(events, table, times_s, notes)
        elif table.part == "reservoir changes":
            events.set_changes_s += times_s.tolist()
        else:
            events.carbs_g.append(amounts(times_s, table.numbers("carbs"), foods=table.part))
            notes.drop((table.numbers("delivered") > 0).sum(), "boluses beside meals (the bolus file counts)")

    events.basal_u_per_h = segments(basals)
    has_meal_boluses = any(
        (table.numbers("delivered") > 0).any() for table in tables if table.part == "meals"
    )
    if basals and (has_meal_boluses or not any(table.part == "bolus" for table in tables)):
        events.lacking_boluses.append("Add bolus.csv, or give the whole export.")
    times_s = np.concatenate(all_times_s)
    clock = named_clock(options.timezone, times_s) or observed_clock(times_s, np.concatenate(all_offsets_min))
    events.clock = clock or UTC_CLOCK
    return events


def _add_alarms(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    codes = table.numbers("code", lambda cell: whole_number(cell) or 0)
    blocked, empty = np.isin(codes, _OCCLUSION_CODES), np.isin(codes, _EMPTY_CODES)
    events.occlusions_s += times_s[blocked].tolist()
    events.empty_reservoirs_s += times_s[empty].tolist()
    pass_over([f"alarm {code}" for code in table.text("code")], ~blocked & ~empty, notes)


FORMAT = Format(NAME, _read, from_sheet=_from_sheet)
