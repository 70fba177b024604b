"""What lies between the device's whole numbers and an estimator: an encoder's scale, scalers and PCA."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pumpwatch.detectors.models.projection import FRACTION_BITS
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.score_scale import Floats
from pumpwatch_codegen.section import Ints
from pumpwatch_codegen.tables.model_stages import PROJECTION_WEIGHT_MAX
from pumpwatch_host.models.estimators import call, class_among, input_count, input_names, refusal

# Whole numbers that vary at all spread further than this.
LEAST_SPREAD_WORDS = 1e-3


class Affine(NamedTuple):
    """y = matrix @ (x - centre) + offset"""

    matrix: Floats
    centre: Floats | float = 0
    offset: Floats | float = 0


def _scaler(scaler: Any, centre: Any, scale: Any) -> Affine:
    gains = np.ones(scaler.n_features_in_) / (1 if scale is None else scale)
    return Affine(np.diag(gains), 0 if centre is None else centre)


def _components(pca: Any) -> Affine:
    variance = pca.explained_variance_
    spread = np.maximum(np.sqrt(variance), np.finfo(variance.dtype).eps) if pca.whiten else np.ones(1)
    return Affine(pca.components_.astype(np.float64) / spread[:, None], pca.mean_)


TRANSFORMERS: dict[str, Callable[[Any], Affine]] = {
    "sklearn.StandardScaler": lambda it: _scaler(it, it.mean_ if it.with_mean else None, it.scale_),
    "sklearn.RobustScaler": lambda it: _scaler(it, it.center_, it.scale_),
    "sklearn.MaxAbsScaler": lambda it: _scaler(it, None, it.scale_),
    "sklearn.MinMaxScaler": lambda it: Affine(np.diag(it.scale_), it.data_min_, it.feature_range[0]),
    "sklearn.PCA": _components,
}


@dataclass(frozen=True, eq=False)
class Preprocessing:
    """An estimator's inputs are matrix @ (clip(words, low, high) - centre) + offset."""

    low: Ints
    high: Ints
    matrix: Floats
    centre: Floats
    offset: Floats
    steps: tuple[Callable[[Floats], Floats], ...] = ()
    """The same as the model itself computes it, rounding and all."""
    rounding_only: frozenset[int] = frozenset()
    """The inputs that did not vary in training, but for the rounding of floats."""
    spread: Floats | None = None
    """Behind PCA, each input's standard deviation in training."""
    float_type: type = np.float64
    """That of the rows that the model is given, in which its scalers then compute."""

    @classmethod
    def of_words(cls, low: ArrayLike, high: ArrayLike, scale: float = 1, zero: int = 0) -> "Preprocessing":
        ones = np.ones(np.size(low))
        steps = (lambda words: (words - zero) * scale,)
        return cls(np.asarray(low), np.asarray(high), np.diag(ones * scale), ones * zero, ones * 0, steps)

    @property
    def is_by_column(self) -> bool:
        """Each input depends on its own word alone, and rises with it."""
        return self.spread is None

    def apply(self, words: Ints) -> Floats:
        values = words.astype(np.float64)
        for step in self.steps:
            values = step(values.astype(self.float_type))
        return values.astype(np.float64)

    def check_feeds(self, estimator: Any) -> None:
        if (count := input_count(estimator)) != len(self.matrix):
            problem = f"it takes {count} columns, and is given {len(self.matrix)}"
            raise refusal(estimator, problem, "Fit the pipeline as a whole")

    def then(self, step: Affine) -> "Preprocessing":
        matrix, offset = step.matrix @ self.matrix, np.zeros(len(step.matrix)) + step.offset
        if self.spread is not None:
            offset += step.matrix @ (self.offset - step.centre)
            return replace(
                self, matrix=matrix, offset=offset, spread=np.sqrt(step.matrix**2 @ self.spread**2)
            )
        # Keeping the centre among the words spares large terms that would cancel.
        return replace(self, matrix=matrix, centre=self.words_of(step.centre), offset=offset)

    def then_transformer(self, transformer: Any) -> "Preprocessing":
        self.check_feeds(transformer)
        kind = str(class_among(transformer, TRANSFORMERS))
        after = replace(
            self.then(TRANSFORMERS[kind](transformer)),
            steps=(*self.steps, partial(call, transformer.transform, names=input_names(transformer))),
        )
        if kind == "sklearn.PCA":
            one_word = abs(transformer.components_ @ self.matrix).max(axis=1)
            spread = np.sqrt(transformer.explained_variance_, dtype=np.float64)
            flat = frozenset(np.flatnonzero(spread < LEAST_SPREAD_WORDS * one_word).tolist())
            after = replace(
                after, spread=np.ones_like(spread) if transformer.whiten else spread, rounding_only=flat
            )
        if not getattr(transformer, "clip", False):
            return after
        if not after.is_by_column:
            raise refusal(transformer, "it clips after PCA", "Make it with clip=False")
        low, high = map(after.words_of, getattr(transformer, "feature_range", (-1, 1)))
        # Outward, so that the words within still take every value that the scaler can give.
        low, high = (
            np.clip(each, self.low, self.high) for each in (np.floor(low + 1e-6), np.ceil(high - 1e-6))
        )
        return replace(after, low=low.astype(np.int64), high=high.astype(np.int64))

    def words_of(self, inputs: Floats | float) -> Floats:
        """Undoes a preprocessing that `is_by_column`."""
        return self.centre + (inputs - self.offset) / np.diag(self.matrix)

    def about_whole_centre(self) -> tuple[Ints, Floats]:
        """A centre that the device can subtract, and the offset that then remains."""
        centre = np.clip(np.rint(self.centre), self.low, self.high).astype(np.int64)
        return centre, self.offset + self.matrix @ (centre - self.centre)

    def largest_gains(self) -> Floats:
        """By row, how many of the device's units one of its own can be before a weight is too large."""
        weights = np.column_stack([self.matrix, self.about_whole_centre()[1]])
        return PROJECTION_WEIGHT_MAX / 2 ** (FRACTION_BITS + 1) / np.maximum(abs(weights).max(axis=1), 1e-200)

    def projection_arrays(self, gains: Floats | float, cuts: Sequence[Ints] = ()) -> dict[str, NDArray[Any]]:
        """The arrays with which the device computes each input times its gain, or its rank among `cuts`."""
        if not (gains <= self.largest_gains()).all():
            raise PumpwatchError(
                "the model has a weight that is too large for the device, or not finite. "
                "Put a StandardScaler first, or regularise it."
            )
        centre, offset = self.about_whole_centre()
        weights = np.column_stack([self.matrix, offset]) * np.reshape(gains, (-1, 1)) * 2**FRACTION_BITS
        no_shift = np.zeros_like(centre)
        return {
            "projection_centring": np.column_stack([self.low, self.high, centre, no_shift, no_shift]),
            "projection_weights": np.rint(weights).astype(np.int64),
            "projection_cut_counts": np.array(list(map(len, cuts)) or [0] * len(weights)),
            "projection_cuts": np.concatenate([np.zeros(0, np.int64), *cuts]),
        }
