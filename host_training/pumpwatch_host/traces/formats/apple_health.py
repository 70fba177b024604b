"""Apple Health's `export.xml`, of whose many records three kinds are kept."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pumpwatch_host.traces.events.log import Events, Readings, amounts
from pumpwatch_host.traces.events.placing import SLOWEST_SENSOR_S
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.files.markup import Element
from pumpwatch_host.traces.files.table import (
    Table,
    table_of_elements,
)
from pumpwatch_host.traces.formats.format import Format, Source, tables_in
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.steps import (
    HOUR_S,
    MINUTE_S,
    logged_periods,
    segments,
    spans_of,
    typical_gap_s,
)
from pumpwatch_host.traces.values.times import other_times_s, timed_rows

NAME = "apple-health"
_PARTS = {
    "HKQuantityTypeIdentifierBloodGlucose": "glucose",
    "HKQuantityTypeIdentifierInsulinDelivery": "insulin",
    "HKQuantityTypeIdentifierDietaryCarbohydrates": "carbs",
}
_NAMES = {
    "time": "startDate",
    "end": "endDate",
    "unit": "unit",
    "by": "sourceName",
    "reason": "HKInsulinDeliveryReason",
    "food": "HKFoodType",
    "typed": "HKWasUserEntered",
    "suspend": "com.loopkit.InsulinKit.MetadataKeyIsSuspend",
}
_KEPT = {*_NAMES.values(), "value"}
_GRAMS_PER_UNIT = {"g": 1, "mg": 0.001, "oz": 28.35}
_LONGEST_PLAIN_BOLUS_S = 15 * MINUTE_S
_MOST_PULSE_U = 2  # A larger basal dose without a duration is an injection.


def _from_xml(path: Path, root: Element, elements: Iterator[Element]) -> Source | None:
    if root.name != "HealthData":
        return None
    records: dict[str, list[Element]] = {part: [] for part in _PARTS.values()}
    kept: dict[str, str] | None = None
    others = 0
    for element in elements:
        attributes = element.attributes
        if element.name == "Record":
            kept = None
            others += attributes.get("type") not in _PARTS
            # The records of a meal are listed again inside its correlation.
            if (part := _PARTS.get(attributes.get("type", ""))) and element.parent == root.name:
                kept = {name: sys.intern(attributes[name]) for name in _KEPT if name in attributes}
                records[part].append(element._replace(attributes=kept))
                limits.check_rows(len(records[part]))
        elif kept is not None and element.parent == "Record" and attributes.get("key") in _KEPT:
            kept[attributes["key"]] = attributes.get("value", "")
    tables = [
        table_of_elements(path, own, _NAMES | {part: "value"}, part) for part, own in records.items() if own
    ]
    source = Source(path, NAME, tables)
    # These go unnamed, since their kinds alone would tell of the person's health.
    source.notes.drop(others, "records other than glucose, insulin and carbohydrates")
    return source


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    for whole in tables_in(sources):
        table, times = timed_rows(whole, whole.text("time"), options, notes)
        events.keep_time_by(times)
        if table.part == "glucose":
            _add_readings(events, table, times.seconds, options, notes)
        elif table.part == "insulin":
            _add_insulin(events, table, times.seconds, options, notes)
        else:
            grams = table.numbers("carbs") * table.numbers(
                "unit", lambda unit: _GRAMS_PER_UNIT.get(unit or "g")
            )
            events.carbs_g.append(
                amounts(times.seconds, grams, by=table.text("by"), foods=table.words("food"))
            )
    if not options.timezone:
        notes.assume("Times have the UTC offset of the day of the export, all year (--timezone overrides).")
    return events


def _add_readings(events: Events, table: Table, times_s: Floats, options: ReadOptions, notes: Notes) -> None:
    mgdl = glucose_mgdl(table, options, notes)
    typed = table.where("typed", "1".__eq__)
    apps = np.unique(table.text("by"), return_inverse=True)[1]
    for app in range(apps.max(initial=-1) + 1):
        for by_hand in (False, True):
            rows = (apps == app) & (typed == by_hand)
            is_meter = by_hand or typical_gap_s(times_s[rows]) > SLOWEST_SENSOR_S
            if_meter = "meter readings" if is_meter else ""
            events.readings.append(Readings(times_s[rows], mgdl[rows], [str(app)] * rows.sum(), if_meter))


def _add_insulin(events: Events, table: Table, times_s: Floats, options: ReadOptions, notes: Notes) -> None:
    units, by = table.numbers("insulin"), table.text("by")
    lasts_s = np.nan_to_num(other_times_s(table, "end", times_s, "time", options, notes) - times_s).clip(0)
    basal = table.where("reason", lambda reason: reason == "1" or reason.endswith("basal"))
    bolus = table.where("reason", lambda reason: reason == "2" or reason.endswith("bolus"))
    table.warn_of(
        ~basal & ~bolus, "Insulin that is marked neither basal nor bolus", "It was left out.", notes
    )
    events.bolus_u.append(
        amounts(times_s, units * bolus, lasts_s * (lasts_s > _LONGEST_PLAIN_BOLUS_S), by=by)
    )

    brief = basal & (lasts_s <= 1)
    injected = basal & (lasts_s <= MINUTE_S) & (units > _MOST_PULSE_U)
    notes.drop(injected.sum(), "long-acting injections")
    pulses, lasting = brief & ~injected, basal & ~brief & ~injected
    starts_s, stops_s = times_s[lasting], (times_s + lasts_s)[lasting]
    rates = segments(spans_of(starts_s, stops_s, units[lasting] / lasts_s[lasting] * HOUR_S))
    events.fill_basal(rates)
    events.fill_basal(logged_periods(times_s[pulses], HOUR_S), [amounts(times_s, units * pulses, by=by)])
    events.covered_s += [starts_s, stops_s]
    paused = table.where("suspend", "1".__eq__)[lasting]
    events.suspended_s += zip(starts_s[paused], stops_s[paused], strict=True)
    # Some apps write a day's basal as one record.
    long = lasts_s[lasting] > 23 * HOUR_S
    events.estimated_s += zip(starts_s[long], stops_s[long], strict=True)


FORMAT = Format(NAME, _read, from_xml=_from_xml)
