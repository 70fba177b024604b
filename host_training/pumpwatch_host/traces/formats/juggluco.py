"""Juggluco's exports: readings or amounts, each with Unix time and the hours ahead of UTC."""

import re
from collections.abc import Sequence
from dataclasses import replace

from pumpwatch_host.traces.events.log import Events, Readings, amounts, sensor_starts_s
from pumpwatch_host.traces.files.table import (
    Sheet,
    find_columns,
)
from pumpwatch_host.traces.formats.format import Format, Source, tables_in
from pumpwatch_host.traces.formats.insulins import RAPID, is_long_acting
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.values.clocks import observed_clock
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.times import timed_rows

NAME = "juggluco"
_NAMES = {
    "time": ["unixtime"],
    "hours_ahead": ["tz"],
    "sensor": ["sensorid"],
    "glucose": ["mmoll", "mgdl", "both"],
    "value": ["value"],
    "label": ["label"],
}
_CARBS = re.compile(r"carb|kohlenh|koolh|glucid|dextro")
_METER = re.compile(r"blood|blut|bloed")


def _columns(headings: Sequence[str]) -> dict[str, int] | None:
    found = find_columns(headings, _NAMES)
    keys = set(found)
    return (
        found
        if {"time", "hours_ahead"} <= keys and ("glucose" in keys or {"value", "label"} <= keys)
        else None
    )


def _from_sheet(sheet: Sheet) -> Source | None:
    table = sheet.table(_columns)
    return None if table is None else Source(sheet.path, NAME, [table])


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    for whole in tables_in(sources):
        table, times = timed_rows(whole, whole.text("time"), options, notes)
        times_s = times.seconds
        logged = None if options.timezone else observed_clock(times_s, table.numbers("hours_ahead") * 60)
        events.keep_time_by(replace(times, clock=logged or times.clock))
        if "glucose" in table:
            events.readings.append(
                Readings(times_s, glucose_mgdl(table, options, notes), table.text("sensor"))
            )
            events.new_sensors_s += sensor_starts_s(times_s, table.text("sensor"))
            continue
        # People name their own labels.
        long_acting, carbs = table.where("label", is_long_acting), table.where("label", _CARBS.search)
        rapid = table.where("label", RAPID.search) & ~long_acting & ~carbs
        events.bolus_u.append(amounts(times_s, table.numbers("value") * rapid))
        events.carbs_g.append(amounts(times_s, table.numbers("value") * carbs))
        notes.drop(long_acting.sum(), "long-acting injections")
        other = ~(long_acting | carbs | rapid | table.where("label", _METER.search))
        table.warn_of(
            other, "Amounts whose label names neither insulin nor carbs", "They were left out.", notes
        )
    return events


FORMAT = Format(NAME, _read, from_sheet=_from_sheet)
