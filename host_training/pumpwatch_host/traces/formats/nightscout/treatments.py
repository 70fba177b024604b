"""Nightscout's treatments: boluses, carbs, temp basals, suspends and changes of set, sensor or profile."""

import re
from dataclasses import dataclass, field

import numpy as np

from pumpwatch_host.traces.events.log import Events, amounts
from pumpwatch_host.traces.files.cells import folded, number_or_nan
from pumpwatch_host.traces.files.table import Mask, Table
from pumpwatch_host.traces.formats.event_names import ALARMS, Meaning, add_named_events, pass_over
from pumpwatch_host.traces.formats.extended import extended_part_u
from pumpwatch_host.traces.formats.insulins import (
    LONG_ACTING,
    LONG_ACTING_NAMES,
    is_long_acting,
    is_only_long_acting,
)
from pumpwatch_host.traces.formats.nightscout.profiles import Switch, parse_schedule
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.steps import DAY_S, HOUR_S, LONGEST_WITHHELD_S, MINUTE_S, Span, spans_of

_SUSPEND = re.compile(r"(pump|basal) ?suspen(d|ded|sion)|suspend ?pump")
_SAYS_SUSPEND = re.compile(r"suspen(d|sion)")
_RESUME = re.compile(r"(pump|basal) ?resumed?|resume ?pump")
_A_GUESS = re.compile(r"\?|\b(maybe|perhaps|possibl|suspect|think|might)", re.IGNORECASE)
_MOST_MINUTES = 30 * DAY_S / MINUTE_S  # Above this, a duration is AndroidAPS's milliseconds.
_LONGEST_PLAIN_BOLUS_S = 15 * MINUTE_S
_LONGEST_EXTENSION_S = 12 * HOUR_S  # Most pumps stop at 8 hours.


@dataclass
class Pump:
    """What the treatments say of basal insulin, gathered before it is put together."""

    temps: list[Span] = field(default_factory=list)
    delivered_u: dict[float, float] = field(default_factory=dict)
    """By its start, what a temp basal really gave, where the uploader says."""
    micro_boluses_s: list[float] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    stops_s: list[float] = field(default_factory=list)
    resumes_s: list[float] = field(default_factory=list)
    timed_stops: list[Span] = field(default_factory=list)
    active_s: list[float] = field(default_factory=list)

    def temps_as_delivered(self) -> list[Span]:
        """Return the temp basals, each at the rate that gives its delivered amount before the next begins."""
        starts_s = np.unique([*(span.start_s for span in self.temps), np.inf])
        nexts_s = starts_s[np.searchsorted(starts_s, [span.start_s for span in self.temps], "right")]
        spans = []
        for span, next_s in zip(self.temps, nexts_s.tolist(), strict=True):
            stop_s = min(span.stop_s, next_s)
            if span.start_s in self.delivered_u and stop_s > span.start_s:
                rate = self.delivered_u[span.start_s] / (stop_s - span.start_s) * HOUR_S
                spans.append(Span(span.start_s, stop_s, rate))
            else:
                spans.append(span)
        return spans

    def withheld(self) -> list[Span]:
        """A pump that doses in micro-boluses logs nothing when it gives nothing."""
        at_s = np.unique(self.micro_boluses_s)
        near = np.diff(at_s) <= LONGEST_WITHHELD_S
        return spans_of(at_s[:-1][near], at_s[1:][near], 0)


def _durations_s(table: Table) -> Floats:
    stated = np.nan_to_num(table.numbers("duration", number_or_nan)).clip(0)
    stated_s = np.where(stated > _MOST_MINUTES, stated / 1000, stated * MINUTE_S)
    exact_s = table.numbers("exact_duration", number_or_nan) / 1000
    return np.where(exact_s > 0, exact_s, stated_s)


