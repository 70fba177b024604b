"""Reads any record that pumpwatch knows as a trace."""

import hashlib
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_host.traces.events import Events, merged
from pumpwatch_host.traces.formats import carelink, clarity, generic, native, nightscout, tidepool
from pumpwatch_host.traces.grid import grid_trace, warn_of_unknown_insulin
from pumpwatch_host.traces.notes import Notes, about
from pumpwatch_host.traces.options import MGDL, MMOL, ReadOptions
from pumpwatch_host.traces.sources import (
    CARELINK,
    CLARITY,
    NIGHTSCOUT,
    TABLE,
    TIDEPOOL,
    TRACE,
    Source,
    folder_files,
    is_json_name,
    open_source,
)
from pumpwatch_host.traces.trace import Trace

log = logging.getLogger("pumpwatch")
_READERS = {CARELINK: carelink.read, CLARITY: clarity.read, TIDEPOOL: tidepool.read, TABLE: generic.read}


def read_trace(path: StrPath, options: ReadOptions | None = None) -> Trace:
    """Read one person's record from a file, or from a folder of their exports.

    The kind of file is recognised by content. Doubts are logged as warnings, and whatever could be
    misread raises `PumpwatchError`.
    """
    options = options or ReadOptions()
    return _logged(Path(path), open_record(Path(path), options), options)


def read_traces(paths: Iterable[StrPath], options: ReadOptions | None = None) -> Iterator[Trace]:
    """Read records one at a time.

    Each file is a record, and so is each file in a folder, with two exceptions: a Nightscout or Tidepool
    folder is one record, and Nightscout files that are named singly form one, which comes last.
    """
    options = options or ReadOptions()
    loose: list[Source] = []
    for path in map(Path, paths):
        in_folder = _is_folder(path)
        together = []
        for source in _open(path, options):
            if in_folder and source.kind in (NIGHTSCOUT, TIDEPOOL):
                together.append(source)
            elif source.kind == NIGHTSCOUT:
                loose.append(source)
            else:
                yield _logged(source.path, [source], options)
        if together:
            yield _logged(path, together, options)
    if loose:
        yield _logged(loose[0].path if len(loose) == 1 else loose[0].path.parent, loose, options)


def open_record(path: Path, options: ReadOptions) -> list[Source]:
    sources = list(_open(path, options))
    with_glucose = [source for source in sources if any("glucose" in table for table in source.tables)]
    if sum(source.kind in (TRACE, TABLE) for source in with_glucose) > 1:
        raise PumpwatchError(f"{path} holds several records, and one is needed. Name the files to read.")
    return sources


def _is_folder(path: Path) -> bool:
    with about(path):
        return path.is_dir()


def _open(path: Path, options: ReadOptions) -> Iterator[Source]:
    if not _is_folder(path):
        yield from filter(None, [open_source(path, options)])
        return
    found = has_json_export = False
    for file in sorted(folder_files(path), key=lambda file: not is_json_name(file)):
        source = open_source(file, options, may_skip=True)
        if source is None:
            if not is_json_name(file):
                log.warning("A file in the folder holds no record that pumpwatch knows, and was passed over.")
        # A trace beside a download is what an earlier conversion made of it.
        elif not (has_json_export and source.kind == TRACE):
            found = True
            has_json_export |= is_json_name(file) and bool(source.tables)
            yield source
    if not found:
        raise PumpwatchError(f"{path} holds no record that pumpwatch knows. Name one file to see why.")


def _logged(path: Path, sources: Sequence[Source], options: ReadOptions) -> Trace:
    trace, notes = assemble(path, sources, options, only_clean=False)
    if trace.source:
        log.info("%s: `pumpwatch convert` lists what was assumed and dropped in reading it.", trace.label)
    for warning in notes.warnings:
        log.warning("%s: %s", trace.label, warning)
    return trace


def assemble(
    path: Path, sources: Sequence[Source], options: ReadOptions, *, only_clean: bool
) -> tuple[Trace, Notes]:
    """Make one trace of `sources`. With `only_clean`, a trace CSV's odd rows are mended as in any table."""
    name = path.resolve().name if path.is_dir() else path.stem
    with about(path):
        if [source.kind for source in sources] == [TRACE]:
            notes = _file_notes(sources)
            trace = native.read(name, sources[0].tables[0], options, notes, only_clean=only_clean)
            if trace is not None:
                warn_of_unknown_insulin(trace, notes)
                return trace, notes

        notes = _file_notes(sources)
        if any(source.kind == TRACE for source in sources) and not only_clean:
            notes.warn("Its rows are not a 5-minute trace in mg/dL and U, oldest first, and were made one.")
        if any("fault" in table for source in sources for table in source.tables):
            notes.warn("Its known faults belong to the rows as they were, and were left out.")
        kinds = sorted({TABLE if source.kind == TRACE else source.kind for source in sources})
        trace = grid_trace(name, merged(_events(kind, sources, options, notes) for kind in kinds), notes)
    warn_of_unknown_insulin(trace, notes)
    source = "+".join(kinds)
    # The digest tells two people's exports apart without naming either.
    digest = hashlib.sha256(trace.time[:1].tobytes() + trace.glucose_mgdl.tobytes()).hexdigest()[:6]
    unit = MMOL if notes.glucose_units[MMOL] > notes.glucose_units[MGDL] else MGDL
    return replace(trace, source=source, person=f"{source} export {digest}", glucose_unit=unit), notes


def _file_notes(sources: Sequence[Source]) -> Notes:
    notes = Notes()
    for source in sources:
        notes.add(source.notes)
    return notes


def _events(kind: str, sources: Sequence[Source], options: ReadOptions, notes: Notes) -> Events:
    own = [source for source in sources if source.kind == kind or (kind, source.kind) == (TABLE, TRACE)]
    tables = [table for source in own for table in source.tables]
    if kind != TABLE and options.columns:
        notes.warn(f"--column is for other tables; this is a {kind} export, whose columns are known.")
    if kind == NIGHTSCOUT:
        return nightscout.read(tables, [found for source in own for found in source.profiles], options, notes)
    return _READERS[kind](tables, options, notes)
