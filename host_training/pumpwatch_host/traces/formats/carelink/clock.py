"""CareLink's times. The pump does not follow summer time by itself, and logs each setting of its clock."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.traces.events.log import Events
from pumpwatch_host.traces.events.overlaps import crowded_stretches, second_series
from pumpwatch_host.traces.files.cells import number_or_nan
from pumpwatch_host.traces.files.table import Table
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.clocks import in_skipped_hour, named_clock, wall_to_utc
from pumpwatch_host.traces.values.steps import DAY_S, HOUR_S, MINUTE_S, STEP_S, Steps
from pumpwatch_host.traces.values.times import LEAST_SKIPPED_ROWS, Times, joined_date_and_time, timed_rows

# A smaller change corrects the clock's drift, and a larger one follows a loss of power.
_LEAST_SHIFT_S, _MOST_SHIFT_S = 4 * MINUTE_S, 26 * HOUR_S


def timed_tables(
    tables: Sequence[Table], events: Events, options: ReadOptions, notes: Notes
) -> list[tuple[Table, Floats]]:
    """Return each table, oldest row first, with times that run on evenly when the clock is set."""
    as_shown = replace(options, timezone=None, local_times=False)
    days = [cell for table in tables for cell in dict.fromkeys(table.text("date"))]
    walls, settings = [], set()
    for whole in tables:
        table, times = timed_rows(whole, joined_date_and_time(whole), as_shown, notes, other_dates=days)
        wall_s = times.seconds
        # Of two rows in one second, the later in the log holds.
        if len(table) and np.sign(np.diff(wall_s)).sum() + np.sign(wall_s[-1] - wall_s[0]) / 2 < 0:
            table, wall_s = table.reversed(), wall_s[::-1]
        walls.append((table, wall_s))
        is_set = table.where("new_time", lambda cell: ":" in cell)
        own = table.select(is_set)
        # Some exports give the new time without its date.
        cells = [
            new if len(new) > 11 else f"{day} {new}"
            for day, new in zip(own.text("date"), own.text("new_time"), strict=True)
        ]
        _, new = timed_rows(own, cells, as_shown, notes, other_dates=days)
        settings |= set(zip(wall_s[is_set].tolist(), new.seconds.tolist(), strict=False))

    all_wall_s = np.concatenate([np.empty(0), *(wall_s for _, wall_s in walls)])
    zone = named_clock(options.timezone, all_wall_s)
    usable = sorted(
        (old_s, new_s) for old_s, new_s in settings if _LEAST_SHIFT_S <= abs(new_s - old_s) <= _MOST_SHIFT_S
    )
    if not zone and not any(any(table.text("glucose")) for table, _ in walls):
        usable = []  # Readings from another file are on the wall clock too.
    if any(abs(new_s - old_s) >= _LEAST_SHIFT_S for old_s, new_s in settings - set(usable)):
        notes.warn("The pump's clock was set during this record. Times are as the pump showed them.")
    if not usable and not (zone and in_skipped_hour(all_wall_s, zone).sum() >= LEAST_SKIPPED_ROWS):
        timed = [(table, wall_to_utc(wall_s, zone) if zone else wall_s) for table, wall_s in walls]
        events.keep_time_by(Times(all_wall_s, zone, from_wall=True))
        return timed

    steady = [(table, wall_s - _shifts_s(table, wall_s, usable)) for table, wall_s in walls]
    steady_s = np.concatenate([times_s for _, times_s in steady])
    if zone:
        ahead_s = _first_offset_s(all_wall_s, steady_s, zone, notes)
        events.keep_time_by(Times(steady_s, zone, from_wall=True))
        return [(table, times_s - ahead_s) for table, times_s in steady]

    shifts_s = np.cumsum([0, *(new_s - old_s for old_s, new_s in usable)])
    edges_s = np.array([old_s for old_s, _ in usable]) - shifts_s[:-1]
    clock = Steps.of(
        [-np.inf, *edges_s], (shifts_s / MINUTE_S).round().clip(1 - DAY_S / MINUTE_S, DAY_S / MINUTE_S - 1)
    )
    events.keep_time_by(Times(steady_s, clock, from_wall=True))
    events.clock_is_relative = True
    notes.warn(
        "The pump's clock was set during this record. Times are as the pump showed them, and their offsets "
        "count from the clock at the start, not from UTC. --timezone gives true offsets."
    )
    return steady


def _shifts_s(table: Table, wall_s: Floats, settings: Sequence[tuple[float, float]]) -> Floats:
    """Return how far the clock had been put forward, in all, by each row."""
    shifts_s = np.zeros(len(wall_s))
    for old_s, new_s in settings:
        after = wall_s > old_s
        if new_s < old_s:
            twice = np.flatnonzero((wall_s >= new_s) & (wall_s <= old_s))
            after[twice] = _in_second_pass(table, wall_s, twice, old_s) if len(twice) else False
        shifts_s += after * (new_s - old_s)
    return shifts_s


def _in_second_pass(
    table: Table, wall_s: Floats, twice: NDArray[np.intp], set_at_s: float
) -> NDArray[np.bool_]:
    """Tell which of the rows whose time the clock showed twice came after it was put back."""
    settings = np.flatnonzero(table.where("new_time", bool)[twice] & (wall_s[twice] == set_at_s))
    turns = np.flatnonzero(np.diff(wall_s[twice]) < -STEP_S / 2)
    if len(last_of_first_pass := np.append(settings, turns)):
        return np.arange(len(twice)) > last_of_first_pass[0]
    # The rows were sorted by time, so only the readings themselves can tell.
    second = np.zeros(len(wall_s), np.bool_)
    mgdl = table.numbers("glucose", number_or_nan)
    read = np.flatnonzero(np.isfinite(mgdl))
    first, stop = np.searchsorted(read, [twice[0], twice[-1] + 1])
    rows = read[max(first - 1, 0) : stop]
    if crowded_stretches(wall_s[rows]):
        second[rows] = second_series(wall_s[rows], mgdl[rows] * (18 if mgdl[rows].max() < 35 else 1))
    return second[twice]


def _first_offset_s(wall_s: Floats, steady_s: Floats, zone: Steps, notes: Notes) -> float:
    """Return how far ahead of UTC the pump began, given that its clock was right for most of the record."""
    order = steady_s.argsort(kind="stable")
    offsets_s = (steady_s[order] - wall_to_utc(wall_s[order], zone)).round()
    # People set a clock to a minute or so, which must not split the vote.
    quarters = (offsets_s / (15 * MINUTE_S)).round()
    values, counts = np.unique(quarters, return_counts=True)
    agreeing = quarters == values[counts.argmax()]
    wrong_days = len(np.unique(steady_s[order][~agreeing] // DAY_S))
    if wrong_days > 7:
        notes.warn(
            f"The pump's clock differs from --timezone on {wrong_days} days. The trace follows --timezone."
        )
    notes.assume(
        "The pump's clock was set by hand, or not at all. Its times were moved to those of --timezone."
    )
    return float(np.median(offsets_s[agreeing]))