def add_treatments(events: Events, pump: Pump, table: Table, times_s: Floats, notes: Notes) -> None:
    drawn_out = _drawn_out_injections(table, notes)
    table, times_s = table.select(~drawn_out), times_s[~drawn_out]
    used = _add_doses(events, pump, table, times_s, notes) | _add_basal_changes(
        events, pump, table, times_s, notes
    )
    # A new cartridge is logged apart from a new site here, and says nothing of it.
    wanted = (*ALARMS, Meaning.SITE_CHANGE, Meaning.NEW_SENSOR)
    used |= add_named_events(events, table.text("event"), times_s, wanted)
    # Uploaders put the pump's alarms in notes, announcements and the reason for a suspend.
    sure = ["" if _A_GUESS.search(note) else note for note in table.text("notes")]
    for texts in (table.text("reason"), table.text("alarm"), sure):
        used |= add_named_events(events, texts, times_s, ALARMS)
    brief = [
        "" if is_used or len(note.split()) > 3 else note for note, is_used in zip(sure, used, strict=True)
    ]
    used |= add_named_events(events, brief, times_s, [Meaning.SITE_CHANGE])
    # An alarm's reason is the pump's own word for it, while a note may be anything.
    names = [
        f"{event}: {reason}" if reason and folded(event) == "alarm" else event
        for event, reason in zip(table.text("event"), table.text("reason"), strict=True)
    ]
    pass_over(names, ~used, notes)


def _drawn_out_injections(table: Table, notes: Notes) -> Mask:
    """To see it on their chart, people log a long-acting dose as a combo bolus or a temp basal."""
    durations_s = _durations_s(table)
    combo = table.where("event", "combo bolus".__eq__)
    temp = table.where("event", "temp basal".__eq__) & (durations_s >= _LONGEST_EXTENSION_S)
    named = _named_long_acting(table) & (combo | (temp & ~table.where("notes", "basal".__eq__)))
    slow = (combo | (table.numbers("insulin") > 0)) & ~temp & ~(table.numbers("carbs") > 0)
    named |= slow & (durations_s > 8 * HOUR_S) & table.where("notes", is_long_acting)
    named |= slow & (durations_s > HOUR_S) & table.where("notes", LONG_ACTING_NAMES.search)
    too_slow = slow & ~named & (durations_s > _LONGEST_EXTENSION_S)
    table.warn_of(
        too_slow, "Boluses that last over 12 hours", "They were taken for long-acting injections.", notes
    )
    notes.drop((named | too_slow).sum(), "long-acting injections")
    return named | too_slow


def _named_long_acting(table: Table) -> Mask:
    return (
        table.where("long_acting", "true".__eq__)
        | table.where("insulin_type", is_long_acting)
        | table.where(
            "event", lambda event: LONG_ACTING.search(event) or re.search(r"basal (inj|insulin)", event)
        )
        | table.where("notes", is_only_long_acting)
    )


def _add_doses(events: Events, pump: Pump, table: Table, times_s: Floats, notes: Notes) -> Mask:
    insulin_u, durations_s, by = _rapid_insulin_u(table, notes), _durations_s(table), table.text("by")

    combo = table.where("event", "combo bolus".__eq__)
    entered_u = table.numbers("entered", number_or_nan)
    now_u = np.nan_to_num(entered_u * table.numbers("split_now", number_or_nan) / 100)
    insulin_u = np.where(combo & np.isnan(insulin_u), now_u, insulin_u)
    by_rate_u = table.numbers("relative", number_or_nan) * durations_s / HOUR_S
    extended_u = np.where(np.isnan(entered_u), by_rate_u, entered_u - insulin_u).round(6) * combo
    # A combo bolus with no duration cancels the one that is running.
    cancels_s = np.sort(np.append(times_s[combo & (durations_s == 0)], np.inf))
    ran_s = np.minimum(durations_s, cancels_s[np.searchsorted(cancels_s, times_s, "right")] - times_s)
    share = np.divide(ran_s, durations_s, out=np.ones(len(table)), where=durations_s > 0)
    events.bolus_u.append(amounts(times_s, extended_u * share, ran_s, by=by))
    _add_extended_from_notes(events, table, times_s, insulin_u, ~(extended_u > 0) & (durations_s == 0), notes)

    square = ~combo & (durations_s > _LONGEST_PLAIN_BOLUS_S)
    events.bolus_u.append(amounts(times_s, insulin_u, durations_s * square, by=by))
    carbs_g = table.numbers("carbs")
    drawn_out = np.isnan(insulin_u) & table.where("event", lambda event: "carb" in event or "meal" in event)
    # A note beside a bolus is about the bolus.
    named = zip(table.words("food"), table.words("notes"), insulin_u > 0, strict=True)
    foods = [food or ("" if is_bolused else note) for food, note, is_bolused in named]
    events.carbs_g.append(amounts(times_s, carbs_g.clip(0), durations_s * drawn_out, by=by, foods=foods))
    events.carbs_taken_back_g.append(amounts(times_s, (-carbs_g).clip(0), durations_s * drawn_out, by=by))
    pump.active_s += times_s[(insulin_u > 0) | combo].tolist()
    # Uploaders sometimes miss the resume, but a pump that gives a bolus is running.
    injected = table.where("event", lambda event: "external" in event)
    pump.resumes_s += times_s[(insulin_u > 0) & ~injected].tolist()
    return combo | (table.numbers("insulin") > 0) | (np.nan_to_num(carbs_g) != 0)


