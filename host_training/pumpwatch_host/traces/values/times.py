"""Reads a column of dates and times, however it is spelled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from pumpwatch_host.traces.files.cells import folded, number
from pumpwatch_host.traces.files.table import Table
from pumpwatch_host.traces.notes import Notes, shown
from pumpwatch_host.traces.options import ReadOptions, has_local_times
from pumpwatch_host.traces.trace import Floats
from pumpwatch_host.traces.values.clocks import in_skipped_hour, named_clock, observed_clock, wall_to_utc
from pumpwatch_host.traces.values.steps import DAY_S, HOUR_S, MINUTE_S, Steps

_EPOCH_DAY = date(1970, 1, 1).toordinal()
# Research data sets shift their dates for privacy, some by centuries.
_FIRST_S, _END_S = ((date(year, 1, 1).toordinal() - _EPOCH_DAY) * DAY_S for year in (1000, 3000))
_UNIX_UNITS_PER_SECOND = (1, 1e3, 1e6, 1e9)
_SPREADSHEET_EPOCH_DAYS = 25569
LEAST_SKIPPED_ROWS = 4  # A device may take a few minutes to follow the clocks.
_ISO_SHAPE = re.compile(r"(0000-00-00[T ]00:00(?::00(?:\.0+)?)?)(Z|[+-]00:00)?")
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_CLOCK = re.compile(
    r"(?<![\d:+])(?:t|at )?(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?(?!\d)"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)?(?: ?uhr)?"
    r" ?(?P<zone>(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?\b|z\b|utc|gmt)?(?: ?(?:\(.*\)|\[.*\]))?"
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[t _]?(\d\d)(\d\d)(\d\d)?(z|[+-]\d{4})?")
_DOTTED_CLOCK = re.compile(r"(?<=[ t])(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_MONTHS = (
    "jan ene gen", "feb fev", "mar mrz maa mrt", "apr avr abr", "may mai mei mag maj", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
_FILLER = re.compile(r"mon|tue|wed|thu|fri|sat|sun|(?:st|nd|rd|th|de|of|t)$")


@dataclass(frozen=True, eq=False)
class Times:
    """Seconds since 1970: in UTC if there is a `clock`, and else as the wall clock showed them."""

    seconds: Floats
    clock: Steps | None
    from_wall: bool = False
    """The file gave no offsets, so a clock change may have left an hour in it twice."""


def timed_rows(
    table: Table,
    cells: Sequence[str],
    options: ReadOptions,
    notes: Notes,
    *,
    utc: bool = False,
    other_dates: Sequence[str] = (),
    usual_order: str | None = None,
) -> tuple[Table, Times]:
    """Read `cells`, one for each row, and return the rows that have a time.

    `utc` is for times without an offset. `other_dates` from the same file help to tell day from month, and
    `usual_order` decides where they do not.
    """
    wall_s, offsets_min = _plain_iso(cells) or _any_spelling(
        table, cells, other_dates, usual_order, options, notes
    )
    with np.errstate(invalid="ignore"):
        # A spreadsheet gives a bare time of day one of the last two days of 1899.
        dateless = np.isin(wall_s // DAY_S + _SPREADSHEET_EPOCH_DAYS, (0, 1))
        timed = (wall_s >= _FIRST_S) & (wall_s < _END_S) & ~dateless
    for row in np.flatnonzero(~timed).tolist():
        # Words are a footer or a note; digits were meant as a time, and their row must not vanish.
        if re.match(r"\W*\d", cells[row]):
            raise table.refusal(
                f"{shown(cells[row])} is not a date and time. Write it as 2025-01-31 07:35, "
                "or name the right column with --column time=HEADING.",
                row,
            )
    if not timed.all():
        notes.drop((~timed).sum(), "rows without a time")
        first = f"{table.place_word} {table.places[~timed][0]}"
        notes.warn(f"Rows without a time were left out: {(~timed).sum()}, the first at {first}.")
    table, wall_s, offsets_min = table.select(timed), wall_s[timed], offsets_min[timed]

    chosen = named_clock(options.timezone, wall_s)
    if has_local_times(table.path, options):
        utc, offsets_min = False, np.where(offsets_min == 0, np.nan, offsets_min)
    bare = np.isnan(offsets_min)
    seconds = wall_s - np.nan_to_num(offsets_min) * MINUTE_S
    if utc or not bare.any():
        return table, Times(seconds, chosen or observed_clock(seconds, np.nan_to_num(offsets_min)))
    if chosen:
        if len(skipped := np.flatnonzero(bare & in_skipped_hour(wall_s, chosen))) >= LEAST_SKIPPED_ROWS:
            raise table.refusal(
                "this time lies in the hour that clocks skipped in spring, so the device's clock was not "
                "changed then. Leave out --timezone, or give it the clock's fixed offset, such as +01:00.",
                skipped[0],
            )
        seconds[bare] = wall_to_utc(wall_s[bare], chosen)
    elif not bare.all():
        problem = "some times have a UTC offset and this one has none. Say where it was with --timezone."
        raise table.refusal(problem, bare.argmax())
    return table, Times(seconds, chosen, from_wall=True)


def other_times_s(
    table: Table, key: str, beside_s: Floats, main_key: str, options: ReadOptions, notes: Notes
) -> Floats:
    """Read a row's second time, such as its end. `beside_s` is what `main_key` gave; a blank is NaN."""
    filled = np.flatnonzero(table.where(key, lambda cell: re.search(r"\d", cell)))
    times_s = np.full(len(table), np.nan)
    if len(filled):
        main, own = table.text(main_key), table.text(key)
        cells = [column[row] for column in (main, own) for row in filled.tolist()]
        both = replace(table, columns={}, places=np.tile(table.places[filled], 2))
        # Only the distance between the two is needed, so no time zone is.
        bare = replace(options, timezone=None, local_times=False)
        timed, times = timed_rows(
            both, cells, bare, notes, utc=True, other_dates=days_in(main), usual_order="dmy"
        )
        if len(timed) == len(cells):
            times_s[filled] = beside_s[filled] + np.diff(times.seconds.reshape(2, -1), axis=0)[0]
    return times_s


