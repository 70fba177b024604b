"""Works out what a model must make of the self-test's samples, by running its kernels as plain Python."""

import ast
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from pumpwatch import sample
from pumpwatch.known_samples import SELF_TEST_SAMPLES, known_sample
from pumpwatch_codegen.link import Dialect, link_kernels, linked_name
from pumpwatch_codegen.model import Model

_answers: dict[tuple[bytes, tuple[Any, ...]], bytes] = {}


def known_answer(model: Model) -> bytes:
    """The CRC-32 of the outputs after each sample, and then of the whole state."""
    key = model.checksum, tuple(stage.step for stage in model.stages.values())
    if key not in _answers:
        _answers[key] = _run(model)
    return _answers[key]


def _run(model: Model) -> bytes:
    arena, inputs = np.zeros(model.arena_words, "<i4"), np.zeros(sample.IN_WORDS, "<i4").data

    def buffer(stage: str, name: str) -> memoryview:
        if source := model.sources(stage).get(name):
            return buffer(source, "out")
        if (stage, name) in model.regions:
            return arena[model.regions[stage, name].span].view(model.stages[stage].arguments[name]).data
        return inputs if stage == "sample" else model.tables[stage, name].data

    kernels = _plain_kernels(tuple(stage.step for stage in model.stages.values()))
    (clean, cleaner_buffers), *others = (
        (kernels[linked_name(stage.step)], [buffer(name, argument) for argument in stage.arguments])
        for name, stage in model.stages.items()
    )
    crc = 0
    for number in range(SELF_TEST_SAMPLES):
        known_sample(inputs, number)
        ticks_due = 1
        while ticks_due:  # each of these samples makes a tick
            ticks_due = clean(*cleaner_buffers)
            for step, buffers in others:
                step(*buffers)
        crc = zlib.crc32(arena[: model.output_words].tobytes(), crc)
    return zlib.crc32(arena.tobytes(), crc).to_bytes(4, "little")


@lru_cache(maxsize=8)
def _plain_kernels(entries: tuple[Any, ...]) -> dict[str, Any]:
    trees = link_kernels(entries, Dialect())
    for tree in trees:
        tree.decorator_list = []
        for argument in tree.args.args:
            argument.annotation = None
    namespace: dict[str, Any] = {}
    exec("\n".join(map(ast.unparse, trees)), namespace)
    return namespace