def _rapid_insulin_u(table: Table, notes: Notes) -> Floats:
    insulin_u = table.numbers("insulin")
    primed = (insulin_u > 0) & table.where("type", "priming".__eq__)
    notes.drop(primed.sum(), "primes, which fill the tubing")
    insulin_u[primed | table.where("event", "temp basal".__eq__)] = np.nan

    long_u = np.where(_named_long_acting(table), insulin_u, table.numbers("injections", _long_acting_u))
    injected = (insulin_u > 0) & (long_u > 0)
    notes.drop(injected.sum(), "long-acting injections")
    return np.where(injected, (insulin_u - long_u).clip(0).round(6), insulin_u)


def _long_acting_u(injections: str) -> float:
    """xDrip lists a treatment's insulins, as in `[{"insulin": "Lantus", "units": 20}]`, often as text."""
    total_u = 0.0
    for injection in re.findall(r"\{[^{}]*\}", folded(injections)):
        units = re.search(r"units\W+(\d+(?:\.\d+)?)", injection)
        total_u += float(units[1]) if units and is_long_acting(injection) else 0
    return total_u


def _add_extended_from_notes(
    events: Events, table: Table, times_s: Floats, now_u: Floats, rows: Mask, notes: Notes
) -> None:
    """tconnectsync uploads the part of a bolus that is given at once, and describes the rest in its note."""
    noted = np.flatnonzero(rows & np.isfinite(now_u) & table.where("notes", lambda note: "extended" in note))
    descriptions = [folded(table.text("notes")[row]) for row in noted]
    later_u = np.array([extended_part_u(*pair) for pair in zip(descriptions, now_u[noted], strict=True)])
    # A bolus that was stopped, or is described in other words, leaves its extended part unknown.
    unclear = np.array(["requested" in text or "%/" not in text for text in descriptions], np.bool_)
    unclear |= np.isnan(later_u)
    events.add_untimed_extended(times_s[noted][~unclear], later_u[~unclear], notes)
    if unclear.any():
        events.incomplete_s += [(at_s, at_s + 2 * HOUR_S) for at_s in times_s[noted][unclear]]
        notes.warn(f"Boluses whose note speaks of an extended part, but not of its size: {unclear.sum()}.")


