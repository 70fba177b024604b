"""What `Watch` needs of a build beside the stages: kernels that work on its whole memory, and their plan."""

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors.report import OUT_STATUS
from pumpwatch.inputs import settings
from pumpwatch.storage import integrity
from pumpwatch_codegen.linking.model import Model
from pumpwatch_codegen.linking.stage import Kernel

INTEGRITY_KERNELS = (
    integrity.seal,
    integrity.find_damage,
    integrity.mend,
    integrity.close_step,
    integrity.read_word,
)


def runtime_kernels(model: Model) -> tuple[Kernel, ...]:
    return (*INTEGRITY_KERNELS, settings.configure) if model.has_guard else INTEGRITY_KERNELS


def integrity_plan(model: Model) -> NDArray[np.int32]:
    """The table `plan` of `storage/integrity.py`."""
    statuses = [model.regions[name, "out"].start + OUT_STATUS for name in model.detectors]
    spans = _copied_spans(model)
    head = [0] * integrity.STATUSES_AT
    head[integrity.COPY_AT] = model.arena_words
    head[integrity.COPY_END] = model.arena_words + sum(stop - start for start, stop in spans)
    head[integrity.SPANS_AT] = len(head) + len(statuses)
    head[integrity.SPANS_END] = head[integrity.SPANS_AT] + 2 * len(spans)
    return np.array([*head, *statuses, *(word for span in spans for word in span)], "<i4")


def memory_words(model: Model) -> int:
    """The state, and what guards it."""
    return int(integrity_plan(model)[integrity.COPY_END]) + integrity.TRAILER_WORDS


def _copied_spans(model: Model) -> list[tuple[int, int]]:
    """All that the guard and the alarms need to carry on without the detectors."""
    if not model.has_guard:
        return []
    sources = model.sources(model.episodes)
    stages = (model.episodes, *(sources[key] for key in ("sample", "settings", "guard", "meals")))
    spans: list[tuple[int, int]] = []
    for region in model.regions.values():
        if region.stage in stages:
            start = spans.pop()[0] if spans and spans[-1][1] == region.start else region.start
            spans.append((start, region.span.stop))
    return spans
