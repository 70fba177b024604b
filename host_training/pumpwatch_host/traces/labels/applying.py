"""Finds each label's record and rows, and adds it to the record's known faults."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_host.traces.files.cells import folded
from pumpwatch_host.traces.files.table import Table
from pumpwatch_host.traces.labels.file import UNKNOWN_ONSET_HOURS, Label, label_table, labels_in
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, Fault, Floats, Trace
from pumpwatch_host.traces.values.steps import MINUTE_S, STEP_S

log = logging.getLogger("pumpwatch")

OCCLUSION_ALARMS = "occlusion-alarms"
"""In place of a labels file: take the pump's own occlusion alarms as `infusion` faults."""

_MOST_NAMES = 8
Placed = list[tuple[int, Fault]]
"""Faults, each with the place of its trace."""


def label_traces(
    traces: Iterable[Trace], labels: StrPath | Iterable[StrPath], options: ReadOptions | None = None
) -> list[Trace]:
    """Return the traces with the faults of one or more labels files, or of `"occlusion-alarms"`, added.

    Labels of records that are not among `traces` are named in a warning. Any other label that cannot be
    used raises `PumpwatchError`, and so does a file of which none can.
    """
    labelled = list(traces)
    for source in [labels] if isinstance(labels, str | os.PathLike) else labels:
        notes = Notes()
        if source == OCCLUSION_ALARMS:
            placed = _from_alarms(labelled)
        else:
            placed = _from_file(Path(source), labelled, options or ReadOptions(), notes)
        for place in {place for place, _ in placed}:
            own = [fault for owner, fault in placed if owner == place]
            labelled[place] = replace(labelled[place], faults=_joined(labelled[place], own, notes))
        for warning in notes.warnings:
            log.warning("%s: %s", source, warning)
        log.info(
            "%s: labels used: %d, in %d of %d records.", source, len(placed), len(dict(placed)), len(labelled)
        )
    return labelled


def _from_alarms(traces: Sequence[Trace]) -> Placed:
    placed = [(place, fault) for place, trace in enumerate(traces) for fault in _occlusions(trace)]
    if not placed:
        raise PumpwatchError(
            f"--labels {OCCLUSION_ALARMS}: none of these records holds an occlusion alarm. Check that the "
            "export includes the pump's alarms, or give a labels file."
        )
    return placed


def _occlusions(trace: Trace) -> list[Fault]:
    """A blockage builds up before the pump notices it, and lasts until the set is changed, if it soon is."""
    reach = UNKNOWN_ONSET_HOURS * ROWS_PER_HOUR
    changes = np.flatnonzero(trace.set_change)
    faults: list[Fault] = []
    for row in np.flatnonzero(trace.occlusion_alarm).tolist() if trace.occlusion_alarm is not None else ():
        start = int(changes[changes < row].max(initial=max(row - reach, 0)))
        mended = changes[(changes >= row) & (changes <= row + reach)]
        stop = max(row + 1, int(mended[0]) if len(mended) else 0)
        if faults and start < faults[-1].stop:  # A pump repeats its alarm.
            start = faults.pop().start
        faults.append(Fault("infusion", start, stop, "occlusion"))
    return faults


def _from_file(path: Path, traces: Sequence[Trace], options: ReadOptions, notes: Notes) -> Placed:
    """A few scattered dates do not show whether the day comes first, but the records that they fall in do."""
    table = label_table(path, options, notes)
    has_points = any(re.match(r"\d\d?\. ?\d\d?\.", cell) for cell in table.text("end"))
    orders = [options.date_order] if options.date_order else ["dmy"] if has_points else ["dmy", "mdy"]
    outcomes, refusals = [], []
    for order in orders:
        own_notes = Notes()
        try:
            labels = labels_in(table, replace(options, date_order=order), own_notes)
            outcomes.append((_placed(labels, table, traces, own_notes), own_notes))
        except PumpwatchError as refusal:
            refusals.append(refusal)
    if not outcomes:
        # In the wrong order the dates themselves fail, which would hide the true cause.
        raise min(refusals, key=lambda refusal: "is not a date" in str(refusal))
    if outcomes[0][0] != outcomes[-1][0]:
        raise table.refusal(
            "its dates could have the day or the month first. Write them as 2025-01-31, or give --date-order."
        )
    notes.add(outcomes[0][1])
    return outcomes[0][0]


