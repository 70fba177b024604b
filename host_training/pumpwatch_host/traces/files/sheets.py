"""Rows of text cells, from delimited text."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import groupby

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.notes import Notes

Rows = Iterator[tuple[int, list[str]]]
"""Each row with its number in the file, from 1."""

_DELIMITERS = "\t;,|"  # Commas come after semicolons, since they may be decimal marks.
_SAMPLE_CHARACTERS = 2**16
_NUMERIC = re.compile(r"\s*\d[\d.,:/TZ +-]*")


class WholeCells(list[str]):
    """A workbook's row, in which no comma can have split a cell."""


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
