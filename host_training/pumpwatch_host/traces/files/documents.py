"""The records in a JSON file."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files import limits

Record = dict[str, Any]

_START = re.compile(r'\s*(?:\[\s*(?:[\[\]{"]|$)|\{\s*(?:["}]|$))')
_BETWEEN = re.compile(r"[\s,]*")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_WRAPPERS = ("result", "data", "entries", "treatments", "profile", "profiles", "records", "items")
# Bulky fields that no reader needs; dropping them while parsing keeps years of records in memory.
_UNUSED = ("payload", "origin", "raw_rate", "raw_duration", "openaps", "loop", "boluscalc")


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def json_records(text: str) -> list[Record]:
    """Read an array, one record a line, or arrays inside an envelope such as `{"result": [...]}`."""
    too_deep = PumpwatchError(
        f"its JSON nests deeper than the limit of {limits.MAX_NESTING} levels. Give the export as it came."
    )
    if _depth(text) > limits.MAX_NESTING < _depth(re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text)):
        raise too_deep
    decoder = json.JSONDecoder(object_hook=_plain, strict=False)
    records: list[Record] = []
    place = 0
    try:
        while (place := _after_separators(text, place)) < len(text):
            document, place = decoder.raw_decode(text, place)
            records += _unwrapped(document)
            limits.check_rows(len(records))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise PumpwatchError(f"its JSON is damaged or cut off{where}. Download it again.") from error
    return records


def _after_separators(text: str, place: int) -> int:
    found = _BETWEEN.match(text, place)
    return found.end() if found else place


def _depth(text: str) -> int:
    brackets = np.frombuffer(text.encode(errors="replace").translate(None, _NOT_BRACKETS), np.uint8)
    depth = deepest = 0
    for start in range(0, len(brackets), 2**20):
        depths = depth + np.where(np.isin(brackets[start : start + 2**20], list(b"[{")), 1, -1).cumsum()
        depth, deepest = int(depths[-1]), max(deepest, int(depths.max()))
        if deepest > limits.MAX_NESTING:
            break
    return deepest


def _plain(record: Record) -> Any:
    if len(record) == 1:
        ((key, value),) = record.items()
        if key.startswith("$"):  # mongoexport writes {"$numberLong": "1700000000000"}.
            return value
    for key in _UNUSED:
        record.pop(key, None)
    return record


def _unwrapped(document: Any) -> Iterator[Record]:
    if isinstance(document, list):
        for item in document:
            yield from _unwrapped(item)
    elif isinstance(document, dict):
        inner = [document[key] for key in _WRAPPERS if isinstance(document.get(key), list | dict)]
        if not inner or "eventType" in document or "type" in document or "store" in document:
            yield document
        else:
            yield from _unwrapped(inner)
