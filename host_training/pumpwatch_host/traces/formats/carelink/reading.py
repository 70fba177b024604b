"""Reads CareLink's readings, boluses and carbs."""

import re
from collections.abc import Sequence

import numpy as np

from pumpwatch_host.traces.events.log import GRAMS_PER_EXCHANGE, Events, Readings, amounts
from pumpwatch_host.traces.files.cells import duration_s, folded, number, squeezed
from pumpwatch_host.traces.files.table import Table
from pumpwatch_host.traces.formats.carelink.alerts import add_alerts
from pumpwatch_host.traces.formats.carelink.basal import Pump, add_basal, add_basal_changes
from pumpwatch_host.traces.formats.carelink.clock import timed_tables
from pumpwatch_host.traces.formats.format import Source, tables_in
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.steps import DAY_S, MINUTE_S

_MICRO_BOLUS = re.compile(r"micro.?bolus|auto.?basal")
_CANNULA = re.compile(r"[ck]ann?[uy]l")
_WARMING_UP = re.compile(r"sensor.(init|warm)")


def read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events, pump = Events(), Pump()
    for table, times_s in timed_tables(tables_in(sources), events, options, notes):
        _add_readings(events, table, times_s, options, notes)
        _add_boluses(events, pump, table, times_s, notes)
        _add_carbs(events, table, times_s, notes)
        add_basal_changes(pump, table, times_s)
        changed = table.where("rewind", bool) | table.where("prime", _CANNULA.search)
        events.set_changes_s += times_s[changed].tolist()
        notes.drop(table.where("prime", bool).sum(), "primes, which fill the tubing")
        events.new_sensors_s += times_s[table.where("exception", _WARMING_UP.search)].tolist()
        add_alerts(events, table, times_s, notes)
    add_basal(events, pump, notes)
    return events


def _add_readings(events: Events, table: Table, times_s: Floats, options: ReadOptions, notes: Notes) -> None:
    if "glucose" not in table:
        return
    cells = table.text("glucose")
    for row, exception in enumerate(table.words("exception")):
        if exception and not cells[row]:
            limit = re.search(r"(?:^|[ _])(?:(low|below)|high|above)(?:$|[ _])", exception)
            cells[row] = ("Low" if limit[1] else "High") if limit else ""
            notes.drop(int(not limit), "sensor exceptions, which have no reading")
    events.readings.append(Readings(times_s, glucose_mgdl(table, options, notes), [""] * len(table)))


def _add_boluses(events: Events, pump: Pump, table: Table, times_s: Floats, notes: Notes) -> None:
    delivered_u = table.numbers("delivered")
    given = np.isfinite(delivered_u)
    daily = given & table.where("source", lambda source: "autoinsulin" in squeezed(source))
    micro = given & table.where("source", _MICRO_BOLUS.search)
    for midnight_s, total_u in zip(times_s[daily].tolist(), delivered_u[daily].tolist(), strict=True):
        # Of two exports that hold the same day, the later has more of it.
        pump.daily_totals_u[midnight_s] = max(total_u, pump.daily_totals_u.get(midnight_s, 0))
    events.basal_u.append(amounts(times_s[micro], delivered_u[micro]))
    pump.micro_boluses_s += times_s[micro].tolist()

    bolus = given & ~daily & ~micro
    pump.resumes_s += times_s[bolus & (delivered_u > 0)].tolist()
    pump.closed_loop_s += times_s[bolus & table.where("source", lambda source: "closed" in source)].tolist()
    pump.manual_s += times_s[
        bolus & table.where("source", lambda source: source and "closed" not in source)
    ].tolist()
    pump.active_s += times_s[given & ~daily].tolist()
    in_use = (bolus | table.where("rewind", bool)) & table.where("pump", bool)
    pump.models += [(times_s[row], table.columns["pump"][row]) for row in np.flatnonzero(in_use)]
    programmed = ~given & np.isfinite(table.numbers("selected"))
    notes.drop(programmed.sum(), "rows that only program a bolus (the delivered row counts)")

    starts_s, durations_s = times_s.copy(), table.numbers("duration", duration_s)
    durations_s[table.where("bolus_type", lambda kind: "normal" in kind)] = 0
    begun_s: dict[tuple[str, str], float] = {}
    numbers, kinds = table.text("bolus_number"), table.words("bolus_type")
    for row in np.flatnonzero((programmed | bolus) & (durations_s > 0)).tolist():
        key = (numbers[row], kinds[row])
        if programmed[row]:
            begun_s[key] = times_s[row]
        elif MINUTE_S < (ran_s := times_s[row] - begun_s.pop(key, np.inf)) <= DAY_S:
            # Newer pumps log a square bolus as delivered when it ends, early if it was cancelled.
            starts_s[row], durations_s[row] = times_s[row] - ran_s, ran_s
    events.bolus_u.append(amounts(starts_s[bolus], delivered_u[bolus], durations_s[bolus]))


def _add_carbs(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    carbs_g = table.numbers("carbs")
    if (carbs_g > 0).any() and not re.search(r"\((g|gr|gram\w*)\)", folded(table.headings["carbs"])):
        notes.warn(f"Carbs are in exchanges, taken as {GRAMS_PER_EXCHANGE} g each.")
        carbs_g *= GRAMS_PER_EXCHANGE
    abandoned = table.where("carbs_status", lambda status: re.search(r"not|cancel", status))
    events.carbs_g.append(amounts(times_s, carbs_g, abandoned=abandoned))
    events.carbs_g.append(amounts(times_s, table.numbers("marker", _marked_grams), by="marker"))
    injected = table.where("marker", lambda marker: marker.startswith("insulin"))
    notes.drop(injected.sum(), "insulin markers, which do not say what was injected")


def _marked_grams(marker: str) -> float:
    found = re.match(r"meal: ?([\d.,]+) ?g", folded(marker))
    return (number(found[1]) or 0) if found else 0