def days_in(*columns: Sequence[str]) -> list[str]:
    """Return the distinct dates of these cells, as `other_dates` for `timed_rows`."""
    starts = {cell[:11]: cell for cells in columns for cell in cells}
    return [_split_clock(folded(cell))[0] for cell in starts.values()]


def joined_date_and_time(table: Table) -> list[str]:
    """Join a `date` and a `time` column. Logbooks often write the date only on a day's first row."""
    joined, day = [], ""
    for date_cell, time_cell in zip(table.text("date"), table.text("time"), strict=True):
        # A spreadsheet adds midnight to a date, and a day of its own to a time.
        day = re.sub(r"[T ]0?0:00(:00)?$", "", date_cell) or day
        time_cell = re.sub(r"^(1899|1900)-\d\d-\d\dT", "", time_cell)
        if re.fullmatch(r"0([.,]\d+)?", time_cell) and len(time_cell) != 4:
            second = round(float(time_cell.replace(",", ".")) * DAY_S)
            time_cell = f"{second // HOUR_S}:{second // MINUTE_S % 60:02}:{second % 60:02}"
        joined.append(f"{day} {time_cell}" if time_cell else "")
    return joined


def _plain_iso(cells: Sequence[str]) -> tuple[Floats, Floats] | None:
    """The quick way, for cells that are all ISO 8601 in one shape."""
    shape = cells[0].translate(_DIGITS_TO_ZERO).replace("+", "-") if cells else ""
    found = _ISO_SHAPE.fullmatch(shape)
    if not found or "\n".join(cells).translate(_DIGITS_TO_ZERO).replace("+", "-") != "\n".join(
        [shape] * len(cells)
    ):
        return None
    end = found.end(1)
    try:
        moments = np.array([cell[:end] for cell in cells] if found[2] else cells, "datetime64[ms]")
    except ValueError:
        return None
    offsets_min = np.full(len(cells), np.nan)
    if found[2]:
        zones = {zone: _offset_min(zone) for zone in {cell[end:] for cell in cells}}
        offsets_min = np.array([zones[cell[end:]] for cell in cells])
        if np.abs(offsets_min).max() >= DAY_S / MINUTE_S:
            return None
    return moments.astype(np.int64) / 1000, offsets_min


def _any_spelling(
    table: Table,
    cells: Sequence[str],
    other_dates: Sequence[str],
    usual_order: str | None,
    options: ReadOptions,
    notes: Notes,
) -> tuple[Floats, Floats]:
    counts: dict[int, float] = {}
    seconds, offsets_min = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    day_texts: dict[str, int] = {}
    day_of_row = np.full(len(cells), -1)
    for row, cell in enumerate(cells):
        text = folded(cell).strip("'\"=")
        if compact := _COMPACT.fullmatch(text):
            text = "{} {}:{}:{}".format(*compact.groups("00")[:4]) + (compact[5] or "")
        elif ":" not in text and (count := number(text)) is not None:
            counts[row] = count
            continue
        day_text, seconds[row], offsets_min[row] = _split_clock(text)
        day_of_row[row] = day_texts.setdefault(day_text, len(day_texts))
    seconds[list(counts)], offsets_min[list(counts)] = _counted(np.array(list(counts.values())))
    days = _days(table, [*day_texts, *map(folded, other_dates)], usual_order, options, notes)
    return seconds + np.append(days, 0)[day_of_row] * DAY_S, offsets_min


