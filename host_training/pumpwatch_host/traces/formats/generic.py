"""Any table with a time column."""

import re
from collections.abc import Sequence

import numpy as np

from pumpwatch_host.traces.events import Events, Readings, amounts
from pumpwatch_host.traces.files.cells import flag, folded, number
from pumpwatch_host.traces.files.table import Table
from pumpwatch_host.traces.formats.headings import heading_words
from pumpwatch_host.traces.glucose import glucose_mgdl
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ROLES, UNITS, UNITS_PER_HOUR, ReadOptions
from pumpwatch_host.traces.steps import DAY_S, HOUR_S, STEP_S, Span, Steps
from pumpwatch_host.traces.times import Times, joined_date_and_time, timed_rows
from pumpwatch_host.traces.trace import ROWS_PER_DAY, Floats

_NOT_THE_SENSOR = re.compile(r"[ck]alib|^cal$|meter|finger|strip|mbg|alert|alarm")
_RATE = r"\b(i?u|ie|ui|e|units?) (per )?(h|hr|hour|std)\b|\b(uh|uph|uhr|hourly)\b|per (h|hr|hour)\b|ед ч"
_AMOUNT = r"\b(i?u|ie|ui|units?|amount|volume|dose|ед)\b"
_OTHER_UNIT = r"\b(mu|milliunits?|pmol|exchanges?|be|ke|(i?u|g|units?) (per )?min)\b"
# A day's basal outside these is so rare that the other unit must be meant.
_LEAST_DAILY_BASAL_U, _MOST_DAILY_BASAL_U = 3, 170
_LONGEST_BASAL_GAP_S = 65 * 60


