"""Works out the basal that a MiniMed pump gave, in manual and in automatic mode."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pumpwatch_host.traces.events.log import Events
from pumpwatch_host.traces.files.cells import duration_s, number
from pumpwatch_host.traces.files.table import Table
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.clocks import UTC_CLOCK, local_s, wall_to_utc
from pumpwatch_host.traces.values.steps import (
    DAY_S,
    HOUR_S,
    LONGEST_WITHHELD_S,
    STEP_S,
    Span,
    Steps,
    silences,
    suspensions,
)

_RESUMED = re.compile(r"normal|resum|reanud|fortges|wieder|repri|ripres|hervat")
_PERCENT = re.compile(r"%|p(er|our|ro|or)[cz]ent")
_ABSOLUTE = re.compile(r"rate|insulin|absol|/h|debit|tasa|indice")
_LEFT_AUTOMATIC_MODE = re.compile(r"(smartguard|auto ?mode).*exit")
_SAME_MOMENT_S = 2


@dataclass
class Pump:
    """What the sections say of basal insulin, gathered before it is put together."""

    rates: list[tuple[float, float]] = field(default_factory=list)
    temps: list[Span] = field(default_factory=list)
    stops_s: list[float] = field(default_factory=list)
    resumes_s: list[float] = field(default_factory=list)
    """Logged resumes, and boluses, which a suspended pump cannot give."""
    logged_resumes_s: list[float] = field(default_factory=list)
    micro_boluses_s: list[float] = field(default_factory=list)
    closed_loop_s: list[float] = field(default_factory=list)
    exits_s: list[float] = field(default_factory=list)
    """When the pump said that it left automatic mode."""
    manual_s: list[float] = field(default_factory=list)
    """When it did something that it does only in manual mode."""
    daily_totals_u: dict[float, float] = field(default_factory=dict)
    active_s: list[float] = field(default_factory=list)
    models: list[tuple[float, str]] = field(default_factory=list)
    """Which pump gave each bolus and rate, or was rewound, where the export says."""


def add_basal_changes(pump: Pump, table: Table, times_s: Floats) -> None:
    rates = table.numbers("rate")
    for row in np.flatnonzero(table.where("raw_type", "basalprofilestart".__eq__)):
        if found := re.search(r"\bRATE=(\d+(?:[.,]\d+)?)", table.text("raw_values")[row]):
            rates[row] = number(found[1])
    logged = np.isfinite(rates)
    logged_rates = dict.fromkeys(zip(times_s[logged].tolist(), rates[logged].tolist(), strict=True))
    pump.rates += logged_rates
    pump.models += [
        (times_s[row], table.columns["pump"][row])
        for row in np.flatnonzero(logged & table.where("pump", bool))
    ]

    temps, durations_s = table.numbers("temp"), table.numbers("temp_duration", duration_s)
    percent = table.where("temp_type", _PERCENT.search)
    absolute = table.where("temp_type", _ABSOLUTE.search)
    for row in np.flatnonzero(np.isfinite(temps)):
        value = temps[row] / 100 if percent[row] else temps[row]
        value = value if percent[row] or absolute[row] else np.nan
        stop_s = times_s[row] + durations_s[row]
        if absolute[row] and (times_s[row], value) in logged_rates:
            stop_s = times_s[row]  # The rate column follows this one, to its real end.
        pump.temps.append(Span(times_s[row], stop_s, value, bool(percent[row])))

    resumed = table.where("suspend", _RESUMED.search)
    stopped = table.where("suspend", bool) & ~resumed
    pump.stops_s += times_s[stopped].tolist()
    pump.resumes_s += times_s[resumed].tolist()
    pump.logged_resumes_s += times_s[resumed].tolist()
    pump.active_s += times_s[logged | resumed | stopped | np.isfinite(temps)].tolist()
    pump.exits_s += times_s[table.where("alert", _LEFT_AUTOMATIC_MODE.search)].tolist()
    pump.manual_s += times_s[np.isfinite(temps) | table.where("suspend", lambda why: "plgm" in why)].tolist()


def add_basal(events: Events, pump: Pump, notes: Notes) -> None:
    readings_s = [part.times_s[np.isfinite(part.mgdl)] for part in events.readings]
    seen_s = np.concatenate([pump.active_s, *readings_s])
    if not len(seen_s):
        return
    record_s = (seen_s.min(), seen_s.max())
    events.covered_s.append(np.unique(pump.active_s))
    stopped = [
        span._replace(stop_s=min(span.stop_s, record_s[1]))
        for span in suspensions(pump.stops_s, pump.resumes_s)
    ]
    schedule = _schedule(pump).under(silences([at_s for at_s, _ in pump.rates])).under(_other_pumps(pump))
    rates = schedule.under(pump.temps).under(_micro_bolus_mode(events, pump, record_s))
    events.basal_u_per_h = rates.under(silences(pump.active_s)).under(
        _automatic_days(events, pump, stopped, record_s, notes)
    )
    events.suspend(stopped)
    events.basal_u_per_h = events.basal_u_per_h.under([Span(record_s[1], np.inf, np.nan)])


def _schedule(pump: Pump) -> Steps:
    """Return the scheduled rate.

    The rate column mostly holds it. But it holds zero at a suspend, and the scaled rate whenever a percent
    temp basal begins, goes on after a suspend, or meets a change of the schedule.
    """
    logged = Steps.of([at_s for at_s, _ in pump.rates], [rate for _, rate in pump.rates])
    times_s, rates = logged.edges_s, logged.values.copy()
    percents = [span._replace(value=span.value if span.scales else 1, scales=False) for span in pump.temps]
    shares = Steps.of([-np.inf], [1]).under(percents).at(times_s)
    restarts_s = [span.start_s for span in pump.temps] + pump.logged_resumes_s + pump.stops_s
    at_restart = times_s - Steps.of(restarts_s, restarts_s).at(times_s + _SAME_MOMENT_S) <= _SAME_MOMENT_S
    suspended = Steps.of([-np.inf], [1]).under(suspensions(pump.stops_s, pump.resumes_s)).at(times_s) == 0
    for row in np.flatnonzero((shares != 1) | (suspended & (rates == 0))).tolist():
        before = rates[row - 1] if row else np.nan
        together = logged.values[
            np.searchsorted(times_s, times_s[row]) : np.searchsorted(times_s, times_s[row], "right")
        ]
        unscaled = together[
            (together != rates[row]) & np.isclose(together * shares[row], rates[row], atol=0.026)
        ]
        if len(unscaled):
            rates[row] = unscaled[0]
        elif rates[row] == 0 and (suspended[row] or shares[row] == 0):
            rates[row] = before
        elif at_restart[row] and rates[row] != before and shares[row] > 0 and len(together) == 1:
            is_unchanged = abs(before * shares[row] - rates[row]) < 0.026  # The pump rounds the scaled rate.
            rates[row] = before if is_unchanged else rates[row] / shares[row]
    return Steps(times_s, rates)


def _other_pumps(pump: Pump) -> list[Span]:
    """A rate ends with the pump that logged it, and an older model may log none of its own."""
    rates_s = np.unique([-np.inf, *(at_s for at_s, _ in pump.rates), np.inf])
    spans = []
    for (_, before), (at_s, after) in pairwise(sorted(pump.models)):
        if before != after:
            following = np.searchsorted(rates_s, at_s)
            # The first pump would have logged its rate again within a day.
            spans.append(Span(min(at_s, rates_s[following - 1] + DAY_S), rates_s[following], np.nan))
    return spans


def _days_of(times_s: Sequence[float], events: Events) -> list[int]:
    return (local_s(np.array(times_s), events.clock) // DAY_S).astype(int).tolist()


def _micro_bolus_mode(events: Events, pump: Pump, record_s: tuple[float, float]) -> list[Span]:
    """Return spans of zero for the time in automatic mode, whose micro-boluses are all of the basal.

    In that mode the pump still logs the schedule that it is not following, and no row for a withheld dose.
    """
    if not pump.micro_boluses_s:
        return []
    timed_days = set(_days_of(pump.micro_boluses_s, events))
    days = _days_of(pump.closed_loop_s, events)
    closed_loop_s = [at_s for at_s, day in zip(pump.closed_loop_s, days, strict=True) if day in timed_days]
    automatic_s = np.unique(pump.micro_boluses_s + closed_loop_s)
    nexts_s = np.append(automatic_s[1:], record_s[1])
    exits_s, manual_s = (
        ordered[np.searchsorted(ordered, automatic_s)]
        for ordered in (np.sort([*pump.exits_s, np.inf]), np.sort([*pump.manual_s, np.inf]))
    )
    spans = []
    for at_s, next_s, exit_s, by_hand_s in zip(automatic_s, nexts_s, exits_s, manual_s, strict=True):
        if exit_s < min(next_s, by_hand_s):
            spans.append(Span(at_s, exit_s, 0))
        elif by_hand_s >= next_s and next_s - at_s <= LONGEST_WITHHELD_S:
            spans.append(Span(at_s, next_s, 0))
        else:
            # Manual mode began at some time that the log does not give. The schedule stands in until then.
            spans.append(Span(at_s, at_s + STEP_S, 0))
            if (until_s := min(by_hand_s, at_s + LONGEST_WITHHELD_S)) > at_s + HOUR_S / 2:
                events.estimated_s.append((at_s + STEP_S, until_s))

    # The record may begin while doses are withheld, or in manual mode.
    lead_s = automatic_s[0] - record_s[0]
    if min([*pump.manual_s, *pump.exits_s, np.inf]) > automatic_s[0] and lead_s <= LONGEST_WITHHELD_S:
        if lead_s <= HOUR_S / 2 or automatic_s[0] < min(pump.micro_boluses_s):
            spans.append(Span(record_s[0], automatic_s[0], 0))
        else:
            events.estimated_s.append((record_s[0], automatic_s[0]))
    return spans


def _automatic_days(
    events: Events, pump: Pump, stopped: list[Span], record_s: tuple[float, float], notes: Notes
) -> list[Span]:
    """Spread each day's total of automatic insulin over the time that the pump ran that day."""
    clock = events.clock or UTC_CLOCK
    timed_days = set(_days_of(pump.micro_boluses_s, events))
    totals_u = dict(
        zip(_days_of(list(pump.daily_totals_u), events), pump.daily_totals_u.values(), strict=True)
    )
    running = Steps.of([-np.inf], [1]).under(stopped)
    spans, spread_u = [], 0.0
    untimed = {day for day, total_u in totals_u.items() if total_u > 0} | set(
        _days_of(pump.closed_loop_s, events)
    )
    for day in sorted(untimed - timed_days):
        bounds_s = wall_to_utc(np.array([day, day + 1], np.float64) * DAY_S, clock)
        events.estimated_s.append((bounds_s[0], bounds_s[1]))
        bounds_s = bounds_s.clip(*record_s)
        ran_s = running.sums(bounds_s)[0] if bounds_s[1] > bounds_s[0] else 0
        if totals_u.get(day, 0) > 0 and ran_s > 0:
            spans.append(Span(bounds_s[0], bounds_s[1], totals_u[day] / ran_s * HOUR_S))
            spread_u += totals_u[day]
        elif totals_u.get(day, 0) > 0:
            notes.drop(1, "daily totals of automatic insulin for days outside the record")
    if spans:
        notes.assume(
            f"CareLink gives automatic insulin as one total a day ({spread_u:.1f} U in {len(spans)} days), "
            "which looks like a midnight bolus. It is spread evenly as basal, in place of the schedule."
        )
    if len(untimed - timed_days) > len(spans):
        notes.assume("On days in automatic mode without a total, the basal schedule stands in.")
    return spans
