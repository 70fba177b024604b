"""What every reader produces: a person's events, each at its own time."""

import zlib
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files.table import Mask, Table
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.trace import Fault, Floats
from pumpwatch_host.traces.values.steps import HOUR_S, STEP_S, Span, Steps
from pumpwatch_host.traces.values.times import Times

GRAMS_PER_EXCHANGE = 15
INSULIN_ACTS_S = 6 * HOUR_S
_USUAL_EXTENSION_S = 2 * HOUR_S
Period = tuple[float, float]


class Readings(NamedTuple):
    times_s: Floats
    mgdl: Floats
    devices: Sequence[str]
    if_meter: str = ""
    """Set if these may come from a meter: what to call them when they give way to a sensor's readings."""


class Signal(NamedTuple):
    name: str
    times_s: Floats
    values: Floats


class TimedFault(NamedTuple):
    """A known fault with its first and last time, since its rows are not yet the trace's."""

    fault: Fault
    first_s: float
    last_s: float


class Amounts(NamedTuple):
    """Units or grams, each given at once or evenly over its duration."""

    times_s: Floats
    sizes: Floats
    durations_s: Floats
    uploaders: Floats
    """A number for the device or app that logged each."""
    foods: Floats
    """A number for the name of each food, or 0. Equal amounts of two foods are no repeat."""
    abandoned: Floats
    """1 for carbs whose bolus was cancelled or stopped."""
    zero_bolus: Floats
    """1 for carbs that a pump's calculator logged with a bolus of 0 U."""

    def select(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Amounts":
        return Amounts(*(column[rows] for column in self))


def amounts(
    times_s: Floats,
    sizes: Floats,
    durations_s: Floats | float = 0,
    *,
    by: Sequence[str] | str = "",
    foods: Sequence[str] | str = "",
    abandoned: Mask | bool = False,
    zero_bolus: Mask | bool = False,
) -> Amounts:
    """Keep the sizes that are neither blank nor zero. `by` names the uploader of all, or of each."""
    given = np.flatnonzero(np.nan_to_num(sizes))
    durations_s = np.broadcast_to(np.nan_to_num(durations_s), sizes.shape).clip(0)

    def numbered(names: Sequence[str] | str) -> Floats:
        own = [names] * len(given) if isinstance(names, str) else [names[row] for row in given.tolist()]
        return np.array([zlib.crc32(name.encode(errors="replace")) for name in own], np.float64)

    marks = (np.broadcast_to(mark, sizes.shape)[given].astype(np.float64) for mark in (abandoned, zero_bolus))
    return Amounts(times_s[given], sizes[given], durations_s[given], numbered(by), numbered(foods), *marks)


@dataclass
class Events:
    """Times are seconds since 1970: in UTC if there is a `clock`, and else on the wall."""

    readings: list[Readings] = field(default_factory=list)
    basal_u_per_h: Steps = field(default_factory=Steps)
    basal_u: list[Amounts] = field(default_factory=list)
    bolus_u: list[Amounts] = field(default_factory=list)
    carbs_g: list[Amounts] = field(default_factory=list)
    carbs_taken_back_g: list[Amounts] = field(default_factory=list)
    """Carbs that were announced earlier and then not eaten."""
    set_changes_s: list[float] = field(default_factory=list)
    new_sensors_s: list[float] = field(default_factory=list)
    occlusions_s: list[float] = field(default_factory=list)
    no_deliveries_s: list[float] = field(default_factory=list)
    """Alarms that mean an occlusion, unless the reservoir was empty."""
    empty_reservoirs_s: list[float] = field(default_factory=list)
    signals: list[Signal] = field(default_factory=list)
    faults: list[TimedFault] = field(default_factory=list)
    suspended_s: list[Period] = field(default_factory=list)
    incomplete_s: list[Period] = field(default_factory=list)
    """Periods in which some insulin is missing, though a basal rate is given."""
    estimated_s: list[Period] = field(default_factory=list)
    """Periods in which the basal, or the timing of an extended bolus, is an estimate."""
    basal_totals_u: list[tuple[float, float, float]] = field(default_factory=list)
    """The start, end and total basal of days or hours. A total stands in where no basal is logged."""
    lacking_boluses: list[str] = field(default_factory=list)
    """For each export that has basal but no log of boluses, how to get one."""
    covered_s: list[Floats] = field(default_factory=list)
    """Further times that the trace should reach, such as changes of the basal rate."""
    clock: Steps | None = None
    on_wall_clock: bool = False
    from_wall: bool = False
    clock_is_relative: bool = False
    """The clock tells how a device was set, but not how far from UTC it began."""

    def fill_basal(self, rates: Steps, given: Iterable[Amounts] = ()) -> None:
        """Add another log of the basal, but only where there is none yet: a pump has one basal."""
        for part in given:
            ends_s = part.times_s + part.durations_s
            known = [np.isfinite(self.basal_u_per_h.at(ends_s - before_s)) for before_s in (0, STEP_S / 2)]
            self.basal_u.append(part.select(~(known[0] & known[1])))
        self.basal_u_per_h = self.basal_u_per_h.filled_from(rates)

    def suspend(self, spans: Iterable[Span]) -> None:
        """Stop the basal during these spans, and mark them. Call it once the basal is complete."""
        spans = list(spans)
        self.basal_u_per_h = self.basal_u_per_h.under(spans)
        self.suspended_s += [span[:2] for span in spans if span.stop_s > span.start_s]

    def add_untimed_extended(self, times_s: Floats, sizes_u: Floats, notes: Notes) -> None:
        """Add the extended parts of boluses, where the log gives their size but not their duration."""
        extended = amounts(times_s, sizes_u, _USUAL_EXTENSION_S)
        self.bolus_u.append(extended)
        self.estimated_s += [(at_s + 1, at_s + _USUAL_EXTENSION_S) for at_s in extended.times_s.tolist()]
        if len(extended.sizes):
            hours = _USUAL_EXTENSION_S // HOUR_S
            notes.assume(f"An extended bolus whose duration is not in the log lasts {hours} hours.")

    def add_unsized_boluses(self, table: Table, times_s: Floats, rows: Mask, notes: Notes) -> None:
        """Note boluses whose amount is blank. Insulin is unknown for as long as they would act."""
        self.incomplete_s += [(at_s, at_s + INSULIN_ACTS_S) for at_s in times_s[rows].tolist()]
        table.warn_of(rows, f"Boluses without an amount in {table.path.name}", "Fill them in.", notes)

    def keep_time_by(self, times: Times) -> None:
        if len(times.seconds):
            self._add_clock(times.clock, times.clock is None, times.seconds.min())
            self.from_wall |= times.from_wall

    def _add_clock(self, clock: Steps | None, on_wall_clock: bool, first_s: float) -> None:
        self.on_wall_clock |= on_wall_clock
        if clock and self.clock:
            self.clock = _joined_clocks(self.clock, clock, first_s)
        self.clock = self.clock or clock
        if self.on_wall_clock and self.clock:
            raise PumpwatchError(
                "some of these files keep UTC and some keep local time. Say where that was with --timezone."
            )


def _joined_clocks(own: Steps, other: Steps, first_s: float) -> Steps:
    """Let `other` rule from `first_s` on, unless it is plain UTC, which says nothing of local time."""
    if not other.values.any():
        return own
    if not own.values.any():
        return other
    edges_s = np.unique(np.concatenate([own.edges_s, other.edges_s, [first_s]]))
    return Steps(edges_s, np.where(edges_s < first_s, own.at(edges_s), other.at(edges_s)))


def merged(parts: Sequence[Events]) -> Events:
    if len(parts) > 1 and any(part.clock_is_relative for part in parts):
        raise PumpwatchError(
            "the pump's clock was set during this record, so the files cannot be lined up. "
            "Say where the person was with --timezone."
        )
    whole = Events()
    for place, part in enumerate(parts):
        first_s = min((readings.times_s.min(initial=np.inf) for readings in part.readings), default=np.inf)
        whole._add_clock(part.clock, part.on_wall_clock, first_s)
        whole.from_wall |= part.from_wall
        whole.fill_basal(part.basal_u_per_h, part.basal_u)
        for name in (
            item.name for item in fields(Events) if item.default_factory is list and item.name != "basal_u"
        ):
            getattr(whole, name).extend(_kept_apart(entry, place) for entry in getattr(part, name))
    return whole


def _kept_apart(entry: object, place: int) -> object:
    """Two kinds of export are two uploaders, and may be two sensors, whatever names they use."""
    if isinstance(entry, Amounts):
        return entry._replace(uploaders=entry.uploaders + place * 2.0**32)
    if isinstance(entry, Readings) and place:
        names = {name: f"{name} {place}" for name in set(entry.devices)}
        return entry._replace(devices=[names[name] for name in entry.devices])
    return entry


def sensor_starts_s(times_s: Floats, sensor_ids: Sequence[str]) -> list[float]:
    """Return when each sensor after the first took over: its first reading after the one before has ended."""
    by_sensor: dict[str, list[float]] = {}
    for time_s, sensor_id in zip(times_s.tolist(), sensor_ids, strict=True):
        if sensor_id:
            by_sensor.setdefault(sensor_id, []).append(time_s)
    starts_s, last_s = [], -np.inf
    for own_s in sorted(map(sorted, by_sensor.values())):
        if own_s[-1] > last_s:
            starts_s.append(own_s[bisect_right(own_s, last_s)])
            last_s = own_s[-1]
    return starts_s[1:]
