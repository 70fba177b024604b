"""The last resort of a host without MicroPython or a compiler: the device's kernels as plain Python."""

import struct
import time
from collections.abc import Callable, Mapping

import numpy as np

from pumpwatch import frame
from pumpwatch.detectors import report
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.interpreter import Interpreter
from pumpwatch_codegen.model import Model
from pumpwatch_hil.targets.base import Target
from pumpwatch_host.engine import Engine

PYTHON = "python"


class PlainPython(Target):
    name = PYTHON
    timeout_s = 0.0
    reply_bytes = 32768
    LIMITS = "the device's kernels as plain Python, which tests no build, no serial line and no heap lock"

    def _agent_for(self, model: Model, installed: bool) -> Callable[..., bytes]:
        if installed:
            raise self._has_no_files()
        return InterpretedAgent(model).request

    def _launch(self, folder: str, source: str) -> None:
        raise self._has_no_files()

    def _store(self, files: Mapping[str, bytes]) -> None:
        raise self._has_no_files()

    def _has_no_files(self) -> PumpwatchError:
        return PumpwatchError(f"the target {PYTHON} is {self.LIMITS}. {self._advice()}")

    def _advice(self) -> str:
        return "Choose a MicroPython target."


class InterpretedAgent:
    """Answers in place of a `Link` and the agent at its far end."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._interpreter = Interpreter(model)
        self._engine = Engine(model)  # for what is no step
        self._engine.arena = self._interpreter.arena

    def request(self, kind: int, payload: bytes = b"") -> bytes:
        arena = self._interpreter.arena
        if kind in (frame.STEP, frame.STEP_WITH_SIGNALS):
            return b"".join(
                map(self._step, np.frombuffer(payload, "<i4").reshape(-1, self._model.input_words))
            )
        if kind == frame.HELLO:
            return self._model.checksum + struct.pack("<I", arena.nbytes)
        if kind == frame.READ_STATE:
            start, words = struct.unpack("<II", payload)
            return arena[start : start + words].tobytes()
        if kind in (frame.RESET, frame.RESTORE_BEGIN):
            arena[:] = 0
        elif kind == frame.RESTORE_PART:
            (at,) = struct.unpack_from("<I", payload)
            arena.view(np.uint8)[at:][: len(payload) - 4] = list(payload[4:])
        elif kind == frame.ACKNOWLEDGE:
            self._engine.acknowledge(payload[0])
        elif kind == frame.CONFIGURE:
            self._engine.configure(*struct.unpack("<3i", payload))
        return b""

    def _step(self, inputs: np.ndarray) -> bytes:
        began_ns = time.perf_counter_ns()
        self._interpreter.step(inputs.tolist())
        step_us = (time.perf_counter_ns() - began_ns) // 1000
        outputs = self._interpreter.arena[: self._model.output_words]
        alarms = np.bitwise_or.reduce(outputs[np.add(self._model.layout["REPORTS"], report.OUT_ALARM)])
        return struct.pack(frame.STEP_REPLY_HEAD, step_us, alarms, True) + outputs.tobytes()
