"""Turns a column of sensor values into mg/dL."""

import re

import numpy as np

from pumpwatch_host.traces.files.cells import folded, number
from pumpwatch_host.traces.files.table import Mask, Table
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import MGDL, MMOL, ReadOptions
from pumpwatch_host.traces.trace import Floats

MGDL_PER_MMOL = 18.01559
LOW_MGDL, HIGH_MGDL = 40.0, 400.0
LEAST_MGDL, MOST_MGDL = 20, 1000
"""Outside these lie sensors' error codes (0 to 12) and fillers such as -1 or 9999."""
_MOST_MMOL = 35

_LOW = re.compile(r"<.*|low?|niedrig|tief|bas(s[eo])?|ba[ji]x?o|laag|lagt?|lavt?|matala|niski?\w|низкии")
_HIGH = re.compile(r">.*|hi(gh)?|hoch|haute?|elevee?|alto|hoog|hogt?|hø[yj]t?|korkea|wysoki?\w|высокии")


def unit_in(text: str) -> str | None:
    words = folded(text)
    if "mmol" in words or "ммоль" in words:
        return MMOL
    return MGDL if re.search(r"mg\W?_?(per.)?dl|mg ?%|мг/дл", words) else None


def sensor_value(cell: str) -> float:
    """Return the cell's number, minus or plus infinity for Low and High, and else NaN."""
    value = number(cell)
    if value is not None:
        return value
    word = folded(cell)
    return -np.inf if _LOW.fullmatch(word) else np.inf if _HIGH.fullmatch(word) else np.nan


def glucose_mgdl(table: Table, options: ReadOptions, notes: Notes, stated: str | None = None) -> Floats:
    """Read the column `glucose`, with each row's `unit` if there is one. NaN is no reading."""
    stated = unit_in(table.headings.get("glucose", "")) or stated
    values = _with_limits_marked(table.numbers("glucose", sensor_value), stated)
    in_row = {unit: _rows_marked(table, unit) for unit in (MGDL, MMOL)}
    for label, rows in [*in_row.items(), (stated, ~(in_row[MGDL] | in_row[MMOL]))]:
        unit = _settle_unit(table, values[rows], label, options, notes)
        notes.glucose_units[unit] += int(np.isfinite(values[rows]).sum())
        if unit == MMOL:
            values[rows] = (values[rows] * MGDL_PER_MMOL).round()

    notes.drop(table.where("glucose", _is_unknown_word).sum(), "sensor values that are words, not glucose")
    codes = np.isfinite(values) & ((values < LEAST_MGDL) | (values > MOST_MGDL))
    notes.drop(codes.sum(), f"sensor error codes (below {LEAST_MGDL} or above {MOST_MGDL} mg/dL)")
    values[codes] = np.nan
    if np.isinf(values).any():
        # Some sensors read up to 500, and High must not look like a fall from there.
        high = values[np.isfinite(values)].max(initial=HIGH_MGDL)
        notes.assume(f"Low is {LOW_MGDL:.0f} mg/dL and High is {high:.0f} mg/dL.")
        values = np.nan_to_num(values, nan=np.nan, neginf=LOW_MGDL, posinf=high)
    return values


def _with_limits_marked(values: Floats, stated: str | None) -> Floats:
    """Glooko writes Low and High as 0.1 and 111.1 mmol/L, and tables that were made from it keep them."""
    low, high = values == 0.1, values == 111.1
    others = values[~low & ~high]
    if looks_like_mmol(others) or (stated == MMOL and not (others > _MOST_MMOL).any()):
        return np.where(low, -np.inf, np.where(high, np.inf, values))
    return values


def _rows_marked(table: Table, unit: str) -> Mask:
    def names_it(cell: str) -> bool:
        return unit_in(cell) == unit

    return table.where("unit", names_it) | table.where("glucose", names_it)


def _is_unknown_word(cell: str) -> bool:
    return number(cell) is None and bool(np.isnan(sensor_value(cell)))


def looks_like_mmol(values: Floats) -> bool:
    """Error codes are small too, but they are few, and whole numbers."""
    values = values[np.isfinite(values) & (values > 0) & (values <= MOST_MGDL)]
    if not len(values) or np.mean(values <= _MOST_MMOL) < 0.95:
        return False
    return bool((values % 1).any() or len(np.setdiff1d(values, (1, 2, 3, 5, 6, 9, 10, 12))) > 2)


def _is_mixed(values: Floats) -> bool:
    fractions = (values > 2) & (values < LEAST_MGDL) & (np.nan_to_num(values, posinf=0, neginf=0) % 1 != 0)
    large = np.isfinite(values) & (values > 2 * _MOST_MMOL) & (values <= MOST_MGDL)
    return bool(min(fractions.sum(), large.sum()) > max(2, 0.05 * len(values)))


def _unit_by_size(values: Floats) -> str | None:
    values = values[np.isfinite(values) & (values > 0)]
    return (
        MMOL if looks_like_mmol(values) else MGDL if (values > _MOST_MMOL).sum() > 0.2 * len(values) else None
    )


def check_unit(table: Table, values: Floats, options: ReadOptions, notes: Notes) -> None:
    """Refuse values in two units unless one was chosen, and a chosen unit that the values rule out."""
    chosen, seen = options.glucose_unit, _unit_by_size(values)
    if _is_mixed(values):
        if chosen is None:
            raise table.refusal(
                "its glucose is partly in mmol/L and partly in mg/dL. Split the file, add a `unit` column, "
                "or keep one kind with --glucose-unit."
            )
        notes.warn(f"Glucose was read as {chosen}, as --glucose-unit says, but some is in the other unit.")
    elif chosen and seen not in (None, chosen):
        typical = np.median(values[np.isfinite(values) & (values > 0)])
        if not LEAST_MGDL <= typical <= _MOST_MMOL:
            raise table.refusal(
                f"--glucose-unit says {chosen}, but its glucose, typically {typical:g}, looks like {seen}. "
                f"Give --glucose-unit {seen}, or leave the option out."
            )
        notes.warn(f"Glucose was read as {chosen}, as --glucose-unit says, but it looks like {seen}.")


def _settle_unit(table: Table, values: Floats, stated: str | None, options: ReadOptions, notes: Notes) -> str:
    values = values[np.isfinite(values) & (values > 0)]
    if not len(values):
        return MGDL
    check_unit(table, values, options, notes)
    if options.glucose_unit:
        return options.glucose_unit
    unit = _unit_by_size(values) or stated
    if unit is None:
        raise table.refusal("its glucose could be in mg/dL or mmol/L. Give --glucose-unit.")
    if stated is None:
        notes.assume(f"Glucose is in {unit}, going by its values.")
    elif unit != stated:
        notes.warn(f"Glucose is marked {stated}, but its values can only be {unit}, and were read so.")
    elif unit == MMOL:
        notes.assume(f"Glucose is in mmol/L, as marked, and was multiplied by {MGDL_PER_MMOL:.3f}.")
    return unit
