"""A table's basal, boluses and carbs: their units, and what a blank means."""

import re

import numpy as np

from pumpwatch_host.traces.events.doubts import LEAST_DAILY_BASAL_U, MOST_DAILY_BASAL_U
from pumpwatch_host.traces.events.log import Events, amounts
from pumpwatch_host.traces.files.cells import flag, folded, is_blank, squeezed
from pumpwatch_host.traces.files.table import Mask, Table
from pumpwatch_host.traces.formats.tables.headings import heading_words, option
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import UNITS, UNITS_PER_HOUR, ReadOptions
from pumpwatch_host.traces.trace import SIGNAL_PREFIX, Floats, check_signal_names
from pumpwatch_host.traces.values.steps import (
    DAY_S,
    HOUR_S,
    LONGEST_SILENCE_S,
    MINUTE_S,
    STEP_S,
    Steps,
    logged_periods,
    silences,
    spans_of,
    typical_gap_s,
)

_RATE = r"\b(i?u|ie|ui|e|units?) (per )?(h|hr|hour|std)\b|\b(uh|uph|uhr|hourly)\b|per (h|hr|hour)\b|ед ч"
_AMOUNT = r"\b(i?u|ie|ui|units?|amount|volume|dose|ед)\b"
_OTHER_UNIT = r"\b(mu|milliunits?|pmol|exchanges?|be|ke|(i?u|g|units?) (per )?min)\b"
_LONGEST_BASAL_GAP_S = 65 * MINUTE_S
_QUIET_LOG_S = 12 * HOUR_S
# HUPA-UCM calls its basal a rate, but gives the units in each 5 minutes.
_HUPA_HEADINGS = {"basalrate", "bolusvolumedelivered", "carbinput"}


def summed(table: Table, role: str) -> Floats:
    """Add up the role's columns; a row where all are blank stays NaN."""
    total = np.full(len(table), np.nan)
    for key, heading in table.headings.items():
        if key.split("+")[0] == role:
            if re.search(_OTHER_UNIT, heading_words(heading)):
                raise table.refusal(
                    f"{heading!r} is not in {'grams' if role == 'carbs' else 'U or U/h'}. "
                    f"Convert the column, or leave it out with --column {role}=."
                )
            values = table.numbers(key)
            total = np.where(np.isnan(total), values, total + np.nan_to_num(values))
    return total


def boluses_u(table: Table, is_chosen: bool) -> Floats:
    heading = table.headings.get("bolus", "")
    if not is_chosen and re.search(_RATE, heading_words(heading)):
        raise table.refusal(f"{heading!r} is a rate. If it is the basal, give {option('basal', heading)}.")
    return summed(table, "bolus")


def marked(table: Table, key: str) -> Mask:
    """Read a column of yes and no. A suspend may also be marked by a word for it."""
    if key == "suspended":
        return table.where(
            key, lambda cell: (flag(cell) or 0) > 0 or re.search(r"(?<!not )suspend|stop", cell)
        )
    return table.numbers(key, flag) > 0


def signals_in(table: Table) -> dict[str, Floats]:
    keys = {key.removeprefix(SIGNAL_PREFIX): key for key in table.columns if key.startswith(SIGNAL_PREFIX)}
    check_signal_names(keys)
    return {name: table.numbers(key) for name, key in keys.items()}


def said_to_be_missing(table: Table, key: str) -> Mask:
    """Mark cells such as `n/a`, as against empty ones."""
    return table.where(key, lambda cell: cell.strip("-\u2013\u2014") and is_blank(cell))


def unknown_boluses(table: Table) -> Mask:
    """`n/a` is how some programs write no bolus. It is an unknown one only in a column that writes 0."""
    return said_to_be_missing(table, "bolus") & (table.numbers("bolus") == 0).any()


