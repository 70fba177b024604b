"""A model: the chosen detectors' stages in running order, with every buffer's place and size."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors import report
from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.detectors import detector_module
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.stage import FORMAT_1_SAMPLE_STAGE, SAMPLE_STAGE, Kernel, Stage
from pumpwatch_codegen.section import Section

WORD_BYTES = 4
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
        self, detectors: Mapping[str, Stage], others: Iterable[Stage] = (), sample: Stage = SAMPLE_STAGE
    ) -> None:
        """`others` are stages to run for their outputs alone, as training does for features."""
        self.stages: dict[str, Stage] = {"sample": sample}
        self.detectors = tuple(detectors)
        for stage in others:
            self._add(stage)
        for name, stage in detectors.items():
            for earlier in stage.inputs.values():
                self._add(earlier)
            self.stages[name] = stage

        sizes = [(name, "out", stage.out_words) for name, stage in self.stages.items()]
        self.output_words = sum(words for _, _, words in sizes)
        for name, stage in self.stages.items():
            for buffer, count in stage.state.items():
                sizes.append((name, buffer, -(-count * stage.arguments[buffer].itemsize // WORD_BYTES)))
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
        taken = stage.name in self.stages or stage.name in self.detectors
        self.stages[f"{stage.name}_{len(self.stages)}" if taken else stage.name] = stage

    @property
    def has_guard(self) -> bool:
        return "guard" in self.stages

    @property
    def learned_words(self) -> int:
        return sum(region.words for region in self.regions.values() if region.name == LEARNED)

    @property
    def between_ticks(self) -> Kernel:
        """The kernel `(out, sample)` that stands in for each detector when a sample makes no tick."""
        return report.hold_report if self.stages["sample"] is SAMPLE_STAGE else report.report_bad_time

    @property
    def guard_warning(self) -> str | None:
        """What to tell whoever builds this model, if it has no guard."""
        if self.has_guard:
            return None
        if "fused" in self.detectors:
            cause = "its `fused` is from a format-1 bundle. Use the shipped bundle, or train yours again"
        else:
            cause = "only `fused` in a format-2 bundle carries it. Add `--detector fused`"
        return f"This build has no guard against lasting high glucose, and no reminders: {cause}."

    def name_of(self, stage: Stage) -> str:
        return next(name for name, known in self.stages.items() if stage.computes_the_same_as(known))

    def sources(self, name: str) -> dict[str, str]:
        """For each argument of a stage that is another stage's output, that stage's name."""
        stage = self.stages[name]
        return {"sample": "sample"} | {key: self.name_of(earlier) for key, earlier in stage.inputs.items()}

    @cached_property
    def tables(self) -> dict[tuple[str, str], NDArray[Any]]:
        return {
            (name, table): values
            for name, stage in self.stages.items()
            for table, values in stage.packed_tables.items()
        }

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
        """The constants from which `Watch` lays out its memory, in the order that it checksums them."""
        layout = {
            "DETECTORS": self.detectors,
            "REPORTS": tuple(self.regions[name, "out"].start for name in self.detectors),
            "CLOCK_AT": self.regions["sample", "state"].start,
            "STATE_WORDS": tuple(region.words for region in self.regions.values()),
        }
        # Left out where it is 0, so that format-1 models keep their checksums.
        return layout | {"LEARNED": self.learned_words} if self.learned_words else layout

    @cached_property
    def checksum(self) -> bytes:
        parts = [repr(tuple(self.layout.values())).encode(), *map(np.ndarray.tobytes, self.tables.values())]
        return zlib.crc32(b"".join(parts)).to_bytes(4, "little")


def assemble(bundle: Bundle | None = None, detectors: Iterable[str] | str | None = None) -> Model:
    """Check the chosen detectors of `bundle` (None: the shipped one), prove their bounds, lay them out."""
    bundle = bundle or load_bundle()
    return assemble_sections({name: bundle.sections[name] for name in bundle.choose(detectors)})


def assemble_sections(sections: Mapping[str, Section]) -> Model:
    stages = {}
    for name, section in sections.items():
        try:
            stages[name] = detector_module(name).stage(section)
        except PumpwatchError as error:
            raise PumpwatchError(f"{name}: {error}") from error
    is_format_1 = all(section.format == 1 for section in sections.values())
    return Model(stages, sample=FORMAT_1_SAMPLE_STAGE if is_format_1 else SAMPLE_STAGE)
