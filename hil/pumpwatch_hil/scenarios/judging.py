"""Holds what a board did to what its scenario expects."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pumpwatch import codes
from pumpwatch.detectors import report
from pumpwatch_codegen.model import Model
from pumpwatch_hil.rig import Steps
from pumpwatch_hil.scenarios.scenario import Scenario
from pumpwatch_host.detection import Alarm


@dataclass
class Verdict:
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def check_steps(self, scenario: Scenario, model: Model, steps: Sequence[Steps]) -> None:
        if mismatch := next((each.first_mismatch for each in steps if each.first_mismatch), None):
            self.failures.append(f"the board differs from the host at {mismatch}")
        if not all(each.heap_locked for each in steps):
            self.failures.append("the heap was not locked")
        # Without this, a detector that is still warming up would pass every quiet day.
        words = [start + report.OUT_STATUS for start in model.layout["REPORTS"]]
        status = np.concatenate([each.outputs[:, words] for each in steps])
        judged_share = np.isin(status, (codes.JUDGING, codes.SENSOR_ONLY, codes.PUMP_ONLY)).any(axis=1).mean()
        if judged_share < scenario.least_judged_share:
            self.failures.append(
                f"the board could judge only {judged_share:.0%} of the samples, so its silence means little; "
                "lengthen warm_up_hours, or lower least_judged_share"
            )

    def check_alarms(self, scenario: Scenario, alarms: Sequence[Alarm]) -> None:
        minutes = scenario.trace.minutes
        explained: set[Alarm] = set()
        answers: set[tuple[int, str]] = set()
        for due in scenario.expectations:
            named = [alarm for alarm in alarms if alarm.fault == due.alarm and alarm.row >= due.start]
            explained.update(alarm for alarm in named if alarm.row < due.stop or alarm.reminder)
            # One alarm cannot answer for two faults.
            first = next((alarm for alarm in named if (alarm.row, alarm.fault) not in answers), None)
            if first is None:
                self.failures.append(f"no {due.alarm} alarm, due within {due.within_min:g} min")
                continue
            delay_min = minutes[first.row] - minutes[due.start]
            explained.add(first)
            if delay_min > due.within_min:
                self.failures.append(f"{due.alarm} after {delay_min} min, due within {due.within_min:g}")
            else:
                answers.add((first.row, first.fault))
                self.notes.append(f"{due.alarm} after {delay_min} min")
        self.failures += [
            f"unexpected {alarm.fault} alarm from {alarm.detector} at {alarm.time}"
            for alarm in alarms
            if alarm not in explained and alarm.fault not in scenario.allowed
        ]

    def check_saving(self, saved_min: int, unheeded_min: int, least_saved_min: float | None) -> None:
        self.notes.append(f"heeding alarms saved {saved_min} of {unheeded_min} min above 180 mg/dL")
        if least_saved_min is not None and saved_min < least_saved_min:
            self.failures.append(f"{saved_min} min above range saved, short of {least_saved_min:g}")
