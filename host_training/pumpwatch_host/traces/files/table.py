"""The columns that a reader asked for, as text, with the place of each row for messages."""

import json
import re
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.files.cells import folded, number, squeezed
from pumpwatch_host.traces.files.documents import Record
from pumpwatch_host.traces.files.markup import Element
from pumpwatch_host.traces.files.sheets import Rows, WholeCells, is_data
from pumpwatch_host.traces.notes import FileError, Notes, shown
from pumpwatch_host.traces.trace import Floats

Mask = NDArray[np.bool_]
ADDED = "added "
"""Begins the key of a column that a user added to a vendor's file: known faults, or a signal."""
_ADDED_HEADING = re.compile(r"fault(_(id|kind|size))?|signal_\w+")
_TOP_ROWS = 100
_BATCH_ROWS = 512  # Small batches die young, before the garbage collector walks them again and again.


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    columns: Mapping[str, list[str]]
    headings: Mapping[str, str]
    """What the file calls each column."""
    places: NDArray[np.int64]
    place_word: str = "line"
    part: str = ""
    """Which of an export's tables this is, in the words of its format."""

    def __len__(self) -> int:
        return len(self.places)

    def __contains__(self, key: str) -> bool:
        return key in self.columns

    def text(self, key: str) -> list[str]:
        return self.columns[key] if key in self else [""] * len(self)

    def first_text(self, *keys: str) -> list[str]:
        """Return, for each row, the first of these columns that is filled."""
        return [next(filter(None, cells), "") for cells in zip(*map(self.text, keys), strict=True)]

    def words(self, key: str) -> list[str]:
        spelled = {cell: folded(cell) for cell in set(self.text(key))}
        return [spelled[cell] for cell in self.text(key)]

    def where(self, key: str, test: Callable[[str], object]) -> Mask:
        """Mark the rows whose cell, in lower case, passes the test."""
        if key not in self:
            return np.full(len(self), bool(test("")))
        passes = {cell: bool(test(folded(cell))) for cell in set(self.text(key))}
        return np.fromiter(map(passes.__getitem__, self.text(key)), np.bool_, len(self))

    def numbers(self, key: str, parse: Callable[[str], float | None] = number) -> Floats:
        if key not in self:
            return np.full(len(self), parse(""), np.float64)
        cells = self.text(key)
        values = {cell: parse(cell) for cell in dict.fromkeys(cells)}
        for cell, value in values.items():
            if value is None:
                problem = f"{shown(cell)} under {self.headings[key]!r} is not a number. Correct or empty it."
                raise self.refusal(problem, cells.index(cell))
        return np.fromiter(map(values.__getitem__, cells), np.float64, len(self))

    def select(self, keep: Mask) -> "Table":
        if keep.all():
            return self
        flags = keep.tolist()
        columns = {key: list(compress(cells, flags)) for key, cells in self.columns.items()}
        return replace(self, columns=columns, places=self.places[keep])

    def take(self, rows: NDArray[np.intp]) -> "Table":
        order = rows.tolist()
        columns = {key: [cells[row] for row in order] for key, cells in self.columns.items()}
        return replace(self, columns=columns, places=self.places[rows])

    def reversed(self) -> "Table":
        return self.take(np.arange(len(self))[::-1])

    def warn_of(self, rows: Mask, what: str, outcome: str, notes: Notes) -> None:
        if rows.any():
            first = f"{self.place_word} {self.places[rows.argmax()]}"
            notes.warn(f"{what}: {rows.sum()}, the first at {first}. {outcome}")

    def refusal(self, problem: str, row: int | np.integer | None = None) -> FileError:
        place = "" if row is None else f"{self.place_word} {self.places[row]}: "
        return FileError(f"{self.path}: {place}{problem}")


