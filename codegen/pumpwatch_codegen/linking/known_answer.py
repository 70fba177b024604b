"""Works out what a model must make of the self-test's samples, by running its kernels as plain Python."""

import zlib
from typing import Any

import numpy as np

from pumpwatch.inputs import signals
from pumpwatch.inputs.known_samples import SELF_TEST_SAMPLES, known_sample
from pumpwatch_codegen.linking.interpreter import Interpreter
from pumpwatch_codegen.model import Model

_answers: dict[tuple[bytes, tuple[Any, ...]], bytes] = {}


def known_answer(model: Model) -> bytes:
    """The CRC-32 of the outputs after each sample, and then of the whole state."""
    key = model.checksum, tuple(stage.step for stage in model.stages.values())
    if key not in _answers:
        _answers[key] = _run(model)
    return _answers[key]


def _run(model: Model) -> bytes:
    interpreter, inputs, crc = Interpreter(model), np.zeros(signals.IN_WORDS, "<i4"), 0
    for number in range(SELF_TEST_SAMPLES):
        known_sample(inputs, number)
        interpreter.step(inputs[: signals.IN_SIGNAL + len(model.signals)].tolist())
        crc = zlib.crc32(interpreter.arena[: model.output_words].tobytes(), crc)
    return zlib.crc32(interpreter.arena.tobytes(), crc).to_bytes(4, "little")
