"""A model running on a target, with the host's engine beside it as the judge of every word."""

import struct
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pumpwatch import frame
from pumpwatch.detectors import report
from pumpwatch.inputs import sample, settings
from pumpwatch.storage.snapshot import STATE_AT
from pumpwatch_codegen.errors import CheckFailed, PumpwatchError
from pumpwatch_codegen.micropython.build import AGENT_MODULE, compile_model
from pumpwatch_codegen.model import WORD_BYTES, Model
from pumpwatch_hil.bench import Bench
from pumpwatch_hil.errors import BoardError, LineLost
from pumpwatch_hil.link import Link
from pumpwatch_hil.samples import Sample, checked_samples, to_row
from pumpwatch_hil.targets import Target
from pumpwatch_hil.targets.base import END_OF_TEXT
from pumpwatch_hil.targets.c import CBoard, CTarget
from pumpwatch_hil.targets.hosted import HostedTarget
from pumpwatch_hil.targets.python import PlainPython
from pumpwatch_hil.verdicts import Mismatch, Resets
from pumpwatch_host.engine import Engine, Words

RESTARTS_IN_A_ROW = 3
POWER_OFF_S = 2
PART_BYTES = frame.REQUEST_PAYLOAD_MAX_BYTES - WORD_BYTES
STEP_US, RESULT, LOCKED = range(frame.STEP_REPLY_HEAD_WORDS)

# The agent is imported only after the measurement, which it would otherwise count in.
START_AGENT = """\
import gc
try:
    gc.collect()
    before = gc.mem_alloc()
    from pumpwatch import Watch, model
    watch = Watch(model)
    gc.collect()
    ram_bytes = gc.mem_alloc() - before
    from pumpwatch.agent import serve
except Exception as error:
    print('\\x15' + repr(error), end='\\x06')
else:
    print(end='\\x06')
    serve(watch, ram_bytes, {sequence})
"""
LOADED, LOAD_FAILED = b"\x06", b"\x15"

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Steps:
    """What the board did with some samples. Each array has a row for each."""

    outputs: Words
    """The words that `Model.output_names` lists."""
    alarm_bits: Words
    """What `Watch.step` returned."""
    step_us: Words
    mismatched: NDArray[np.bool_]
    first_mismatch: Mismatch | None
    heap_locked: bool
    """Whether, after each step and under the same lock, the board refused an allocation. C has no heap."""


