"""Diasend's workbook: sheets of meter readings, sensor readings, insulin and carbs, settings, and alarms."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pumpwatch_host.traces.events.log import Events, Readings, amounts
from pumpwatch_host.traces.files.cells import folded, squeezed
from pumpwatch_host.traces.files.table import Sheet, Table, find_columns
from pumpwatch_host.traces.formats.event_names import add_named_events, pass_over
from pumpwatch_host.traces.formats.format import Format, Source, tables_in
from pumpwatch_host.traces.formats.insulins import is_long_acting, is_only_long_acting
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.clocks import day_bounds_s
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.steps import MINUTE_S, held_rates, suspensions
from pumpwatch_host.traces.values.times import days_in, timed_rows

NAME = "diasend"
_TIME = {"time": ["time"]}
_DEVICE = {"device": ["serialnumber"]}
# In the order that all languages share. Older exports end with the notes.
_INSULIN_NAMES = (
    _TIME
    | {
        "rate": ["basalamount*"],
        "type": ["bolustype"],
        "bolus": ["bolusvolume*"],
        "immediate": ["immediatevolume*"],
        "extended": ["extendedvolume*"],
        "minutes": ["duration*"],
        "carbs": ["carbs*"],
        "notes": ["notes"],
        "daily_insulin": ["totaldailydose*"],
        "daily_basal": ["totaldailybasal*"],
    }
    | _DEVICE
)
_INSULIN_SHAPE = re.compile(
    r"[^|]+\|[^|]*/ ?(h|std|t|u)\)\|[^|]+(\|[^|]*\(\w+\)){3}\|[^|]*\(min\w*\)\|[^|]*\(g\)"
)
_STOPPED = re.compile(r"(?!.*(remind|setting)).*(suspen|plgs|deactivation)")
_RESUMED = re.compile(r"resume|delivery started")


def _insulin_columns(headings: Sequence[str]) -> dict[str, int] | None:
    found = find_columns(headings, _INSULIN_NAMES)
    if {"time", "rate", "bolus"} <= set(found) and len({"type", "immediate", "extended"} & set(found)) > 1:
        return found
    is_translated = _INSULIN_SHAPE.match(folded("|".join(headings)))
    return dict(zip(_INSULIN_NAMES, range(len(headings)), strict=False)) if is_translated else None


def _event_columns(headings: Sequence[str]) -> dict[str, int] | None:
    found = find_columns(headings, _TIME | {"event": ["alarmevent"]})
    return found if len(found) == 2 else None


def _translated_event_columns(headings: Sequence[str]) -> dict[str, int] | None:
    is_events = len(headings) > 1 and re.fullmatch(r"\w*larm\w* ?/ ?\w+", folded(headings[1]))
    return _event_columns(headings) or ({"time": 0, "event": 1} if is_events else None)


def _glucose_columns(headings: Sequence[str]) -> dict[str, int] | None:
    """The heading of the readings is their unit alone."""
    place = next((place for place, cell in enumerate(headings) if squeezed(cell) in ("mmoll", "mgdl")), None)
    found = find_columns(headings, _TIME | _DEVICE)
    if place is None or not (place or "time" in found):
        return None
    translated = {"time": place - 1} | ({"device": place + 2} if len(headings) > place + 2 else {})
    return (found if "time" in found else translated) | {"glucose": place}


def _from_sheet(sheet: Sheet) -> Source | None:
    """Read a sheet that was saved on its own. One of readings is then any table."""
    for part, columns in (("insulin", _insulin_columns), ("events", _event_columns)):
        if (table := sheet.table(columns)) is not None:
            return Source(sheet.path, NAME, [replace(table, part=part)])
    return None


def _from_workbook(path: Path, sheets: Mapping[str, Sheet]) -> Source | None:
    if "nameandglucose" not in map(squeezed, sheets) and not any(
        _insulin_columns(row) for sheet in sheets.values() for _, row in sheet.possible_headings
    ):
        return None
    if not any(_glucose_columns(row) for sheet in sheets.values() for _, row in sheet.possible_headings):
        return None
    source = Source(path, NAME, [])
    layouts = {"insulin": _insulin_columns, "events": _translated_event_columns, "sensor": _glucose_columns}
    for place, (title, sheet) in enumerate(sheets.items()):
        for part, columns in layouts.items():
            # Settings, such as targets, have units in their headings too.
            if _has_times(sheet) and (table := sheet.table(columns)) is not None:
                is_meter = (
                    part == "sensor"
                    and "cgm" not in folded(title)
                    and (place == 0 or "name" in folded(title))
                )
                source.tables.append(replace(table, part="meter" if is_meter else part))
                break
        else:
            source.notes.drop(1, f"the sheet {title!r}, in which no readings, doses or events were found")
            if _has_times(sheet) and "setting" not in folded(title):
                source.notes.warn(
                    f"The sheet {title!r} has times under unknown headings, and was not read. If it holds "
                    "doses, save it as CSV and give that too."
                )
    return source


def _has_times(sheet: Sheet) -> bool:
    dated = sum(
        any(re.match(r"\d+\W\w+\W\d+[ T,]+\d+:\d|\d{5}(\.\d+)?$", cell) for cell in row)
        for _, row in sheet.top
    )
    return dated > max(len(sheet.top) - 8, 0) / 2


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    tables = tables_in(sources)
    days = days_in(*(table.text("time") for table in tables))
    stops_s: list[float] = []
    resumes_s: list[float] = []
    for whole in tables:
        table, times = timed_rows(whole, whole.text("time"), options, notes, other_dates=days)
        events.keep_time_by(times)
        times_s = times.seconds
        if table.part == "insulin":
            _add_boluses(events, table, times_s, notes)
            events.carbs_g.append(amounts(times_s, table.numbers("carbs"), by=table.text("device")))
            rates, totals_u = table.numbers("rate"), table.numbers("daily_basal")
            # Of two rates in one minute the later holds, also if the sheet was turned round.
            order = slice(None, None, -1 if len(table) and times_s[0] > times_s[-1] else 1)
            events.fill_basal(held_rates(times_s[order], rates[order]))
            events.covered_s.append(times_s[np.isfinite(rates)])
            resumes_s += times_s[(rates > 0) | (table.numbers("bolus") > 0)].tolist()
            days_s = day_bounds_s(times_s[totals_u > 0], times.clock)
            events.basal_totals_u += [
                (*day_s, total_u) for day_s, total_u in zip(days_s, totals_u[totals_u > 0], strict=True)
            ]
        elif table.part == "events":
            stopped, resumed = table.where("event", _STOPPED.match), table.where("event", _RESUMED.match)
            stops_s += times_s[stopped].tolist()
            resumes_s += times_s[resumed].tolist()
            used = add_named_events(events, table.text("event"), times_s) | stopped | resumed
            pass_over(table.text("event"), ~used, notes)
        else:
            if_meter = "meter readings" if table.part == "meter" else ""
            events.readings.append(
                Readings(times_s, glucose_mgdl(table, options, notes), table.text("device"), if_meter)
            )
    # Times are whole minutes, so a resume may share the minute of its stop.
    spans = suspensions(stops_s, np.array(resumes_s) + 1)
    events.suspend(span._replace(stop_s=span.stop_s - 1) for span in spans if span.stop_s < np.inf)
    return events


def _add_boluses(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    now_u, later_u = table.numbers("immediate"), table.numbers("extended")
    total_u = table.numbers("bolus")
    total_u = np.where(np.isnan(total_u), np.nansum([now_u, later_u], axis=0), total_u)
    injected = (table.where("type", is_long_acting) | table.where("notes", is_only_long_acting)) & (
        total_u > 0
    )
    notes.drop(injected.sum(), "long-acting injections")
    total_u[injected] = 0
    unsized = table.where("type", bool) & ~table.where("bolus", bool) & (total_u == 0) & ~injected
    events.add_unsized_boluses(table, times_s, unsized, notes)

    lasts_s = np.nan_to_num(table.numbers("minutes")) * MINUTE_S
    unsplit = np.isnan(now_u) & np.isnan(later_u) & (lasts_s > 0) & (total_u > 0)
    now_u = np.where(np.isnan(now_u), total_u - np.nan_to_num(later_u), now_u).clip(0, np.abs(total_u))
    now_u = np.where(unsplit, 0, now_u).round(6)
    later_u, timed, by = (total_u - now_u).round(6), lasts_s > 0, table.text("device")
    events.bolus_u.append(amounts(times_s, now_u, by=by))
    events.bolus_u.append(amounts(times_s, later_u * timed, lasts_s, by=by))
    events.add_untimed_extended(times_s, later_u * ~timed, notes)
    guessed = unsplit & table.where("type", lambda kind: "ombi" in kind)
    events.estimated_s += zip(times_s[guessed] + 1, (times_s + lasts_s)[guessed], strict=True)
    if guessed.any():
        notes.assume("A combination bolus whose parts are not in the log is spread evenly over its duration.")


FORMAT = Format(NAME, _read, from_sheet=_from_sheet, from_workbook=_from_workbook)
