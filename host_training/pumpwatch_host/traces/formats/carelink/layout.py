"""Finds CareLink's sections and columns, in English or by their places."""

import re
from collections.abc import Sequence

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files.cells import squeezed
from pumpwatch_host.traces.files.sheets import split_at_headings
from pumpwatch_host.traces.files.table import Sheet, find_columns, table_of_rows
from pumpwatch_host.traces.formats.format import Source
from pumpwatch_host.traces.values.glucose import unit_in

NAME = "carelink"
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
    "alert": (["alert", "alarm"], 18, 28),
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
    "pump": (["rawdevicetype"], None, 38),
}
_NAMES = {key: names for key, (names, _, _) in _COLUMNS.items()}
_LAYOUTS = {
    54: {key: place for key, (_, place, _) in _COLUMNS.items() if place},
    39: {key: place for key, (_, _, place) in _COLUMNS.items() if place},
}
_CLOCK_TIME = re.compile(r"\s*(\d+[:.,]\d|1899|1900)")


def _columns(headings: Sequence[str]) -> dict[str, int] | None:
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


def from_sheet(sheet: Sheet) -> Source | None:
    place, headings = next(
        ((place, row) for place, row in sheet.possible_headings if _columns(row)), (0, None)
    )
    if headings is None:
        return None
    tables = []
    # Each section is in the order of recording, which tells the two passes apart when a clock is put back.
    for current, group in split_at_headings(headings, sheet.rows_below(place), _columns, at_repeats=True):
        wanted = _columns(current) or {}
        at = wanted["time"]
        # This passes over the sections' titles, which hold serial numbers.
        dated = ((line, row) for line, row in group if len(row) > at and _CLOCK_TIME.match(row[at]))
        tables.append(table_of_rows(sheet.path, current, wanted, dated))
    return Source(sheet.path, NAME, tables)
