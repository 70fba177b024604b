"""Finds the headings in a sheet that no vendor's format knows, and cuts it into tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from pumpwatch_host.traces.files.cells import folded, number_or_nan, squeezed
from pumpwatch_host.traces.files.sheets import Rows, split_at_headings
from pumpwatch_host.traces.files.table import Mask, Sheet, Table, table_of_rows
from pumpwatch_host.traces.formats.format import DOSE_LOG, TABLE, TRACE, Source
from pumpwatch_host.traces.formats.insulins import LONG_ACTING
from pumpwatch_host.traces.formats.tables.faults import FAULT_COLUMNS, TRUTH_PREFIX
from pumpwatch_host.traces.formats.tables.headings import (
    are_headings,
    heading_words,
    holds_text,
    named_columns,
    names_a_sensor,
    no_headings,
    table_columns,
    time_columns,
    unread_doses,
)
from pumpwatch_host.traces.formats.tables.words import event_columns, names_known_events, word_columns
from pumpwatch_host.traces.notes import Notes, Unrecognised
from pumpwatch_host.traces.trace import ALL_MARKS, SIGNAL_PREFIX

_SAMPLE_ROWS = 200
_TRACE_HEADINGS = {
    "glucose": "glucose_mgdl",
    "basal": "basal_u",
    "bolus": "bolus_u",
    "carbs": "carbs_g",
    **{name: name for name in ("time", "set_change", *ALL_MARKS)},
}


def any_table(sheet: Sheet, for_all: Mapping[str, str], for_this: Mapping[str, str]) -> Source:
    """Headings that were chosen `for_all` files apply only where a file has them."""
    rows = [row for _, row in sheet.top]
    present = {
        role: heading
        for role, heading in for_all.items()
        if not heading.strip() or any(named_columns(row, heading) for _, row in sheet.possible_headings)
    }
    chosen = present | dict(for_this)
    for place, headings in sheet.possible_headings:
        if are_headings(headings, chosen):
            source = _sections(sheet, headings, sheet.rows_below(place), chosen)
            source.chosen_headings = set(present.values())
            return source
    # A list of the pump's alarms and set changes has no column of numbers.
    if (events := sheet.table(_event_list_columns)) is not None and names_known_events(events):
        return Source(sheet.path, TABLE, [events])
    raise Unrecognised(no_headings(rows, {**for_all, **for_this}))


def _event_list_columns(headings: Sequence[str]) -> dict[str, int] | None:
    """A further column of amounts, such as `Value`, would be lost if this passed for a list of events."""
    times, events = time_columns(headings), event_columns(headings)
    has_values = any(
        re.search(r"\b(value|amount|wert|valeur|valor)", heading_words(cell)) for cell in headings
    )
    return events | times if times and events and not has_values else None


def _sections(sheet: Sheet, first_headings: list[str], rows: Rows, chosen: Mapping[str, str]) -> Source:
    def chosen_in(headings: list[str]) -> dict[str, str]:
        return {
            role: name for role, name in chosen.items() if not name.strip() or named_columns(headings, name)
        }

    sections = []
    notes = Notes()
    for headings, group in split_at_headings(
        first_headings, rows, lambda row: are_headings(row, chosen_in(row))
    ):
        top = list(islice(group, _SAMPLE_ROWS))
        sample = [row for _, row in top]
        roles = table_columns(headings, chosen_in(headings), sample)
        for role, place in list(roles.items()):
            if role.startswith(SIGNAL_PREFIX) and role not in chosen and holds_text(place, sample):
                notes.warn(f"The column {headings[place].strip()!r} was not read. A signal holds numbers.")
                del roles[role]
        own = _trace_columns(headings, roles)
        words = {} if own else word_columns(headings, roles, sample)
        for place in set(event_columns(headings).values()) - set(own.values()) if own else ():
            notes.warn(
                f"The column {headings[place].strip()!r} was not read. A trace marks the pump's events in "
                "occlusion_alarm, reservoir_empty and set_change."
            )
        table = table_of_rows(sheet.path, headings, own or roles | words, chain(top, group))
        if words:  # A row with nothing but words is a title or a footer.
            table = table.select(np.any([np.array(table.text(role), object) != "" for role in roles], axis=0))
        if not own and "glucose" not in chosen_in(headings) and _is_dose_log(table):
            table = replace(table, part=DOSE_LOG)
        sections.append((TRACE if own else TABLE, table))
        for heading in unread_doses(headings, own or roles, sample):
            advice = "If it holds doses that no other column includes, name it with --column."
            if LONG_ACTING.search(folded(heading)):
                advice = "A trace holds no long-acting insulin."
            elif holds_text(headings.index(heading), sample):
                advice = "It holds text, which may say that delivery was changed."
            notes.warn(f"The column {heading.strip()!r} was not read. {advice}")
    if not sections:
        raise Unrecognised("it has headings but no rows. Export a period that has data.")
    # Title rows such as "Date, Glucose report" pass for headings, but have next to nothing under them.
    while len(sections) > 1 and _is_title(sections[0][1]) and any("glucose" in t for _, t in sections[1:]):
        del sections[0]
    tables = [table for _, table in sections if len(table)] or [sections[0][1]]
    return Source(sheet.path, sections[0][0] if len(tables) == 1 else TABLE, tables, notes=notes)


def _is_title(table: Table) -> bool:
    return len(table) <= 2 and not _has_dose(table).any()


def _has_dose(table: Table) -> Mask:
    keys = [key for key in table.columns if key.split("+")[0] in ("bolus", "carbs")]
    return np.any(
        [np.zeros(len(table), np.bool_), *(table.numbers(key, number_or_nan) > 0 for key in keys)], axis=0
    )


def _is_dose_log(table: Table) -> bool:
    """Tell whether glucose stands mainly beside boluses and meals, as a bolus calculator logs it."""
    if "glucose" not in table or "basal" in table or names_a_sensor(table.headings["glucose"]):
        return False
    valued = table.where("glucose", bool)
    names_blood = re.search(r"\b(bg|bz|blood|blut\w*)\b", heading_words(table.headings["glucose"]))
    return bool(valued.any() and _has_dose(table)[valued].mean() >= (0.2 if names_blood else 0.6))


def _trace_columns(headings: Sequence[str], roles: Mapping[str, int]) -> dict[str, int] | None:
    """Add the trace's further columns to `roles`, if every role has the trace's own heading."""
    played = {
        role: place
        for role, place in roles.items()
        if role not in ("person", "device", "kind", *FAULT_COLUMNS) and not role.startswith(SIGNAL_PREFIX)
    }
    if not {"time", "glucose"} <= set(played) or any(
        squeezed(headings[place]) != squeezed(_TRACE_HEADINGS.get(role, "")) for role, place in played.items()
    ):
        return None
    columns = dict(roles)
    for place, heading in enumerate(heading.strip() for heading in headings):
        if heading.lower().startswith(TRUTH_PREFIX):
            columns[TRUTH_PREFIX + heading[len(TRUTH_PREFIX) :]] = place
    return columns
