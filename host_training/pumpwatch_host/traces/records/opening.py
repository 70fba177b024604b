"""Opens a file and tells, from its content, which format it is in."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.files.decoding import decode, joined, read_chunks
from pumpwatch_host.traces.files.documents import Record, is_json, json_records
from pumpwatch_host.traces.files.inputs import InputFile
from pumpwatch_host.traces.files.markup import Element, is_xml, xml_elements
from pumpwatch_host.traces.files.sheets import is_workbook, text_rows, workbook_sheets
from pumpwatch_host.traces.files.table import Sheet, json_text, record_fields
from pumpwatch_host.traces.formats import vendor_formats
from pumpwatch_host.traces.formats.format import TABLE, TRACE, Source, tables_in
from pumpwatch_host.traces.formats.tables.sections import any_table
from pumpwatch_host.traces.notes import Notes, Unrecognised, about
from pumpwatch_host.traces.options import ReadOptions, columns_for


def open_source(file: InputFile, options: ReadOptions) -> Source:
    """A file that is sound but unknown raises a `FileError` whose cause is `Unrecognised`."""
    notes = Notes()
    with about(file.path):
        source = _recognise(file, options, notes)
    source.notes.add(notes)
    return source


def _recognise(file: InputFile, options: ReadOptions, notes: Notes) -> Source:
    path, chunks = file.path, read_chunks(file)
    first = next(chunks, b"")
    if is_xml(first):
        return _from_xml(path, xml_elements(chain([first], chunks)))
    limits.check_bytes(file.size)
    data = joined(chain([first], chunks))
    if is_workbook(data):
        return _from_workbook(path, data, options, notes)
    text = decode(data, options.encoding, notes)
    del data
    if not text or text.isspace():
        raise Unrecognised("it is empty. Export the record again.")
    if is_json(text):
        return _from_records(path, json_records(text), options)
    rows = text_rows(text, notes)
    del text
    return _from_sheet(Sheet.of(path, rows), options)


def _from_xml(path: Path, elements: Iterator[Element]) -> Source:
    root = next(elements)
    for known in vendor_formats():
        if known.from_xml and (source := known.from_xml(path, root, elements)):
            return source
    raise Unrecognised("it is XML or a web page, but no export that pumpwatch knows. Export the data as CSV.")


def _from_workbook(path: Path, data: bytes, options: ReadOptions, notes: Notes) -> Source:
    sheets, refusals = {}, {}
    for title, rows in workbook_sheets(data, options.sheet):
        try:
            sheets[title] = _from_sheet(Sheet.of(path, rows), options)
        except Unrecognised as refusal:
            refusals[title] = refusal
    if not sheets:
        raise next(
            iter(refusals.values()), PumpwatchError("all its sheets are hidden. Name one with --sheet.")
        )
    # The other sheets of a vendor's workbook are settings, though they may look like tables of doses.
    vendor = next((sheet.kind for sheet in sheets.values() if sheet.is_part), None)
    used = [sheet for sheet in sheets.values() if vendor in (None, sheet.kind)]
    for title in (*refusals, *(title for title, sheet in sheets.items() if vendor not in (None, sheet.kind))):
        notes.drop(1, f"the sheet {title!r}, which holds no record")
    if len(used) == 1:
        return used[0]
    if not vendor and sum(sheet.has_readings for sheet in used) > 1:
        raise PumpwatchError("several of its sheets hold glucose. Choose one with --sheet NAME.")
    if not vendor and not {sheet.kind for sheet in used} <= {TRACE, TABLE}:
        raise PumpwatchError(
            "its sheets are of several kinds. Save each as a file, or choose one with --sheet."
        )
    for sheet in used:
        notes.add(sheet.notes)
    chosen = {heading for sheet in used for heading in sheet.chosen_headings}
    return Source(path, vendor or TABLE, tables_in(used), is_part=bool(vendor), chosen_headings=chosen)


def _from_records(path: Path, records: Sequence[Record], options: ReadOptions) -> Source:
    for_all, for_this = columns_for(path, options)
    fields = record_fields(records)
    # A list of records that is any table may well have a `type`, as Tidepool's have.
    is_mapped = any(heading in fields for heading in for_all.values()) and not {"sgv", "eventType"} & set(
        fields
    )
    for known in () if for_this or is_mapped else vendor_formats():
        if known.from_records and (source := known.from_records(path, records)):
            return source
    limits.check_columns(len(fields))
    rows = ([json_text(record.get(name)) for name in fields] for record in records)
    return _from_sheet(Sheet.of(path, enumerate(chain([fields], rows))), options)


def _from_sheet(sheet: Sheet, options: ReadOptions) -> Source:
    for_all, for_this = columns_for(sheet.path, options)
    is_trace = bool(sheet.top) and sheet.top[0][1][:2] == ["time", "glucose_mgdl"]
    for known in () if for_this or is_trace else vendor_formats():
        if known.from_sheet and (source := known.from_sheet(sheet)):
            return source
    return any_table(sheet, for_all, for_this)
