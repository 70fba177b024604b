"""Rows of text cells, from delimited text or from a workbook."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import groupby, islice
from typing import Any

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.files.inputs import ZIP_MARKS
from pumpwatch_host.traces.notes import Notes

Rows = Iterator[tuple[int, list[str]]]
"""Each row with its number in the file, from 1."""

_DELIMITERS = "\t;,|"  # Commas come after semicolons, since they may be decimal marks.
_SAMPLE_CHARACTERS = 2**16
_NUMERIC = re.compile(r"\s*\d[\d.,:/TZ +-]*")
_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def text_rows(text: str, notes: Notes) -> Rows:
    limits.check_rows(max(text.count("\n"), text.count("\r")))
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    delimiter = declared[1] if declared and declared[1] in _DELIMITERS else _delimiter(text)
    if not text.endswith(("\n", "\r")):
        text = _without_cut_off_row(text, delimiter, notes)
    # StringIO would hold four bytes for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    del text
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    line = 0
    try:
        for row in reader:
            # A stray quote swallows the rows after it, which would otherwise vanish unseen.
            if reader.line_num > line + 1 and _swallows_rows(row, delimiter):
                raise csv.Error
            yield line + 1, row
            line = reader.line_num
    except csv.Error as error:
        raise PumpwatchError(
            f"line {line + 1} has an unclosed quote or an endless cell. Fix that line."
        ) from error


def split_at_headings(
    headings: list[str], rows: Rows, is_headings: Callable[[list[str]], object], *, at_repeats: bool = False
) -> Iterator[tuple[list[str], Rows]]:
    """Yield each section's headings and rows. The same headings again begin a section only `at_repeats`."""
    current, count = headings, 0

    def section(numbered: tuple[int, list[str]]) -> int:
        nonlocal current, count
        row = numbered[1]
        is_new = row and not row[0][:1].isdigit() and (at_repeats or row != current)
        if is_new and not is_data(row) and is_headings(row):
            current, count = row, count + 1
        return count

    for _, group in groupby(rows, section):
        yield current, group


def is_data(row: list[str]) -> bool:
    return any(map(_NUMERIC.fullmatch, row))


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    return any(
        re.search(r"[\r\n]\W?(?:[\d.,]+\W)?(?:\d+[-/.]\d+[-/.]\d|\d{10}).*" + re.escape(delimiter), cell)
        for cell in row
    )


def _delimiter(text: str) -> str:
    lines = [re.sub(r'"[^"]*"', "", line).strip() for line in text[:_SAMPLE_CHARACTERS].splitlines()]
    uses = {delimiter: sum(delimiter in line for line in lines) for delimiter in _DELIMITERS}
    most = max(uses.values())
    if not most:
        return "\t" if "\t" in text else ","
    return next(delimiter for delimiter, count in uses.items() if count >= 0.6 * most)


def _without_cut_off_row(text: str, delimiter: str, notes: Notes) -> str:
    """A download that broke off may end in half a number: 13 for 132."""
    *before, last = text[-_SAMPLE_CHARACTERS:].splitlines(keepends=True)[-6:] or [""]
    widths = {line.count(delimiter) for line in before[-4:]}
    if len(before) < 2 or len(widths) > 1 or last.count(delimiter) >= min(widths) or not last[:1].isdigit():
        return text
    notes.warn("The last line is cut short and was left out. Check that the file is whole.")
    return text.removesuffix(last)


def is_workbook(data: bytes) -> bool:
    return data.startswith(ZIP_MARKS)


def workbook_sheets(data: bytes, wanted: str | None = None) -> Iterator[tuple[str, Rows]]:
    """Yield each sheet's name and rows."""
    import openpyxl

    with _damage_refused():
        _check_archive(data)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets = [sheet for sheet in book.worksheets if wanted is None or sheet.title.lower() == wanted.lower()]
    if not sheets:
        raise PumpwatchError(f"it has no sheet named {wanted!r}. Give --sheet the name on the sheet's tab.")
    for sheet in sheets:
        if wanted or sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # Some programs declare a wrong size.
            yield sheet.title, _sheet_rows(sheet.iter_rows(values_only=True))


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if not any(member.filename.startswith("xl/") for member in members):
            raise PumpwatchError(
                "it is a zip archive inside an archive or a pipe. Give it as a file of its own."
            )
        if len(members) > limits.MAX_FILES:
            raise PumpwatchError(f"it has more parts than the limit of {limits.MAX_FILES:,}. Save it as CSV.")
        limits.check_unpacked(sum(member.file_size for member in members), len(data))
        for member in members:
            with archive.open(member) as file:
                content = file.read(member.file_size)
            if member.filename.endswith(".xml") and b"<!ENTITY" in content:
                raise PumpwatchError("it defines XML entities, which no spreadsheet does. Save it as CSV.")
            if member.filename.startswith("xl/worksheets/") and _has_uncalculated_formula(content):
                raise PumpwatchError("it has formulas without results. Open it in a spreadsheet and save it.")


def _has_uncalculated_formula(sheet: bytes) -> bool:
    # A formula whose result is the empty text is marked as text.
    return any(
        b't="str"' not in sheet[sheet.rfind(b"<c ", 0, found.start()) : found.start()]
        for found in _UNCALCULATED.finditer(sheet)
    )


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except PumpwatchError:
        raise
    except Exception as error:  # openpyxl lets through whatever zip, XML or its own checks raise.
        raise PumpwatchError("it is a damaged or cut-off workbook. Save it again, or as CSV.") from error


def _sheet_rows(values: Iterable[tuple[Any, ...]]) -> Rows:
    numbered = enumerate(values, 1)
    while True:
        with _damage_refused():
            batch = list(islice(numbered, 256))
        if not batch:
            return
        limits.check_rows(batch[-1][0])
        for number, row in batch:
            limits.check_columns(len(row))
            yield number, [_cell_text(value) for value in row]


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime):
        # A serial date is a float, and often falls just short of its second.
        return (min(value, datetime(9999, 1, 1)) + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None else str(value)