class Rig:
    """Runs `model` on `target`: from the scratch folder, or with `installed` as `flash` left it."""

    _prelude = ""

    def __init__(
        self, target: Target, model: Model, *, installed: bool = False, bench: Bench | None = None
    ) -> None:
        self.target = target
        self.name = target.name
        self.model = model
        self.ram_bytes = 0
        """The heap that importing the package and constructing `Watch` kept; in C, the state's size."""
        self.bench = bench or Bench()
        self.resets = Resets(self.bench.allow_resets)
        self._is_installed = installed
        self._checksum = model.checksum if installed or isinstance(target, CBoard) else None
        self._link = Link(target)
        self._request = (
            target._agent_for(model, installed) if isinstance(target, PlainPython) else self._link.request
        )
        self._twin = Engine(model)
        self._row = 0
        if isinstance(target, CTarget):
            self._c_program = target._compile(model, installed)
        elif not installed and not isinstance(target, PlainPython):
            target.put_files(compile_model(model, target.board, [AGENT_MODULE]).files)
        self._start_agent()

    @property
    def restarts(self) -> int:
        """How often the board was lost and brought back."""
        return len(self.resets)

    def begin(self, history: ArrayLike | None = None) -> None:
        """Start afresh, as if after the samples in `history`, which reach the board as a snapshot."""
        self._twin = Engine(self.model)
        self._row = 0
        if history is not None:
            for _, outputs in self._twin.feed_in_chunks(checked_samples(history, self.model)):
                self._row += len(outputs)
        self._surely(lambda: self._restore(self._twin))

    def feed(self, samples: ArrayLike) -> Steps:
        """Step the board through `samples`: rows as `to_samples` makes them, with -1 for none."""
        samples = checked_samples(samples, self.model)
        width = frame.STEP_REPLY_HEAD_WORDS + self.model.output_words
        most = PART_BYTES // (self.model.input_words * WORD_BYTES)
        batch = int(np.clip(self.target.reply_bytes // (width * WORD_BYTES), 1, most))
        replies = np.empty((len(samples), width), np.int32)
        for start in range(0, len(samples), batch):
            replies[start : start + batch] = self._step(
                samples[start : start + batch], samples[:start], width
            )
        steps = self._judge(replies, self._twin.feed(samples))
        self._row += len(samples)
        return steps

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
        """Call `Watch.step` on the board and return its alarm bits. A difference from the host raises."""
        reading = sample.UNKNOWN if glucose_mgdl is None else glucose_mgdl
        arguments = Sample(minutes, reading, basal_mu, bolus_mu, carbs_g, flags, tuple(signals))
        steps = self.feed([to_row(arguments, self.model)])
        if steps.first_mismatch:
            raise CheckFailed(f"{self.target.name} differs from the host at {steps.first_mismatch}")
        return int(steps.alarm_bits[0])

    def acknowledge(self, alarms: int) -> None:
        """Call `Watch.acknowledge` on the board."""
        self._surely(lambda: self._request(frame.ACKNOWLEDGE, bytes([alarms & 0xFF])))
        self._twin.acknowledge(alarms)

    def pause(self, alarms: int, minutes: int) -> None:
        """This and the next five are the settings of `Watch`."""
        self._configure(settings.PAUSE, alarms, minutes)

    def switch_off(self, alarms: int) -> None:
        self._configure(settings.SWITCH_OFF, alarms, 0)

    def switch_on(self, alarms: int) -> None:
        self._configure(settings.PAUSE, alarms, 0)

    def set_sensitivity(self, alarms: int, level: int) -> None:
        self._configure(settings.SENSITIVITY, alarms, level)

    def set_ceiling(self, mgdl: int) -> None:
        self._configure(settings.CEILING, 0, mgdl)

    def shift_time_of_day(self, minutes: int) -> None:
        self._configure(settings.DAY_SHIFT, 0, minutes)

    def state(self) -> Words:
        """Read the board's whole state, which `Model.regions` lays out."""
        words = PART_BYTES // WORD_BYTES

        def read() -> bytes:
            spans = (struct.pack("<II", at, words) for at in range(0, self.model.arena_words, words))
            return b"".join(self._request(frame.READ_STATE, span) for span in spans)

        return np.frombuffer(self._surely(read), "<i4").astype(np.int32)

    def _configure(self, *numbers: int) -> None:
        if not all(isinstance(each, Integral) and abs(each) < sample.INPUT_MAX for each in numbers):
            raise PumpwatchError("the setting is out of range. Give whole numbers, as `Watch` takes them.")
        # The host goes first, so that a setting that it refuses never reaches the board.
        twin = self._twin.copy()
        twin.configure(*numbers)
        self._surely(lambda: self._request(frame.CONFIGURE, struct.pack("<3i", *numbers)))
        self._twin = twin

    def _can_reboot(self, action: str) -> bool:
        return isinstance(self.target, HostedTarget) or action in self.bench.actions

    def _reboot(self, action: str) -> None:
        """Do `reset` or `power_off`. The next call starts the agent again, and restores its state."""
        self.target._program = None
        if isinstance(self.target, HostedTarget):
            self.target._stop()
            return
        self.bench.actions[action]()
        if action == "power_off":
            time.sleep(POWER_OFF_S)
            self.bench.actions["power_on"]()

    def _damage_next_request(self) -> None:
        self._link.damages_next = True

    def _step(self, batch: Words, earlier: Words, width: int) -> Words:
        kind = frame.STEP_WITH_SIGNALS if self.model.signals else frame.STEP
        reply = self._surely(lambda: self._request(kind, batch.astype("<i4").tobytes()), earlier)
        if len(reply) != len(batch) * width * WORD_BYTES:
            raise BoardError(f"{self.target.name} runs a model of another shape. Install the build again.")
        return np.frombuffer(reply, "<i4").reshape(-1, width)

    def _judge(self, replies: Words, expected: Words) -> Steps:
        outputs = replies[:, frame.STEP_REPLY_HEAD_WORDS :]
        alarm_words = [start + report.OUT_ALARM for start in self.model.layout["REPORTS"]]
        host = np.column_stack([expected, np.bitwise_or.reduce(expected[:, alarm_words], axis=1)])
        board = np.column_stack([outputs, replies[:, RESULT]])
        mismatched = (host != board).any(axis=1)
        first = None
        if mismatched.any():
            row = int(mismatched.argmax())
            word = int((host[row] != board[row]).argmax())
            name = [*self.model.output_names, "the result of step"][word]
            first = Mismatch(self._row + row, name, int(host[row, word]), int(board[row, word]))
        locked = bool(replies[:, LOCKED].all())
        return Steps(outputs, replies[:, RESULT], replies[:, STEP_US], mismatched, first, locked)

    def _start_agent(self) -> None:
        if isinstance(self.target, CTarget):
            self.target._program = None
            self.target._run(self._c_program)
            self._link.forget_input()
        elif not isinstance(self.target, PlainPython):
            self._start_micropython_agent()
        checksum, self.ram_bytes = struct.unpack_from("<4sI", self._request(frame.HELLO))
        if self._checksum not in (None, checksum):
            raise PumpwatchError(
                f"{self.target.name} runs the model {checksum.hex()}, not {self.model.checksum.hex()}. "
                "Choose the bundle and detectors that were flashed, or flash again."
            )
        self._checksum = checksum
        self.target._program = self

    def _start_micropython_agent(self) -> None:
        source = self._prelude + START_AGENT.format(sequence=self._link.sequence)
        self.target._start(source, in_scratch=not self._is_installed)
        self._link.forget_input()
        printed = self.target._receive_until(LOADED + END_OF_TEXT)
        if not printed.endswith(LOADED):
            raise self.target._lost("did not start the agent")
        _, failed, error = printed[:-1].partition(LOAD_FAILED)
        if failed and self._is_installed and error.startswith(b"ImportError"):
            raise PumpwatchError(f"{self.target.name} has no build installed. Run `pumpwatch flash` first.")
        if failed:
            advice = " Choose fewer detectors." if error.startswith(b"MemoryError") else ""
            raise BoardError(f"{self.target.name} cannot load the model: {error.decode('latin-1')}.{advice}")

    def _restore(self, engine: Engine) -> None:
        if not engine.arena.any():
            self._request(frame.RESET)
            return
        snapshot = engine.snapshot()
        state = snapshot[STATE_AT:-WORD_BYTES]
        self._request(frame.RESTORE_BEGIN, snapshot[:STATE_AT])
        for at in range(0, len(state), PART_BYTES):
            if part := state[at : at + PART_BYTES].rstrip(b"\0"):
                self._request(frame.RESTORE_PART, struct.pack("<I", at) + part)
        self._request(frame.RESTORE_END, snapshot[-WORD_BYTES:])

    def _surely(self, action: Callable[[], Result], confirmed: Words | None = None) -> Result:
        """Do `action`. A board that is lost meanwhile gets the state after the twin and `confirmed`."""
        losses = 0
        while True:
            if is_new := self.target._program is not self:
                self._start_agent()
            try:
                if is_new:
                    engine = self._twin.copy()
                    if confirmed is not None:
                        engine.feed(confirmed)
                    self._restore(engine)
                return action()
            except LineLost as lost:
                self.target._program = None
                losses += 1
                if losses > RESTARTS_IN_A_ROW:
                    raise
                self.resets.add(str(lost))
            except BaseException:
                # The board may be ahead of the twin, so the next call starts from a known state.
                self.target._program = None
                raise
