"""Writes the trace CSV."""

import csv
import io
from urllib.parse import quote

import numpy as np

from pumpwatch_codegen.files import StrPath, write_atomically
from pumpwatch_host.traces.formats.tables.faults import TRUTH_PREFIX, fault_columns
from pumpwatch_host.traces.trace import ALL_MARKS, SIGNAL_PREFIX, Floats, Trace


def write_trace(trace: Trace, path: StrPath) -> None:
    """Write `trace` so that `read_trace` gives back the very same numbers, faults and truth."""
    columns = {
        "time": _times(trace),
        "glucose_mgdl": _numbers(trace.glucose_mgdl),
        "basal_u": _numbers(trace.basal_u),
        "bolus_u": _numbers(trace.bolus_u),
        "carbs_g": _numbers(trace.carbs_g),
        "set_change": _numbers(trace.set_change.astype(np.float64)),
    }
    for name in ALL_MARKS:
        if (marks := getattr(trace, name)) is not None:
            columns[name] = _numbers(marks.astype(np.float64))
    columns |= {SIGNAL_PREFIX + name: _numbers(values) for name, values in trace.signals.items()}
    if trace.person:
        # Escaped, so that no spreadsheet takes it for a formula.
        columns["person"] = [quote(trace.person, safe=" #/:")] * len(trace)
    if trace.faults:
        columns |= fault_columns(trace.faults, len(trace))
    columns |= {TRUTH_PREFIX + name: _numbers(values) for name, values in trace.truth.items()}

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    write_atomically(path, text.getvalue())


def _times(trace: Trace) -> list[str]:
    walls: list[str] = np.datetime_as_string(trace.time, unit="s").tolist()
    if trace.utc_offset_min is None:
        return walls
    offsets = trace.utc_offset_min.tolist()
    spelled = {
        offset: f"{'-' if offset < 0 else '+'}{abs(offset) // 60:02}:{abs(offset) % 60:02}"
        for offset in set(offsets)
    }
    return [wall + spelled[offset] for wall, offset in zip(walls, offsets, strict=True)]


def _numbers(values: Floats) -> list[str]:
    distinct, places = np.unique(np.asarray(values, np.float64), return_inverse=True)
    spelled = ["" if value != value else repr(value).removesuffix(".0") for value in distinct.tolist()]
    return [spelled[place] for place in places.tolist()]
