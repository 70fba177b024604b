"""One sentence on what the record showed at a row. It uses nothing later, and quotes no score."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.reports import wording
from pumpwatch_host.reports.clock import DAY_MIN
from pumpwatch_host.reports.record import Record

HIGH_MGDL = 180
CLEAR_CHANGE_MGDL = 20
MOST_OF_A_CHANGE = 0.9
JUMP_MGDL = 15
BEFORE_A_RISE_MIN = 30
"""A meal's bolus and carbs come a little before the rise, so amounts are counted from this much earlier."""
OLDEST_SET_MIN = 10 * DAY_MIN
"""Past this, it is likelier that a change was not logged."""


def observation(record: Record, fault: str, row: int, unit: str, reason: str = "") -> str:
    past = _Past(record, row, unit)
    if reason == "no_delivery":
        return _no_delivery(past) + "."
    if reason == "readings_lost" and len(past.readings(DAY_MIN)):
        last = past.readings(DAY_MIN)[-1]
        return f"The last reading was {past.level(past.mgdl[last])}, at {past.time(last)}."
    if not len(past.readings(60)):
        return "The sensor had given no reading for an hour or more."
    return _SENTENCES[fault](past) + "."


class _Past:
    def __init__(self, record: Record, row: int, unit: str) -> None:
        self.record, self.row, self.unit = record, row, unit
        self.mgdl = record.glucose_mgdl

    def readings(self, minutes: int) -> NDArray[np.intp]:
        """The rows of the last `minutes` that have a reading."""
        span = self.record.clock.leading_up_to(self.row, minutes)
        return span.start + np.flatnonzero(np.isfinite(self.mgdl[span]))

    def level(self, mgdl: float) -> str:
        return wording.glucose(mgdl, self.unit)

    def lasted(self, first: int, last: int) -> str:
        return wording.duration(self.record.clock.between(first, last))

    def time(self, row: int) -> str:
        return wording.time_beside(self.record.trace.time[row], self.record.trace.time[self.row])

    def change(self, minutes: int, direction: int) -> tuple[str, int] | None:
        """Describe the rise (1) or fall (-1) to the latest reading, and return the row on which it began."""
        rows = self.readings(minutes)[::-1]
        now, changes = rows[0], direction * (self.mgdl[rows[0]] - self.mgdl[rows])
        if changes.max() < CLEAR_CHANGE_MGDL:
            return None
        # The very lowest reading of a flat stretch may lie hours before the rise.
        began = rows[np.argmax(changes >= MOST_OF_A_CHANGE * changes.max())]
        size = abs(self.mgdl[now] - self.mgdl[began])
        verb = "rose" if direction > 0 else "fell"
        return (
            f"{verb} {self.level(size)} in {self.lasted(began, now)}, to {self.level(self.mgdl[now])}",
            began,
        )

    def spread(self, minutes: int) -> tuple[str, int]:
        rows = self.readings(minutes)
        now, low, high = self.mgdl[rows[-1]], self.mgdl[rows].min(), self.mgdl[rows].max()
        if len(rows) == 1:
            return f"was {self.level(now)}", rows[0]
        between = f"between {wording.glucose_number(low, self.unit)} and {self.level(high)}"
        return f"was {self.level(now)}, after {self.lasted(rows[0], rows[-1])} {between}", rows[0]

    def logged_since(self, began: int) -> slice:
        return slice(self.record.clock.leading_up_to(began, BEFORE_A_RISE_MIN).start, self.row + 1)

    def total(self, amount: str, span: slice) -> float:
        return float(self.record.amounts[amount][span].sum())

    def has(self, mark: str, span: slice) -> bool:
        return bool(self.record.marked(mark)[span].any())

    def boluses_are_known(self, span: slice) -> bool:
        return not (self.record.marked("insulin_unknown") & ~self.record.marked("basal_estimated"))[
            span
        ].any()

    def suspension(self, span: slice) -> str:
        minutes = self.record.clock.covered_min[span][self.record.marked("suspended")[span]].sum()
        return f"; the pump was suspended for {wording.duration(minutes)}" if minutes else ""

    def set_age(self) -> str:
        changes = np.flatnonzero(self.record.trace.set_change[: self.row + 1])
        if not len(changes):
            return ""
        age_min = self.record.clock.between(changes[-1], self.row)
        age = wording.duration(age_min if age_min < 180 else round(age_min / 60) * 60)
        if age_min > OLDEST_SET_MIN or not self.boluses_are_known(slice(changes[-1], self.row + 1)):
            return f"; the last set change in the log was {age} earlier"
        return f"; the set was {age} old"


def _units(amount_u: float) -> str:
    return f"{amount_u:.1f}\N{NO-BREAK SPACE}U"


def _carbs(past: _Past, span: slice) -> str:
    carbs_g = past.total("carbs_g", span)
    return f"{carbs_g:.0f}\N{NO-BREAK SPACE}g of carbs" if carbs_g else "no carbs"


