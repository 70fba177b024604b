"""Carries out a scenario's samples and events: on the rig's agent, or on firmware from outside."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from pumpwatch import codes
from pumpwatch.alarms.words import OUT_UNACKNOWLEDGED
from pumpwatch.detectors import report
from pumpwatch.detectors.evidence import ALL_ALARMS
from pumpwatch_hil.bench import lacking
from pumpwatch_hil.black_box.adapter import Reply
from pumpwatch_hil.black_box.board import BlackBox
from pumpwatch_hil.black_box.replies import alarms_in
from pumpwatch_hil.rig import Rig, Steps
from pumpwatch_hil.scenarios.events import Event
from pumpwatch_hil.scenarios.judging import Answer, Verdict
from pumpwatch_hil.targets.python import PYTHON
from pumpwatch_host.detection import FAULT_BITS, Alarm, read_alarms
from pumpwatch_host.engine import Words
from pumpwatch_host.traces import Trace

ACTION_NEEDED = {
    "power_cut": "power_off",
    "power_cut_in_save": "power_off",
    "reset": "reset",
    "button": "button",
    "damaged_samples": "send_damaged",
}


class Player(ABC):
    def __init__(self, trace: Trace, verdict: Verdict) -> None:
        self.trace = trace
        self.verdict = verdict
        self.alarms: list[Alarm] = []
        self.answers: list[Answer] = []

    def play(self, samples: Words, row: int, events: Sequence[Event]) -> None:
        """Play `samples` from `row` on. If any of `events` is under way, there is only one sample."""
        for event in events:
            if event.start == row and event.name in ("power_cut", "reset", "button"):
                self.act(event.name)
        lasting = {event.name: event for event in events if event.start <= row < event.stop}
        if "power_cut" in lasting or "lost_samples" in lasting:
            return
        if "damaged_samples" in lasting:
            self.send_damaged(samples, row)
        if cut := lasting.get("power_cut_in_save"):
            self.send_and_cut_power(samples, row, cut.share_at(row))
        else:
            self.send(samples, row)
        if "repeated_samples" in lasting:
            self.repeat(samples, row)

    @abstractmethod
    def cannot(self, event: str) -> str | None:
        """Why `event` cannot be carried out."""

    @abstractmethod
    def act(self, event: str) -> None: ...

    @abstractmethod
    def send(self, samples: Words, row: int) -> None: ...

    @abstractmethod
    def repeat(self, samples: Words, row: int) -> None: ...

    @abstractmethod
    def send_damaged(self, samples: Words, row: int) -> None: ...

    def send_and_cut_power(self, samples: Words, row: int, share: float) -> None:
        raise AssertionError("`cannot` refuses this event")

    @abstractmethod
    def finish(self) -> None:
        """Add to the verdict what only this kind of board shows."""


class AgentPlayer(Player):
    def __init__(self, rig: Rig, trace: Trace, verdict: Verdict) -> None:
        super().__init__(trace, verdict)
        self.rig = rig
        self._steps: list[Steps] = []
        self._was_rebooted = False

    def cannot(self, event: str) -> str | None:
        if event == "power_cut_in_save":
            return "the rig's agent saves nothing: choose a line: target, which tests firmware"
        if event in ("power_cut", "reset", "damaged_samples") and self.rig.name == PYTHON:
            return f"the target {PYTHON} has no line and no power: choose another"
        if event in ("power_cut", "reset") and not self.rig._can_reboot(ACTION_NEEDED[event]):
            return lacking(ACTION_NEEDED[event])
        return None

    def act(self, event: str) -> None:
        if event == "button":
            self.rig.acknowledge(ALL_ALARMS)
        else:
            self.rig._reboot(ACTION_NEEDED[event])
            self._was_rebooted = True

    def send(self, samples: Words, row: int) -> None:
        model, outputs = self.rig.model, self._feed(samples).outputs
        self.alarms += read_alarms(model, self.trace, outputs, row)
        statuses = outputs[:, np.add(model.layout["REPORTS"], report.OUT_STATUS)].tolist()
        word = model.regions[model.episodes, "out"].start + OUT_UNACKNOWLEDGED if model.has_guard else None
        for at, status in enumerate(statuses):
            self.answers.append(
                Answer(row + at, tuple(status), None if word is None else int(outputs[at, word]))
            )

    def repeat(self, samples: Words, row: int) -> None:
        if self._feed(samples).alarm_bits.any():
            self.verdict.failures.append(f"a repeated sample raised an alarm at {self.trace.iso_time(row)}")

    def send_damaged(self, samples: Words, row: int) -> None:
        self.rig._damage_next_request()

    def finish(self) -> None:
        if mismatch := next((each.first_mismatch for each in self._steps if each.first_mismatch), None):
            self.verdict.failures.append(f"the board differs from the host at {mismatch}")
        if not all(each.heap_locked for each in self._steps):
            self.verdict.failures.append("the heap was not locked")
        if self._was_rebooted:
            self.verdict.notes.append("the rig itself restored the state, so no firmware's saving was tested")

    def _feed(self, samples: Words) -> Steps:
        self._steps.append(self.rig.feed(samples))
        return self._steps[-1]


class FirmwarePlayer(Player):
    def __init__(self, board: BlackBox, trace: Trace, verdict: Verdict) -> None:
        super().__init__(trace, verdict)
        self.board = board
        self._resends_before = board._exchange.resends
        self._cuts_in_time: list[bool] = []

    def cannot(self, event: str) -> str | None:
        action = ACTION_NEEDED.get(event)
        return lacking(action) if action and action not in self.board._actions else None

    def act(self, event: str) -> None:
        board = self.board
        {"power_cut": board.power_cycle, "reset": board.reset, "button": board.press_button}[event]()

    def send(self, samples: Words, row: int) -> None:
        for at in range(len(samples)):
            raised = self.board._raised
            self._take(self.board.feed(samples[at : at + 1])[0], row + at, raised)

    def repeat(self, samples: Words, row: int) -> None:
        first, again = self.board.reply, self.board._repeat()
        assert first is not None
        if (again.alarms, again.status) not in ((first.alarms, first.status), (0, codes.BAD_TIME), (0, None)):
            self.verdict.failures.append(f"a repeated sample counted twice at {self.trace.iso_time(row)}")

    def send_damaged(self, samples: Words, row: int) -> None:
        if self.board._answers_damaged(*self.board._samples(samples)):
            self.verdict.failures.append(f"a damaged sample was taken at {self.trace.iso_time(row)}")

    def send_and_cut_power(self, samples: Words, row: int, share: float) -> None:
        raised = self.board._raised
        reply, was_in_time = self.board._send_and_cut_power(self.board._samples(samples)[0], share)
        self._cuts_in_time.append(was_in_time)
        self._take(reply, row, raised)

    def finish(self) -> None:
        board, verdict, cuts = self.board, self.verdict, self._cuts_in_time
        if board.mismatches:
            verdict.failures.append(f"the board differs from the host at {board.mismatches[0]}")
        if any(cuts):
            verdict.notes.append(f"{sum(cuts)} of {len(cuts)} power cuts came between a sample and its reply")
        elif cuts:
            verdict.unchecked.append(
                "no power cut came during a save: the switch is too slow, or nothing is saved"
            )
        if resends := board._exchange.resends - self._resends_before:
            verdict.notes.append(f"samples that had to be sent again: {resends}")
        if board.has_a_past:
            verdict.notes.append("the board was not erased")

    def _take(self, reply: Reply, row: int, raised_before: int) -> None:
        alarms = alarms_in(reply, self.trace, row, raised_before)
        self.alarms += alarms
        self.verdict.without_a_reason |= {
            each for each in alarms if FAULT_BITS[each.fault] not in reply.reasons
        }
        statuses = () if reply.status is None else (reply.status,)
        # An alarm that an earlier scenario left must not pass for this one's.
        own = self.board._raised if self.board.has_a_past else -1
        self.answers.append(Answer(row, statuses, reply.unacknowledged and reply.unacknowledged & own))
