"""How a trace's known faults are spelled in its CSV.

Each row lists the faults that are active in it, so a trace that is cut by hand keeps its truth.
"""

from collections.abc import Sequence
from urllib.parse import quote, unquote

import numpy as np

from pumpwatch_host.traces.events.log import TimedFault
from pumpwatch_host.traces.files.cells import flag, is_blank, squeezed
from pumpwatch_host.traces.files.table import Table
from pumpwatch_host.traces.trace import FAULT_NAMES, Fault, Floats
from pumpwatch_host.traces.values.steps import STEP_S

FAULT_COLUMNS = ("fault", "fault_id", "fault_kind", "fault_size")
TRUTH_PREFIX = "truth_"
SEPARATOR = "|"
_NAMES = {squeezed(name): name for name in FAULT_NAMES}


def fault_columns(faults: Sequence[Fault], rows: int) -> dict[str, list[str]]:
    columns = {heading: [""] * rows for heading in FAULT_COLUMNS}
    for number, fault in enumerate(faults, 1):
        parts = (fault.name, str(number), quote(fault.kind), repr(float(fault.size)))
        for row in range(max(fault.start, 0), min(fault.stop, rows)):
            separator = SEPARATOR if columns["fault"][row] else ""
            for column, part in zip(columns.values(), parts, strict=True):
                column[row] += separator + part
    return columns


def fault_name(cell: str) -> str | None:
    """Know `Amplitude loss` as `amplitude_loss`."""
    return _NAMES.get(squeezed(cell))


def parse_faults(table: Table) -> tuple[Fault, ...]:
    """Read the fault columns; only `fault` is needed, so that labels can be typed in."""
    spans: dict[tuple[str, ...], list[list[int]]] = {}
    labelled = ~table.where("fault", lambda cell: is_blank(cell) or flag(cell) == 0)
    columns = [table.text(key) for key in FAULT_COLUMNS] if labelled.any() else []
    for row in np.flatnonzero(labelled).tolist():
        names, *details = (column[row].split(SEPARATOR) for column in columns)
        for place, name in enumerate(names):
            key = (fault_name(name) or "", *(parts[place] if place < len(parts) else "" for parts in details))
            runs = spans.setdefault(key, [])
            if runs and runs[-1][1] >= row:
                runs[-1][1] = row + 1
            else:
                runs.append([row, row + 1])

    numbered = []
    for (name, number, kind, size), runs in spans.items():
        try:
            if not name:
                raise ValueError(name)
            order, amount = float(number.replace(",", ".") or 0), float(size.replace(",", ".") or 0)
        except ValueError:
            raise table.refusal(
                f"data row {runs[0][0] + 1} has a fault that cannot be read. `fault` takes "
                f"{', '.join(FAULT_NAMES)}; `fault_id` and `fault_size` take numbers. "
                "--column fault= leaves the column out.",
                runs[0][0],
            ) from None
        numbered += [(order, Fault(name, start, stop, unquote(kind), amount)) for start, stop in runs]
    return tuple(fault for _, fault in sorted(numbered, key=lambda pair: (pair[0], pair[1].start)))


def timed_faults(table: Table, times_s: Floats) -> list[TimedFault]:
    """Read the faults of a table whose rows are in any order, and at any interval."""
    # Among readings, a row that holds only a dose, a meal or another event does not interrupt a fault.
    is_dose = (table.numbers("bolus") > 0) | (table.numbers("carbs") > 0)
    labelled = table.where("fault", bool)
    labelled_s = np.sort([-np.inf, *times_s[labelled], np.inf])
    following = np.searchsorted(labelled_s, times_s)
    is_between = labelled_s[following] - labelled_s[following - 1] <= 1.5 * STEP_S
    is_between |= labelled_s[following] == times_s
    telling = labelled | table.where("glucose", bool) | ~(is_dose | is_between)
    rows = np.flatnonzero(telling)[times_s[telling].argsort(kind="stable")]
    return [
        TimedFault(fault, times_s[rows[fault.start]], times_s[rows[fault.stop - 1]])
        for fault in parse_faults(table.take(rows))
    ]
