"""The trace CSV itself, read row for row: rigs replay gaps and bad values on purpose."""

from urllib.parse import unquote

import numpy as np

from pumpwatch_host.traces.events.doubts import warn_of_doubled_boluses
from pumpwatch_host.traces.events.grid import if_any
from pumpwatch_host.traces.events.log import amounts
from pumpwatch_host.traces.events.placing import SAME_READING_S, Ints
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.files.cells import flag, squeezed
from pumpwatch_host.traces.files.table import Table
from pumpwatch_host.traces.formats.tables.amounts import basal_unit, marked, signals_in, unknown_boluses
from pumpwatch_host.traces.formats.tables.faults import TRUTH_PREFIX, parse_faults
from pumpwatch_host.traces.formats.tables.reading import table_times
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import MMOL, UNITS, ReadOptions
from pumpwatch_host.traces.trace import Floats, Trace
from pumpwatch_host.traces.values.glucose import (
    LEAST_MGDL,
    MOST_MGDL,
    check_unit,
    glucose_mgdl,
    looks_like_mmol,
    sensor_value,
)
from pumpwatch_host.traces.values.steps import DAY_S, MINUTE_S, STEP_S

_PASSED_ON = "They are passed on as written; `pumpwatch convert` cleans them."


def read_rows(
    name: str, table: Table, options: ReadOptions, notes: Notes, *, only_clean: bool
) -> Trace | None:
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
    check_unit(table, glucose, options, notes)

    codes = np.isfinite(glucose) & ((glucose < LEAST_MGDL) | (glucose > MOST_MGDL))
    if only_clean and (codes.any() or (gaps_s != STEP_S).any()):
        return None
    if np.isinf(glucose).any():
        glucose = np.where(np.isinf(glucose), glucose_mgdl(table, options, notes), glucose)
    words = table.where("glucose", lambda cell: flag(cell) is None) & np.isnan(glucose)
    table.warn_of(words, "Glucose values that are no number", "They count as missing.", notes)
    table.warn_of(codes, "Glucose values that no sensor gives", _PASSED_ON, notes)
    table.warn_of(np.append(False, gaps_s < SAME_READING_S), "Repeated or backward times", _PASSED_ON, notes)
    table.warn_of(np.append(False, gaps_s > 1.5 * STEP_S), "Gaps between rows", _PASSED_ON, notes)
    warn_of_doubled_boluses(amounts(np.sort(times.seconds), bolus_u[times.seconds.argsort()]), notes)

    offsets_min = times.clock.at(times.seconds).astype(np.int64) if times.clock else None
    absent = np.isnan(table.numbers("basal")) | unknown_boluses(table)
    if "basal" not in table and np.mean(bolus_u > 0) >= 0.5:  # The one column holds all insulin.
        absent[:] = False
    estimated = marked(table, "basal_estimated") & ~absent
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
        faults=parse_faults(table),
        truth={
            key.removeprefix(TRUTH_PREFIX): table.numbers(key)
            for key in table.columns
            if key.startswith(TRUTH_PREFIX)
        },
        person=unquote(max(table.text("person"))) if has_own_person else "",
        insulin_unknown=if_any(marked(table, "insulin_unknown") | absent | estimated),
        new_sensor=if_any(marked(table, "new_sensor")),
        suspended=if_any(marked(table, "suspended")),
        basal_estimated=if_any(estimated),
        occlusion_alarm=if_any(marked(table, "occlusion_alarm")),
        reservoir_empty=if_any(marked(table, "reservoir_empty")),
        signals=signals_in(table),
    )


def _is_plainly_off_grid(gaps_s: Ints) -> bool:
    """Tell a file that is newest first, or at another interval, from one with a few odd rows."""
    moves_s = gaps_s[gaps_s != 0]
    kinds = (moves_s < 0, (moves_s > 0) & (moves_s < 0.8 * STEP_S), moves_s > 1.5 * STEP_S)
    return len(moves_s) > 1 and any(kind.mean() >= 0.8 for kind in kinds)


def _amounts(table: Table, role: str) -> Floats:
    values = np.nan_to_num(table.numbers(role))
    if (values < 0).any():
        raise table.refusal(
            f"{table.headings[role]!r} is negative. Correct or empty it.", (values < 0).argmax()
        )
    return values
