"""Whom a section has learned from, as digests of readings, so that no figure on them passes as a test."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.fused.folds import LEAST_SHARED_STRETCHES, stretch_digests
from pumpwatch_host.traces import Trace

DIGESTS = "learned_digests"
FOLD_DIGESTS = "seen_digests"
"""Those of `fused`'s training, for whom it keeps a fold's model."""


def with_learned_from(section: Section, records: Iterable[Trace], earlier: Section | None = None) -> Section:
    """Note `records`, besides those that `earlier` (None: `section` itself) has learned from."""
    known = (earlier or section).arrays.get(DIGESTS, np.zeros(0, np.uint32))
    digests = np.unique(np.concatenate([known, *map(stretch_digests, records)]))
    return replace(section, arrays={**section.arrays, DIGESTS: digests})


def has_learned_from(section: Section, record: Trace, digests: str = DIGESTS) -> bool:
    """Whether `record` shares readings with those of the section's array `digests`."""
    shared = np.isin(stretch_digests(record), section.arrays.get(digests, ()))
    return bool(shared.sum() >= LEAST_SHARED_STRETCHES)
