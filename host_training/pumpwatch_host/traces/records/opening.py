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
from pumpwatch_host.traces.files.sheets import text_rows
from pumpwatch_host.traces.files.table import Sheet, json_text, record_fields
from pumpwatch_host.traces.files.workbooks import is_named, is_workbook, workbook_sheets
from pumpwatch_host.traces.formats import vendor_formats
from pumpwatch_host.traces.formats.format import Source
from pumpwatch_host.traces.formats.tables.sections import any_table
from pumpwatch_host.traces.notes import Notes, Unrecognised, about
from pumpwatch_host.traces.options import ReadOptions, columns_for
from pumpwatch_host.traces.records.sheet_choice import joined_sheets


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
    sheets = {title: Sheet.of(path, rows) for title, rows in workbook_sheets(data, notes, options.sheet)}
    for known in () if columns_for(path, options)[1] else vendor_formats():
        if known.from_workbook and (source := known.from_workbook(path, sheets)):
            if options.sheet:
                notes.assume(f"--sheet is not needed, since the sheets of a {known.name} export are known.")
            return source
    found, refusals = {}, []
    for title, sheet in sheets.items():
        try:
            found[title] = _from_sheet(sheet, options)
        except PumpwatchError as refusal:
            is_unknown = isinstance(refusal, Unrecognised)
            if is_named(title, options.sheet) or not (is_unknown or options.sheet):
                raise
            refusals.append(refusal)
            if is_unknown:
                notes.drop(1, f"the sheet {title!r}, which holds no record")
            else:
                notes.warn(f"The sheet {title!r} was not read: {refusal}")
    if not found:
        raise refusals[0] if refusals else PumpwatchError("all its sheets are hidden. Name one with --sheet.")
    return joined_sheets(found, options.sheet, notes)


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
