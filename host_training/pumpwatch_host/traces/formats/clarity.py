"""Dexcom Clarity's CSV: sensor readings, and whatever was typed into the app."""

import re
from collections.abc import Sequence

from pumpwatch_host.traces.events.log import Events, Readings, amounts, sensor_starts_s
from pumpwatch_host.traces.files.cells import folded
from pumpwatch_host.traces.files.table import Sheet, find_columns
from pumpwatch_host.traces.formats.event_names import pass_over
from pumpwatch_host.traces.formats.format import Format, Source, tables_in
from pumpwatch_host.traces.formats.insulins import is_long_acting
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.values.glucose import glucose_mgdl, unit_in
from pumpwatch_host.traces.values.times import timed_rows

NAME = "clarity"
_NAMES = {
    "time": ["timestampyyyymmddthhmmss", "timestamp"],
    "type": ["eventtype"],
    "subtype": ["eventsubtype"],
    "device": ["transmitterid", "sourcedeviceid"],
    "transmitter": ["transmitterid"],
    "glucose": ["glucosevaluemgdl", "glucosevaluemmoll", "glucosevalue"],
    "insulin": ["insulinvalue*"],
    "carbs": ["carbvaluegrams", "carb*"],
}
# Clarity translates its headings, but keeps their order.
_PLACES = {"time": 1, "type": 2, "subtype": 3, "device": 6, "glucose": 7, "insulin": 8, "carbs": 9}
_NOT_THE_SENSOR = re.compile(r"[ck]alib|etalon|alert|alarm|warn|avis|blood|finger|^bg$")
_IN_UNITS = re.compile(r"ins[uz]l|инсул|\((i?[uej]|ui|ед)\.?\)")
_TRANSMITTER_PLACE = 13


def _columns(headings: Sequence[str]) -> dict[str, int] | None:
    found = find_columns(headings, _NAMES)
    if {"time", "type", "subtype", "glucose"} <= set(found):
        unknown = [place for place in range(len(headings)) if place not in found.values()]
        doses = [place for place in unknown if _IN_UNITS.search(folded(headings[place]))]
        if "insulin" in found or not doses:
            return found
        # With a basal, or several columns of doses, the file is better read as any table.
        is_injected = len(doses) == 1 and not re.search(r"basal|rate|/h", folded(headings[doses[0]]))
        return found | {"insulin": doses[0]} if is_injected and "carbs" in found else None
    translated = len(headings) > 10 and re.search(r"\(.*-.*-.*:.*\)", folded(headings[1]))
    if (
        not translated
        or not unit_in(headings[_PLACES["glucose"]])
        or not _IN_UNITS.search(folded(headings[_PLACES["insulin"]]))
    ):
        return None
    return _PLACES | ({"transmitter": _TRANSMITTER_PLACE} if len(headings) == _TRANSMITTER_PLACE + 1 else {})


def _from_sheet(sheet: Sheet) -> Source | None:
    table = sheet.table(_columns)
    return None if table is None else Source(sheet.path, NAME, [table])


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    for whole in tables_in(sources):
        # Names, the birth date and alert thresholds stand in rows without a time.
        dated = whole.where("time", lambda cell: re.search(r"\d", cell))
        notes.drop((~dated).sum(), "rows of personal details, devices and alert settings")
        table = whole.select(dated)
        table, times = timed_rows(table, table.text("time"), options, notes)
        events.keep_time_by(times)

        valued = table.where("glucose", bool)
        # The word for a reading differs by language; only calibrations and alerts also have glucose.
        sensed = (valued | table.where("type", "egv".__eq__)) & ~table.where("type", _NOT_THE_SENSOR.search)
        notes.drop((valued & ~sensed).sum(), "calibrations and alerts")
        sensor = table.select(sensed)
        # Some exports write Low or High only as the subtype.
        sensor.text("glucose")[:] = sensor.first_text("glucose", "subtype")
        mgdl = glucose_mgdl(sensor, options, notes)
        events.readings.append(Readings(times.seconds[sensed], mgdl, sensor.text("device")))
        # A new transmitter needs a new sensor, and a G7 sensor is its own transmitter.
        events.new_sensors_s += sensor_starts_s(times.seconds[sensed], sensor.text("transmitter"))

        insulin_u = table.numbers("insulin")
        slow = (table.where("subtype", is_long_acting) | table.where("type", is_long_acting)) & (
            insulin_u > 0
        )
        notes.drop(slow.sum(), "long-acting injections")
        events.bolus_u.append(amounts(times.seconds[~slow], insulin_u[~slow]))
        events.carbs_g.append(amounts(times.seconds, table.numbers("carbs")))
        pass_over(
            table.text("type"), ~(sensed | valued | (insulin_u > 0) | (table.numbers("carbs") > 0)), notes
        )
    return events


FORMAT = Format(NAME, _read, from_sheet=_from_sheet)
