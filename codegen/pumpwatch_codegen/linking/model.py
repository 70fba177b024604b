"""A model: the chosen detectors' stages in running order, with every buffer's place and size."""

import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors import report
from pumpwatch.inputs import sample as cleaner
from pumpwatch.inputs import signals
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.alarms import scorer_behind
from pumpwatch_codegen.linking.stage import (
    FORMAT_1_SAMPLE_STAGE,
    SAMPLE_STAGE,
    SIGNALS_SAMPLE_STAGE,
    Kernel,
    Stage,
)
from pumpwatch_codegen.section import FORMAT, malformed

WORD_BYTES = 4
SIGNAL_NAME = re.compile(r"[a-z][a-z0-9_]{0,31}")
LEARNED = "learned"
"""Buffers of this name end the arena, and can be carried to another model."""


@dataclass(frozen=True)
class Region:
    """A stretch of the arena, the one array of 32-bit words that holds all state."""

    stage: str
    name: str
    start: int
    words: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.words)


class Model:
    """What the board and the host both run. The arena begins with every stage's output."""

    def __init__(
        self,
        detectors: Mapping[str, Stage],
        others: Iterable[Stage] = (),
        sample: Stage = SAMPLE_STAGE,
        bundle_format: int = FORMAT,
    ) -> None:
        """`others` are stages to run for their outputs alone, as training does for features."""
        self.stages: dict[str, Stage] = {"sample": sample}
        self.detectors = tuple(detectors)
        self.bundle_format = bundle_format
        """The newest format among its detectors' sections."""
        scorers = {name: scorer for name, stage in detectors.items() if (scorer := scorer_behind(stage))}
        self._wanted_names = {scorer: f"{name}_scorer" for name, scorer in scorers.items()}
        self._sources: dict[str, dict[str, str]] = {}
        for stage in others:
            self._add(stage)
        for name, stage in detectors.items():
            for earlier in stage.inputs.values():
                self._add(earlier)
            self.stages[name] = stage
        self.scorers = {name: self.name_of(scorer) for name, scorer in scorers.items()}
        """For each detector under the alarm system, the name of its own stage."""
        self.signals = _signals_of(self.stages.values())
        if self.signals:
            self.stages["sample"] = SIGNALS_SAMPLE_STAGE

        sizes = [(name, "out", stage.out_words) for name, stage in self.stages.items()]
        self.output_words = sum(words for _, _, words in sizes)
        for name, stage in self.stages.items():
            for buffer, length in stage.state.items():
                sizes.append((name, buffer, -(-length * stage.arguments[buffer].itemsize // WORD_BYTES)))
        self.regions: dict[tuple[str, str], Region] = {}
        self.arena_words = 0
        for name, buffer, words in sorted(sizes, key=lambda size: size[1] == LEARNED):
            self.regions[name, buffer] = Region(name, buffer, self.arena_words, words)
            self.arena_words += words

    def _add(self, stage: Stage) -> None:
        if any(stage.computes_the_same_as(known) for known in self.stages.values()):
            return
        for earlier in stage.inputs.values():
            self._add(earlier)
        stem = self._wanted_names.get(stage, stage.name)
        names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
        self.stages[next(name for name in names if name not in (*self.stages, *self.detectors))] = stage

    @property
    def guarded(self) -> tuple[str, ...]:
        """The detectors that are under the alarm system."""
        return tuple(self.scorers)

    @property
    def has_guard(self) -> bool:
        return bool(self.scorers)

    @property
    def has_scorer(self) -> bool:
        """Whether any detector's threshold can follow the wearer's sensitivity."""
        return any(self.stages[name].is_scorer for name in self.scorers.values())

    @property
    def episodes(self) -> str:
        """The name of the alarm system's main stage, in a model that has one."""
        return self.sources(self.guarded[0])["episodes"]

    @property
    def input_words(self) -> int:
        return signals.IN_WORDS if self.signals else cleaner.IN_WORDS

    def scores_at(self, detector: str) -> int:
        """The start of the output in which the words of the detector's `thresholds` lie."""
        scorer = self.scorers.get(detector, detector)
        return self.regions[detector if self.stages[scorer].is_scorer else scorer, "out"].start

    @property
    def learned_words(self) -> int:
        return sum(region.words for region in self.regions.values() if region.name == LEARNED)

    @property
    def between_ticks(self) -> Kernel:
        """The kernel `(out, sample)` that stands in for each detector when a sample makes no tick."""
        return (
            report.report_bad_time if self.stages["sample"] is FORMAT_1_SAMPLE_STAGE else report.hold_report
        )

    @property
    def unused_kernels(self) -> frozenset[Kernel]:
        by_step: dict[Kernel, frozenset[Kernel]] = {}
        for stage in self.stages.values():
            by_step[stage.step] = stage.unused & by_step.get(stage.step, stage.unused)
        return frozenset().union(*by_step.values())

    @property
    def guard_warning(self) -> str | None:
        """What to tell whoever builds this model, if it has no guard."""
        if self.has_guard:
            return None
        cause = ", since its `fused` is from a format-1 bundle" if "fused" in self.detectors else ""
        return f"This build has no guard and no reminders{cause}. Add `--guard`, or `guard=True`."

    def name_of(self, stage: Stage) -> str:
        return next(name for name, known in self.stages.items() if stage.computes_the_same_as(known))

    def sources(self, name: str) -> dict[str, str]:
        """For each argument of a stage that is another stage's output, that stage's name."""
        if name not in self._sources:
            inputs = self.stages[name].inputs
            self._sources[name] = {"sample": "sample"} | {key: self.name_of(inputs[key]) for key in inputs}
        return self._sources[name]

    @cached_property
    def tables(self) -> dict[tuple[str, str], NDArray[Any]]:
        tables: dict[tuple[str, str], NDArray[Any]] = {}
        for name, stage in self.stages.items():
            tables |= {(name, table): values for table, values in stage.packed_tables.items()}
            if stage.signals:
                slots = list(map(self.signals.index, stage.signals))
                tables[name, "signal_slots"] = np.array(slots, stage.arguments["signal_slots"])
        return tables

    @cached_property
    def output_names(self) -> list[str]:
        """`stage.word` for each of the arena's first `output_words`."""
        return [
            f"{name}.{word}"
            for name, stage in self.stages.items()
            for word in stage.output_names(name in self.detectors)
        ]

    @property
    def layout(self) -> dict[str, Any]:
        """What the state's layout follows from, in the order in which the checksum takes it."""
        layout = {
            "DETECTORS": self.detectors,
            "REPORTS": tuple(self.regions[name, "out"].start for name in self.detectors),
            "CLOCK_AT": self.regions["sample", "state"].start,
            "STATE_WORDS": tuple(region.words for region in self.regions.values()),
        }
        # Left out where they are empty, so that older models keep their checksums.
        later = {"LEARNED": self.learned_words, "SIGNALS": self.signals}
        return layout | {name: value for name, value in later.items() if value}

    @cached_property
    def checksum(self) -> bytes:
        """What a snapshot and the rig know the model by."""
        parts = [repr(tuple(self.layout.values())).encode(), *map(np.ndarray.tobytes, self.tables.values())]
        return zlib.crc32(b"".join(parts)).to_bytes(4, "little")


def _signals_of(stages: Iterable[Stage]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name for stage in stages for name in stage.signals))
    if len(names) > signals.SIGNALS:
        raise PumpwatchError(
            f"these detectors read {len(names)} extra signals ({', '.join(names)}), and a build takes "
            f"{signals.SIGNALS}. Choose fewer detectors."
        )
    for name in names:
        if not SIGNAL_NAME.fullmatch(name):
            raise malformed(f"{name!r} cannot name a signal")
    return names
