"""Recognises Nightscout's files, and sorts their records into entries, treatments and profiles."""

import re
from collections.abc import Sequence
from pathlib import Path

from pumpwatch_host.traces.files.documents import Record
from pumpwatch_host.traces.files.table import Sheet, find_columns, table_of_records, table_of_rows
from pumpwatch_host.traces.formats.format import NIGHTSCOUT, Source
from pumpwatch_host.traces.formats.nightscout.profiles import is_profile

_SHARED_NAMES = {
    "date": ["date"],
    "mills": ["mills"],
    "created": ["createdat"],
    "offset": ["utcoffset"],
    "type": ["type"],
    "valid": ["isvalid"],
}
_ENTRY_NAMES = {"glucose": ["sgv"], "date_text": ["datestring"], "device": ["device"], **_SHARED_NAMES}
_TREATMENT_NAMES = {
    "event": ["eventtype"],
    "timestamp": ["timestamp"],
    "exact_duration": ["durationinmilliseconds"],
    "entered": ["enteredinsulin"],
    "split_now": ["splitnow"],
    "long_acting": ["isbasalinsulin"],
    "injections": ["insulininjections"],
    "insulin_type": ["insulintype"],
    "by": ["enteredby", "app", "device"],
    "food": ["foodtype"],
    "alarm": ["glookoalarm"],
    "own_profile": ["profilejson"],
    "effective_profile": ["originalcustomizedname"],
    **{key: [key] for key in ("insulin", "carbs", "duration", "absolute", "rate", "percent", "relative")},
    **{key: [key] for key in ("temp", "amount", "reason", "notes", "profile", "percentage", "timeshift")},
    **_SHARED_NAMES,
}
# What /api/v1/entries.csv and entries.tsv give, without a row of headings.
_BARE_HEADINGS = ("dateString", "date", "sgv", "direction", "device")
_BARE_ROW = re.compile(r"[^|]*\d:\d\d[^|]*\|\s*(\d{12,13}(\.\d+)?|1[.,]\d+e\+12)\s*\|", re.IGNORECASE)


def _columns(headings: Sequence[str]) -> dict[str, int] | None:
    entries = find_columns(headings, _ENTRY_NAMES)
    if {"glucose", "date_text"} <= set(entries):
        return entries
    treatments = find_columns(headings, _TREATMENT_NAMES)
    return treatments if {"event", "created"} <= set(treatments) else None


def from_sheet(sheet: Sheet) -> Source | None:
    table = sheet.table(_columns)
    if table is None and sheet.top:
        first = sheet.top[0][1]
        if len(first) <= len(_BARE_HEADINGS) + 1 and _BARE_ROW.match("|".join(first)):
            headings = [*_BARE_HEADINGS, ""]
            table = table_of_rows(sheet.path, headings, _columns(headings) or {}, sheet.rows_below(-1))
    return None if table is None else Source(sheet.path, NIGHTSCOUT, [table], is_part=True)


def from_records(path: Path, records: Sequence[Record]) -> Source | None:
    entries, treatments = [], []
    for record in records:
        if "eventType" in record or ("created_at" in record and {"insulin", "carbs"} & record.keys()):
            treatments.append(record)
        elif {"sgv", "mbg"} & record.keys() and {"date", "dateString", "mills"} & record.keys():
            entries.append(record)
    kinds = ((entries, _ENTRY_NAMES), (treatments, _TREATMENT_NAMES))
    tables = [table_of_records(path, own, names) for own, names in kinds if own]
    source = Source(
        path, NIGHTSCOUT, tables, [record for record in records if is_profile(record)], is_part=True
    )
    if tables or source.profiles:
        return source
    # An empty list is a period without treatments; device status comes with a full download.
    source.notes.drop(len(records), f"records of {path.name} (device status)")
    return source if all({"device", "created_at"} <= record.keys() for record in records) else None
