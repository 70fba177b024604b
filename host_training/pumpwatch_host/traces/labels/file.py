"""Reads a labels file: a row for each fault, with its record, start and end."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.files.cells import is_blank, squeezed
from pumpwatch_host.traces.files.decoding import decode, joined, read_chunks
from pumpwatch_host.traces.files.inputs import InputFile
from pumpwatch_host.traces.files.sheets import text_rows
from pumpwatch_host.traces.files.table import Sheet, Table, find_columns, table_of_rows
from pumpwatch_host.traces.files.workbooks import is_workbook, workbook_sheets
from pumpwatch_host.traces.formats.tables.faults import fault_name
from pumpwatch_host.traces.notes import Notes, about, shown
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import FAULT_NAMES
from pumpwatch_host.traces.values.steps import HOUR_S
from pumpwatch_host.traces.values.times import joined_date_and_time, timed_rows

UNKNOWN_ONSET_HOURS = 6
"""How long a fault is taken to have lasted when only its end is known, as by Meneghetti and others (2021)."""

_NEEDED = ("record", "fault", "start", "end")
_HEADINGS = {
    "record": (
        "record",
        "recordid",
        "recordname",
        "file",
        "filename",
        "trace",
        "person",
        "patient*",
        "subject*",
    ),
    "fault": ("fault", "faultname", "faulttype", "label"),
    "start": ("start", "startutc", "starttime*", "startdatetime*", "onset", "from", "startdate"),
    "end": ("end", "endutc", "endtime*", "enddatetime*", "stop", "to", "enddate"),
    "start date": ("startdate",),
    "end date": ("enddate",),
    "kind": ("kind", "faultkind"),
}


@dataclass(frozen=True)
class Label:
    record: str
    fault: str
    kind: str
    start_s: float
    end_s: float
    is_utc: bool
    """If not, the times are those that the record's clock showed."""
    line: int


def label_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """Find the labels in a CSV file, or on the one sheet of a workbook that has them."""
    with about(path):
        file = InputFile(path)
        limits.check_bytes(file.size)
        data = joined(read_chunks(file))
        if is_workbook(data):
            sheets = workbook_sheets(data, notes)
        else:
            sheets = iter([("", text_rows(decode(data, options.encoding, notes) + "\n", notes))])
        found = {title: _table(Sheet.of(path, rows), notes) for title, rows in sheets}
        tables = [table for table in found.values() if table is not None]
        if not tables:
            raise PumpwatchError(f"it is no labels file. Give it the headings {','.join(_NEEDED)}.")
        if len(tables) > 1:
            raise PumpwatchError(
                "several of its sheets hold labels. Save each as a file, and repeat --labels."
            )
        if not len(tables[0]):
            raise PumpwatchError(
                "it has headings but no labels. Add a row for each fault, or leave out --labels."
            )
    for title in (title for title, table in found.items() if table is None):
        notes.warn(f"The sheet {title!r} holds no labels, and was not read.")
    for hidden in notes.dropped:
        notes.warn(f"Not read: {hidden}.")
    return tables[0]


def _table(sheet: Sheet, notes: Notes) -> Table | None:
    for place, headings in sheet.possible_headings:
        columns = find_columns(headings, _HEADINGS)
        if not {"record", "fault", "end"} <= set(columns):
            continue
        for index, heading in enumerate(headings):
            if heading.strip() and index not in columns.values():
                notes.warn(f"The column {heading.strip()!r} was not read.")
        if "start" not in columns:
            notes.warn(
                f"It has no column 'start', so each fault is the {UNKNOWN_ONSET_HOURS} h before its end."
            )
        return table_of_rows(sheet.path, headings, columns, sheet.rows_below(place))
    return None


def labels_in(table: Table, options: ReadOptions, notes: Notes) -> list[Label]:
    faults = [fault_name(cell) or "" for cell in table.text("fault")]
    if not all(faults):
        raise table.refusal(
            f"its fault is not one of {', '.join(FAULT_NAMES)}. Any failure of the set or pump, such as a "
            "leak or an occlusion, is `infusion`, and a column `kind` can say which.",
            faults.index(""),
        )
    starts, ends = _time_cells(table, "start"), _time_cells(table, "end")
    if not all(ends):
        raise table.refusal("it has no end. Give the time at which the fault was mended.", ends.index(""))

    # Both columns are read as one, so that they share an order of day and month.
    cells = [start or end for start, end in zip(starts, ends, strict=True)] + ends
    both = replace(table, columns={}, places=np.tile(table.places, 2))
    for row, cell in enumerate(cells):
        if re.fullmatch(r"\D*|\d{1,4}|\d\d?(:\d\d){1,2}", cell):
            raise both.refusal(f"{shown(cell)} is no time with a date. Write it as 2025-01-31 07:35.", row)
    says_utc = [squeezed(table.headings[key]).endswith("utc") for key in ("start", "end") if key in table]
    timed, times = timed_rows(both, cells, options, Notes(), utc=any(says_utc))
    if len(timed) < len(both):
        lost = np.bincount(both.places) > np.bincount(timed.places, minlength=both.places.max() + 1)
        raise table.refusal(
            "a time cannot be read. Write it as 2025-01-31 07:35.", lost[table.places].argmax()
        )
    starts_s, ends_s = times.seconds.reshape(2, -1)
    starts_s = np.where([bool(start) for start in starts], starts_s, ends_s - UNKNOWN_ONSET_HOURS * HOUR_S)
    if (ends_s < starts_s).any():
        raise table.refusal("it ends before it starts. Correct its times.", (ends_s < starts_s).argmax())
    dates_only = np.array([bool(re.fullmatch(r"\d+[-/.]\d+[-/.]\d+\.?|\d{5}", cell)) for cell in cells])
    both.warn_of(
        dates_only, "Dates without a time of day", "They were read as midnight, when that day began.", notes
    )
    rows = zip(
        table.text("record"), faults, table.text("kind"), starts_s, ends_s, table.places.tolist(), strict=True
    )
    return [
        Label(record, fault, kind, start_s, end_s, times.clock is not None, line)
        for record, fault, kind, start_s, end_s, line in rows
    ]


def _time_cells(table: Table, key: str) -> list[str]:
    cells, dates = table.text(key), f"{key} date"
    if dates in table and table.headings[dates] != table.headings[key]:
        split = replace(table, columns={"date": table.text(dates), "time": cells})
        # A date without its time must not pass for a blank.
        cells = [
            both or date for both, date in zip(joined_date_and_time(split), table.text(dates), strict=True)
        ]
    return ["" if is_blank(cell) or squeezed(cell) == "unknown" else cell for cell in cells]
