"""Splits that keep each person, and every copy of a base patient, on one side."""

from collections.abc import Sequence

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import Trace


def person_folds(traces: Sequence[Trace], folds: int, seed: int) -> list[tuple[list[int], list[int]]]:
    """Return the indices of the training and the test traces for each of up to `folds` folds."""
    people = sorted({trace.group for trace in traces})
    if len(people) < 2:
        raise PumpwatchError("one person cannot be split into training and test. Give two or more.")
    folds = min(folds, len(people))
    fold_of = dict(zip(people, np.random.default_rng(seed).permutation(len(people)) % folds, strict=True))
    return [
        (
            [index for index, trace in enumerate(traces) if fold_of[trace.group] != fold],
            [index for index, trace in enumerate(traces) if fold_of[trace.group] == fold],
        )
        for fold in range(folds)
    ]
