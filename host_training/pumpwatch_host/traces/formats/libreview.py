"""Abbott LibreView's CSV: a row for each reading, scan, dose or meal."""

from collections.abc import Sequence

import numpy as np

from pumpwatch_host.traces.events.log import GRAMS_PER_EXCHANGE, Events, Readings, amounts
from pumpwatch_host.traces.files.cells import folded, squeezed
from pumpwatch_host.traces.files.table import (
    Sheet,
    find_columns,
)
from pumpwatch_host.traces.formats.event_names import pass_over
from pumpwatch_host.traces.formats.format import Format, Source, tables_in
from pumpwatch_host.traces.formats.insulins import LONG_ACTING
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.values.glucose import glucose_mgdl, unit_in
from pumpwatch_host.traces.values.times import timed_rows

NAME = "libreview"
# Each column's English names, and its place, which all languages share.
_COLUMNS = {
    "device": (["serialnumber"], 1),
    "time": (["devicetimestamp", "metertimestamp", "time"], 2),
    "type": (["recordtype"], 3),
    "glucose": (["historicglucose*"], 4),
    "scan": (["scanglucose*"], 5),
    "unsized": (["nonnumericrapidactinginsulin"], 6),
    "rapid": (["rapidactinginsulin*"], 7),
    "carbs": (["carbohydratesgrams"], 9),
    "servings": (["carbohydratesservings"], 10),
    "long": (["longactinginsulin*"], 12),
    "notes": (["notes"], 13),
    "meal": (["mealinsulin*"], 16),
    "correction": (["correctioninsulin*"], 17),
    "change": (["userchangeinsulin*"], 18),
}
_STRIP_PLACE = 14


def _columns(headings: Sequence[str]) -> dict[str, int] | None:
    found = find_columns(headings, {key: names for key, (names, _) in _COLUMNS.items()})
    if {"time", "type", "glucose"} <= set(found):
        return found
    with_unit = [place for place, heading in enumerate(headings[: _STRIP_PLACE + 1]) if unit_in(heading)]
    rapid = folded("".join(headings[_COLUMNS["rapid"][1] :][:1]))
    is_in_order = (_STRIP_PLACE in with_unit or "insul" in rapid) and not LONG_ACTING.search(rapid)
    if with_unit[:2] != [_COLUMNS["glucose"][1], _COLUMNS["scan"][1]] or not is_in_order:
        return None
    return {key: place for key, (_, place) in _COLUMNS.items() if place < len(headings)}


def _from_sheet(sheet: Sheet) -> Source | None:
    table = sheet.table(_columns)
    return None if table is None else Source(sheet.path, NAME, [table])


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    for whole in tables_in(sources):
        cells = whole.text("time")
        # Only English exports can have the month first, and they usually have AM and PM then.
        is_english = squeezed(whole.headings["type"]) == "recordtype"
        has_halves = any(cell.lower().endswith("m") for cell in cells[:1])
        usual_order = None if is_english and not has_halves else "mdy" if is_english else "dmy"
        table, times = timed_rows(whole, cells, options, notes, usual_order=usual_order)
        events.keep_time_by(times)
        times_s, by = times.seconds, table.text("device")

        # Historic values are smoothed and scans are not, so mixing them would add jumps.
        notes.drop(table.where("scan", bool).sum(), "scans, which lie between the sensor's regular readings")
        historic = table.where("glucose", bool)
        sensor = table.select(historic)
        events.readings.append(
            Readings(times_s[historic], glucose_mgdl(sensor, options, notes), sensor.text("device"))
        )

        rapid_u = table.numbers("rapid")
        calculated_u = np.nansum([table.numbers(key) for key in ("meal", "correction", "change")], axis=0)
        events.bolus_u.append(
            amounts(times_s, np.where(np.isnan(rapid_u), calculated_u.round(6), rapid_u), by=by)
        )
        notes.drop((table.where("unsized", bool) & np.isnan(rapid_u)).sum(), "injections without an amount")
        notes.drop((table.numbers("long") > 0).sum(), "long-acting injections")

        carbs_g, servings = table.numbers("carbs"), table.numbers("servings")
        if (in_servings := np.isnan(carbs_g) & (servings > 0)).any():
            notes.warn(f"Carbs are in servings, taken as {GRAMS_PER_EXCHANGE} g each.")
        events.carbs_g.append(
            amounts(
                times_s,
                np.where(in_servings, servings * GRAMS_PER_EXCHANGE, carbs_g),
                by=by,
                foods=table.words("notes"),
            )
        )
        used = np.any(
            [table.where(key, bool) for key in _COLUMNS if key not in ("device", "time", "type", "notes")],
            axis=0,
        )
        pass_over([f"record type {kind}" for kind in table.text("type")], ~used, notes)
    return events


FORMAT = Format(NAME, _read, from_sheet=_from_sheet)
