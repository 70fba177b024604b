"""The OhioT1DM data set: an XML file a person, with a list of events for each kind."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pumpwatch_host.traces.events.log import (
    Amounts,
    Events,
    Readings,
    amounts,
)
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.files.markup import Element
from pumpwatch_host.traces.files.table import (
    table_of_elements,
)
from pumpwatch_host.traces.formats.format import Format, Source, tables_in
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import MGDL, ReadOptions
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.steps import (
    HOUR_S,
    Span,
    Steps,
    spans_of,
)
from pumpwatch_host.traces.values.times import days_in, other_times_s, timed_rows

NAME = "ohiot1dm"
_LISTS = {
    "glucose_level": {"time": "ts", "glucose": "value"},
    "basal": {"time": "ts", "rate": "value"},
    "temp_basal": {"time": "ts_begin", "end": "ts_end", "rate": "value"},
    "bolus": {"time": "ts_begin", "end": "ts_end", "dose": "dose", "type": "type", "carbs": "bwz_carb_input"},
    "meal": {"time": "ts", "carbs": "carbs"},
}
_SAME_MEAL_S = HOUR_S


def _from_xml(path: Path, root: Element, elements: Iterator[Element]) -> Source | None:
    if root.name != "patient":
        return None
    lists: dict[str, list[Element]] = {name: [] for name in _LISTS}
    notes = Notes()
    for element in elements:
        if element.name == "event" and element.parent in lists:
            lists[element.parent].append(element)
            limits.check_rows(len(lists[element.parent]))
        elif element.name == "event":
            notes.drop(1, f"events named {element.parent!r}")
    tables = [table_of_elements(path, own, _LISTS[name], name) for name, own in lists.items() if own]
    patient = root.attributes.get("id", "")
    # A person has one file for training and one for testing.
    person = f"{NAME}-{patient}" if re.fullmatch(r"[0-9]{1,4}", patient) else ""
    return Source(path, NAME, tables, notes=notes, is_part=bool(person), person=person)


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    tables = tables_in(sources)
    days = days_in(*(table.text("time") for table in tables))
    changes: list[tuple[float, float]] = []
    temps: list[Span] = []
    entered: list[Amounts] = []
    for whole in tables:
        table, times = timed_rows(
            whole, whole.text("time"), options, notes, other_dates=days, usual_order="dmy"
        )
        events.keep_time_by(times)
        times_s = times.seconds
        ends_s = np.fmax(times_s, other_times_s(table, "end", times_s, "time", options, notes))
        if table.part == "glucose_level":
            events.readings.append(
                Readings(times_s, glucose_mgdl(table, options, notes, MGDL), [""] * len(table))
            )
        elif table.part == "basal":
            changes += zip(times_s, table.numbers("rate"), strict=True)
        elif table.part == "temp_basal":
            temps += spans_of(times_s, ends_s, table.numbers("rate"))
        elif table.part == "bolus":
            is_square = ~table.where("type", lambda kind: kind.startswith("normal"))
            events.bolus_u.append(amounts(times_s, table.numbers("dose"), (ends_s - times_s) * is_square))
            events.add_unsized_boluses(table, times_s, np.isnan(table.numbers("dose")), notes)
            entered.append(amounts(times_s, table.numbers("carbs")))
        else:
            events.carbs_g.append(amounts(times_s, table.numbers("carbs")))

    # Most meals are both reported and entered in the bolus calculator.
    meals_s = np.sort(np.concatenate([[np.inf], *(meals.times_s for meals in events.carbs_g)]))
    for carbs in entered:
        reported = (
            meals_s[np.searchsorted(meals_s, carbs.times_s - _SAME_MEAL_S)] <= carbs.times_s + _SAME_MEAL_S
        )
        notes.drop(reported.sum(), "carbs in the bolus calculator that were also reported as a meal")
        events.carbs_g.append(carbs.select(~reported))
    # A rate is logged only when it changes, which may be never.
    events.basal_u_per_h = Steps.of(*np.reshape(changes, (-1, 2)).T).under(temps)
    events.suspended_s += [
        span[:2] for span in temps if span.value == 0
    ]  # The data set's way to log a suspend.
    return events


FORMAT = Format(NAME, _read, from_xml=_from_xml)