def add_basal(events: Events, table: Table, times_s: Floats, options: ReadOptions, notes: Notes) -> None:
    basal = summed(table, "basal")
    given = np.isfinite(basal)
    if not given.any():
        return
    order = times_s[given].argsort(kind="stable")
    at_s, values = times_s[given][order], basal[given][order]
    usual_s = min(typical_gap_s(at_s), _LONGEST_BASAL_GAP_S) if len(np.unique(at_s)) > 1 else STEP_S
    blanks_s = np.sort(times_s[~given])
    # A blank matters only where a value was due: rows for meals may lie between those for basal.
    due = np.searchsorted(blanks_s, at_s[1:] - usual_s / 2) - np.searchsorted(
        blanks_s, at_s[:-1] + usual_s / 2
    )
    holes = np.flatnonzero(due > 0) + 1

    if basal_unit(table, at_s, values, options, notes) == UNITS:
        rates = logged_periods(at_s, _LONGEST_BASAL_GAP_S)
        rates = rates.under(spans_of(at_s[holes - 1], at_s[holes] - usual_s, np.nan))
        # Rows that are further apart than a trace's hold the insulin of all the time since the one before.
        since_s = np.diff(at_s, prepend=-np.inf)
        since_s[holes] = usual_s
        since_s = np.where((since_s > 1.5 * STEP_S) & (since_s <= 1.5 * usual_s), since_s, 0)
        events.fill_basal(rates, [amounts(at_s - since_s, values, since_s)])
    else:
        rows_s = np.unique(times_s)
        # The first row, like any other, holds the five minutes before it.
        rates = Steps.of(np.where(at_s == rows_s[0], at_s - STEP_S, at_s), values)
        if is_regular := _writes_every_rate(table, times_s, values, usual_s):
            rates = rates.under(spans_of(at_s[holes - 1] + usual_s, at_s[holes], np.nan))
            if len(blanks_s) and blanks_s[-1] > at_s[-1] + usual_s:
                rates = rates.under(spans_of(at_s[-1:] + usual_s, np.array([np.inf]), np.nan))
        if len(at_s) >= 3:  # Rates that came often and then stop are a log that has ended.
            rates = rates.under(silences(at_s[-1:], max(LONGEST_SILENCE_S, 2 * np.diff(at_s).max())))
        stops_s = times_s[marked(table, "suspended")]
        next_rows_s = np.append(rows_s, np.inf)[np.searchsorted(rows_s, stops_s, "right")]
        rates = rates.under(spans_of(stops_s, next_rows_s, 0))
        silent = np.flatnonzero(np.diff(rows_s, append=np.inf) > DAY_S)
        # A log that has only changes and doses is quiet for hours while the pump runs on.
        quiet_s = STEP_S if "glucose" in table or is_regular else _QUIET_LOG_S
        rates = rates.under(spans_of(rows_s[silent] + quiet_s, np.append(rows_s, np.inf)[silent + 1], np.nan))
        events.covered_s.append(at_s)
        events.fill_basal(rates)


def _writes_every_rate(table: Table, times_s: Floats, rates: Floats, usual_s: float) -> bool:
    """Tell a table in which a blank is a missing rate from one that writes only the changes."""
    if len(rates) < 3 or usual_s > 1.5 * max(typical_gap_s(times_s), STEP_S):
        return False
    is_mostly_filled = len(rates) > len(table) / 2
    says_missing = is_mostly_filled and said_to_be_missing(table, "basal").any()
    return bool(says_missing or np.mean(np.diff(rates) == 0) >= 0.3)


def add_basal_among_boluses(
    events: Events, table: Table, times_s: Floats, is_chosen: bool, notes: Notes
) -> None:
    """A single insulin column that is filled in most rows is all of the pump's insulin."""
    heading = table.headings.get("bolus", "")
    if "glucose" not in table or "bol" in folded(heading) or np.mean(summed(table, "bolus") > 0) < 0.5:
        return
    if not is_chosen and not re.search(_AMOUNT, heading_words(heading)):
        raise table.refusal(
            f"{heading!r} could be an amount or a rate. Give {option('bolus', heading)} if it is all "
            f"insulin in U since the previous row, or {option('basal', heading)} --basal-unit U/h."
        )
    notes.assume(f"{heading!r} holds basal and bolus together.")
    events.fill_basal(logged_periods(times_s, _LONGEST_BASAL_GAP_S))


def basal_unit(table: Table, times_s: Floats, basal: Floats, options: ReadOptions, notes: Notes) -> str:
    if options.basal_unit:
        return options.basal_unit
    heading = table.headings["basal"]
    words = heading_words(heading)
    running = basal[basal > 0]
    typical = float(np.median(running)) if len(running) else np.nan
    gap_s = typical_gap_s(times_s)
    too_little = typical * DAY_S / HOUR_S < LEAST_DAILY_BASAL_U
    has_rate_unit = re.search(_RATE, words) or "/h" in "".join(set(table.words("basal")))
    if not has_rate_unit and set(map(squeezed, table.headings.values())) >= _HUPA_HEADINGS and typical < 0.4:
        notes.warn(
            f"{heading!r} was read as U in each 5 minutes, as in HUPA-UCM (--basal-unit U/h overrides)."
        )
        return UNITS
    if has_rate_unit or re.search(r"rate\b|debit", words):
        if too_little and not has_rate_unit and gap_s <= 3 * STEP_S:
            notes.warn(
                f"{heading!r} was read as U/h, but is typically only {typical:g}. If it is the units "
                "since the previous row, give --basal-unit U."
            )
        else:
            notes.assume("Basal is a rate in U/h that holds until the next one (--basal-unit overrides).")
        return UNITS_PER_HOUR

    if not len(running):
        return UNITS
    # A closed loop gives its basal in bursts, so the mean may be the smaller.
    as_amount_u = min(typical, basal.mean()) * DAY_S / (gap_s if np.isfinite(gap_s) else STEP_S)
    too_much = as_amount_u > MOST_DAILY_BASAL_U
    ask = "Give --basal-unit U (since the previous row) or --basal-unit U/h."
    if re.search(_AMOUNT, words):
        if too_much and len(np.unique(times_s)) > HOUR_S / STEP_S:
            raise table.refusal(f"{heading!r} adds up to {as_amount_u:.0f} U a day, so may be a rate. {ask}")
        return UNITS
    if too_much == too_little:
        raise table.refusal(f"{heading!r}, typically {typical:g}, could be an amount or a rate. {ask}")
    unit = UNITS_PER_HOUR if too_much else UNITS
    notes.warn(f"{heading!r} has no unit. Going by its size it was read as {unit} (--basal-unit overrides).")
    return unit
