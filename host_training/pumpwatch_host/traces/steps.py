"""A quantity that holds its value between changes: a basal rate, or a clock's distance from UTC."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pumpwatch_host.traces.trace import STEP_MIN, Floats

MINUTE_S = 60
STEP_S = STEP_MIN * MINUTE_S
HOUR_S = 3600
DAY_S = 24 * HOUR_S


class Span(NamedTuple):
    """From `start_s` to `stop_s` the quantity is `value`, or `value` times what it was if `scales`."""

    start_s: float
    stop_s: float
    value: float
    scales: bool = False


@dataclass(frozen=True, eq=False)
class Steps:
    """`values[i]` holds from `edges_s[i]` until the next edge. NaN, as before the first edge, is unknown."""

    edges_s: Floats = field(default_factory=lambda: np.empty(0))
    values: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, times_s: ArrayLike, values: ArrayLike) -> "Steps":
        """Build from changes in any order; of two at one time, the later in the list holds."""
        times = np.asarray(times_s, np.float64)
        order = np.argsort(times, kind="stable")
        return cls(times[order], np.asarray(values, np.float64)[order])

    def at(self, times_s: ArrayLike) -> Floats:
        return np.append(np.nan, self.values)[np.searchsorted(self.edges_s, times_s, "right")]

    def under(self, spans: Iterable[Span]) -> "Steps":
        """Lay `spans` on top. As on a pump, each ends the one before, and an empty one only does that."""
        ordered = sorted(spans, key=lambda span: (span.start_s, span.stop_s > span.start_s))
        if not ordered:
            return self
        starts, stops, values, scales = np.array(ordered, np.float64).T
        edges = np.unique(np.concatenate([self.edges_s, starts, stops]))
        latest = np.searchsorted(starts, edges, "right") - 1
        below, value = self.at(edges), values[latest]
        # Nought percent of an unknown rate is still known.
        above = np.where((scales[latest] != 0) & (value != 0), value * below, value)
        return Steps(edges, np.where((latest >= 0) & (edges < stops[latest]), above, below))

    def filled_from(self, other: "Steps") -> "Steps":
        edges = np.union1d(self.edges_s, other.edges_s)
        own = self.at(edges)
        return Steps(edges, np.where(np.isnan(own), other.at(edges), own))

    def sums(self, bounds_s: Floats) -> Floats:
        """Integrate over seconds between each two neighbouring bounds, with unknown as nought."""
        edges = np.union1d(self.edges_s.clip(bounds_s[0], bounds_s[-1]), bounds_s)
        areas = np.nan_to_num(self.at(edges[:-1])) * np.diff(edges)
        part = np.searchsorted(bounds_s, edges[:-1], "right") - 1
        return np.bincount(part, areas, len(bounds_s) - 1).astype(np.float64)

    def known(self) -> "Steps":
        return Steps(self.edges_s, np.isfinite(self.values).astype(np.float64))


def suspensions(stops_s: Iterable[float], resumes_s: Iterable[float]) -> list[Span]:
    """Return a span of nought from each stop to the first resume after it, or for ever."""
    resumes = np.sort([*resumes_s, np.inf])
    return [Span(stop_s, resumes[np.searchsorted(resumes, stop_s, "right")], 0) for stop_s in stops_s]
