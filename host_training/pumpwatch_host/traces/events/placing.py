"""Chooses the 5-minute grid, and the reading that each row shows.

A row only ever shows a reading from its own time or before, and a gap stays a gap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.events.log import Events, Readings
from pumpwatch_host.traces.events.overlaps import crowded_stretches, is_lived_twice, second_series
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.trace import Floats, true_runs
from pumpwatch_host.traces.values.clocks import is_repeated_somewhere, local_s
from pumpwatch_host.traces.values.steps import DAY_S, HOUR_S, MINUTE_S, STEP_S, Steps

Ints = NDArray[np.int64]
SAME_READING_S = STEP_S // 2
SLOWEST_SENSOR_S = 4 * STEP_S  # 15 minutes, which jitter can make four rows.
_SAME_SENSOR_MGDL = 4
_NEXT_READING_S = 200
_STALEST_S = STEP_S + MINUTE_S
_STRAY_GAP_S = 366 * DAY_S


class Placed(NamedTuple):
    """Row `n` is at `phase_s + n * STEP_S` seconds after 1970."""

    phase_s: int
    rows: Ints
    times_s: Ints
    mgdl: Floats
    new_sensors_s: list[float]
    """When a second sensor, which the log does not name, took over."""


def place_readings(events: Events, notes: Notes) -> Placed:
    times_s, mgdl, devices = _sorted_readings(_without_meters(events.readings, notes))
    keep = ~_strays(times_s, notes)
    if events.from_wall:
        keep &= ~_hours_lived_twice(times_s, mgdl, devices, events.clock, notes)
    times_s, mgdl, devices = times_s[keep], mgdl[keep], devices[keep]
    keep, new_sensors_s = _one_sensor_at_a_time(times_s, mgdl, devices, notes)
    times_s, mgdl, devices = times_s[keep], mgdl[keep], devices[keep]
    if not len(times_s):
        raise PumpwatchError(
            "it holds no sensor glucose. Give `pumpwatch convert` this together with the file of readings "
            "(Nightscout's is entries.json), or name their column with --column glucose=HEADING."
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
    return Placed(phase_s, rows, times_s[chosen], mgdl[chosen], new_sensors_s)


def check_interval(gaps_s: Ints, notes: Notes) -> None:
    if len(gaps_s) > 1 and np.mean(gaps_s > SLOWEST_SENSOR_S) >= 0.8:
        raise PumpwatchError(
            f"its readings are {np.median(gaps_s) / MINUTE_S:.0f} minutes apart, and the detectors need one "
            "at least every 15 minutes. Filling the gaps would invent data. Export all of the readings."
        )
    sparse = (gaps_s > 1.5 * STEP_S) & (gaps_s <= SLOWEST_SENSOR_S)
    sparse_s = gaps_s[1:][sparse[1:] & sparse[:-1]].sum()
    if sparse_s > 0.8 * gaps_s[1:][gaps_s[1:] <= SLOWEST_SENSOR_S].sum():
        notes.assume(
            f"Readings are {np.median(gaps_s) / MINUTE_S:.0f} minutes apart, and the rows between them have "
            "none. That is enough to judge the pump, but not the sensor."
        )
    elif sparse_s > max(3 * HOUR_S, 0.05 * gaps_s.sum()):
        notes.warn(
            f"For {sparse_s / HOUR_S:.0f} hours the readings are 10 to 15 minutes apart. Sensor faults "
            "cannot be judged there."
        )


def _without_meters(parts: list[Readings], notes: Notes) -> list[Readings]:
    sensors = [part for part in parts if not part.if_meter]
    if not any(np.isfinite(part.mgdl).any() for part in sensors):
        return parts
    for part in parts:
        if part.if_meter:
            notes.drop(np.isfinite(part.mgdl).sum(), part.if_meter)
    return sensors


def _one_sensor_at_a_time(
    times_s: Ints, mgdl: Floats, devices: Ints, notes: Notes
) -> tuple[NDArray[np.bool_], list[float]]:
    """Where two sensors share a name, keep the older until it ends. Mixed, they would look like a fault."""
    keep, takeovers_s = np.ones(len(times_s), np.bool_), []
    # An exact copy of a reading follows its original, and is no sign of a second sensor.
    copies = np.append(False, (np.diff(times_s) == 0) & (np.diff(mgdl) == 0) & (np.diff(devices) == 0))
    for device in np.unique(devices):
        own = np.flatnonzero((devices == device) & ~copies[: len(devices)])
        for stretch in crowded_stretches(times_s[own].astype(np.float64)):
            rows = own[max(stretch.start - 1, 0) : stretch.stop + 1]
            at_s, values = times_s[rows].astype(np.float64), mgdl[rows]
            if np.abs(np.diff(values)).mean() <= _SAME_SENSOR_MGDL:
                continue
            second = second_series(at_s, values)
            apart = np.abs(values[second] - np.interp(at_s[second], at_s[~second], values[~second]))
            if second.any() and np.median(apart) > _SAME_SENSOR_MGDL:
                takeover_s = at_s[~second][-1] + SAME_READING_S
                keep[rows[second & (at_s < takeover_s)]] = False
                takeovers_s += at_s[second & (at_s >= takeover_s)][:1].tolist()
    keep = keep[np.maximum.accumulate(np.where(copies[: len(keep)], 0, np.arange(len(keep))))]
    if not keep.all():
        notes.drop((~keep).sum(), "readings of a second sensor under the same name")
        notes.warn(
            "Two sensors overlap under one name. The older was kept until it ended. If no second sensor was "
            "worn, check that this is one person's record."
        )
    return keep, takeovers_s


def _sorted_readings(parts: list[Readings]) -> tuple[Ints, Floats, Ints]:
    numbers: dict[str, int] = {}
    times_s = np.concatenate([np.empty(0), *(part.times_s for part in parts)])
    mgdl = np.concatenate([np.empty(0), *(part.mgdl for part in parts)])
    devices = np.array(
        [numbers.setdefault(name, len(numbers)) for part in parts for name in part.devices],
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


def _hours_lived_twice(
    times_s: Ints, mgdl: Floats, devices: Ints, clock: Steps | None, notes: Notes
) -> NDArray[np.bool_]:
    """Mark an hour that was logged twice, as a clock was put back. It would look like a fault."""
    twice = np.zeros(len(times_s), np.bool_)
    distinct = np.flatnonzero(np.append(True, (np.diff(times_s) > 0) | (np.diff(mgdl) != 0))[: len(times_s)])
    at_s, values, sensors = times_s[distinct], mgdl[distinct], devices[distinct]
    crowded = (np.abs(at_s[2:] - at_s[:-2] - STEP_S) < 30) & (sensors[1:-1] == sensors[:-2])
    bounds = true_runs(crowded)
    # A dropout cuts a long overlap of two sensors into runs that are no longer than such an hour.
    for stretch in crowded_stretches(at_s.astype(np.float64)) if len(bounds) else ():
        if at_s[stretch][-1] - at_s[stretch][0] > HOUR_S + 3 * STEP_S:
            bounds = bounds[(bounds[:, 1] <= stretch.start) | (bounds[:, 0] >= stretch.stop)]
    for start, stop in bounds[np.diff(bounds)[:, 0] >= 12]:
        run = slice(start, stop + 2)
        copies = np.mean(np.diff(values[run]) == 0) > 0.4
        # The first and last of the run may be the ordinary readings beside it.
        first_s, last_s = at_s[start + 1], at_s[stop]
        if copies or at_s[stop + 1] - at_s[start] > HOUR_S + 2 * STEP_S:
            continue
        around = slice(max(start - 1, 0), stop + 3)
        middle_s = float(local_s(np.array([(first_s + last_s) / 2]), clock)[0])
        if is_lived_twice(at_s[around].astype(np.float64), values[around], is_repeated_somewhere(middle_s)):
            twice |= (times_s >= first_s) & (times_s <= last_s)
            advice = "" if clock else " --timezone keeps them, if the rows are in the order of recording."
            notes.warn(
                f"An hour on {np.datetime64(int(first_s // DAY_S), 'D')} occurs twice, as when a clock is "
                f"put back, and its readings were left out.{advice}"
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
    """Return the rows that get a reading, and which reading each gets. The grid's phase is zero."""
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