def _counted(counts: Floats) -> tuple[Floats, Floats]:
    """Read Unix time in seconds or finer, which is UTC, or a spreadsheet's days, which are local."""
    seconds = np.full(len(counts), np.nan)
    for per_second in _UNIX_UNITS_PER_SECOND:
        seconds = np.where(
            (counts / per_second > 6e8) & (counts / per_second < 2e10), counts / per_second, seconds
        )
    if np.isnan(seconds).all() and (np.abs(counts) > 5e7).all():
        # Before 1989 the size does not tell the unit, but the distance between rows does.
        gaps = np.diff(np.unique(counts))
        for per_second in _UNIX_UNITS_PER_SECOND:
            if len(gaps) and MINUTE_S <= np.median(gaps) / per_second < 1000 * MINUTE_S:
                seconds = counts / per_second
    days = (counts > 10_000) & (counts < 200_000)
    return np.where(days, ((counts - _SPREADSHEET_EPOCH_DAYS) * DAY_S).round(), seconds), np.where(
        days, np.nan, 0
    )


def _split_clock(text: str) -> tuple[str, float, float]:
    """Return the date's text, the second of the day and the UTC offset."""
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(lambda found: ":".join(found.groups("00")), text)
    found = _CLOCK.search(text)
    if not found:
        return text, 0, np.nan  # Spreadsheets write midnight as the bare date.
    hour, minute = int(found["hour"]), int(found["minute"])
    second = float((found["second"] or "0").replace(",", "."))
    offset_min = _offset_min(found["zone"]) if found["zone"] else np.nan
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"] == "p")
    time_s = hour * HOUR_S + minute * MINUTE_S + second
    sound = time_s <= DAY_S and minute < 60 and second < 61 and not abs(offset_min) >= DAY_S / MINUTE_S
    return f"{text[: found.start()]} {text[found.end() :]}", time_s if sound else np.nan, offset_min


def _offset_min(zone: str) -> float:
    found = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if not found:
        return 0
    sign, hours, minutes = found.groups("0")
    return int(sign + hours) * 60 + int(sign + minutes)


def _days(
    table: Table, texts: list[str], usual_order: str | None, options: ReadOptions, notes: Notes
) -> Floats:
    """Read every date in one order of day and month: the only one that fits, or that makes days follow on."""
    orders = [options.date_order] if options.date_order else ["dmy", "mdy", "ymd"]
    readings = {order: np.array([_day(text, order) for text in texts], np.float64) for order in orders}

    def merit(order: str) -> tuple[int, int, bool, bool]:
        days = readings[order][np.isfinite(readings[order])]
        return len(days), int((np.diff(np.unique(days)) == 1).sum()), order == usual_order, order != "ymd"

    best, *others = sorted(orders, key=merit, reverse=True)
    rivals = [order for order in others if not np.array_equal(readings[order], readings[best], True)]
    if rivals and merit(rivals[0]) == merit(best):
        example = next(text for text in texts if np.isfinite(_day(text, best)) and _differ(text))
        if not re.search(r"\d\. ?\d+\.", example):  # Dates with points are written day first everywhere.
            raise table.refusal(
                f"the date {shown(example.strip(' ,'))} could have the day or the month first. "
                "Give --date-order dmy or --date-order mdy."
            )
    if rivals:
        first = {"dmy": "day", "mdy": "month", "ymd": "year"}[best]
        notes.assume(f"Dates have the {first} first (--date-order overrides).")
    return readings[best]


def _differ(text: str) -> bool:
    return _day(text, "dmy") != _day(text, "mdy")


def _day(text: str, order: str) -> float:
    """Return days since 1970, or NaN."""
    parts = re.findall(r"\d{1,9}", text)
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    words = [word for word in re.findall(r"[a-z]+", text) if not _FILLER.match(word)]
    months = [str(month) for word in words for month in range(1, 13) if _names_month(word, month)]
    if len(months) != len(words):
        return np.nan  # Perhaps a zone such as CST, which names several offsets.
    if len(parts) == 2 and len(months) == 1:
        parts.insert(1, months[0])
        order = "ymd" if order == "ymd" else "dmy"
    elif len(parts) != 3 or months:
        return np.nan
    if len(parts[0]) == 4:
        order = "ymd"
    elif order == "ymd" and len(parts[2]) == 4:
        return np.nan
    year, month, day = (int(parts[order.index(letter)]) for letter in "ymd")
    try:
        return date(year + (year < 100) * (2000 if year < 70 else 1900), month, day).toordinal() - _EPOCH_DAY
    except ValueError:
        return np.nan


def _names_month(word: str, month: int) -> bool:
    return word.startswith(tuple(_MONTHS[month - 1].split()))
