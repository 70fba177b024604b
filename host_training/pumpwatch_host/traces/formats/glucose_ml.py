"""Glucose-ML's harmonised copies of data sets: `SET-extracted-glucose-files/PERSON.csv`, readings alone."""

import re
from collections.abc import Sequence

from pumpwatch_host.traces.events.log import Events, Readings
from pumpwatch_host.traces.files.cells import folded
from pumpwatch_host.traces.files.table import (
    Sheet,
    find_columns,
)
from pumpwatch_host.traces.formats import azt1d, t1d_uom
from pumpwatch_host.traces.formats.format import Format, Source, tables_in, unread_part
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.times import timed_rows

NAME = "glucose-ml"
_NAMES = {"time": ["timestamp"], "glucose": ["glucosevaluemgdl"]}
_METADATA = {"person": ["personid"], "count": ["glucoselevelrecordcount"]}
_FOLDER = re.compile(r"(.+?)(?:-open)?-extracted-glucose-files")


def _from_sheet(sheet: Sheet) -> Source | None:
    if sheet.top and len(find_columns(sheet.top[0][1], _METADATA)) == len(_METADATA):
        return unread_part(sheet, 0, NAME, "facts about the people")
    # Outside its folder, such a file does not say whose it is, and is read as any table.
    folder = _FOLDER.fullmatch(folded(sheet.path.absolute().parent.name))
    table = sheet.table(_columns) if folder else None
    if folder is None or table is None:
        return None
    return Source(sheet.path, NAME, [table], person=_person_name(folder[1], folded(sheet.path.stem)))


def _columns(headings: Sequence[str]) -> dict[str, int] | None:
    found = find_columns(headings, _NAMES)
    return found if len(found) == len(_NAMES) else None


def _person_name(data_set: str, person: str) -> str:
    """One person has one name, whether they are read from here or from their publisher's files."""
    digits = re.search(r"\d+", person)
    if digits and data_set in (azt1d.NAME, t1d_uom.NAME):
        return (azt1d if data_set == azt1d.NAME else t1d_uom).person_name(digits[0])
    return f"{data_set}-{person}"


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    for whole in tables_in(sources):
        table, times = timed_rows(whole, whole.text("time"), options, notes)
        events.keep_time_by(times)
        events.readings.append(
            Readings(times.seconds, glucose_mgdl(table, options, notes), [""] * len(table))
        )
    return events


FORMAT = Format(NAME, _read, from_sheet=_from_sheet)
