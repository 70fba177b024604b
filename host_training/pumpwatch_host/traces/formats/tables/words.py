"""A table's columns of words: the kinds of its events, its insulins and its foods."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from pumpwatch_host.traces.events.log import Events
from pumpwatch_host.traces.files.cells import folded, number
from pumpwatch_host.traces.files.table import Mask, Table
from pumpwatch_host.traces.formats.event_names import add_named_events, meaning_of, pass_over
from pumpwatch_host.traces.formats.insulins import LONG_ACTING, is_only_long_acting
from pumpwatch_host.traces.formats.tables.headings import Sample, heading_words
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.trace import Floats

_WORDS = "words"
_EVENT_HEADING = r"\b(events?|alarms?|alerts?|(sub)?type|ereignis|evenement|evento)\b"
_FOOD_HEADING = r"\b(foods?|dish|item)\b"
_NOTE_HEADING = r"\b(meal|name|description|notes?|comments?)\b"
_LEAST_INJECTION_U = 5


def word_columns(headings: Sequence[str], roles: Mapping[str, int], sample: Sample) -> dict[str, int]:
    """Return the further columns that may say what a row is: by their headings, or as they hold words."""

    def holds_words(place: int) -> bool:
        cells = {row[place] for row in sample if place < len(row)}
        return all(np.isnan(number(cell) or 0) or re.search(r"[^\W\d]{2}", cell) for cell in cells)

    return {
        f"{_WORDS}+{place}": place
        for place, heading in enumerate(headings)
        if place not in roles.values()
        and (
            re.search(f"{_EVENT_HEADING}|{_FOOD_HEADING}|{_NOTE_HEADING}", heading_words(heading))
            or ("bolus" in roles and holds_words(place))
        )
    }


def event_columns(headings: Sequence[str]) -> dict[str, int]:
    return {
        f"{_WORDS}+{place}": place
        for place, heading in enumerate(headings)
        if re.search(_EVENT_HEADING, heading_words(heading))
    }


def names_known_events(table: Table) -> bool:
    return any(meaning_of(name) for key in _keys(table, _EVENT_HEADING) for name in set(table.text(key)))


def _keys(table: Table, heading: str = "") -> list[str]:
    return [
        key
        for key, name in table.headings.items()
        if key.split("+")[0] in (_WORDS, "kind") and re.search(heading, heading_words(name))
    ]


def long_acting_rows(table: Table, insulin_u: Floats) -> Mask:
    rows = table.where("kind", LONG_ACTING.search)
    for key in _keys(table):
        # A small dose that is called basal is a pump's.
        is_pumped = table.where(key, lambda text: "basal" in text) & (insulin_u < _LEAST_INJECTION_U)
        rows |= table.where(key, is_only_long_acting) & ~is_pumped
    return rows & (insulin_u > 0)


def food_names(table: Table, insulin_u: Floats) -> Sequence[str]:
    """Words beside a bolus are about the bolus."""
    if "carbs" not in table or not (keys := _keys(table, f"{_FOOD_HEADING}|{_NOTE_HEADING}")):
        return ""
    foods = table.first_text(*_keys(table, _FOOD_HEADING) or [""])
    return [
        folded(food or ("" if units > 0 else words))
        for food, words, units in zip(foods, table.first_text(*keys), insulin_u, strict=True)
    ]


def add_events(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    if not (keys := _keys(table, _EVENT_HEADING)):
        return
    used = np.any([add_named_events(events, table.text(key), times_s) for key in keys], axis=0)
    for role in ("glucose", "basal", "bolus", "carbs"):
        used |= table.where(role, bool)
    pass_over(table.first_text(*keys), ~used, notes)
