"""Puts Nightscout's entries, treatments and profiles together, on one clock."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pumpwatch_host.traces.events.log import Events, Readings
from pumpwatch_host.traces.files.cells import number_or_nan
from pumpwatch_host.traces.files.table import Mask, Table
from pumpwatch_host.traces.formats.format import Source, tables_in
from pumpwatch_host.traces.formats.nightscout.profiles import scheduled_basal
from pumpwatch_host.traces.formats.nightscout.treatments import Pump, add_treatments
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import MGDL, ReadOptions, has_local_times
from pumpwatch_host.traces.trace import Floats, true_runs
from pumpwatch_host.traces.values.clocks import UTC_CLOCK, named_clock, observed_clock
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.steps import DAY_S, HOUR_S, STEP_S, Steps, suspensions
from pumpwatch_host.traces.values.times import timed_rows

_LONGEST_QUIET_END_S = 12 * HOUR_S
_XDRIP_ERROR_MGDL = 38
_NEARLY_LOW_MGDL = 60


def read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events, pump = Events(), Pump()
    profiles = [profile for source in sources for profile in source.profiles]
    from_glooko = False
    all_times_s, all_offsets_min = [np.empty(0)], [np.empty(0)]
    for whole in tables_in(sources):
        deleted = whole.where("valid", "false".__eq__)
        notes.drop(deleted.sum(), "records marked as deleted")
        table = whole.select(~deleted)
        is_treatments = bool({"event", "insulin", "carbs"} & set(table.columns))
        keys = ("created", "timestamp", "date", "mills") if is_treatments else _entry_time_keys(table)
        table, times = timed_rows(table, table.first_text(*keys), options, notes, utc=True)
        offsets_min = np.nan_to_num(table.numbers("offset", number_or_nan))
        offsets_min = np.where(offsets_min == 0, (times.clock or UTC_CLOCK).at(times.seconds), offsets_min)
        all_times_s.append(times.seconds)
        # Most uploaders write an offset of zero wherever they are.
        all_offsets_min.append(np.where(offsets_min == 0, np.nan, offsets_min))
        from_glooko |= _is_from_glooko(table, options, notes)
        if is_treatments:
            add_treatments(events, pump, table, times.seconds, notes)
        else:
            _add_readings(events, table, times.seconds, options, notes)

    times_s = np.concatenate(all_times_s)
    if not len(times_s):
        return events
    chosen = named_clock(options.timezone, times_s)
    observed = observed_clock(times_s, np.concatenate(all_offsets_min))
    period_s = (times_s.min(), times_s.max() + DAY_S + STEP_S)
    fallback = chosen or observed or UTC_CLOCK
    rates, of_profile = scheduled_basal(profiles, pump.switches, period_s, fallback, notes)
    events.clock = chosen or of_profile or fallback
    if events.clock is UTC_CLOCK:
        notes.assume("Nothing gives the time zone, so times are in UTC (--timezone overrides).")
    elif events.clock is of_profile:
        notes.assume("Times are in the profile's time zone (--timezone overrides).")
    if pump.active_s and not np.isfinite(rates.values).any():
        notes.warn("There is no profile, so basal is known only during temp basals. Add profile.json.")
    _doubt_small_temps(pump, rates, notes)
    events.basal_u_per_h = rates.under(pump.withheld()).under(pump.temps_as_delivered())
    events.suspend(suspensions(pump.stops_s, pump.resumes_s))
    events.suspend(pump.timed_stops)
    if from_glooko and not pump.temps:
        notes.assume(
            "The treatments come from Glooko without any basal, so the profile's schedule stands in."
        )
        events.estimated_s.append((-np.inf, np.inf))
    events.covered_s.append(np.array([span.start_s for span in pump.temps]))
    if len(rates.values) and (profiles or pump.active_s):
        _doubt_silences(events, pump, notes)
    return events


def _add_readings(events: Events, table: Table, times_s: Floats, options: ReadOptions, notes: Notes) -> None:
    sensed = ~table.where("type", ("mbg", "cal").__contains__)
    notes.drop((~sensed).sum(), "meter readings and calibrations")
    sensor, times_s = table.select(sensed), times_s[sensed]
    # `sgv` is mg/dL whatever units the profile shows.
    mgdl = glucose_mgdl(sensor, options, notes, MGDL)
    errors = _error_states(times_s, mgdl)
    notes.drop(
        errors.sum(), f"readings of {_XDRIP_ERROR_MGDL} away from any low, which are xDrip's error state"
    )
    events.readings.append(Readings(times_s, np.where(errors, np.nan, mgdl), sensor.text("device")))


def _error_states(times_s: Floats, mgdl: Floats) -> Mask:
    """Other uploaders do report true readings of 38, but only on the way into or out of a low."""
    errors = np.zeros(len(mgdl), np.bool_)
    order = np.flatnonzero(np.isfinite(mgdl))
    order = order[times_s[order].argsort(kind="stable")]
    at_s, values = (np.concatenate([[np.nan], column[order], [np.nan]]) for column in (times_s, mgdl))
    for start, stop in true_runs(values == _XDRIP_ERROR_MGDL).tolist():
        near = np.array([at_s[start] - at_s[start - 1], at_s[stop] - at_s[stop - 1]]) <= 4 * STEP_S
        beside = values[[start - 1, stop]][near]
        errors[order[start - 1 : stop - 1]] = not (beside <= _NEARLY_LOW_MGDL).any()
    return errors


def _is_from_glooko(table: Table, options: ReadOptions, notes: Notes) -> bool:
    """Tell a table that was fed from Glooko, and warn of that route's times."""
    from_glooko = any(table.where(key, lambda name: "glooko" in name).any() for key in ("by", "device"))
    if from_glooko and not has_local_times(table.path, options):
        notes.warn(
            "Uploaders from Glooko often mark local time as UTC. If the trace's times are off by whole "
            "hours, give --timezone ZONE with --local-times, or with --local-times-in FILE for one file."
        )
    return from_glooko


