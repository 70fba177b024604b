"""Rows of text cells, from the sheets of an xlsx or xls workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.files.cells import folded
from pumpwatch_host.traces.files.inputs import ZIP_MARKS
from pumpwatch_host.traces.files.sheets import Rows, WholeCells
from pumpwatch_host.traces.notes import Notes

_XLS_MARK = b"\xd0\xcf\x11\xe0"
_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_Tab = tuple[str, bool, Iterable[Sequence[Any]]]
"""A sheet's name, whether it is visible, and its rows of values."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((*ZIP_MARKS, _XLS_MARK))


def workbook_sheets(data: bytes, notes: Notes, wanted: str | None = None) -> Iterator[tuple[str, Rows]]:
    """Yield each sheet's name and rows. A hidden sheet counts only if it is `wanted`."""
    with _damage_refused():
        tabs = _xls_tabs(data) if data.startswith(_XLS_MARK) else _xlsx_tabs(data)
    if wanted is not None and not any(is_named(title, wanted) for title, _, _ in tabs):
        raise PumpwatchError(f"it has no sheet named {wanted!r}. Give --sheet the name on the sheet's tab.")
    for title, is_visible, values in tabs:
        if is_visible or is_named(title, wanted):
            yield title, _sheet_rows(values)
        else:
            notes.drop(1, f"the hidden sheet {title!r}")


def is_named(title: str, wanted: str | None) -> bool:
    return wanted is not None and folded(title) == folded(wanted)


def _xlsx_tabs(data: bytes) -> list[_Tab]:
    import openpyxl

    _check_archive(data)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs declare a wrong size.
    return [
        (sheet.title, sheet.sheet_state == "visible", sheet.iter_rows(values_only=True))
        for sheet in book.worksheets
    ]


def _xls_tabs(data: bytes) -> list[_Tab]:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    except xlrd.XLRDError as error:
        raise PumpwatchError(
            "it is a locked workbook, or no workbook. Save it without a password, or as CSV."
        ) from error

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return (
                timedelta(days=cell.value)
                if cell.value < 1
                else xlrd.xldate_as_datetime(cell.value, book.datemode)
            )
        if cell.ctype == xlrd.XL_CELL_ERROR:  # Its value is a code, which would pass for an amount.
            return xlrd.error_text_from_code[cell.value]
        return (
            int(cell.value) if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer() else cell.value
        )

    return [
        (sheet.name, not sheet.visibility, ([value(cell) for cell in row] for row in sheet.get_rows()))
        for sheet in book.sheets()
    ]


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
    except Exception as error:  # The libraries let through whatever zip, XML or their checks raise.
        raise PumpwatchError("it is a damaged or cut-off workbook. Save it again, or as CSV.") from error


def _sheet_rows(values: Iterable[Sequence[Any]]) -> Rows:
    numbered = enumerate(values, 1)
    while True:
        with _damage_refused():
            batch = list(islice(numbered, 256))
        if not batch:
            return
        limits.check_rows(batch[-1][0])
        for number, row in batch:
            limits.check_columns(len(row))
            yield number, WholeCells(map(_cell_text, row))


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
