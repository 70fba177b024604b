"""Reads the columns of any table as events."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwatch_host.traces.events.log import Events, Readings, Signal, amounts, sensor_starts_s
from pumpwatch_host.traces.events.placing import SLOWEST_SENSOR_S
from pumpwatch_host.traces.files.cells import folded, number
from pumpwatch_host.traces.files.table import ADDED, Mask, Table
from pumpwatch_host.traces.formats.format import DOSE_LOG, TABLE, TRACE, Source, tables_in
from pumpwatch_host.traces.formats.tables.amounts import (
    add_basal,
    add_basal_among_boluses,
    boluses_u,
    marked,
    signals_in,
    summed,
    unknown_boluses,
)
from pumpwatch_host.traces.formats.tables.faults import SEPARATOR, TRUTH_PREFIX, fault_name, timed_faults
from pumpwatch_host.traces.formats.tables.headings import heading_words, names_a_sensor
from pumpwatch_host.traces.formats.tables.totals import add_daily_totals, holds_daily_totals
from pumpwatch_host.traces.formats.tables.words import add_events, food_names, long_acting_rows
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ROLES, ReadOptions, columns_for
from pumpwatch_host.traces.trace import FAULT_NAMES, ROWS_PER_DAY, SIGNAL_PREFIX, Floats
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.steps import typical_gap_s
from pumpwatch_host.traces.values.times import Times, joined_date_and_time, timed_rows

_NOT_THE_SENSOR = re.compile(r"[ck]alib|^cal$|meter|finger|strip|[sm]bg|^bgm?$|alert|alarm")


def read_tables(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    logs = []
    tables = tables_in(sources)
    for place, whole in enumerate(tables):
        table, times = table_times(whole, options, notes)
        events.keep_time_by(times)
        if holds_daily_totals(table, times):
            add_daily_totals(events, table, times, notes)
            continue
        logs.append(table)
        used = [
            f"{key} = {name!r}"
            for key, name in table.headings.items()
            if key.split("+")[0] in ROLES or key.startswith(SIGNAL_PREFIX)
        ]
        where = f" of {table.path.name}" if len(sources) > 1 else ""
        notes.assume(f"Columns{where}: {', '.join(used)} (--column overrides).")
        if "glucose" in table:
            _add_readings(events, table, times.seconds, place, options, notes)
        _add_doses(events, table, times.seconds, options, notes)
        _add_marks(events, table, times.seconds)
        add_events(events, table, times.seconds, notes)
        _add_faults(events, table, times.seconds, options, notes)
        events.signals += [Signal(name, times.seconds, values) for name, values in signals_in(table).items()]
    # A short record may well have no bolus; a long one with none has lost them.
    has_boluses = any(
        "bolus" in table and (len(table) < ROWS_PER_DAY or any(table.text("bolus"))) for table in logs
    )
    if not has_boluses and (events.basal_totals_u or any("basal" in table for table in logs)):
        events.lacking_boluses.append("Name their column with --column bolus=HEADING.")
    return events


def added_columns(source: Source) -> Source | None:
    """Return the known faults and signals that were typed into a vendor's file, as a table of their own."""
    tables = []
    for table in source.tables if source.kind not in (TABLE, TRACE) else ():
        keys = {key.removeprefix(ADDED): key for key in table.columns if key.startswith(ADDED)}
        times = [key for key in ("time", "date_text", "created", "completed", "date") if key in table]
        if keys and times:
            keys |= {"time": times[0]} | ({"date": "date"} if {"time", "date"} <= set(times) else {})
            own = replace(
                table,
                columns={role: table.text(key) for role, key in keys.items()},
                headings={role: table.headings[key] for role, key in keys.items()},
            )
            tables.append(own.select(own.where("time", bool)))
    return Source(source.path, TABLE, tables) if tables else None


def _add_readings(
    events: Events, table: Table, times_s: Floats, place: int, options: ReadOptions, notes: Notes
) -> None:
    heading = table.headings["glucose"]
    filled_s = times_s[table.where("glucose", bool)]
    is_sparse = typical_gap_s(filled_s) > SLOWEST_SENSOR_S and not names_a_sensor(heading)
    is_meter = is_sparse or (table.part == DOSE_LOG and len(filled_s) < 12)
    mgdl = glucose_mgdl(table, options, notes)
    other = table.where("kind", _NOT_THE_SENSOR.search) & np.isfinite(mgdl)
    notes.drop(other.sum(), "meter readings, calibrations and alerts")
    devices = [f"{place} {device}" for device in table.text("device")]
    if_meter = f"meter readings under {heading!r} in {table.path.name}" if is_meter else ""
    events.readings.append(Readings(times_s, np.where(other, np.nan, mgdl), devices, if_meter))
    if re.search(r"(sensor|transmitter) (id|serial)", heading_words(table.headings.get("device", ""))):
        events.new_sensors_s += sensor_starts_s(times_s, table.text("device"))


