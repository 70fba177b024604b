"""Runs a model's kernels as plain Python. It is slow, but needs no compiler, so a build can use it."""

import ast
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pumpwatch.codes import NO_SIGNAL
from pumpwatch.inputs import sample, signals
from pumpwatch_codegen.linking.link import Dialect, link_kernels, linked_name
from pumpwatch_codegen.linking.stage import Kernel
from pumpwatch_codegen.model import Model


class Interpreter:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.arena = np.zeros(model.arena_words, "<i4")
        self._inputs = np.zeros(signals.IN_WORDS, "<i4")
        kernels = _plain_kernels((model.between_ticks, *(stage.step for stage in model.stages.values())))
        self._between_ticks = kernels[linked_name(model.between_ticks)]
        self._stages = [
            (kernels[linked_name(stage.step)], [self._buffer(name, key) for key in stage.arguments])
            for name, stage in model.stages.items()
        ]

    def out(self, stage: str) -> memoryview:
        return self._buffer(stage, "out")

    def step(self, inputs: Sequence[int]) -> None:
        """Take the six arguments of `Watch.step`, each within its range or -1, and then any signals."""
        self._inputs[:] = [*inputs, *[NO_SIGNAL] * (signals.IN_WORDS - len(inputs))]
        (clean, cleaner_buffers), *others = self._stages
        ticks_due = 1
        while ticks_due:
            ticks_due = clean(*cleaner_buffers)
            if self.arena[sample.OUT_ACCEPTED]:
                for step, buffers in others:
                    step(*buffers)
            else:
                for detector in self.model.detectors:
                    self._between_ticks(self.out(detector), self.out("sample"))

    def _buffer(self, stage: str, name: str) -> memoryview:
        model = self.model
        if source := model.sources(stage).get(name):
            return self.out(source)
        if (stage, name) in model.regions:
            return self.arena[model.regions[stage, name].span].view(model.stages[stage].arguments[name]).data
        return self._inputs.data if stage == "sample" else model.tables[stage, name].data


@lru_cache(maxsize=8)
def _plain_kernels(entries: tuple[Kernel, ...]) -> dict[str, Any]:
    trees = link_kernels(entries, Dialect())
    for tree in trees:
        tree.decorator_list = []
        for argument in tree.args.args:
            argument.annotation = None
    namespace: dict[str, Any] = {}
    exec("\n".join(map(ast.unparse, trees)), namespace)
    return namespace
