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
LONGEST_WITHHELD_S = 6 * HOUR_S  # A MiniMed pump leaves its automatic mode after this long without a dose.
LONGEST_SILENCE_S = 26 * HOUR_S  # A running pump logs its rate at least each midnight.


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
        # Zero percent of an unknown rate is still known.
        above = np.where((scales[latest] != 0) & (value != 0), value * below, value)
        return Steps(edges, np.where((latest >= 0) & (edges < stops[latest]), above, below))

    def filled_from(self, other: "Steps") -> "Steps":
        edges = np.union1d(self.edges_s, other.edges_s)
        own = self.at(edges)
        return Steps(edges, np.where(np.isnan(own), other.at(edges), own))

    def sums(self, bounds_s: Floats) -> Floats:
        """Integrate over seconds between each two neighbouring bounds, with unknown as zero."""
        edges = np.union1d(self.edges_s.clip(bounds_s[0], bounds_s[-1]), bounds_s)
        areas = np.nan_to_num(self.at(edges[:-1])) * np.diff(edges)
        part = np.searchsorted(bounds_s, edges[:-1], "right") - 1
        return np.bincount(part, areas, len(bounds_s) - 1).astype(np.float64)

    def sums_over(self, starts_s: Floats, stops_s: Floats) -> Floats:
        """As `sums`, for periods that need not follow on."""
        bounds_s = np.union1d(starts_s, stops_s)
        running = np.append(0, self.sums(bounds_s).cumsum())
        return running[np.searchsorted(bounds_s, stops_s)] - running[np.searchsorted(bounds_s, starts_s)]

    def known(self) -> "Steps":
        return Steps(self.edges_s, np.isfinite(self.values).astype(np.float64))


def segments(spans: Iterable[Span]) -> Steps:
    """Join basal segments, which should abut. A long one goes on after a short one that lies inside it."""
    ordered = sorted(spans, key=lambda span: (span.start_s, -span.stop_s))
    outer, reached_s = [], -np.inf
    for span in ordered:
        if span.stop_s > reached_s:
            outer.append(span)
            reached_s = span.stop_s
    return Steps().under(ordered).filled_from(Steps().under(outer))


def spans_of(starts_s: Floats, stops_s: Floats, values: Floats | float) -> list[Span]:
    values = np.broadcast_to(values, starts_s.shape)
    return list(map(Span, starts_s.tolist(), stops_s.tolist(), values.tolist()))


def silences(active_s: ArrayLike, longest_s: float = LONGEST_SILENCE_S) -> list[Span]:
    """Return an unknown span wherever a log has been silent for too long, and after its end."""
    times_s = np.unique(active_s).astype(np.float64)
    next_s = np.append(times_s[1:], np.inf)[: len(times_s)]
    silent = next_s - times_s > longest_s
    return spans_of(times_s[silent] + longest_s, next_s[silent], np.nan)


def held_rates(times_s: Floats, rates: Floats) -> Steps:
    """Return logged rates, each of which holds until the next. Blank ones are passed over."""
    given = np.isfinite(rates)
    return Steps.of(times_s[given], rates[given]).under(silences(times_s[given]))


def logged_periods(times_s: Floats, longest_gap_s: float) -> Steps:
    """Return a rate of zero wherever rows of amounts follow on, and unknown where they break off."""
    times_s = np.unique(times_s)
    if not len(times_s):
        return Steps()
    breaks = np.flatnonzero(np.diff(times_s) > longest_gap_s)
    starts_s, stops_s = times_s[np.append(0, breaks + 1)], times_s[np.append(breaks, -1)]
    return Steps().under(spans_of(starts_s - STEP_S, stops_s + STEP_S / 2 - 1, 0))


def typical_gap_s(times_s: Floats) -> float:
    """Return the median time between rows, leaving out repeats; infinite for a single row."""
    gaps_s = np.diff(np.unique(times_s))
    gaps_s = gaps_s[gaps_s > 45]
    return float(np.median(gaps_s)) if len(gaps_s) else np.inf


def suspensions(stops_s: Iterable[float], resumes_s: Iterable[float]) -> list[Span]:
    """Return a span of zero from each stop to the first resume after it, or for ever."""
    resumes = np.sort([*resumes_s, np.inf])
    return [Span(stop_s, resumes[np.searchsorted(resumes, stop_s, "right")], 0) for stop_s in stops_s]
