"""Firmware as the rig sees it from outside."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pumpwatch import codes
from pumpwatch.detectors import report
from pumpwatch.detectors.evidence import ALL_ALARMS
from pumpwatch.inputs.sample import MINUTES_MASK, TICK_MIN, UNKNOWN
from pumpwatch_codegen.errors import CheckFailed
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_hil.bench import ACTIONS, Bench, lacking
from pumpwatch_hil.black_box.adapter import Adapter, Reply
from pumpwatch_hil.black_box.exchange import Exchange
from pumpwatch_hil.errors import BoardError, Unsupported
from pumpwatch_hil.samples import Sample, checked_samples, from_row, to_row
from pumpwatch_hil.verdicts import Mismatch
from pumpwatch_host.engine import Engine

DAY_MIN = 24 * 60
GAP_MIN = 28 * DAY_MIN
"""Between two people on a board that cannot be erased: longer than anything that the runtime times."""
TRIES_AT_A_LATER_TIME = 60
CALM_SAMPLES = 12
CALM_MGDL = 110
CALM_BASAL_MU = 80


class BlackBox:
    """Drives the firmware behind `adapter`. `model` is what it was built with; None is the default."""

    def __init__(self, adapter: Adapter, model: Model | None = None, *, bench: Bench | None = None) -> None:
        self.adapter = adapter
        self.model = model or assemble()
        self.bench = bench or Bench()
        self.name = adapter.address or type(adapter).__name__
        self.reply: Reply | None = None
        """To the last sample."""
        self.mismatches: list[Mismatch] = []
        """Since `begin`, if the bench compares."""
        self.has_a_past = False
        """Whether the firmware still holds what it learned before `begin`."""
        names = (*ACTIONS, "send_damaged")
        self._actions = {name: getattr(adapter, name) for name in names if hasattr(adapter, name)}
        self._actions |= self.bench.actions
        self._exchange = Exchange(adapter, self.name, self.bench, "power_on" in self._actions)
        self._exchange.warms_up_once = self.model.detectors[0] == "fused"
        self.resets = self._exchange.resets
        self._twin = Engine(self.model)
        self._row = 0
        self._raised = 0
        self._last: Sample | None = None
        self._believed_min = UNKNOWN
        self._shift_min: int | None = None
        if "power_on" in self._actions:
            self._do("power_on")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._exchange.call(self.adapter.close)

    def begin(self, history: ArrayLike | None = None) -> None:
        """Start a new person, and send `history`. A board that cannot be erased meets them weeks later."""
        if "erase" in self._actions:
            self._reboot("erase")
            self._twin = Engine(self.model)
            self._last, self._believed_min, self.has_a_past = None, UNKNOWN, False
        self._row, self._raised, self._shift_min, self.reply, self.mismatches = 0, 0, None, None, []
        if history is not None:
            self.feed(history)

    def feed(self, samples: ArrayLike) -> list[Reply]:
        """Send rows as `to_samples` makes them."""
        return [self._send(self._placed(row)) for row in self._samples(samples)]

    def step(
        self,
        minutes: int,
        glucose_mgdl: int | None,
        basal_mu: int = 0,
        bolus_mu: int = 0,
        carbs_g: int = 0,
        flags: int = 0,
        signals: Sequence[int | None] = (),
    ) -> int:
        """Send a sample, and return its alarm bits. `reply` has the rest."""
        reading = UNKNOWN if glucose_mgdl is None else glucose_mgdl
        sample = Sample(minutes, reading, basal_mu, bolus_mu, carbs_g, flags, tuple(signals))
        (reply,) = self.feed([to_row(sample, self.model)])
        if self.mismatches:
            raise CheckFailed(f"{self.name} differs from the host at {self.mismatches[0]}")
        return reply.alarms

    def power_cycle(self) -> None:
        self._do("power_off")
        if self._last is not None:
            self._exchange.tell(self.adapter.send, self._last)
        answer = self._exchange.listen()
        self._reboot("power_on")
        if answer is not None:
            raise BoardError(f"{self.name} answered while its power was off. Check the bench's commands.")

    def reset(self) -> None:
        self._reboot("reset")

    def press_button(self) -> None:
        if self._exchange.is_booting and self._last is not None:
            self._repeat()
        self._do("button")
        self._twin.acknowledge(ALL_ALARMS)

    # The rest serves this package alone.

    def _samples(self, rows: ArrayLike) -> list[Sample]:
        return [from_row(row, self.model) for row in checked_samples(rows, self.model)]

    def _repeat(self) -> Reply:
        assert self._last is not None
        return self._exchange.reply_to(self._last)

    def _answers_damaged(self, sample: Sample) -> bool:
        self._exchange.tell(self._actions["send_damaged"], self._placed(sample))
        return self._exchange.listen() is not None

    def _send_and_cut_power(self, sample: Sample, share: float) -> tuple[Reply, bool]:
        """Cut the power `share` of the way through the save. Also return whether the cut came in time."""
        sample, reply = self._placed(sample), None
        if cut_exactly := getattr(self.adapter, "_cut_power_in_save", None):
            was_in_time = cut_exactly(sample, share)
        else:
            self._exchange.tell(self.adapter.send, sample)
            self.adapter._wait(share * self._exchange.usual_s)
            self._do("power_off")
            reply = self._exchange.listen()
            was_in_time = reply is None
        self._reboot("power_on")
        return self._send(sample) if reply is None else self._take(sample, reply), was_in_time

    def _placed(self, sample: Sample) -> Sample:
        """The sample on the board's own calendar, which runs on from one person to the next."""
        if sample.minutes == UNKNOWN:
            return sample
        if self._shift_min is None:
            self._shift_min = 0 if self._last is None else self._leave_the_past(sample)
        return sample._replace(minutes=(sample.minutes + self._shift_min) & MINUTES_MASK)

    def _send(self, sample: Sample) -> Reply:
        if UNKNOWN < sample.minutes < self._believed_min:
            self.adapter._wait(self.adapter.clock_back_pause_s)
        reply = self._exchange.reply_to(sample)
        # A watch without a past believes the first time that it is given.
        if self._last is None and sample.minutes != UNKNOWN and reply.status == codes.BAD_TIME:
            self._shift_min = self._leave_the_past(sample)
            return self._send(self._placed(sample))
        return self._take(sample, reply)

    def _take(self, sample: Sample, reply: Reply) -> Reply:
        self._last, self.reply = sample, reply
        self._raised |= reply.alarms
        if reply.status != codes.BAD_TIME:
            self._believed_min = sample.minutes
        if self.bench.compare:
            self._compare(sample, reply)
        self._row += 1
        return reply

    def _compare(self, sample: Sample, reply: Reply) -> None:
        (outputs,) = self._twin.feed(np.array([to_row(sample, self.model)], np.int32))
        reports = np.array(self.model.layout["REPORTS"])
        alarms = int(np.bitwise_or.reduce(outputs[reports + report.OUT_ALARM]))
        status = int(outputs[reports[0] + report.OUT_STATUS])
        if reply.alarms != alarms:
            self.mismatches.append(Mismatch(self._row, "the result of step", alarms, reply.alarms))
        elif reply.status is not None and reply.status != status:
            self.mismatches.append(Mismatch(self._row, "the status", status, reply.status))

    def _leave_the_past(self, first: Sample) -> int:
        """End the last person's alarms with a calm hour, and return the shift of the next one's times."""
        if self._last is None and self.bench.compare:
            raise Unsupported(
                f"{self.name} has saved state that the host lacks, so the two cannot be compared. Delete "
                "that state, or give --erase-command."
            )
        self.has_a_past = True
        self._believed_min, calm_min = UNKNOWN, max(self._believed_min, first.minutes)
        # The board may have run far ahead in earlier runs. If it is not found, its clock is set back.
        for tries in range(1, TRIES_AT_A_LATER_TIME + 1):
            calm_min = (calm_min + tries * GAP_MIN) & MINUTES_MASK
            if self._is_calmed(calm_min):
                break
        else:
            calm_min, self._believed_min = first.minutes, MINUTES_MASK
            if not self._is_calmed(calm_min):
                raise BoardError(f"{self.name} believes no time that it is sent. Delete its saved state.")
        if "button" in self._actions:
            self.press_button()
        shift_min = -((first.minutes - calm_min - GAP_MIN) // DAY_MIN) * DAY_MIN
        # The sample that makes a jump is dropped, so this one makes it.
        minutes = (first.minutes + shift_min - TICK_MIN) & MINUTES_MASK
        self._send(Sample(minutes, UNKNOWN, first.basal_mu, flags=codes.NEW_SENSOR))
        self._row = self._raised = 0
        return shift_min

    def _is_calmed(self, start_min: int) -> bool:
        self._last = self._last or Sample(start_min, UNKNOWN)
        for row in range(CALM_SAMPLES):
            minutes = (start_min + row * TICK_MIN) & MINUTES_MASK
            reply = self._send(Sample(minutes, CALM_MGDL + row % 3, CALM_BASAL_MU))
            if row and reply.status == codes.BAD_TIME:
                return False
        return True

    def _reboot(self, action: str) -> None:
        self._do(action)
        self._exchange.is_booting = True

    def _do(self, action: str) -> None:
        if action not in self._actions:
            raise Unsupported(lacking(action))
        self._exchange.call(self._actions[action])
