"""A simulated person who lives against the board, and changes the set when it says so."""

import math

from pumpwatch import codes
from pumpwatch_hil.rig import Rig, Steps
from pumpwatch_host.engine import to_samples
from pumpwatch_host.simulation import Cohort, LivePerson
from pumpwatch_host.traces.trace import STEP_MIN, Trace

RANGE_TOP_MGDL = 180


def live(rig: Rig, cohort: Cohort, start: int, stop: int, respond_min: float) -> tuple[Trace, list[Steps]]:
    """Return the record that results, and the board's steps from row `start`, to which it is warmed up."""
    person = LivePerson(cohort)
    for _ in range(start):
        person.step()
    steps = []
    change_row = None
    for row in range(start, stop):
        steps.append(rig.feed(to_samples(person.step())))
        if change_row is None and steps[-1].alarm_bits[0] & codes.INFUSION:
            change_row = row + math.ceil(respond_min / STEP_MIN)
        if row == change_row:
            person.change_set()
            change_row = None
    return person.trace(), steps


def minutes_above_range(trace: Trace, start: int) -> int:
    return STEP_MIN * int((trace.truth["true_glucose_mgdl"][start:] > RANGE_TOP_MGDL).sum())
