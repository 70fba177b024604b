"""The AZT1D data set: `Subject N.csv`, a row for each reading of a person on a Tandem pump."""

import re
from collections.abc import Sequence

import numpy as np

from pumpwatch_host.traces.events.log import Events, Readings, amounts
from pumpwatch_host.traces.files.cells import folded
from pumpwatch_host.traces.files.table import (
    Sheet,
    find_columns,
)
from pumpwatch_host.traces.formats.format import Format, Source, tables_in
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import MGDL, ReadOptions
from pumpwatch_host.traces.values.glucose import glucose_mgdl
from pumpwatch_host.traces.values.steps import (
    held_rates,
)
from pumpwatch_host.traces.values.times import timed_rows

NAME = "azt1d"
_NAMES = {
    "time": ["eventdatetime"],
    "glucose": ["cgm", "readingscgmbgm"],
    "basal": ["basal"],
    "bolus": ["totalbolusinsulindelivered"],
    "bolus_type": ["bolustype"],
    "carbs": ["carbsize"],
}
_MOST_RATE_U_PER_H = 15  # The pump's own limit.


def _columns(headings: Sequence[str]) -> dict[str, int] | None:
    found = find_columns(headings, _NAMES)
    return found if len(found) == len(_NAMES) else None


def _from_sheet(sheet: Sheet) -> Source | None:
    table = sheet.table(_columns)
    if table is None:
        return None
    subject = re.match(r"subject\W?_?(\d+)", folded(sheet.path.name))
    return Source(sheet.path, NAME, [table], person=person_name(subject[1]) if subject else "")


def person_name(subject: str) -> str:
    return f"{NAME}-{int(subject):02}"


def _read(sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    events = Events()
    for whole in tables_in(sources):
        table, times = timed_rows(whole, whole.text("time"), options, notes)
        events.keep_time_by(times)
        # The publishers' joins repeat some rows, and the first of each is the one in sequence.
        times_s, first = np.unique(times.seconds, return_index=True)
        mgdl = glucose_mgdl(table, options, notes, MGDL)[first]
        events.readings.append(Readings(times_s, mgdl, [""] * len(first)))
        events.bolus_u.append(amounts(times.seconds, table.numbers("bolus")))
        events.carbs_g.append(amounts(times.seconds, table.numbers("carbs")))

        rates = table.numbers("basal")[first]
        if (lost_point := rates > _MOST_RATE_U_PER_H).any():
            notes.assume(f"A basal above {_MOST_RATE_U_PER_H} U/h has lost its decimal point: 1910 is 1.910.")
            rates[lost_point] /= 1000
        events.fill_basal(held_rates(times_s, rates))

        extended = table.where("bolus_type", lambda kind: "extended" in kind)[first]
        if extended.any():
            notes.warn(f"Extended boluses, of which AZT1D holds only the immediate part: {extended.sum()}.")
    return events


FORMAT = Format(NAME, _read, from_sheet=_from_sheet)
