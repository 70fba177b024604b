"""Tables with a row a day, whose amounts are the sums of doses and not further doses."""

import re

import numpy as np

from pumpwatch_host.traces.events.doubts import LEAST_DAILY_BASAL_U
from pumpwatch_host.traces.events.log import Events
from pumpwatch_host.traces.files.table import Table
from pumpwatch_host.traces.formats.tables.headings import heading_words
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.values.clocks import day_bounds_s, local_s
from pumpwatch_host.traces.values.steps import DAY_S, STEP_S
from pumpwatch_host.traces.values.times import Times

_TOTAL = re.compile(r"total|daily|\b(sum|summary|tdd)\b|gesamt|summe|totaal")


def holds_daily_totals(table: Table, times: Times) -> bool:
    wall_s = np.unique(local_s(times.seconds, times.clock))
    doses = [key for key in ("basal", "bolus", "carbs", "daily_basal", "daily_insulin") if key in table]
    if not doses or len(np.unique(wall_s // DAY_S)) < len(wall_s):
        return False
    if any(key.startswith("daily") for key in doses):
        return True
    is_named = any(
        _TOTAL.search(heading_words(name))
        for name in (table.path.stem, *(table.headings[key] for key in doses))
    )
    if "basal" in table:
        # No rate, and no amount for a few minutes, is as large as a day's basal.
        basal = np.nan_to_num(table.numbers("basal"))
        return bool(np.median(basal) > (LEAST_DAILY_BASAL_U / 2 if is_named else 2 * LEAST_DAILY_BASAL_U))
    at_midnight = bool(((wall_s + STEP_S) % DAY_S <= STEP_S).all())
    is_every_day = len(wall_s) >= 3 and bool(np.ptp(wall_s // DAY_S) < len(wall_s))
    return is_named + at_midnight + is_every_day >= 2


def add_daily_totals(events: Events, table: Table, times: Times, notes: Notes) -> None:
    basal = "daily_basal" if "daily_basal" in table else "basal"
    for bounds_s, total_u in zip(day_bounds_s(times.seconds, times.clock), table.numbers(basal), strict=True):
        if total_u > 0:
            events.basal_totals_u.append((*bounds_s, total_u))
    notes.warn(
        f"{table.path.name} has a row a day, so its amounts are daily totals and were not counted as doses."
        + " Its basal stands in only where none is logged." * (basal in table)
    )
