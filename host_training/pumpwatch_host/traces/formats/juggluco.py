"""Juggluco's exports: readings or amounts, each with Unix time and the hours ahead of UTC."""

# ruff: noqa: RUF001

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwatch_host.traces.events.log import Events, Readings, amounts, sensor_starts_s
from pumpwatch_host.traces.files.cells import folded
from pumpwatch_host.traces.files.table import (
    Mask,
    Sheet,
    Table,
    find_columns,
)
from pumpwatch_host.traces.formats.event_names import add_named_events, pass_over
from pumpwatch_host.traces.formats.format import Format, Source, tables_in
from pumpwatch_host.traces.formats.insulins import RAPID, is_long_acting
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import Floats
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
_CARBS = re.compile(r"[ck]arb|kohlenh|koolh|kolhydr|glucid|de(x|ks)tro")
# The app's own labels, past and present, where no word for the thing gives them away. They are cut to
# 11 bytes; to fit, older Russian ones mix Latin letters with Cyrillic. The Portuguese "Glicemia" stands
# where the others have dextrose.
_RAPID_LABELS = (
    "Insulin|Insul szybk|HizliEtkili|Tez insulin|Tez Insuli|Хуткі|Хуткі інсулін|Швидкий|Швидк.|Kopoтkuй|"
    "Болус|מהיר Insuli|سري|سری|快速胰岛素|速効型|속효성"
)
_LONG_LABELS = (
    "Insu largos|Insul dług|UzunInsulin|Lambi Insul|Bazal ins.|Доўгі|Доўгі інсулін|Довгий|Довг.|Дoлгuй|Базал|"
    "לונג אינסולי|طوي|پای|지속형"
)
_CARB_LABELS = (
    "Glucosio|Glicemia|Węglowodan|Uglevod|Вугляв|Вугляводы|Вуглев|Вугл.|Дэкстр|Дэкстроза|Дек.|Yглeвoд|Угл.|"
    "Сахар|קרבוהידרה|דקסטרו|كرب|دكس|کرب|دکس|碳水化合物|右旋糖酐|糖質|葡萄糖|탄수|포도당"
)
_METER_LABELS = (
    "Blood|Blut|Bloed|Blod|Sang|Sangre|Sangue|Capillare|Krew|Kan Degeri|Qan|Qon|Khoon|Кроў|Кров|Кровь|"
    "דם|دم|خون|血液|血糖|혈당"
)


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
        else:
            _add_amounts(events, table, times_s, notes)
    return events


def _add_amounts(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    def among(labels: str) -> Mask:
        # Arabic and Persian labels are stored as they are drawn, from left to right.
        known = folded(labels).split("|")
        return table.where("label", lambda label: label in known or label[::-1] in known)

    # People also name their own labels.
    long_acting = among(_LONG_LABELS) | table.where("label", is_long_acting)
    carbs = among(_CARB_LABELS) | table.where("label", _CARBS.search)
    rapid = (among(_RAPID_LABELS) | table.where("label", RAPID.search)) & ~long_acting & ~carbs
    if among("Glicemia").any():
        notes.warn("The label 'Glicemia' was read as grams of dextrose, as Juggluco means it in Portuguese.")
    events.bolus_u.append(amounts(times_s, table.numbers("value") * rapid))
    events.add_unsized_boluses(table, times_s, rapid & np.isnan(table.numbers("value")), notes)
    events.carbs_g.append(amounts(times_s, table.numbers("value") * carbs, foods=table.words("label")))
    notes.drop(long_acting.sum(), "long-acting injections")
    other = ~(long_acting | carbs | rapid | add_named_events(events, table.text("label"), times_s))
    pass_over(table.text("label"), other, notes)
    unknown = other & ~among(_METER_LABELS)
    table.warn_of(
        unknown, "Amounts whose label names neither insulin nor carbs", "They were left out.", notes
    )


FORMAT = Format(NAME, _read, from_sheet=_from_sheet)
