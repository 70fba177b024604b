"""A simulated person who lives against the board, and changes the set when it says so."""

import math

from pumpwatch_host.simulation import Cohort, LivePerson
from pumpwatch_host.traces.trace import STEP_MIN, Trace

RANGE_TOP_MGDL = 180


class HeedingPerson:
    def __init__(self, cohort: Cohort, warm_up_rows: int, respond_min: float) -> None:
        self.life = LivePerson(cohort)
        self._respond_rows = math.ceil(respond_min / STEP_MIN)
        self._change_row: int | None = None
        for _ in range(warm_up_rows):
            self.life.step()

    def hear(self, row: int, is_infusion_alarm: bool) -> None:
        if self._change_row is None and is_infusion_alarm:
            self._change_row = row + self._respond_rows
        if row == self._change_row:
            self.life.change_set()
            self._change_row = None


def minutes_above_range(trace: Trace, start: int) -> int:
    return STEP_MIN * int((trace.truth["true_glucose_mgdl"][start:] > RANGE_TOP_MGDL).sum())