def _add_doses(events: Events, table: Table, times_s: Floats, options: ReadOptions, notes: Notes) -> None:
    is_chosen = any("bolus" in chosen for chosen in columns_for(table.path, options))
    bolus_u = boluses_u(table, is_chosen)
    long_acting = long_acting_rows(table, bolus_u)
    notes.drop(long_acting.sum(), "long-acting injections")
    events.bolus_u.append(amounts(times_s, np.where(long_acting, 0, bolus_u), by=table.text("device")))
    events.carbs_g.append(
        amounts(times_s, summed(table, "carbs"), by=table.text("device"), foods=food_names(table, bolus_u))
    )
    if "basal" in table:
        add_basal(events, table, times_s, options, notes)
    elif "bolus" in table and typical_gap_s(times_s) <= SLOWEST_SENSOR_S:
        add_basal_among_boluses(events, table, times_s, is_chosen, notes)


def _add_marks(events: Events, table: Table, times_s: Floats) -> None:
    def moments(rows: Mask) -> list[tuple[float, float]]:
        return [(at_s, at_s) for at_s in times_s[rows].tolist()]

    estimated = marked(table, "basal_estimated")
    events.set_changes_s += times_s[marked(table, "set_change")].tolist()
    events.new_sensors_s += times_s[marked(table, "new_sensor")].tolist()
    events.occlusions_s += times_s[marked(table, "occlusion_alarm")].tolist()
    events.empty_reservoirs_s += times_s[marked(table, "reservoir_empty")].tolist()
    events.suspended_s += [(at_s - 1, at_s) for at_s in times_s[marked(table, "suspended")].tolist()]
    events.estimated_s += moments(estimated)
    events.incomplete_s += moments((marked(table, "insulin_unknown") & ~estimated) | unknown_boluses(table))


def _add_faults(events: Events, table: Table, times_s: Floats, options: ReadOptions, notes: Notes) -> None:
    if any(key.startswith(TRUTH_PREFIX) for key in table.columns):
        notes.warn(f"Its {TRUTH_PREFIX} columns belong to the rows as they were, and were left out.")
    is_chosen = any("fault" in chosen for chosen in columns_for(table.path, options))
    if is_chosen or table.where("fault", lambda cell: fault_name(cell.split(SEPARATOR)[0])).any():
        events.faults += timed_faults(table, times_s)
    elif any(table.text("fault")):  # Perhaps a device's error codes.
        notes.warn(
            f"The column {table.headings['fault']!r} was not read, as it names none of the faults: "
            f"{', '.join(FAULT_NAMES)}."
        )


def table_times(table: Table, options: ReadOptions, notes: Notes) -> tuple[Table, Times]:
    if len(set(table.words("person")) - {""}) > 1:
        raise table.refusal(f"{table.headings['person']!r} names several people. Give each their own file.")
    key = "time" if "time" in table else "date"
    cells = table.text(key)
    if "time" in table and "date" in table:
        sample = next(filter(None, cells), "")
        if re.fullmatch(r"((1899|1900)\S+t)?\d\d?([:.,h]\d+(:\d\d)?|\.\d\d\.\d\d)?(\D.*)?", folded(sample)):
            has_date = re.search(r"\d[-/]\d+[-/]\d|\d{4}\b(?<![.,]\d{4})|[a-z]{3}", folded(sample))
            if not has_date or sample.startswith(("1899", "1900", "0.", "0,")):
                cells = joined_date_and_time(table)
    has_no_clock = len(cells) > 3 and all(cell and len(cell) <= 10 and not _is_count(cell) for cell in cells)
    # Daily totals have a date alone, but each date once.
    if has_no_clock and not (len(set(cells)) == len(cells) and ":" not in cells[0] and _has_insulin(table)):
        raise table.refusal(
            f"{table.headings[key]!r} does not hold both a date and a time of day. "
            "Name the two columns with --column date=HEADING --column time=HEADING."
        )
    utc = bool(re.search(r"\b(utc|gmt|zulu)$", heading_words(table.headings[key])))
    table, times = timed_rows(table, cells, options, notes, utc=utc)
    if not len(table):
        raise table.refusal("it has headings but no rows with a time. Export a period that has data.")
    return table, times


def _is_count(cell: str) -> bool:
    return (number(cell) or 0) > 10_000


def _has_insulin(table: Table) -> bool:
    return any(key in table for key in ("basal", "bolus", "daily_basal", "daily_insulin"))
