"""The T1D-UOM data set: for each person, files such as `UoMGlucose2309.csv` and `UoMBasal2309.csv`."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwatch_host.traces.events.log import Events, Readings, amounts
from pumpwatch_host.traces.files.cells import folded, number_or_nan
from pumpwatch_host.traces.files.table import (
    Sheet,
    find_columns,
    table_of_rows,
)
from pumpwatch_host.traces.formats.format import Format, Source, tables_in, unread_part
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import MMOL, ReadOptions
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.steps import (
    held_rates,
)
from pumpwatch_host.traces.values.times import days_in, timed_rows

NAME = "t1d-uom"
_LAYOUTS = {
    "glucose": {"time": ["bgts"], "glucose": ["value"]},
    "basal": {"time": ["basalts"], "amount": ["basaldose"], "insulin": ["insulinkind"]},
    "bolus": {"time": ["bolusts"], "amount": ["bolusdose"]},
    "carbs": {"time": ["mealts"], "amount": ["carbsg"]},
}
_OTHER_FILES = {"time": ["activityts", "sleepts", "sleepstartts", "startdatets"]}


def _from_sheet(sheet: Sheet) -> Source | None:
    for place, headings in sheet.possible_headings:
        if find_columns(headings, _OTHER_FILES):
            return unread_part(sheet, place, NAME, "activity or sleep")
        for part, names in _LAYOUTS.items():
            if len(wanted := find_columns(headings, names)) == len(names):
                table = table_of_rows(sheet.path, headings, wanted, sheet.rows_below(place))
                participant = re.match(r"uom[a-z]+(\d+)", folded(sheet.path.name))
                person = person_name(participant[1]) if participant else ""
                return Source(sheet.path, NAME, [replace(table, part=part)], is_part=True, person=person)
    return None


def person_name(participant: str) -> str:
    return f"uom-{participant}"


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    tables = tables_in(sources)
    days = days_in(*(table.text("time") for table in tables))
    for whole in tables:
        # Meals were typed in by hand, some without a time of day.
        timed = whole.where("time", lambda cell: ":" in cell)
        notes.drop((~timed).sum(), f"rows of {whole.path.name} without a time of day")
        whole = whole.select(timed)
        # The data set's description says month first, but its files have the day first.
        table, times = timed_rows(
            whole, whole.text("time"), options, notes, other_dates=days, usual_order="dmy"
        )
        events.keep_time_by(times)
        if table.part == "glucose":
            mgdl = glucose_mgdl(table, options, notes, MMOL)
            events.readings.append(Readings(times.seconds, mgdl, [""] * len(table)))
        elif table.part == "basal":
            pumped = table.where("insulin", "r".__eq__)
            notes.drop((~pumped).sum(), "long-acting injections")
            rates = held_rates(times.seconds[pumped], table.numbers("amount")[pumped])
            events.fill_basal(rates)
        elif table.part == "bolus":
            events.bolus_u.append(amounts(times.seconds, table.numbers("amount")))
            events.add_unsized_boluses(table, times.seconds, np.isnan(table.numbers("amount")), notes)
        else:
            # Two dishes of one meal may well be equal, and are no repeat.
            dishes = [str(line) for line in table.places]
            events.carbs_g.append(
                amounts(times.seconds, table.numbers("amount", number_or_nan), foods=dishes)
            )
    parts = {table.part for table in tables}
    if "basal" in parts and "bolus" not in parts:
        events.lacking_boluses.append("Add the person's UoMBolus file.")
    return events


FORMAT = Format(NAME, _read, from_sheet=_from_sheet)
