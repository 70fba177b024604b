"""Reads any record that pumpwatch knows as a trace."""

import hashlib
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_host.traces.events.doubts import warn_of_doubts
from pumpwatch_host.traces.events.grid import grid_trace
from pumpwatch_host.traces.events.log import merged
from pumpwatch_host.traces.formats import vendor_formats
from pumpwatch_host.traces.formats.format import NIGHTSCOUT, TABLE, TRACE, Source
from pumpwatch_host.traces.formats.tables.reading import added_columns, read_tables
from pumpwatch_host.traces.formats.trace_csv import read_rows
from pumpwatch_host.traces.notes import Notes, about
from pumpwatch_host.traces.options import MGDL, MMOL, ReadOptions
from pumpwatch_host.traces.records.sorting import Record, many_records, one_record
from pumpwatch_host.traces.trace import Trace

log = logging.getLogger("pumpwatch")


def read_trace(path: StrPath, options: ReadOptions | None = None) -> Trace:
    """Read one person's record from a file, or from a folder or zip archive of their exports.

    The kind of file is recognised by content. Doubts are logged as warnings, and whatever could be
    misread raises `PumpwatchError`.
    """
    options, notes = options or ReadOptions(), Notes()
    return _logged(one_record([Path(path)], options, notes), options, notes, is_alone=True)


def read_traces(paths: Iterable[StrPath], options: ReadOptions | None = None) -> Iterator[Trace]:
    """Read records one at a time.

    Each file is a record, and so is each file in a folder or zip archive, except that the files of one
    export, or of one person in a data set, form one record together.
    """
    options, notes = options or ReadOptions(), Notes()
    named = [Path(path) for path in paths]
    try:
        for record in many_records(named, options, notes):
            yield _logged(record, options, Notes(), is_alone=named == [record.path])
    finally:
        for warning in notes.warnings:
            log.warning("%s", warning)


def _logged(record: Record, options: ReadOptions, notes: Notes, *, is_alone: bool) -> Trace:
    trace = assemble(record, options, notes, only_clean=False, is_alone=is_alone)
    if trace.source:
        log.info("%s: `pumpwatch convert` lists what was assumed and dropped in reading it.", trace.label)
    for warning in notes.warnings:
        log.warning("%s: %s", trace.label, warning)
    return trace


def assemble(
    record: Record, options: ReadOptions, notes: Notes, *, only_clean: bool, is_alone: bool
) -> Trace:
    """Make one trace of a record.

    With `only_clean`, a trace CSV's odd rows are cleaned as in any table. Unless the record `is_alone`, a
    heading in the options may be meant for another.
    """
    sources = [sheet for source in record.sources for sheet in (source, *source.further_sheets)]
    name = record.path.resolve().name if record.path.is_dir() else record.path.stem
    for source in sources:
        notes.add(source.notes)
    with about(record.path):
        _check_chosen_headings(sources, options, notes, is_alone)
        trace = None
        if [source.kind for source in sources] == [TRACE]:
            own_notes = Notes()
            trace = read_rows(name, sources[0].tables[0], options, own_notes, only_clean=only_clean)
            if trace is not None:
                notes.add(own_notes)
        if trace is None:
            if any(source.kind == TRACE for source in sources) and not only_clean:
                notes.warn(
                    "Its rows are not a 5-minute trace in mg/dL and U, oldest first, and were made one."
                )
            trace = _from_events(name, sources, options, notes)
    warn_of_doubts(trace, notes)
    return trace


def _from_events(name: str, sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Trace:
    by_kind: dict[str, list[Source]] = {}
    for source in sources:
        by_kind.setdefault(TABLE if source.kind == TRACE else source.kind, []).append(source)
    kinds = "+".join(sorted(by_kind))
    for added in filter(None, map(added_columns, sources)):
        by_kind.setdefault(TABLE, []).append(added)
    readers = {TABLE: read_tables} | {known.name: known.read for known in vendor_formats()}
    # The first log of the basal wins, and Nightscout's may be no more than a typed schedule.
    in_order = sorted(by_kind, key=lambda kind: (kind == NIGHTSCOUT, kind))
    events = merged([readers[kind](by_kind[kind], options, notes) for kind in in_order])
    person = max(source.person for source in sources)
    trace = grid_trace(person or name, events, notes)
    # The digest tells two people's exports apart without naming either.
    digest = hashlib.sha256(trace.time[:1].tobytes() + trace.glucose_mgdl.tobytes()).hexdigest()[:6]
    unit = MMOL if notes.glucose_units[MMOL] > notes.glucose_units[MGDL] else MGDL
    return replace(trace, source=kinds, person=person or f"{kinds} export {digest}", glucose_unit=unit)


def _check_chosen_headings(
    sources: Sequence[Source], options: ReadOptions, notes: Notes, is_alone: bool
) -> None:
    found = {heading for source in sources for heading in source.chosen_headings}
    for role, heading in options.columns.items():
        if ":" in role or not heading.strip() or heading in found:
            continue
        if not any(source.kind in (TRACE, TABLE) for source in sources):
            notes.warn(
                f"--column was not used, since the columns of a {sources[0].kind} export are known. "
                "--column FILE:ROLE=HEADING reads one file as any table."
            )
        elif is_alone:
            raise PumpwatchError(f"it has no column {heading!r}. Check the heading after --column {role}=.")
        else:
            notes.warn(f"It has no column {heading!r}, so --column {role} was not used for it.")