def _placed(labels: Sequence[Label], table: Table, traces: Sequence[Trace], notes: Notes) -> Placed:
    placed = []
    strangers = defaultdict(list)
    owners_of = {record: _owners(record, traces) for record in {label.record for label in labels}}
    for row, label in enumerate(labels):
        owners = owners_of[label.record]
        if not label.record and len(traces) > 1:
            raise table.refusal("it names no record. Fill in the record on every row.", row)
        if not owners:
            strangers[label.record].append(label.line)
            continue
        if label.is_utc and any(traces[place].utc_offset_min is None for place in owners):
            raise table.refusal(
                "its times have a UTC offset, and its record's have none. Say where the record was made "
                "with --timezone.",
                row,
            )
        hits = [(place, fault) for place in owners if (fault := _fault(label, traces[place], notes))]
        if not hits:
            trace = traces[owners[0]]
            raise table.refusal(
                f"it lies outside its record, which runs from {trace.iso_time(0)} to {trace.iso_time(-1)}. "
                "Check its date, or delete the line.",
                row,
            )
        if len({traces[place].time[fault.start] for place, fault in hits}) < len(hits):
            raise table.refusal(
                "it fits several records. Give each a file name of its own, and use that.", row
            )
        placed += hits

    given = _listed([trace.name for trace in traces]) or "none"
    if not placed:
        raise table.refusal(
            f"none of its labels is of these records. It names {_listed(list(strangers))}, and the records "
            f"are {given}. A record goes by its file's name, or by its `person`."
        )
    if strangers:
        notes.warn(
            f"Labels that match no record were not used: {sum(map(len, strangers.values()))}, the first at "
            f"line {min(strangers.values())[0]}. They name {_listed(list(strangers))}; "
            f"the records are {given}."
        )
    return placed


def _owners(record: str, traces: Sequence[Trace]) -> list[int]:
    """Match the name as written, then as a spreadsheet or a person may have changed it, then the person."""
    if not record:
        return list(range(len(traces)))
    for keys, wanted in (
        ([trace.name for trace in traces], record),
        ([_plain_name(trace.name) for trace in traces], _plain_name(PureWindowsPath(record).name)),
        ([_plain_name(trace.person) for trace in traces], _plain_name(record)),
    ):
        if wanted and wanted in keys:
            return [place for place, key in enumerate(keys) if key == wanted]
    return []


def _plain_name(name: str) -> str:
    name = re.sub(r"(\.(csv|tsv|txt|xlsx?|json|xml|zip|gz))+$", "", folded(name))
    return re.sub(r"^0*(\d+)([.,]0)?$", r"\1", name)


def _fault(label: Label, trace: Trace, notes: Notes) -> Fault | None:
    """Return the rows from the label's start up to its end, and at least one."""
    times_s: Floats = trace.time.astype("datetime64[s]").astype(np.float64)
    if trace.utc_offset_min is not None:
        if label.is_utc:
            times_s = times_s - trace.utc_offset_min * MINUTE_S
        elif not trace.utc_offset_min.any():
            notes.warn(
                "Its times were taken as UTC, which its records keep. If they are local, give --timezone."
            )
    rows = np.flatnonzero((times_s >= label.start_s) & (times_s < max(label.end_s, label.start_s + STEP_S)))
    if not len(rows):
        return None
    if label.start_s <= times_s.min() - STEP_S or label.end_s > times_s.max() + STEP_S:
        notes.warn(f"The label at line {label.line} reaches past its record, and was cut to fit.")
    return Fault(label.fault, int(rows[0]), int(rows[-1]) + 1, label.kind)


def _joined(trace: Trace, added: Sequence[Fault], notes: Notes) -> tuple[Fault, ...]:
    """As in a `fault` column, a row is in a fault once, so that no fault is counted twice."""
    faults = list(trace.faults)
    for fault in added:
        same = [
            old
            for old in faults
            if old.name == fault.name and old.start < fault.stop and fault.start < old.stop
        ]
        if same:
            notes.warn(
                f"{trace.label}: overlapping {fault.name} faults at {trace.iso_time(fault.start)} "
                "count as one."
            )
        parts = [*same, fault]
        faults = [old for old in faults if old not in same]
        faults.append(replace(parts[0], start=min(p.start for p in parts), stop=max(p.stop for p in parts)))
    return tuple(sorted(faults, key=lambda fault: fault.start))


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(map(repr, names[:_MOST_NAMES])) + more