def read(tables: Sequence[Table], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    for number_of_table, whole in enumerate(tables):
        table, times = table_times(whole, options, notes)
        used = [f"{key} = {name!r}" for key, name in table.headings.items() if key.split("+")[0] in ROLES]
        notes.assume(f"Columns: {', '.join(used)} (--column overrides).")
        events.keep_time_by(times)
        times_s = times.seconds
        if "glucose" in table:
            devices = [f"{number_of_table} {device}" for device in table.text("device")]
            mgdl = glucose_mgdl(table, options, notes)
            other = table.where("kind", _NOT_THE_SENSOR.search) & np.isfinite(mgdl)
            notes.drop(other.sum(), "meter readings, calibrations and alerts")
            events.readings.append(Readings(times_s, np.where(other, np.nan, mgdl), devices))
        events.bolus_u.append(amounts(times_s, _summed(table, "bolus", options)))
        events.carbs_g.append(amounts(times_s, _summed(table, "carbs", options)))
        events.set_changes_s += times_s[table.numbers("set_change", flag) > 0].tolist()
        events.doubtful_s += [(at_s, at_s) for at_s in times_s[table.numbers("insulin_unknown", flag) > 0]]
        _add_basal(events, table, times_s, options, notes)
    # A short record may well have no bolus; a long one with none has lost them.
    has_boluses = any(
        "bolus" in table and (len(table) < ROWS_PER_DAY or any(table.text("bolus"))) for table in tables
    )
    if any("basal" in table for table in tables) and not has_boluses:
        notes.warn("There is basal but there are no boluses. Name their column with --column bolus=HEADING.")
        events.doubtful_s.append((-np.inf, np.inf))
    return events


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
    if len(cells) > 3 and all(cell and len(cell) <= 10 and not _is_count(cell) for cell in cells):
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


def _summed(table: Table, role: str, options: ReadOptions) -> Floats:
    """Add up the role's columns; a row where all are blank stays NaN."""
    total = np.full(len(table), np.nan)
    for key, heading in table.headings.items():
        if key.split("+")[0] == role:
            if re.search(_OTHER_UNIT, heading_words(heading)):
                raise table.refusal(
                    f"{heading!r} is not in {'grams' if role == 'carbs' else 'U or U/h'}. "
                    f"Convert the column, or leave it out with --column {role}=."
                )
            if role == "bolus" and role not in options.columns and re.search(_RATE, heading_words(heading)):
                raise table.refusal(f"{heading!r} is a rate. Name it with --column basal=HEADING.")
            values = table.numbers(key)
            total = np.where(np.isnan(total), values, total + np.nan_to_num(values))
    return total


def _add_basal(events: Events, table: Table, times_s: Floats, options: ReadOptions, notes: Notes) -> None:
    rows_s = np.unique(times_s)
    if "basal" not in table:
        if _bolus_holds_basal(table, options, notes):
            events.basal_u_per_h = events.basal_u_per_h.filled_from(_logged_periods(rows_s))
        return
    basal = _summed(table, "basal", options)
    given = np.isfinite(basal)
    if not given.any():
        return
    if basal_unit(table, times_s[given], basal[given], options, notes) == UNITS:
        events.basal_u.append(amounts(times_s, basal))
        rates = _logged_periods(np.unique(times_s[given]))
    else:
        starts_s = times_s[given]
        # The first row, like any other, holds the five minutes before it.
        rates = Steps.of(np.where(starts_s == rows_s[0], starts_s - STEP_S, starts_s), basal[given])
        silent = np.flatnonzero(np.diff(rows_s, append=np.inf) > DAY_S)
        resumes_s = np.append(rows_s, np.inf)[silent + 1]
        rates = rates.under(
            Span(start_s + STEP_S, stop_s, np.nan)
            for start_s, stop_s in zip(rows_s[silent], resumes_s, strict=True)
        )
        events.covered_s.append(starts_s)
    events.basal_u_per_h = events.basal_u_per_h.filled_from(rates)


def _bolus_holds_basal(table: Table, options: ReadOptions, notes: Notes) -> bool:
    """A single insulin column that is filled in most rows is all of the pump's insulin."""
    heading = table.headings.get("bolus", "")
    if "glucose" not in table or "bol" in folded(heading):
        return False
    if np.mean(_summed(table, "bolus", options) > 0) < 0.5:
        return False
    if "bolus" not in options.columns and not re.search(_AMOUNT, heading_words(heading)):
        raise table.refusal(
            f"{heading!r} could be an amount or a rate. Give --column 'bolus={heading}' if it is all "
            f"insulin in U since the previous row, or --column 'basal={heading}' --basal-unit U/h."
        )
    notes.assume(f"{heading!r} holds basal and bolus together.")
    return True


def _logged_periods(times_s: Floats) -> Steps:
    """Return a rate of nought wherever rows of amounts follow on, and unknown where they break off."""
    breaks = np.flatnonzero(np.diff(times_s) > _LONGEST_BASAL_GAP_S)
    starts_s, stops_s = times_s[np.append(0, breaks + 1)], times_s[np.append(breaks, -1)]
    return Steps().under(
        Span(start_s - STEP_S, stop_s + STEP_S / 2 - 1, 0)
        for start_s, stop_s in zip(starts_s, stops_s, strict=True)
    )


def basal_unit(table: Table, times_s: Floats, basal: Floats, options: ReadOptions, notes: Notes) -> str:
    if options.basal_unit:
        return options.basal_unit
    heading = table.headings["basal"]
    words = heading_words(heading)
    if re.search(_RATE, words) or re.search(r"rate\b|debit", words) or "/h" in "".join(table.words("basal")):
        notes.assume("Basal is a rate in U/h that holds until the next one (--basal-unit overrides).")
        return UNITS_PER_HOUR

    running = basal[basal > 0]
    if not len(running):
        return UNITS
    gaps_s = np.diff(np.unique(times_s))
    gaps_s = gaps_s[gaps_s > 45]
    typical = float(np.median(running))
    # A closed loop gives its basal in bursts, so the mean may be the smaller.
    as_amount_u = min(typical, basal.mean()) * DAY_S / (np.median(gaps_s) if len(gaps_s) else STEP_S)
    too_much = as_amount_u > _MOST_DAILY_BASAL_U
    ask = "Give --basal-unit U (since the previous row) or --basal-unit U/h."
    if re.search(_AMOUNT, words):
        if too_much and len(gaps_s) >= HOUR_S / STEP_S:
            raise table.refusal(f"{heading!r} adds up to {as_amount_u:.0f} U a day, so may be a rate. {ask}")
        return UNITS
    if too_much == (typical * DAY_S / HOUR_S < _LEAST_DAILY_BASAL_U):
        raise table.refusal(f"{heading!r}, typically {typical:g}, could be an amount or a rate. {ask}")
    unit = UNITS_PER_HOUR if too_much else UNITS
    notes.warn(f"{heading!r} has no unit. Going by its size it was read as {unit} (--basal-unit overrides).")
    return unit