def _doubt_small_temps(pump: Pump, schedule: Steps, notes: Notes) -> None:
    brief = [span for span in pump.temps if span.stop_s - span.start_s == STEP_S and span.value > 0]
    brief = [span for span in brief if not span.scales and span.start_s not in pump.delivered_u]
    scheduled = schedule.at([span.start_s for span in brief])
    if len(brief) >= 12 and np.mean(np.array([span.value for span in brief]) < scheduled / 3) > 0.9:
        notes.warn(
            "The 5-minute temp basals are nearly all far below the schedule. They were read as U/h, but some "
            "uploaders write each micro-bolus there in U, and the basal is then 12 times too small."
        )


def _entry_time_keys(table: Table) -> tuple[str, ...]:
    # A spreadsheet rounds `date` to 1.7E+12, and uploaders put anything in `dateString`.
    rounded = table.where("date", lambda cell: "e+" in cell).any()
    # Nor does a count from before 1989, as in shifted research data, tell its unit.
    early = (table.numbers("date", number_or_nan) < 6e11).any() and all(table.text("date_text"))
    return ("date_text",) if rounded or early else ("date", "mills", "date_text", "created")


def _doubt_silences(events: Events, pump: Pump, notes: Notes) -> None:
    """Downloads stop at a count of records, so treatments often cover less time than entries do."""
    readings_s = np.concatenate([np.empty(0), *(part.times_s for part in events.readings)])
    if not len(readings_s):
        return
    silences = [(-np.inf, np.inf)]
    if active_s := sorted(pump.active_s):
        silences = [ends_s for ends_s in pairwise(active_s) if ends_s[1] - ends_s[0] > DAY_S]
        if active_s[0] - readings_s.min() > _LONGEST_QUIET_END_S:
            silences.append((-np.inf, active_s[0]))
        if readings_s.max() - active_s[-1] > _LONGEST_QUIET_END_S:
            silences.append((active_s[-1], np.inf))
    if silences:
        events.incomplete_s += silences
        notes.warn(
            "The treatments do not cover all of the readings, so boluses and temp basals may be missing. "
            "Download treatments.json for the whole period."
        )
