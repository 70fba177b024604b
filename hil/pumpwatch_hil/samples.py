"""Samples as the rig takes them: rows of whole numbers, as `to_samples` makes them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pumpwatch.codes import NO_SIGNAL
from pumpwatch.inputs.sample import IN_WORDS, INPUT_MAX, MINUTES_MASK, UNKNOWN
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.model import Model
from pumpwatch_host.engine import Words


class Sample(NamedTuple):
    """The arguments of `Watch.step`, with -1 for an unknown value."""

    minutes: int
    glucose_mgdl: int
    basal_mu: int = 0
    bolus_mu: int = 0
    carbs_g: int = 0
    flags: int = 0
    signals: tuple[int | None, ...] = ()
    """In the order of the model's `signals`, in thousandths; None for a missing one."""


def checked_samples(samples: ArrayLike, model: Model) -> Words:
    """Refuse values that `Watch.step` would clean up, since the host's engine takes them as they are."""
    try:
        values = np.asarray(samples)
    except ValueError:
        values = np.empty(0)
    if values.ndim != 2 or values.shape[1] != model.input_words or values.dtype.kind not in "iu":
        raise PumpwatchError(
            f"samples must be whole numbers in {model.input_words} columns. "
            "`to_samples(trace, model.signals)` makes them."
        )
    arguments, signals = values[:, :IN_WORDS], values[:, IN_WORDS:]
    if ((arguments < UNKNOWN) | (arguments > [MINUTES_MASK] + [INPUT_MAX] * (IN_WORDS - 1))).any():
        raise PumpwatchError(
            f"a sample is out of range. Keep minutes from -1 to {MINUTES_MASK}, and the rest from -1 to "
            f"{INPUT_MAX}."
        )
    if (((signals < -INPUT_MAX) | (signals > INPUT_MAX)) & (signals != NO_SIGNAL)).any():
        raise PumpwatchError(f"a sample's signal is out of range. Keep it within ±{INPUT_MAX}.")
    return values.astype(np.int32, copy=False)


def to_row(sample: Sample, model: Model) -> list[int]:
    if len(sample.signals) > len(model.signals):
        raise PumpwatchError(
            f"the model reads {len(model.signals)} signals, not {len(sample.signals)}. Leave the rest out."
        )
    row: list[Any] = [
        *sample[:IN_WORDS],
        *(NO_SIGNAL if value is None else value for value in sample.signals),
    ]
    return row + [NO_SIGNAL] * (model.input_words - len(row))


def from_row(row: Words, model: Model) -> Sample:
    signals = row[IN_WORDS:][: len(model.signals)].tolist()
    return Sample._make([*row[:IN_WORDS].tolist(), tuple(None if v == NO_SIGNAL else v for v in signals)])
