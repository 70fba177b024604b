"""CareLink's alarms, alerts and markers."""

import re

import numpy as np

from pumpwatch_host.traces.events.log import Events
from pumpwatch_host.traces.files.table import Table
from pumpwatch_host.traces.formats.event_names import ALARMS, add_named_events, pass_over
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.steps import MINUTE_S

_HOW_IT_SOUNDED = re.compile(r": [a-z ]+$")
# Older exports of the 600 series give only the number of some alarms.
_NAMES_OF_CODES = {"7": "no delivery", "8": "reservoir empty", "113": "reservoir empty"}
_CODE = re.compile(r"\D*[Cc]ode: (\d+)")
_FILLING_S = 3 * MINUTE_S


def add_alerts(events: Events, table: Table, times_s: Floats, notes: Notes) -> None:
    connected = table.where("alert", lambda alert: alert.startswith("sensor connected"))
    events.new_sensors_s += times_s[connected].tolist()
    # The older layout gives an alarm's number, which is the same in every language.
    numbered = table.where("raw_type", "alarmpump".__eq__)
    numbered &= table.where("raw_values", lambda values: values.startswith("raw_type=4,"))
    for at_s in times_s[numbered].tolist():
        _add_no_delivery(events, table, times_s, at_s, notes)
    names = ["" if known else name for name, known in zip(table.text("alert"), numbered, strict=True)]
    spelled = [_NAMES_OF_CODES.get(code[1], "") if (code := _CODE.match(name)) else name for name in names]
    used = connected | add_named_events(events, spelled, times_s, ALARMS)
    pass_over([_HOW_IT_SOUNDED.sub("", name) for name in names], ~used, notes)
    markers = [marker.partition(":")[0] for marker in table.text("marker")]
    pass_over(markers, ~table.where("marker", lambda marker: marker.startswith(("meal", "insulin"))), notes)


def _add_no_delivery(events: Events, table: Table, times_s: Floats, at_s: float, notes: Notes) -> None:
    """A Paradigm pump has one alarm for every cause, but its warning says how much insulin was left."""
    rewound_s = times_s[table.where("rewind", bool) & (times_s < at_s)].max(initial=-np.inf)
    if at_s - rewound_s <= _FILLING_S:
        notes.drop(1, "no-delivery alarms while the tubing was filled")
        return
    warned = table.where("raw_type", lambda kind: "lowreservoir" in kind) & (times_s > rewound_s)
    for row in np.flatnonzero(warned & (times_s <= at_s)).tolist():
        left_u = re.search(r"\bAMOUNT=(\d+)", table.text("raw_values")[row])
        since = (times_s >= times_s[row]) & (times_s <= at_s)
        if left_u and np.nansum(table.numbers("delivered")[since]) >= int(left_u[1]):
            notes.assume("A no-delivery alarm after the reservoir ran out is no occlusion.")
            events.empty_reservoirs_s.append(at_s)
            return
    events.no_deliveries_s.append(at_s)
