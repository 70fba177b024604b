"""Chooses the 5-minute grid, and the reading that each row shows.

A row only ever shows a reading from its own time or before, and a gap stays a gap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.events import Events
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.steps import DAY_S, HOUR_S, MINUTE_S, STEP_S
from pumpwatch_host.traces.trace import STEP_MIN, Floats, true_runs

Ints = NDArray[np.int64]
SAME_READING_S = STEP_S // 2
_NEXT_READING_S = 200
_STALEST_S = STEP_S + MINUTE_S
_STRAY_GAP_S = 366 * DAY_S


class Placed(NamedTuple):
    """Row `n` is at `phase_s + n * STEP_S` seconds after 1970."""

    phase_s: int
    rows: Ints
    times_s: Ints
    mgdl: Floats


def place_readings(events: Events, notes: Notes) -> Placed:
    times_s, mgdl, devices = _sorted_readings(events)
    keep = ~_strays(times_s, notes)
    if events.from_wall:
        keep &= ~_hours_lived_twice(times_s, mgdl, devices, notes)
    times_s, mgdl, devices = times_s[keep], mgdl[keep], devices[keep]
    if not len(times_s):
        raise PumpwatchError(
            "it holds no sensor glucose. Add the file with the readings (Nightscout's is entries.json), "
            "or name their column with --column glucose=HEADING."
        )
    limits.check_days((times_s[-1] - times_s[0]) / DAY_S)

    phase_s = _phase(times_s)
    rows, chosen = _choose(times_s - phase_s, devices)
    notes.drop(len(times_s) - len(chosen), "readings that repeat another, or lie between 5-minute rows")
    check_interval(np.diff(times_s[chosen]), notes)
    clashes = (np.diff(times_s) < MINUTE_S / 2) & (np.abs(np.diff(mgdl)) > 20)
    if clashes.sum() > max(3, 0.1 * len(chosen)):
        notes.warn(
            f"{clashes.sum()} pairs of readings at one time differ by over 20 mg/dL, and one of each was "
            "kept. Check that this is one person's record."
        )
    return Placed(phase_s, rows, times_s[chosen], mgdl[chosen])


def check_interval(gaps_s: Ints, notes: Notes) -> None:
    slow = gaps_s > 1.5 * STEP_S
    if len(gaps_s) > 1 and slow.mean() >= 0.8:
        raise PumpwatchError(
            f"its readings are {np.median(gaps_s) / MINUTE_S:.0f} minutes apart, and the detectors need one "
            f"every {STEP_MIN} minutes. Filling the gaps would invent data. Export all of the readings."
        )
    sparse = slow & (gaps_s < 4 * STEP_S)
    sparse_s = gaps_s[1:][sparse[1:] & sparse[:-1]].sum()
    if sparse_s > max(3 * HOUR_S, 0.05 * gaps_s.sum()):
        notes.warn(f"For {sparse_s / HOUR_S:.0f} hours the readings are 10 to 15 minutes apart: mostly gaps.")


def _sorted_readings(events: Events) -> tuple[Ints, Floats, Ints]:
    numbers: dict[str, int] = {}
    times_s = np.concatenate([np.empty(0), *(part.times_s for part in events.readings)])
    mgdl = np.concatenate([np.empty(0), *(part.mgdl for part in events.readings)])
    devices = np.array(
        [numbers.setdefault(name, len(numbers)) for part in events.readings for name in part.devices],
        np.int64,
    )
    # Ranks by name and a full sort key make the result the same in any file order.
    devices = np.argsort(np.argsort(list(numbers)))[devices]
    whole_s = np.floor(times_s).astype(np.int64)
    order = np.lexsort((mgdl, devices, whole_s))
    order = order[np.isfinite(mgdl[order])]
    return whole_s[order], mgdl[order], devices[order]


def _strays(times_s: Ints, notes: Notes) -> NDArray[np.bool_]:
    """Mark a few readings that lie over a year from the rest, as after a device lost its clock."""
    cluster = np.cumsum(np.diff(times_s, prepend=times_s[:1]) > _STRAY_GAP_S)
    sizes = np.bincount(cluster, minlength=1)
    strays: NDArray[np.bool_] = sizes[cluster] < 0.02 * sizes.max()
    if strays.any():
        notes.drop(strays.sum(), "readings over a year from the rest")
        notes.warn(f"Readings dated over a year from the rest were left out: {strays.sum()}.")
    return strays


def _hours_lived_twice(times_s: Ints, mgdl: Floats, devices: Ints, notes: Notes) -> NDArray[np.bool_]:
    """Mark an hour that holds two different series from one sensor. Mixed, they would look like a fault."""
    twice = np.zeros(len(times_s), np.bool_)
    distinct = np.flatnonzero(np.append(True, (np.diff(times_s) > 0) | (np.diff(mgdl) != 0))[: len(times_s)])
    at_s, values, sensors = times_s[distinct], mgdl[distinct], devices[distinct]
    crowded = (np.abs(at_s[2:] - at_s[:-2] - STEP_S) < 30) & (sensors[1:-1] == sensors[:-2])
    bounds = true_runs(crowded)
    for start, stop in bounds[np.diff(bounds)[:, 0] >= 12]:
        run = slice(start, stop + 2)
        copies = np.mean(np.diff(values[run]) == 0) > 0.4
        if not copies and at_s[stop + 1] - at_s[start] <= HOUR_S + 2 * STEP_S:
            # The first and last of the run may be the ordinary readings beside it.
            first_s, last_s = at_s[start + 1], at_s[stop]
            twice |= (times_s >= first_s) & (times_s <= last_s)
            notes.warn(
                f"An hour on {np.datetime64(int(first_s // DAY_S), 'D')} occurs twice, as when clocks go "
                "back, and its readings were left out. --timezone keeps them, if the rows are in the "
                "order of recording."
            )
    notes.drop(twice.sum(), "readings in an hour that occurs twice")
    return twice


def _phase(times_s: Ints) -> int:
    """Return the grid's offset that leaves readings least stale, so that jitter makes no holes."""
    leading = times_s[np.diff(times_s, prepend=times_s[0] - STEP_S) >= SAME_READING_S]
    counts = np.bincount(leading % STEP_S, minlength=STEP_S)
    seconds = np.arange(STEP_S)
    return int((((seconds[:, None] - seconds) % STEP_S) @ counts).argmin())


def _choose(times_s: Ints, devices: Ints) -> tuple[Ints, Ints]:
    """Return the rows that get a reading, and which reading each gets. The grid's phase is nought."""
    due_rows = -(-times_s // STEP_S)
    if (np.diff(due_rows) > 0).all() and (np.diff(times_s) >= SAME_READING_S).all():
        return due_rows, np.arange(len(times_s))

    times, sensors = times_s.tolist(), devices.tolist()
    rows, chosen = [int(due_rows[0])], [0]
    for index, due_row in enumerate(due_rows.tolist()):
        since_s = times[index] - times[chosen[-1]]
        if due_row > rows[-1]:
            if since_s >= SAME_READING_S:
                rows.append(due_row)
                chosen.append(index)
        elif since_s >= _NEXT_READING_S and (rows[-1] + 1) * STEP_S - times[index] <= _STALEST_S:
            # Jitter brought the next reading a moment early; it waits for its own row.
            rows.append(rows[-1] + 1)
            chosen.append(index)
        elif sensors[index] == sensors[chosen[-1]] or sensors[index] == sensors[chosen[-2:][0]]:
            # The newest wins, but hopping between two sensors would look like a jumping signal.
            chosen[-1] = index
    return np.array(rows, np.int64), np.array(chosen, np.int64)