def _add_basal_changes(events: Events, pump: Pump, table: Table, times_s: Floats, notes: Notes) -> Mask:
    durations_s = _durations_s(table)
    stops_s = times_s + durations_s
    temp = table.where("event", lambda event: event.startswith("temp basal"))
    absolute, rate, percent = (table.numbers(key, number_or_nan) for key in ("absolute", "rate", "percent"))
    # OpenAPS passes on a Medtronic percent temp with the share of the schedule as its rate.
    share_as_rate = table.where("temp", "percent".__eq__) & np.isnan(percent)
    rate = np.where(np.isnan(absolute), rate, absolute)
    scales = np.isnan(rate) | share_as_rate
    values = np.where(share_as_rate, rate / 100, np.where(scales, 1 + percent / 100, rate))
    stops_s = np.where(table.where("event", "temp basal end".__eq__), times_s, stops_s)
    pump.temps += map(Span, times_s[temp], stops_s[temp], values[temp], scales[temp])
    _add_delivered_amounts(pump, table, times_s, temp, notes)
    # Loop and AndroidAPS log a suspend as a temp basal of zero, and say so beside it.
    paused = (
        temp
        & (values == 0)
        & np.any([table.where(key, _SAYS_SUSPEND.search) for key in ("reason", "type")], axis=0)
    )
    changes_s = np.unique([*times_s[temp], np.inf])
    ends_s = np.minimum(stops_s[paused], changes_s[np.searchsorted(changes_s, times_s[paused], "right")])
    events.suspended_s += zip(times_s[paused], ends_s, strict=True)
    pump.active_s += times_s[temp].tolist()
    pump.resumes_s += times_s[temp & (values > 0) & (durations_s > 0)].tolist()
    if (temp & scales & np.isfinite(percent)).any():
        notes.assume("A temp basal's percent is the change from the schedule, as in Nightscout: -50 is half.")

    stopped = table.where("event", _SUSPEND.fullmatch) | table.where("notes", _SUSPEND.fullmatch)
    resumed = table.where("event", _RESUME.fullmatch) | table.where("notes", _RESUME.fullmatch)
    timed = stopped & (durations_s > 0)
    pump.timed_stops += spans_of(times_s[timed], stops_s[timed], 0)
    pump.stops_s += times_s[stopped & ~timed].tolist()
    pump.resumes_s += times_s[resumed].tolist()

    # AndroidAPS notes each profile as it reaches the pump, with its percentage and shift worked in.
    effective = table.where("effective_profile", bool) & table.where("own_profile", bool)
    switched = table.where("event", "profile switch".__eq__)
    factors = np.nan_to_num(table.numbers("percentage", number_or_nan), nan=100) / 100
    shifts = np.nan_to_num(table.numbers("timeshift", number_or_nan))
    shifts_s = np.where(np.abs(shifts) > 24, shifts / 1000, shifts * HOUR_S)
    names, own_profiles = table.text("profile"), table.text("own_profile")
    for row in np.flatnonzero(effective | switched).tolist():
        factor, shift_s = (factors[row], shifts_s[row]) if switched[row] else (1, 0)
        own = parse_schedule(own_profiles[row])
        pump.switches.append(Switch(times_s[row], durations_s[row], names[row], own, factor, shift_s))
    return temp | stopped | resumed | effective | switched


def _add_delivered_amounts(pump: Pump, table: Table, times_s: Floats, temp: Mask, notes: Notes) -> None:
    delivered_u = table.numbers("amount", number_or_nan)
    if (temp & (delivered_u >= 0)).any():
        notes.assume("Where a temp basal says how much it delivered, that counts, and not its rate.")

    absolute = table.numbers("absolute", number_or_nan)
    micro = temp & table.where("by", lambda name: name.startswith("home assistant")) & np.isnan(delivered_u)
    micro &= (_durations_s(table) == 5 * MINUTE_S) & np.isfinite(absolute)
    # The pump doses in steps of 0.025 U, so true rates would all be multiples of 0.3 U/h.
    if not np.allclose(absolute[micro] / 0.3, (absolute[micro] / 0.3).round(), atol=0.01) and (
        np.median(absolute[micro]) < 0.5
    ):
        notes.assume("Home Assistant's CareLink uploader gives each micro-bolus in U, in place of a rate.")
        delivered_u[micro] = absolute[micro]
        pump.micro_boluses_s += times_s[micro].tolist()
    known = temp & (delivered_u >= 0)
    pump.delivered_u.update(zip(times_s[known].tolist(), delivered_u[known].tolist(), strict=True))
