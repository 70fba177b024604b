"""Tandem's exports: Source's file for each kind of event, and t:connect's one file of sections."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwatch_host.traces.events.log import Events, Readings, amounts
from pumpwatch_host.traces.files.cells import squeezed
from pumpwatch_host.traces.files.sheets import split_at_headings
from pumpwatch_host.traces.files.table import (
    Mask,
    Sheet,
    Table,
    find_columns,
    table_of_rows,
)
from pumpwatch_host.traces.formats.event_names import ALARMS, add_named_events, pass_over
from pumpwatch_host.traces.formats.format import Format, Source, tables_in
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.steps import (
    HOUR_S,
    MINUTE_S,
    STEP_S,
    held_rates,
    logged_periods,
    spans_of,
)
from pumpwatch_host.traces.values.times import days_in, other_times_s, timed_rows

NAME = "tandem"
_EVENT_TIME = {"time": ["eventdatetime"]}
# The columns that tell each kind of table, and those that it may have besides.
_LAYOUTS = {
    "sensor": (_EVENT_TIME | {"glucose": ["readings*"], "description": ["description"]}, {}),
    "meter": (_EVENT_TIME | {"value": ["bg", "bgmgdl", "bgmmoll"], "device": ["devicetype"]}, {}),
    "basal doses": (_EVENT_TIME | {"units": ["commandedbasaldose*"]}, {}),
    "bolus": (
        {"completed": ["completiondatetime"], "delivered": ["insulindelivered"]},
        {
            "requested": ["requestdatetime", "eventdatetime"],
            "method": ["bolusdeliverymethod"],
            "status": ["completionstatusdesc"],
            "correction": ["correctiondelivered"],
            "extended": ["bolexinsulindelivered"],
            "extended_start": ["bolexstartdatetime"],
            "extended_end": ["bolexcompletiondatetime"],
            "percent_now": ["standardpercent"],
            "minutes": ["duration", "durationmins"],
            "carbs": ["carbsize"],
        },
    ),
    "basal rates": (_EVENT_TIME | {"rate": ["basalrate"], "type": ["type"]}, {}),
    "insulin on board": (_EVENT_TIME | {"value": ["iob"], "type": ["type"]}, {}),
    "events": (
        _EVENT_TIME
        | {"event": ["alarm*", "alert*", "eventname", "eventdescription", "event", "description"]},
        {},
    ),
    "hourly basal": (
        {"time": ["eventdate"]}
        | {
            f"{hour}": [f"{hour:02}", f"{hour}", f"{hour % 12 or 12}{'ap'[hour // 12]}m"]
            for hour in range(24)
        },
        {},
    ),
}
_UNREAD = {"meter": "meter readings", "insulin on board": "insulin on board"}
_FILE_NAME = re.compile(r"(.*)-(cgm|bg|bolus|basal-doses|hourly-basal[\w-]*)\.\w+")
_NOT_THE_SENSOR = re.compile(r"\b(bgm?|smbg)\b|calib|meter|manual")
_LONGEST_DOSE_GAP_S = 1.8 * STEP_S


def _layout(headings: Sequence[str]) -> tuple[str, dict[str, int]] | None:
    for part, (needed, optional) in _LAYOUTS.items():
        if len(found := find_columns(headings, needed)) == len(needed):
            return part, found | find_columns(headings, optional)
    return None


def _from_sheet(sheet: Sheet) -> Source | None:
    place, first = next(((place, row) for place, row in sheet.possible_headings if _layout(row)), (0, None))
    if first is None:
        return None

    def is_headings(row: list[str]) -> bool:
        return bool(_layout(row)) or "eventdatetime" in map(squeezed, row)

    source = Source(sheet.path, NAME, [])
    for headings, rows in split_at_headings(first, sheet.rows_below(place), is_headings):
        part, wanted = _layout(headings) or ("", {})
        if part and part not in _UNREAD:
            source.tables.append(replace(table_of_rows(sheet.path, headings, wanted, rows), part=part))
        elif count := sum(any(row) for _, row in rows):
            source.notes.drop(count, f"rows of {sheet.path.name} ({_UNREAD.get(part, 'an unknown section')})")
            if not part:
                source.notes.warn(f"A section of {sheet.path.name} has unknown headings, and was not read.")
    source.is_part = len({table.part for table in source.tables}) <= 1
    if named := _FILE_NAME.fullmatch(sheet.path.name.lower()):
        source.owner = re.sub(r"[\d_-]", "", named[1])  # Source names its files by person, pump and date.
    return source


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    tables = tables_in(sources)
    days = days_in(*(table.first_text("time", "completed") for table in tables))
    doses_s, hours = [np.empty(0)], []
    for whole in tables:
        cells = whole.first_text("time", "completed", "extended_start", "requested", "extended_end")
        table, times = timed_rows(
            replace(whole, columns={**whole.columns, "time": cells}), cells, options, notes, other_dates=days
        )
        events.keep_time_by(times)
        times_s = times.seconds
        if table.part == "sensor":
            sensed = ~table.where("description", _NOT_THE_SENSOR.search)
            notes.drop((~sensed).sum(), "meter readings and calibrations")
            sensor = table.select(sensed)
            events.readings.append(
                Readings(times_s[sensed], glucose_mgdl(sensor, options, notes), [""] * len(sensor))
            )
        elif table.part == "bolus":
            _add_boluses(events, table, times_s, options, notes)
        elif table.part == "basal doses":
            events.basal_u.append(amounts(times_s, units := table.numbers("units")))
            doses_s.append(times_s[np.isfinite(units)])
        elif table.part == "events":
            pass_over(table.text("event"), ~add_named_events(events, table.text("event"), times_s), notes)
        elif table.part == "basal rates":
            events.fill_basal(held_rates(times_s, table.numbers("rate")))
        else:
            for hour in range(24):
                hours += spans_of(
                    times_s + hour * HOUR_S, times_s + (hour + 1) * HOUR_S, table.numbers(str(hour))
                )
    by_dose = logged_periods(np.concatenate(doses_s), _LONGEST_DOSE_GAP_S)
    events.basal_u_per_h = by_dose.filled_from(events.basal_u_per_h)
    # The hourly file sums up the doses, so it serves only where they are missing.
    events.basal_totals_u += [span[:3] for span in hours if span.value >= 0]
    parts = {table.part for table in tables}
    has_bolus_file = any("bolus" in source.path.name.lower() or not source.is_part for source in sources)
    if parts - {"sensor", "events"} and "bolus" not in parts and not has_bolus_file:
        events.lacking_boluses.append("Add the export's Bolus file, or give the whole export.")
    return events


def _add_boluses(events: Events, table: Table, times_s: Floats, options: ReadOptions, notes: Notes) -> None:
    delivered_u, extended_u = (np.nan_to_num(table.numbers(key)) for key in ("delivered", "extended"))
    now_u = delivered_u - extended_u * _includes_extended(table, delivered_u, extended_u)
    was_given = table.where("status", bool) | table.where("delivered", bool)
    blank = np.isnan(table.numbers("delivered")) & (extended_u == 0)
    events.add_unsized_boluses(table, times_s, blank & was_given, notes)
    starts_s, ends_s = (
        other_times_s(table, key, times_s, "time", options, notes)
        for key in ("extended_start", "extended_end")
    )
    # The completion of an extended bolus may be that of its last part.
    begun_s = np.fmin(times_s, starts_s)
    events.bolus_u.append(amounts(begun_s, now_u.round(6)))
    starts_s = np.where(np.isnan(starts_s), times_s, starts_s)
    lasts_s = np.where(ends_s > starts_s, ends_s - starts_s, table.numbers("minutes") * MINUTE_S)
    timed = lasts_s > 0
    events.bolus_u.append(amounts(starts_s[timed], extended_u[timed], lasts_s[timed]))
    events.add_untimed_extended(starts_s[~timed], extended_u[~timed], notes)
    running = np.isnan(table.numbers("extended")) & (table.numbers("percent_now") < 100) & timed & (now_u > 0)
    events.incomplete_s += zip(starts_s[running], (starts_s + lasts_s)[running], strict=True)

    add_named_events(events, table.text("status"), times_s, ALARMS)
    stopped = table.where("status", lambda status: status not in ("", "completed"))
    none = ~stopped & ~blank & (delivered_u + extended_u == 0)
    events.carbs_g.append(amounts(begun_s, table.numbers("carbs"), abandoned=stopped, zero_bolus=none))


def _includes_extended(table: Table, delivered_u: Floats, extended_u: Floats) -> Mask:
    """t:connect's delivered insulin is the part that was given at once. Source's is usually the whole."""
    if "method" not in table:
        return np.zeros(len(table), np.bool_)
    share = table.numbers("percent_now") / 100
    with np.errstate(divide="ignore", invalid="ignore"):
        now_u = extended_u * share / (1 - share)
    correction_u = np.nan_to_num(table.numbers("correction"))
    is_only_now = np.minimum(np.abs(delivered_u - now_u), np.abs(delivered_u - correction_u - now_u)) < 0.06
    return (delivered_u >= extended_u) & ~is_only_now


FORMAT = Format(NAME, _read, from_sheet=_from_sheet)
