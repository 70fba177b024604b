"""Opens files and tells, from their content, what kind of record each holds."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.files.decoding import decode, read_bytes
from pumpwatch_host.traces.files.documents import Record, is_json, json_records
from pumpwatch_host.traces.files.sheets import Rows, is_data, split_at_headings, text_rows, workbook_sheets
from pumpwatch_host.traces.files.table import Table, json_text, record_fields, table_of_rows
from pumpwatch_host.traces.formats import carelink, clarity, native, nightscout, tidepool
from pumpwatch_host.traces.formats.headings import no_headings, table_columns, unread_doses
from pumpwatch_host.traces.formats.nightscout_profiles import is_profile
from pumpwatch_host.traces.notes import Notes, about
from pumpwatch_host.traces.options import ReadOptions

TRACE, TABLE = "trace", "table"
NIGHTSCOUT, TIDEPOOL, CARELINK, CLARITY = "nightscout", "tidepool", "carelink", "clarity"
_TITLE_ROWS = 100
_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson", ".json.gz")
_SUFFIXES = (*_JSON_SUFFIXES, ".csv", ".tsv", ".xlsx", ".csv.gz")


@dataclass
class Source:
    """One file's content."""

    path: Path
    kind: str
    tables: list[Table]
    profiles: list[Record] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)


def folder_files(folder: Path) -> list[Path]:
    with about(folder):
        entries = list(islice(folder.iterdir(), limits.MAX_FILES + 1))
        if len(entries) > limits.MAX_FILES:
            raise PumpwatchError(f"it holds more than {limits.MAX_FILES:,} files. Name the ones to read.")
        files = [path for path in entries if _is_data_file(path)]
        if not files:
            raise PumpwatchError("it holds no CSV, JSON or xlsx file. Name the export itself.")
    return sorted(files)


def _is_data_file(path: Path) -> bool:
    return path.name.lower().endswith(_SUFFIXES) and not path.name.startswith((".", "~$")) and path.is_file()


def is_json_name(path: Path) -> bool:
    return path.name.lower().endswith(_JSON_SUFFIXES)


class Unrecognised(PumpwatchError):
    """The file is sound, but holds nothing that pumpwatch knows."""


def open_source(path: Path, options: ReadOptions, *, may_skip: bool = False) -> Source | None:
    """Return None only if `may_skip`, for a file that is no record, such as a manifest in a folder."""
    notes = Notes()
    with about(path):
        try:
            source = _recognise(path, options, notes)
        except Unrecognised:
            if may_skip:
                return None
            raise
    source.notes.add(notes)
    return source


def _recognise(path: Path, options: ReadOptions, notes: Notes) -> Source:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(path, data, options, notes)
    text = decode(data, options.encoding, notes)
    del data
    if not text or text.isspace():
        raise PumpwatchError("it is empty. Export the record again.")
    if is_json(text):
        return _from_records(path, json_records(text), options)
    rows = text_rows(text, notes)
    del text
    return _from_rows(path, rows, options)


def _from_workbook(path: Path, data: bytes, options: ReadOptions, notes: Notes) -> Source:
    sheets, refusals = [], []
    for rows in workbook_sheets(data, options.sheet):
        try:
            sheets.append(_from_rows(path, rows, options))
        except Unrecognised as refusal:
            refusals.append(refusal)
    if not sheets:
        raise refusals[0] if refusals else PumpwatchError("all its sheets are hidden. Name one with --sheet.")
    kinds = {sheet.kind for sheet in sheets}
    if TIDEPOOL in kinds:
        kinds = {TIDEPOOL}
    used = [sheet for sheet in sheets if sheet.kind in kinds]
    notes.drop(len(refusals) + len(sheets) - len(used), "sheets that hold no record")
    if len(used) == 1:
        return used[0]
    tables = [table for sheet in used for table in sheet.tables]
    for sheet in used:
        notes.add(sheet.notes)
    if kinds in ({TIDEPOOL}, {NIGHTSCOUT}):
        return Source(path, kinds.pop(), tables)
    if not kinds <= {TRACE, TABLE} or sum("glucose" in table for table in tables) > 1:
        raise PumpwatchError("several of its sheets hold glucose. Choose one with --sheet NAME.")
    return Source(path, TABLE, tables)


def _from_records(path: Path, records: list[Record], options: ReadOptions) -> Source:
    if not options.columns or any("sgv" in record or "eventType" in record for record in records[:1]):
        if tidepool.holds(records):
            return Source(path, TIDEPOOL, [tidepool.table_of(path, records)])
        tables = list(nightscout.tables_of(path, records))
        profiles = [record for record in records if is_profile(record)]
        # An empty list is a period without treatments; device status comes with a full download.
        if tables or profiles or all({"device", "created_at"} <= record.keys() for record in records):
            return Source(path, NIGHTSCOUT, tables, profiles)
    fields = record_fields(records)
    limits.check_columns(len(fields))
    rows = ([json_text(record.get(name)) for name in fields] for record in records)
    return _from_rows(path, enumerate(chain([fields], rows)), options)


def _from_rows(path: Path, rows: Rows, options: ReadOptions) -> Source:
    top = list(islice((numbered for numbered in rows if any(numbered[1])), _TITLE_ROWS))
    for _, row in top:
        limits.check_columns(len(row))
    for place, (_, headings) in enumerate(top):
        if not is_data(headings) and (export := _vendor_export(path, headings, top[place + 1 :], rows)):
            return export
    for place, (_, headings) in enumerate(top):
        # Some programs number the column of row names, so the very first row is always tried.
        if (place == 0 or not is_data(headings)) and table_columns(headings, options.columns):
            return _plain_table(path, headings, chain(top[place + 1 :], rows), options)
    raise Unrecognised(no_headings([row for _, row in top], options.columns))


def _plain_table(path: Path, headings: list[str], rows: Rows, options: ReadOptions) -> Source:
    sections = []
    notes = Notes()
    for current, group in split_at_headings(headings, rows, lambda row: table_columns(row, options.columns)):
        roles = table_columns(current, options.columns) or {}
        own = native.trace_columns(current, roles)
        sections.append((TRACE if own else TABLE, table_of_rows(path, current, own or roles, group)))
        for heading in unread_doses(current, own or roles):
            notes.warn(f"The column {heading!r} was not read. If it holds doses, name it with --column.")
    if not sections:
        raise Unrecognised("it has headings but no rows. Export a period that has data.")
    # Title rows such as "Date, Glucose report" pass for headings, but have next to nothing under them.
    while len(sections) > 1 and len(sections[0][1]) <= 2 and any("glucose" in t for _, t in sections[1:]):
        del sections[0]
    tables = [table for _, table in sections if len(table)] or [sections[0][1]]
    return Source(path, sections[0][0] if len(tables) == 1 else TABLE, tables, notes=notes)


def _vendor_export(
    path: Path, headings: list[str], top: list[tuple[int, list[str]]], rest: Rows
) -> Source | None:
    rows: Iterator[tuple[int, list[str]]] = chain(top, rest)
    if carelink.columns(headings):
        return Source(path, CARELINK, list(carelink.sections(path, headings, rows)))
    if wanted := clarity.columns(headings):
        return Source(path, CLARITY, [table_of_rows(path, headings, wanted, rows)])
    if wanted := nightscout.columns(headings):
        return Source(path, NIGHTSCOUT, [table_of_rows(path, headings, wanted, rows)])
    wanted = tidepool.columns(headings)
    if wanted and tidepool.has_known_types(table_of_rows(path, headings, wanted, top)):
        return Source(path, TIDEPOOL, [table_of_rows(path, headings, wanted, rows)])
    return None
