"""The trace CSV itself, read row for row: rigs replay gaps and bad values on purpose."""

from collections.abc import Mapping, Sequence
from urllib.parse import unquote

import numpy as np

from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.files.cells import flag, squeezed
from pumpwatch_host.traces.files.table import Mask, Table
from pumpwatch_host.traces.formats.generic import basal_unit, table_times
from pumpwatch_host.traces.glucose import (
    LEAST_MGDL,
    MOST_MGDL,
    check_one_unit,
    glucose_mgdl,
    looks_like_mmol,
    sensor_value,
)
from pumpwatch_host.traces.notes import Notes, about
from pumpwatch_host.traces.options import MMOL, UNITS, ReadOptions
from pumpwatch_host.traces.placing import SAME_READING_S, Ints
from pumpwatch_host.traces.steps import DAY_S, MINUTE_S, STEP_S
from pumpwatch_host.traces.trace import Floats, Trace
from pumpwatch_host.traces.truth import FAULT_COLUMNS, TRUTH_PREFIX, parse_faults

HEADINGS = {
    "time": "time",
    "glucose": "glucose_mgdl",
    "basal": "basal_u",
    "bolus": "bolus_u",
    "carbs": "carbs_g",
    "set_change": "set_change",
}
_MEND = "They are passed on as written; `pumpwatch convert` cleans them."


def trace_columns(headings: Sequence[str], roles: Mapping[str, int]) -> dict[str, int] | None:
    """Add the trace's further columns to `roles`, if every role has the trace's own heading."""
    played = {role: place for role, place in roles.items() if role not in ("person", "device", "kind")}
    if not {"time", "glucose"} <= set(played) or any(
        squeezed(headings[place]) != squeezed(HEADINGS.get(role, "")) for role, place in played.items()
    ):
        return None
    columns = dict(roles)
    further = {squeezed(name): name for name in ("insulin_unknown", *FAULT_COLUMNS)}
    for place, heading in enumerate(heading.strip() for heading in headings):
        if squeezed(heading) in further:
            columns[further[squeezed(heading)]] = place
        elif heading.lower().startswith(TRUTH_PREFIX):
            columns[TRUTH_PREFIX + heading[len(TRUTH_PREFIX) :]] = place
    return columns


def read(name: str, table: Table, options: ReadOptions, notes: Notes, *, only_clean: bool) -> Trace | None:
    """Return None for a file that needs the treatment of any other table."""
    table, times = table_times(table, options, notes)
    seconds = np.floor(times.seconds).astype(np.int64)
    limits.check_days(np.ptp(seconds) / DAY_S)
    gaps_s = np.diff(seconds)
    glucose = table.numbers("glucose", sensor_value)
    basal_u, bolus_u, carbs_g = (_amounts(table, role) for role in ("basal", "bolus", "carbs"))
    if (
        _is_plainly_off_grid(gaps_s)
        or options.glucose_unit == MMOL
        or (options.glucose_unit is None and looks_like_mmol(glucose))
        or ("basal" in table and basal_unit(table, times.seconds, basal_u, options, notes) != UNITS)
    ):
        return None
    if options.glucose_unit is None:
        check_one_unit(table, glucose)

    codes = np.isfinite(glucose) & ((glucose < LEAST_MGDL) | (glucose > MOST_MGDL))
    if only_clean and (codes.any() or (gaps_s != STEP_S).any()):
        return None
    if np.isinf(glucose).any():
        glucose = np.where(np.isinf(glucose), glucose_mgdl(table, options, notes), glucose)
    words = table.where("glucose", lambda cell: flag(cell) is None) & np.isnan(glucose)
    _warn(table, words, "Glucose values that are no number", "They count as missing.", notes)
    _warn(table, codes, "Glucose values that no sensor gives", _MEND, notes)
    _warn(table, np.append(False, gaps_s < SAME_READING_S), "Repeated or backward times", _MEND, notes)
    _warn(table, np.append(False, gaps_s > 1.5 * STEP_S), "Gaps between rows", _MEND, notes)
    read_rows = np.flatnonzero(np.isfinite(glucose))
    if len(read_rows) > 12 and np.mean(np.diff(read_rows) > 1) >= 0.8:
        if only_clean:
            return None
        notes.warn("Most rows have no reading, as in 15-minute data. The detectors need one every 5 minutes.")

    offsets_min = times.clock.at(times.seconds).astype(np.int64) if times.clock else None
    unknown = table.numbers("insulin_unknown", flag) > 0
    unknown |= not any(table.text("basal")) and not any(table.text("bolus"))
    with about(table.path):
        faults = parse_faults(table.columns)
    has_own_person = squeezed(table.headings.get("person", "")) == "person"
    return Trace(
        name=name,
        time=(seconds if offsets_min is None else seconds + offsets_min * MINUTE_S).astype("datetime64[s]"),
        glucose_mgdl=glucose,
        basal_u=basal_u,
        bolus_u=bolus_u,
        carbs_g=carbs_g,
        set_change=table.numbers("set_change", flag) > 0,
        utc_offset_min=offsets_min,
        faults=faults,
        truth={
            key.removeprefix(TRUTH_PREFIX): table.numbers(key)
            for key in table.columns
            if key.startswith(TRUTH_PREFIX)
        },
        person=unquote(max(table.text("person"))) if has_own_person else "",
        insulin_unknown=unknown if unknown.any() else None,
    )


def _is_plainly_off_grid(gaps_s: Ints) -> bool:
    """Tell a file that is newest first, or at another interval, from one with a few odd rows."""
    moves_s = gaps_s[gaps_s != 0]
    kinds = (moves_s < 0, (moves_s > 0) & (moves_s < 0.8 * STEP_S), moves_s > 1.5 * STEP_S)
    return len(moves_s) > 1 and any(kind.mean() >= 0.8 for kind in kinds)


def _amounts(table: Table, role: str) -> Floats:
    values = np.nan_to_num(table.numbers(role))
    if (values < 0).any():
        raise table.refusal(f"{table.headings[role]!r} is negative. Mend or empty it.", (values < 0).argmax())
    return values


def _warn(table: Table, rows: Mask, what: str, outcome: str, notes: Notes) -> None:
    if rows.any():
        first = f"{table.place_word} {table.places[rows.argmax()]}"
        notes.warn(f"{what}: {rows.sum()}, the first at {first}. {outcome}")
