"""The infusion set: when it is changed, and how much insulin it loses."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.simulation.compiling import compiled
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR

NO_FAULT = -1
NEVER = 2**40
CHANGE_HOURS = (7, 22)
# How worn-out sets fail, and what share of the insulin they lose in the end.
FAILURE_KINDS = {"decay": 0.6, "partial": 0.2, "stop": 0.2}
FAILURE_LOSS = {"decay": (0.6, 0.95), "partial": (0.5, 0.8), "stop": (1.0, 1.0)}
FAILURE_DECAY_ROWS = (ROWS_PER_DAY // 2, 3 * ROWS_PER_DAY)
FAILURE_ONSET_SHARE_OF_WEAR = (0.25, 0.85)

LOSS = np.dtype(
    [
        ("start", np.int64),  # a row for a planned fault; the set's age in rows for a worn-out set
        ("stop", np.int64),
        ("share", np.float64),
        ("ramp_rows", np.int64),  # above 1 for a decay, which only a new set ends
        ("curve", np.float64),
        ("is_fast", np.bool_),
    ],
    align=True,
)
SET_STATE = np.dtype(
    [
        ("number", np.int64),
        ("inserted_row", np.int64),
        ("next_planned", np.int64),
        ("is_due", np.bool_),
        ("is_wanted_now", np.bool_),
    ]
)


class SetScript(NamedTuple):
    wear_days: int
    is_change_time: NDArray[np.bool_]
    """One row of each day, at which a set that is due gets changed."""
    wears_out: bool
    losses: NDArray[Any]
    """If sets wear out, one for each set in turn. Otherwise the planned faults in order of time."""
    added_mgdl: NDArray[np.float64]
    """By row, the glucose that a fault adds to the body's own response, for as long as it is under way."""


def loss(start: int, stop: int, kind: str, share: float, decay_rows: int, rng: np.random.Generator) -> tuple:
    """Return a row of `LOSS`."""
    return (
        start,
        stop,
        share,
        max(decay_rows, 2) if kind == "decay" else 1,
        rng.uniform(0.7, 2),
        kind == "fast",
    )


def draw_change_times(days: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    is_change_time = np.zeros((days, ROWS_PER_DAY), dtype=bool)
    first, last = (hour * ROWS_PER_HOUR for hour in CHANGE_HOURS)
    is_change_time[np.arange(days), rng.integers(first, last, days)] = True
    return is_change_time.ravel()


def draw_wear(days: int, wear_days: int, failure_share: float, rng: np.random.Generator) -> list[tuple]:
    """Draw the fate of more sets than anyone needs in `days`."""
    losses = []
    for _ in range(4 * days):
        kind = str(rng.choice(list(FAILURE_KINDS), p=list(FAILURE_KINDS.values())))
        onset = round(rng.uniform(*FAILURE_ONSET_SHARE_OF_WEAR) * wear_days * ROWS_PER_DAY)
        start = onset if rng.random() < failure_share else NEVER
        share = round(rng.uniform(*FAILURE_LOSS[kind]), 3)
        losses.append(loss(start, NEVER, kind, share, int(rng.integers(*FAILURE_DECAY_ROWS)), rng))
    return losses


def kind_of(loss: Any) -> str:
    if loss["is_fast"]:
        return "fast"
    return "decay" if loss["ramp_rows"] > 1 else "stop" if loss["share"] == 1 else "partial"


@compiled
def step_set(script: SetScript, state: Any, row: int) -> tuple[bool, int, float]:
    """Return whether the set is new in `row`, the index of the loss under way, and the share delivered."""
    losses = script.losses
    worn_days = row // ROWS_PER_DAY - state.inserted_row // ROWS_PER_DAY
    if script.is_change_time[row] and 0 < script.wear_days <= worn_days:
        state.is_due = True
    changed = state.is_wanted_now

    if script.wears_out:
        changed |= state.is_due
        index = state.number % len(losses)
        elapsed = row - state.inserted_row - losses[index].start
    else:
        index = state.next_planned
        if index < len(losses) and (row >= losses[index].stop or (changed and row > losses[index].start)):
            changed |= losses[index].ramp_rows > 1
            index = state.next_planned = index + 1
        elapsed = row - losses[index].start if index < len(losses) else -1
        # A routine change would cut a planned fault short, so it waits.
        changed |= state.is_due and elapsed < 0

    if changed:
        state.number += 1
        state.inserted_row = row
        state.is_due = state.is_wanted_now = False
    if elapsed < 0 or (changed and script.wears_out):
        return changed, NO_FAULT, 1.0
    progress = min((elapsed + 1) / losses[index].ramp_rows, 1.0)
    return changed, index, 1 - losses[index].share * progress ** losses[index].curve