def _infusion(past: _Past) -> str:
    course, began = past.change(6 * 60, 1) or past.spread(3 * 60)
    span = past.logged_since(began)
    bolus_u = past.total("bolus_u", span)
    insulin_u = bolus_u + past.total("basal_u", span)
    logged = f"{_carbs(past, span)} logged since {past.time(span.start)}"
    is_high = past.mgdl[past.readings(60)[-1]] > HIGH_MGDL
    despite = "despite" if is_high or course.startswith("rose") else "after"
    if not past.boluses_are_known(span):
        insulin = "and the log does not say how much insulin was given"
    elif past.has("insulin_unknown", span):
        insulin = f"{despite} {_units(bolus_u)} in boluses and an estimated basal, with {logged}"
    elif insulin_u:
        insulin = f"{despite} {_units(insulin_u)} of insulin, with {logged}"
    else:
        insulin = f"with no insulin and {logged}"
    return f"Glucose {course}, {insulin}{past.suspension(span)}{past.set_age()}"


def _no_delivery(past: _Past) -> str:
    amounts = past.record.amounts
    given = np.flatnonzero((amounts["basal_u"] + amounts["bolus_u"])[: past.row + 1])
    last = int(given.max(initial=0))
    said = f"The last insulin in the log was at {past.time(last)}" if len(given) else "No insulin was logged"
    course = (
        f"; glucose {(past.change(3 * 60, 1) or past.spread(3 * 60))[0]}" if len(past.readings(60)) else ""
    )
    return said + past.suspension(slice(last, past.row + 1)) + course


def _meal(past: _Past) -> str:
    course, began = past.change(2 * 60, 1) or past.spread(60)
    span = past.logged_since(began)
    if not past.boluses_are_known(span):
        return f"Glucose {course}, and the log does not say how much insulin was given"
    bolus_u = past.total("bolus_u", span)
    logged = f"{f'{_units(bolus_u)} in boluses' if bolus_u else 'no bolus'} and {_carbs(past, span)} logged"
    return f"Glucose {course}, with {logged} since {past.time(span.start)}{past.suspension(span)}"


def _compression(past: _Past) -> str:
    course, _ = past.change(60, -1) or past.spread(60)
    span = past.record.clock.leading_up_to(past.row, 3 * 60)
    if not past.boluses_are_known(span):
        return f"The reading {course}"
    bolus_u = past.total("bolus_u", span)
    boluses = f"{_units(bolus_u)} in boluses" if bolus_u else "no bolus"
    return f"The reading {course}, with {boluses} logged since {past.time(span.start)}"


def _spike(past: _Past) -> str:
    rows = past.readings(30)[-4:]
    if len(rows) < 3:
        return _jump(past)
    mgdl = past.mgdl[rows]
    at = int(np.argmax(np.abs(2 * mgdl[1:-1] - mgdl[:-2] - mgdl[2:]))) + 1
    before, after = (wording.glucose_number(mgdl[each], past.unit) for each in (at - 1, at + 1))
    odd = f"The reading at {past.time(rows[at])} was {past.level(mgdl[at])}"
    return f"{odd}, between readings of {before} and {after}"


def _jump(past: _Past) -> str:
    rows = past.readings(60)
    if len(rows) < 2:
        return f"The reading {past.spread(60)[0]}"
    steps = np.abs(np.diff(past.mgdl[rows]))
    largest, jumps = past.level(steps.max()), int((steps >= JUMP_MGDL).sum())
    if jumps < 2:
        return f"The largest step between readings in the last hour was {largest}"
    return (
        f"The reading stepped by {past.level(JUMP_MGDL)} or more {jumps} times in an hour, once by {largest}"
    )


def _amplitude_loss(past: _Past) -> str:
    recent = past.readings(6 * 60)
    earlier = np.setdiff1d(past.readings(2 * DAY_MIN + 6 * 60), recent)
    if len(earlier) < len(recent):
        return f"The reading {past.spread(3 * 60)[0]}"
    now, usual = (past.level(past.mgdl[rows].mean()) for rows in (recent, earlier))
    return (
        f"Readings averaged {now} over the last {past.lasted(recent[0], past.row)}, "
        f"against {usual} over the {past.lasted(earlier[0], recent[0])} before"
    )


def _stuck(past: _Past) -> str:
    rows = past.readings(DAY_MIN)
    differing = np.flatnonzero(past.mgdl[rows] != past.mgdl[rows[-1]])
    began = rows[differing[-1] + 1 if len(differing) else 0]
    if began == rows[-1]:
        return f"The reading {past.spread(60)[0]}"
    return f"The reading stayed at exactly {past.level(past.mgdl[began])} for {past.lasted(began, rows[-1])}"


_SENTENCES: dict[str, Callable[[_Past], str]] = {
    "infusion": _infusion,
    "meal": _meal,
    "compression": _compression,
    "spike": _spike,
    "jump": _jump,
    "amplitude_loss": _amplitude_loss,
    "stuck": _stuck,
}
