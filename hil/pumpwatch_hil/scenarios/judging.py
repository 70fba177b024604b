"""Holds what a board did to what its scenario expects."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pumpwatch import codes
from pumpwatch_hil.scenarios.scenario import Expectation, ExpectedState, Scenario
from pumpwatch_host.detection import FAULT_BITS, STATUS_CODES, Alarm

COULD_JUDGE = {codes.JUDGING, codes.SENSOR_ONLY, codes.PUMP_ONLY}
DAMAGED = {codes.STATE_REPAIRED, codes.STATE_LOST}
STATUS_NAMES = {code: name for name, code in STATUS_CODES.items()}


@dataclass(frozen=True)
class Answer:
    """What a board said of one sample, beside its alarms. None, and no status, are what it does not tell."""

    row: int
    statuses: tuple[int, ...]
    """Of each detector. Firmware gives only the first."""
    unacknowledged: int | None


@dataclass
class Verdict:
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    """What the scenario asks for, and this board cannot show."""
    without_a_reason: set[Alarm] = field(default_factory=set)

    def check_judged_share(self, scenario: Scenario, answers: Sequence[Answer]) -> None:
        """Without this, a detector that is still warming up would pass every quiet day."""
        if not answers:
            self.failures.append("the events leave no sample for the board")
        elif scenario.least_judged_share and not any(answer.statuses for answer in answers):
            # An alarm that comes when it should shows as well that the board was judging.
            remarks = self.notes if scenario.expectations else self.unchecked
            remarks.append("the adapter gives no status, so least_judged_share was not checked")
        else:
            share = sum(not COULD_JUDGE.isdisjoint(answer.statuses) for answer in answers) / len(answers)
            if share < scenario.least_judged_share:
                self.failures.append(
                    f"the board could judge only {share:.0%} of the samples, so its silence means little; "
                    "lengthen warm_up_hours, or lower least_judged_share"
                )

    def check_intact(self, scenario: Scenario, answers: Sequence[Answer]) -> None:
        """Nothing in a scenario damages the state, so the firmware itself has written over it."""
        if first := next((each for each in answers if not DAMAGED.isdisjoint(each.statuses)), None):
            self.failures.append(f"the board's state was damaged before {scenario.trace.iso_time(first.row)}")

    def check_state(self, scenario: Scenario, due: ExpectedState, answers: Sequence[Answer]) -> None:
        answers = [answer for answer in answers if due.start <= answer.row < due.stop]
        time = scenario.trace.iso_time
        if not answers:
            self.failures.append(f"something is expected at {time(due.start)}, when the board gets no sample")
        if due.status and not all(answer.statuses for answer in answers):
            self.unchecked.append("the adapter gives no status")
        elif due.status and (
            wrong := next((each for each in answers if each.statuses[0] != STATUS_CODES[due.status]), None)
        ):
            status = STATUS_NAMES.get(wrong.statuses[0], wrong.statuses[0])
            self.failures.append(f"the status is {status} at {time(wrong.row)}, not {due.status}")
        for alarm, is_due in ((due.unacknowledged, True), (due.acknowledged, False)):
            for answer in answers if alarm else ():
                if answer.unacknowledged is None:
                    self.unchecked.append("the board does not say what is unacknowledged")
                    break
                if bool(answer.unacknowledged & FAULT_BITS[alarm or ""]) != is_due:
                    state = "not" if is_due else "still"
                    self.failures.append(f"{alarm} is {state} unacknowledged at {time(answer.row)}")
                    break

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
                self._check_reason(due, first)
        self.failures += [
            f"unexpected {alarm.fault} alarm from {alarm.detector} at {alarm.time}"
            for alarm in alarms
            if alarm not in explained and alarm.fault not in scenario.allowed
        ]

    def _check_reason(self, due: Expectation, alarm: Alarm) -> None:
        if due.reason and alarm in self.without_a_reason:
            self.unchecked.append("the firmware gives no reason for its alarms")
        elif due.reason and alarm.reason != due.reason:
            self.failures.append(f"the reason for {due.alarm} is {alarm.reason}, not {due.reason}")

    def check_saving(self, saved_min: int, unheeded_min: int, least_saved_min: float | None) -> None:
        self.notes.append(f"heeding alarms saved {saved_min} of {unheeded_min} min above 180 mg/dL")
        if least_saved_min is not None and saved_min < least_saved_min:
            self.failures.append(f"{saved_min} min above range saved, short of {least_saved_min:g}")
