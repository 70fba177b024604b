"""A stage: one device `step` kernel, bound to its inputs, constant tables and state."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pumpwatch.detectors import report
from pumpwatch.format_1 import sample as format_1_sample
from pumpwatch.inputs import sample, signals
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.source import assigned_names
from pumpwatch_codegen.section import SMALL_INT_MAX, malformed

Kernel = Callable[..., Any]

INT32_MAX = 2**31 - 1
POINTER_TYPES = {"ptr8": "u1", "ptr16": "<u2", "ptr32": "<i4"}


@dataclass(frozen=True)
class Bound:
    """The largest magnitude that an intermediate can reach with the actual tables and any input."""

    what: str
    magnitude: int
    limit: int


def prove(what: str, magnitude: Any, fix: str, limit: int = INT32_MAX) -> Bound:
    """Refuse the model unless `magnitude` fits. A value passed between kernels has `SMALL_INT_MAX`."""
    if not magnitude <= limit:
        raise PumpwatchError(f"the model could overflow: {what} can reach {magnitude}, past {limit}. {fix}")
    return Bound(what, int(magnitude), limit)


def slot_names(module: ModuleType, prefix: str, words: int) -> dict[int, str]:
    """Name a buffer's words from the constants that `module` defines; each names all up to the next."""
    starts = {
        getattr(module, name): name.removeprefix(prefix).lower()
        for name in assigned_names(module.__name__)
        if name.startswith(prefix) and name != f"{prefix}WORDS"
    }
    names = {}
    for start, stop in pairwise([*sorted(starts), words]):
        for at in range(start, stop):
            names[at] = starts[start] if stop - start == 1 else f"{starts[start]}[{at - start}]"
    return names


def pack_params(module: ModuleType, **values: int | Sequence[int] | NDArray[Any]) -> NDArray[np.int64]:
    """Lay out `values` at the module's `PARAM_*` slots, in a table of `PARAM_WORDS`."""
    params = np.zeros(module.PARAM_WORDS, np.int64)
    for name, value in values.items():
        words = np.ravel(value)
        if np.abs(words).max() > SMALL_INT_MAX:
            raise malformed(f"the parameter {name} is past {SMALL_INT_MAX}")
        start = getattr(module, f"PARAM_{name.upper()}")
        params[start : start + len(words)] = words
    return params


@dataclass(frozen=True, eq=False)
class Released:
    """A stage as formats 1 and 2 laid it out, from which their snapshots are recognised and copied."""

    words: Mapping[str, int]
    """Of `out` and then each buffer, in their order. Each is the start of today's buffer of that name."""
    tables: Sequence[bytes]


@dataclass(frozen=True, eq=False)
class Stage:
    """The kernel's first argument is `out`, of the module's `OUT_WORDS`; the others are matched by name.

    `sample` is always at hand. `out` and the state start as zeros and keep their contents between ticks.
    """

    step: Kernel
    inputs: Mapping[str, "Stage"] = field(default_factory=dict)
    """Earlier stages, whose `out` this one reads."""
    tables: Mapping[str, ArrayLike] = field(default_factory=dict)
    state: Mapping[str, int] = field(default_factory=dict)
    """Writable buffers, by their number of elements."""
    bounds: Sequence[Bound] = ()
    words: ModuleType | None = None
    """The module that names the words of `out` and `params`, if it is not the kernel's own."""
    signals: tuple[str, ...] = ()
    """The extra signals that it reads. Its argument `signal_slots` gives each one's place in the sample."""
    extra_out_words: int = 0
    """Beyond the module's `OUT_WORDS`, for an output whose size depends on the model."""
    unused: frozenset[Kernel] = frozenset()
    """Kernels to which its tables never lead. A build drops the branches that begin by calling them."""
    is_scorer: bool = False
    """Its `out` begins with the words of `evidence.py`, and not with a report. It needs the alarm system."""
    released: Released | None = None
    """Given only where the buffers or tables have changed since."""

    @property
    def module(self) -> ModuleType:
        return self.words or sys.modules[self.step.__module__]

    @property
    def name(self) -> str:
        return self.step.__module__.rpartition(".")[2]

    @property
    def out_words(self) -> int:
        words: int = self.module.OUT_WORDS
        return words + self.extra_out_words

    @cached_property
    def arguments(self) -> dict[str, np.dtype[Any]]:
        annotations = self.step.__annotations__
        return {
            name: np.dtype(POINTER_TYPES[kind.__name__])
            for name, kind in annotations.items()
            if name != "return"
        }

    @cached_property
    def packed_tables(self) -> dict[str, NDArray[Any]]:
        """The tables, flat and in the element type that the kernel declares."""
        packed = {}
        for name, table in self.tables.items():
            values = np.ravel(table)
            packed[name] = values.astype(self.arguments[name])
            if values.size == 0 or not np.array_equal(packed[name], values):
                raise malformed(f"the table {name} of {self.name} does not fit {self.arguments[name]}")
        return packed

    def output_names(self, is_detector: bool) -> list[str]:
        names = slot_names(sample if self.name == "sample" else self.module, "OUT_", self.out_words)
        if self.step is signals.step:
            names |= slot_names(sample, "OUT_", sample.OUT_WORDS)
        if is_detector:
            names |= slot_names(report, "OUT_", report.REPORT_WORDS)
        return [names.get(at, f"word[{at}]") for at in range(self.out_words)]

    def computes_the_same_as(self, other: "Stage") -> bool:
        return self is other or (
            self.step is other.step
            and (self.state, self.signals, self.out_words) == (other.state, other.signals, other.out_words)
            and all(
                np.array_equal(table, other.packed_tables[name]) for name, table in self.packed_tables.items()
            )
            and all(stage.computes_the_same_as(other.inputs[name]) for name, stage in self.inputs.items())
        )


SAMPLE_STAGE = Stage(sample.step, state={"state": sample.STATE_WORDS})
SIGNALS_SAMPLE_STAGE = Stage(signals.step, state={"state": sample.STATE_WORDS})
FORMAT_1_SAMPLE_STAGE = Stage(format_1_sample.step, state={"state": format_1_sample.STATE_WORDS})
