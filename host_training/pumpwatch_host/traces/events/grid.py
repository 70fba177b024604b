"""Puts a person's events on the trace's 5-minute rows."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.traces.events import doses
from pumpwatch_host.traces.events.doubts import warn_of_doubled_boluses
from pumpwatch_host.traces.events.log import Amounts, Events, Period, Signal, TimedFault
from pumpwatch_host.traces.events.meals import each_meal_once, take_back_carbs
from pumpwatch_host.traces.events.placing import Ints, Placed, place_readings
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.trace import Fault, Floats, Trace
from pumpwatch_host.traces.values.steps import DAY_S, HOUR_S, MINUTE_S, STEP_S, Steps

Marks = NDArray[np.bool_]
_SAME_SET_CHANGE_S = HOUR_S
_SAME_SENSOR_S = 3 * HOUR_S  # Its insertion, its warm-up and its first reading may each be logged.
_REACH_S = 31 * DAY_S
_DECIMALS = 6


def grid_trace(name: str, events: Events, notes: Notes) -> Trace:
    placed = place_readings(events, notes)
    reach_s = (placed.times_s[0] - _REACH_S, placed.times_s[-1] + _REACH_S)
    basal, bad_basal_s = doses.clean_amounts(
        events.basal_u, "basal amounts", doses.MOST_DOSE_U, reach_s, notes
    )
    bolus, bad_bolus_s = doses.clean_amounts(events.bolus_u, "boluses", doses.MOST_DOSE_U, reach_s, notes)
    carbs, _ = doses.clean_amounts(events.carbs_g, "carb entries", doses.MOST_MEAL_G, reach_s, notes)
    uneaten, _ = doses.clean_amounts(
        events.carbs_taken_back_g, "carb entries", doses.MOST_MEAL_G, reach_s, notes
    )
    carbs = each_meal_once(carbs, bolus, notes)
    warn_of_doubled_boluses(bolus, notes)
    set_changes_s = _first_marks(events.set_changes_s, _SAME_SET_CHANGE_S, reach_s, "set change", notes)

    covered_s = np.concatenate([np.empty(0), *events.covered_s])
    near = (covered_s >= reach_s[0]) & (covered_s <= reach_s[1])
    notes.drop((~near).sum(), "basal records over a month outside the readings")
    blocked_s, dry_s = _blocked_or_dry(events, notes)
    occlusions_s = _first_marks(blocked_s, 0, reach_s, "occlusion alarm", notes)
    empty_s = _first_marks(dry_s, 0, reach_s, "empty reservoir", notes)
    ends_s = [covered_s[near], set_changes_s, occlusions_s, empty_s]
    for given in (basal, bolus, carbs, uneaten):
        ends_s += [given.times_s, given.times_s + given.durations_s]
    reached = np.concatenate([placed.rows, _rows(np.concatenate(ends_s), placed)])
    first, count = int(reached.min()), int(np.ptp(reached)) + 1
    limits.check_days(count * STEP_S / DAY_S)
    bounds_s = (placed.phase_s + STEP_S * np.arange(first - 1, first + count)).astype(np.float64)

    def per_row(given: Amounts) -> Floats:
        at_once = given.durations_s == 0
        sums = np.bincount(_rows(given.times_s[at_once], placed) - first, given.sizes[at_once], count)
        return sums + _spread(given.select(~at_once), bounds_s)

    def marked(times_s: Floats) -> Marks:
        return np.isin(np.arange(first, first + count), _rows(times_s, placed))

    logged = doses.clean_rates(events.basal_u_per_h, notes)
    record_s = (bounds_s[1], bounds_s[-1])
    from_totals, doubted_s = doses.basal_from_totals(events.basal_totals_u, logged, basal, record_s, notes)
    rates = logged.filled_from(Steps().under(from_totals))
    absent = _rows_without(rates, bounds_s) | _rows_in(
        events.incomplete_s + bad_basal_s + bad_bolus_s, bounds_s
    )
    if events.lacking_boluses and not len(bolus.sizes):
        notes.warn(f"There is basal but there are no boluses. {events.lacking_boluses[0]}")
        absent[:] = True
    estimated = ~absent & (
        _rows_without(logged, bounds_s) | _rows_in(events.estimated_s + doubted_s, bounds_s)
    )
    new_sensors_s = [*events.new_sensors_s, *placed.new_sensors_s]

    glucose_mgdl = np.full(count, np.nan)
    glucose_mgdl[placed.rows - first] = placed.mgdl
    offsets_min = events.clock.at(bounds_s[1:]).astype(np.int64) if events.clock else None
    wall_s = bounds_s[1:].astype(np.int64) + (0 if offsets_min is None else offsets_min * MINUTE_S)
    if offsets_min is None:
        notes.assume("Times are local, with no clock change among them (--timezone handles summer time).")
    return Trace(
        name=name,
        time=wall_s.astype("datetime64[s]"),
        glucose_mgdl=glucose_mgdl,
        basal_u=(rates.sums(bounds_s) / HOUR_S + per_row(basal)).round(_DECIMALS),
        bolus_u=per_row(bolus).round(_DECIMALS),
        carbs_g=take_back_carbs(per_row(carbs), per_row(uneaten), notes).round(_DECIMALS),
        set_change=marked(set_changes_s),
        utc_offset_min=offsets_min,
        insulin_unknown=if_any(absent | estimated),
        basal_estimated=if_any(estimated),
        new_sensor=if_any(marked(_first_marks(new_sensors_s, _SAME_SENSOR_S, reach_s, "new sensor", notes))),
        suspended=if_any(
            _rows_in([(start_s + 1, stop_s) for start_s, stop_s in events.suspended_s], bounds_s)
        ),
        occlusion_alarm=if_any(marked(occlusions_s)),
        reservoir_empty=if_any(marked(empty_s)),
        faults=_faults(events.faults, placed, first, count, notes),
        signals=_signals(events.signals, placed, first, count, notes),
    )


def if_any(marks: Marks) -> Marks | None:
    return marks if marks.any() else None


def _rows(times_s: Floats, placed: Placed) -> Ints:
    """Return the first row at or after each time. What was logged with a reading goes where that went."""
    whole_s = np.floor(times_s).astype(np.int64)
    reading = np.searchsorted(placed.times_s, whole_s).clip(max=len(placed.rows) - 1)
    due_rows = -((placed.phase_s - whole_s) // STEP_S)
    return np.where(placed.times_s[reading] == whole_s, placed.rows[reading], due_rows)


def _blocked_or_dry(events: Events, notes: Notes) -> tuple[list[float], list[float]]:
    """A no-delivery alarm is no blockage if the reservoir has run out, and has not been changed since."""
    blocked_s, dry_s = list(events.occlusions_s), list(events.empty_reservoirs_s)
    last_empty, last_change = (
        Steps.of(at_s, at_s) for at_s in (events.empty_reservoirs_s, events.set_changes_s)
    )
    for at_s in events.no_deliveries_s:
        empty_s = last_empty.at(at_s + MINUTE_S)
        is_dry = at_s - empty_s < DAY_S and not last_change.at(at_s - 1) > empty_s
        (dry_s if is_dry else blocked_s).append(at_s)
        if is_dry:
            notes.assume("A no-delivery alarm after the reservoir ran out is no occlusion.")
    return blocked_s, dry_s


def _faults(
    timed: list[TimedFault], placed: Placed, first: int, count: int, notes: Notes
) -> tuple[Fault, ...]:
    faults = []
    for fault, *times_s in timed:
        start, last = (_rows(np.array(times_s), placed) - first).tolist()
        if start < count and last >= 0:
            faults.append(replace(fault, start=max(start, 0), stop=min(last + 1, count)))
    if len(faults) < len(timed):
        notes.warn(f"Known faults that lie outside the record were left out: {len(timed) - len(faults)}.")
    return tuple(dict.fromkeys(faults))


def _signals(parts: list[Signal], placed: Placed, first: int, count: int, notes: Notes) -> dict[str, Floats]:
    """Each row shows the newest value since the row before."""
    signals = {part.name: np.full(count, np.nan) for part in parts}
    for name, times_s, values in parts:
        newest_first = np.flatnonzero(np.isfinite(values))
        newest_first = newest_first[np.lexsort((values[newest_first], -times_s[newest_first]))]
        rows, newest = np.unique(_rows(times_s[newest_first], placed) - first, return_index=True)
        inside = (rows >= 0) & (rows < count)
        signals[name][rows[inside]] = values[newest_first[newest[inside]]]
        notes.drop(len(newest_first) - inside.sum(), f"values of {name} between rows, or outside the record")
    return signals


def _spread(given: Amounts, bounds_s: Floats) -> Floats:
    per_second = given.sizes / given.durations_s
    starts_s = np.floor(given.times_s)
    changes = Steps.of(np.append(starts_s, starts_s + given.durations_s), np.append(per_second, -per_second))
    return Steps(changes.edges_s, changes.values.cumsum().clip(0)).sums(bounds_s)


def _first_marks(times_s: list[float], same_s: float, reach_s: Period, what: str, notes: Notes) -> Floats:
    ordered = np.sort([time_s for time_s in times_s if reach_s[0] <= time_s <= reach_s[1]])
    notes.drop(len(times_s) - len(ordered), f"{what}s over a month outside the readings")
    new = np.diff(ordered, prepend=-np.inf) > same_s
    notes.drop((~new).sum(), f"further marks of one {what}")
    return ordered[new]


def _rows_without(rates: Steps, bounds_s: Floats) -> Marks:
    unknown = rates.known().sums(bounds_s) < STEP_S / 2
    # The first and last rows reach past the ends of the record.
    unknown[0] &= bool(np.isnan(rates.at(bounds_s[1])))
    unknown[-1] &= bool(np.isnan(rates.at(bounds_s[-2])))
    return unknown


def _rows_in(periods_s: list[Period], bounds_s: Floats) -> Marks:
    """Mark the rows that any of the periods touches."""
    starts_s, stops_s = np.reshape(periods_s, (-1, 2)).T
    firsts = np.searchsorted(bounds_s[1:], starts_s)
    stops = np.maximum(firsts, np.searchsorted(bounds_s[:-1], stops_s))
    open_periods = np.bincount(firsts, minlength=len(bounds_s)) - np.bincount(stops, minlength=len(bounds_s))
    return open_periods.cumsum()[:-1] > 0
