"""What every reader produces: a person's events, each at its own time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.steps import Steps
from pumpwatch_host.traces.times import Times
from pumpwatch_host.traces.trace import Floats

GRAMS_PER_EXCHANGE = 15


class Readings(NamedTuple):
    times_s: Floats
    mgdl: Floats
    devices: Sequence[str]


class Amounts(NamedTuple):
    """Units or grams, each given at once or evenly over its duration."""

    times_s: Floats
    sizes: Floats
    durations_s: Floats


def amounts(times_s: Floats, sizes: Floats, durations_s: Floats | float = 0) -> Amounts:
    given = np.nan_to_num(sizes) != 0
    durations_s = np.broadcast_to(np.nan_to_num(durations_s), sizes.shape).clip(0)
    return Amounts(times_s[given], sizes[given], durations_s[given])


@dataclass
class Events:
    """Times are seconds since 1970: in UTC if there is a `clock`, and else on the wall."""

    readings: list[Readings] = field(default_factory=list)
    basal_u_per_h: Steps = field(default_factory=Steps)
    basal_u: list[Amounts] = field(default_factory=list)
    bolus_u: list[Amounts] = field(default_factory=list)
    carbs_g: list[Amounts] = field(default_factory=list)
    set_changes_s: list[float] = field(default_factory=list)
    doubtful_s: list[tuple[float, float]] = field(default_factory=list)
    """Periods whose insulin is incomplete or estimated, though a basal rate is given."""
    covered_s: list[Floats] = field(default_factory=list)
    """Further times that the trace should reach, such as changes of the basal rate."""
    clock: Steps | None = None
    on_wall_clock: bool = False
    from_wall: bool = False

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


def merged(parts: Iterable[Events]) -> Events:
    whole = Events()
    for part in parts:
        first_s = min((readings.times_s.min(initial=np.inf) for readings in part.readings), default=np.inf)
        whole._add_clock(part.clock, part.on_wall_clock, first_s)
        whole.from_wall |= part.from_wall
        whole.basal_u_per_h = whole.basal_u_per_h.filled_from(part.basal_u_per_h)
        whole.readings += part.readings
        whole.basal_u += part.basal_u
        whole.bolus_u += part.bolus_u
        whole.carbs_g += part.carbs_g
        whole.set_changes_s += part.set_changes_s
        whole.doubtful_s += part.doubtful_s
        whole.covered_s += part.covered_s
    return whole
