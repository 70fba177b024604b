"""What a format offers, and what it makes of a file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pumpwatch_host.traces.events.log import Events
from pumpwatch_host.traces.files.documents import Record
from pumpwatch_host.traces.files.markup import Element
from pumpwatch_host.traces.files.table import Sheet, Table
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions

TRACE, TABLE = "trace", "table"
NIGHTSCOUT, TIDEPOOL = "nightscout", "tidepool"
"""Files of these two formats have rules of their own when they are named singly."""
DOSE_LOG = "dose log"
"""The `part` of a table whose glucose was entered with its doses, and is no sensor's."""


@dataclass
class Source:
    """One file's content."""

    path: Path
    kind: str
    """The name of its format."""
    tables: list[Table]
    profiles: list[Record] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    is_part: bool = False
    """It is one file of an export that has several."""
    owner: str = ""
    """Tells the parts of two people's exports apart. It may be a name, and is never shown."""
    person: str = ""
    """A public data set's own number for the person, such as `azt1d-01`."""
    chosen_headings: set[str] = field(default_factory=set)
    """The headings of `--column` that this file has."""
    further_sheets: list["Source"] = field(default_factory=list)
    """The rest of its workbook, which may be in other formats."""

    @property
    def has_readings(self) -> bool:
        return any(table.part != DOSE_LOG and any(table.columns.get("glucose", ())) for table in self.tables)


@dataclass(frozen=True)
class Format:
    """A format recognises its files among sheets, JSON records or XML, and returns None for any other."""

    name: str
    read: Callable[[Sequence[Source], ReadOptions, Notes], Events]
    """Reads all of a record's files of this format."""
    from_sheet: Callable[[Sheet], Source | None] | None = None
    from_workbook: Callable[[Path, Mapping[str, Sheet]], Source | None] | None = None
    """For sheets that only make sense together. It may take their rows only if it knows the workbook."""
    from_records: Callable[[Path, Sequence[Record]], Source | None] | None = None
    from_xml: Callable[[Path, Element, Iterator[Element]], Source | None] | None = None
    """Is given the root, and may take the other elements only if it knows that root."""


def tables_in(sources: Sequence[Source]) -> list[Table]:
    return [table for source in sources for table in source.tables]


def unread_part(sheet: Sheet, place: int, kind: str, holds: str) -> Source:
    """Return a file that belongs to an export but has nothing for a trace. Its headings are at `place`."""
    source = Source(sheet.path, kind, [], is_part=True)
    rows = sum(any(row) for _, row in sheet.rows_below(place))
    source.notes.drop(rows, f"rows of {sheet.path.name} ({holds})")
    return source
