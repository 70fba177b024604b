"""Puts a person's events on the trace's 5-minute rows."""

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.traces.events import Amounts, Events
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.placing import Ints, Placed, place_readings
from pumpwatch_host.traces.steps import DAY_S, HOUR_S, MINUTE_S, STEP_S, Steps
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, Floats, Trace

MOST_DOSE_U = 100
MOST_RATE_U_PER_H = 40
MOST_MEAL_G = 1000
COST_OF_UNKNOWN_INSULIN = "sensor faults can be found there, but infusion faults and missed meals cannot"
_SAME_AMOUNT_S = 45
_SAME_SET_CHANGE_S = HOUR_S
_REACH_S = 31 * DAY_S
_INSULIN_ACTS_S = 6 * HOUR_S
_DECIMALS = 6


def grid_trace(name: str, events: Events, notes: Notes) -> Trace:
    placed = place_readings(events, notes)
    reach_s = (placed.times_s[0] - _REACH_S, placed.times_s[-1] + _REACH_S)
    doubtful_s = list(events.doubtful_s)
    basal = _sound(events.basal_u, "basal amounts", MOST_DOSE_U, reach_s, doubtful_s, notes)
    bolus = _sound(events.bolus_u, "boluses", MOST_DOSE_U, reach_s, doubtful_s, notes)
    carbs = _sound(events.carbs_g, "carb entries", MOST_MEAL_G, reach_s, [], notes)
    set_changes_s = _set_changes(events.set_changes_s, reach_s, notes)
    rates = _sound_rates(events.basal_u_per_h, notes)

    covered_s = np.concatenate([np.empty(0), *events.covered_s])
    near = (covered_s >= reach_s[0]) & (covered_s <= reach_s[1])
    notes.drop((~near).sum(), "basal records over a month outside the readings")
    ends_s = [covered_s[near], set_changes_s]
    for given in (basal, bolus, carbs):
        ends_s += [given.times_s, given.times_s + given.durations_s]
    reached = np.concatenate([placed.rows, _rows(np.concatenate(ends_s), placed)])
    first, count = int(reached.min()), int(np.ptp(reached)) + 1
    limits.check_days(count * STEP_S / DAY_S)
    bounds_s = (placed.phase_s + STEP_S * np.arange(first - 1, first + count)).astype(np.float64)

    def per_row(given: Amounts) -> Floats:
        at_once = given.durations_s == 0
        sums = np.bincount(_rows(given.times_s[at_once], placed) - first, given.sizes[at_once], count)
        return sums + _spread(Amounts(*(column[~at_once] for column in given)), bounds_s)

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
        carbs_g=per_row(carbs).round(_DECIMALS),
        set_change=np.bincount(_rows(set_changes_s, placed) - first, minlength=count) > 0,
        utc_offset_min=offsets_min,
        insulin_unknown=_unknown_rows(rates, doubtful_s, bounds_s),
    )


def warn_of_unknown_insulin(trace: Trace, notes: Notes) -> None:
    unknown = trace.insulin_unknown
    if unknown is not None and unknown.any():
        hours = f"{unknown.sum() / ROWS_PER_HOUR:.1f} of {len(trace) / ROWS_PER_HOUR:.1f} hours"
        extent = "the whole record" if unknown.all() else hours
        notes.warn(f"Insulin or its timing is missing for {extent}: {COST_OF_UNKNOWN_INSULIN}.")


def _rows(times_s: Floats, placed: Placed) -> Ints:
    """Return the first row at or after each time. What was logged with a reading goes where that went."""
    whole_s = np.floor(times_s).astype(np.int64)
    reading = np.searchsorted(placed.times_s, whole_s).clip(max=len(placed.rows) - 1)
    due_rows = -((placed.phase_s - whole_s) // STEP_S)
    return np.where(placed.times_s[reading] == whole_s, placed.rows[reading], due_rows)


def _spread(given: Amounts, bounds_s: Floats) -> Floats:
    per_second = given.sizes / given.durations_s
    starts_s = np.floor(given.times_s)
    changes = Steps.of(np.append(starts_s, starts_s + given.durations_s), np.append(per_second, -per_second))
    return Steps(changes.edges_s, changes.values.cumsum().clip(0)).sums(bounds_s)


def _sound(
    parts: list[Amounts],
    what: str,
    most: float,
    reach_s: tuple[float, float],
    doubtful_s: list[tuple[float, float]],
    notes: Notes,
) -> Amounts:
    """Leave out repeats, impossible sizes and entries far from any reading."""
    times_s, sizes, durations_s = np.concatenate([np.empty((3, 0)), *map(np.array, parts)], axis=1)
    order = np.lexsort((times_s, durations_s > 0, sizes))
    times_s, sizes, durations_s = times_s[order], sizes[order], durations_s[order]

    keep = np.ones(len(sizes), np.bool_)
    alike = (np.diff(sizes) == 0) & ~np.diff(durations_s > 0)
    kept_s = 0.0
    for index in np.flatnonzero(alike & (np.diff(times_s) <= _SAME_AMOUNT_S)).tolist():
        kept_s = times_s[index] if keep[index] else kept_s
        keep[index + 1] = times_s[index + 1] - kept_s > _SAME_AMOUNT_S
    notes.drop((~keep).sum(), f"repeated {what}")

    impossible = keep & ((sizes < 0) | (sizes > most) | (durations_s > DAY_S))
    if impossible.any():
        notes.drop(impossible.sum(), f"impossible {what}")
        notes.warn(
            f"Left out {what} that are negative, above {most} or longer than a day: {impossible.sum()}. "
            "Check their unit and decimal mark."
        )
        doubtful_s += [(time_s, time_s + _INSULIN_ACTS_S) for time_s in times_s[impossible]]
    far = keep & ~impossible & ((times_s < reach_s[0]) | (times_s > reach_s[1]))
    notes.drop(far.sum(), f"{what} over a month outside the readings")
    keep &= ~impossible & ~far
    return Amounts(times_s[keep], sizes[keep], durations_s[keep])


def _sound_rates(rates: Steps, notes: Notes) -> Steps:
    impossible = (rates.values < 0) | (rates.values > MOST_RATE_U_PER_H)
    if impossible.any():
        notes.drop(impossible.sum(), "impossible basal rates")
        notes.warn(
            f"Left out basal rates that are negative or above {MOST_RATE_U_PER_H} U/h. "
            "Check their unit and decimal mark."
        )
    return Steps(rates.edges_s, np.where(impossible, np.nan, rates.values))


def _set_changes(times_s: list[float], reach_s: tuple[float, float], notes: Notes) -> Floats:
    ordered = np.sort([time_s for time_s in times_s if reach_s[0] <= time_s <= reach_s[1]])
    new = np.diff(ordered, prepend=-np.inf) > _SAME_SET_CHANGE_S
    notes.drop((~new).sum(), "further marks of one set change")
    return ordered[new]


def _unknown_rows(
    rates: Steps, doubtful_s: list[tuple[float, float]], bounds_s: Floats
) -> NDArray[np.bool_] | None:
    unknown = rates.known().sums(bounds_s) < STEP_S / 2
    # The first and last rows reach past the ends of the record.
    unknown[0] &= bool(np.isnan(rates.at(bounds_s[1])))
    unknown[-1] &= bool(np.isnan(rates.at(bounds_s[-2])))
    for start_s, stop_s in doubtful_s:
        unknown[np.searchsorted(bounds_s[1:], start_s) : np.searchsorted(bounds_s[:-1], stop_s)] = True
    return unknown if unknown.any() else None