@dataclass
class Sheet:
    """Rows whose headings are yet to be found. Only the top is read, until a format takes the rest."""

    path: Path
    top: list[tuple[int, list[str]]]
    """The first rows that are not empty."""
    rest: Rows

    @classmethod
    def of(cls, path: Path, rows: Rows) -> "Sheet":
        top = list(islice((numbered for numbered in rows if any(numbered[1])), _TOP_ROWS))
        for _, row in top:
            limits.check_columns(len(row))
        return cls(path, top, rows)

    @cached_property
    def possible_headings(self) -> list[tuple[int, list[str]]]:
        """Rows of the top, with their places. The first always counts, as some headings are numbers."""
        return [(place, row) for place, (_, row) in enumerate(self.top) if place == 0 or not is_data(row)]

    def rows_below(self, place: int) -> Rows:
        return chain(self.top[place + 1 :], self.rest)

    def table(self, columns: Callable[[list[str]], Mapping[str, int] | None]) -> Table | None:
        """Return the table under the first row in which `columns` finds its headings."""
        for place, headings in self.possible_headings:
            if wanted := columns(headings):
                return table_of_rows(self.path, headings, wanted, self.rows_below(place))
        return None


def find_columns(headings: Sequence[str], names: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """Map each key to the first of its squeezed names among the headings. A final `*` allows any ending."""
    present: dict[str, int] = {}
    for place, heading in enumerate(headings):
        present.setdefault(squeezed(heading), place)

    def places(name: str) -> list[int]:
        if name.endswith("*"):
            return [place for heading, place in present.items() if heading.startswith(name[:-1])]
        return [present[name]] if name in present else []

    found = {key: [place for name in options for place in places(name)] for key, options in names.items()}
    return {key: options[0] for key, options in found.items() if options}


def _with_added(headings: Sequence[str], wanted: Mapping[str, int]) -> dict[str, int]:
    return dict(wanted) | {
        ADDED + name: place
        for place, name in enumerate(map(folded, headings))
        if _ADDED_HEADING.fullmatch(name) and place not in wanted.values()
    }


def table_of_rows(
    path: Path, headings: Sequence[str], wanted: Mapping[str, int], rows: Iterable[tuple[int, list[str]]]
) -> Table:
    """Keep the wanted columns of the rows that have anything in them."""
    width, wanted = len(headings), _with_added(headings, wanted)
    columns: dict[str, list[str]] = {key: [] for key in wanted}
    places = array("q")
    rows = iter(rows)
    while batch := list(islice(rows, _BATCH_ROWS)):
        for place, row in batch:
            if len(row) != width:
                has_more = any(cell.strip() for cell in row[width:]) and row[0][:1].isdigit()
                if has_more and not isinstance(row, WholeCells):
                    raise PumpwatchError(
                        f"line {place} has more cells than there are headings. If it has decimal commas, "
                        "save the file with semicolons between the cells."
                    )
                row[:] = (row + [""] * width)[:width]
        batch_places, batch_rows = zip(*batch, strict=True)
        places.extend(batch_places)
        cells = list(zip(*batch_rows, strict=True))
        for key, index in wanted.items():
            # Equal cells share one string, which is most of a long record's memory.
            stripped = {cell: cell.strip() for cell in set(cells[index])}
            columns[key] += map(stripped.__getitem__, cells[index])
    names = {key: headings[index].strip() for key, index in wanted.items()}
    table = Table(path, columns, names, np.array(places, np.int64))
    filled = np.fromiter(map(any, zip(*columns.values(), strict=True)), np.bool_, len(table))
    # Files that were joined end to end repeat their headings.
    key = next(iter(wanted))
    if names[key] and names[key] in columns[key]:
        filled &= np.array([cell != names[key] for cell in columns[key]])
    return table.select(filled)


def record_fields(records: Iterable[Record]) -> list[str]:
    fields: dict[str, Any] = {}
    for record in records:
        fields.update(record)
    return list(fields)


def table_of_records(path: Path, records: Sequence[Record], names: Mapping[str, Sequence[str]]) -> Table:
    fields = record_fields(records)
    headings = {key: fields[place] for key, place in _with_added(fields, find_columns(fields, names)).items()}
    columns = {key: [json_text(record.get(name)) for record in records] for key, name in headings.items()}
    return Table(path, columns, headings, np.arange(1, len(records) + 1), "record")


def json_text(value: Any) -> str:
    if value is None:
        return ""
    return json.dumps(value) if isinstance(value, dict | list) else str(value).strip()


def table_of_elements(path: Path, elements: Sequence[Element], names: Mapping[str, str], part: str) -> Table:
    """Make a column of each attribute in `names`."""
    limits.check_rows(len(elements))
    columns = {key: [element.attributes.get(name, "") for element in elements] for key, name in names.items()}
    return Table(path, columns, names, np.array([element.line for element in elements], np.int64), part=part)
