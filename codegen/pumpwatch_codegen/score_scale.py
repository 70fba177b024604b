"""A model's own scale, and the whole number that stands for a score on the device."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.section import Ints, Section, malformed

Floats = NDArray[np.float64]

WORD_MAX = 2**29
# The scale of 2 to the minus path length, which is `-score_samples`, moves little: this is 7%.
ISOLATION_STEP = 2**0.1
ERROR_STEP = 1.5
# A 32nd of an int8 output's range.
LINEAR_STEP_WORDS = 8


def _logistic(log_odds: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -log_odds))


class Curve(NamedTuple):
    meaning: str
    formula: str
    function: Callable[[Floats], Floats]
    limits: tuple[float, float] = (0, 1)


CURVES = {
    "probability": Curve("probability", "{}", lambda value: value),
    "log_odds": Curve("probability", "sigmoid({})", _logistic),
    "isolation": Curve("-score_samples", "2^({})", lambda value: 2 ** np.minimum(value, 1)),
    "error": Curve("squared error", "({})^2", lambda value: np.maximum(value, 0) ** 2, (0, np.inf)),
    "linear": Curve("score", "{}", lambda value: value, (-np.inf, np.inf)),
}


def last_word_where(holds: Callable[[Ints], NDArray[np.bool_]], low: ArrayLike, high: ArrayLike) -> Ints:
    """By bisection: the greatest word up to `high` for which `holds`, or `low - 1` if there is none."""
    found, above = np.asarray(low, np.int64) - 1, np.asarray(high, np.int64) + 1
    while (is_open := above - found > 1).any():
        middle = np.clip((found + above) // 2, low, high)
        does_hold = holds(middle)
        found, above = np.where(is_open & does_hold, middle, found), np.where(does_hold, above, middle)
    return found


@dataclass(frozen=True)
class ScoreScale:
    """score = curve((word - zero) * scale / unit), which never falls as the word rises."""

    curve: str
    threshold: float
    """A score above it is evidence of the fault."""
    unit: float = 1
    zero: int = 0
    scale: float = 1

    @classmethod
    def of(cls, section: Section) -> "ScoreScale":
        section = replace(
            section, settings={"score_unit": 1, "score_zero": 0, "score_scale": 1, **section.settings}
        )
        scale = cls(
            section.choice("score_curve", CURVES),
            section.number("threshold"),
            section.number("score_unit"),
            section.integer("score_zero", -WORD_MAX, WORD_MAX),
            section.number("score_scale"),
        )
        if not all(1e-50 < factor < 1e50 for factor in (scale.unit, scale.scale)):
            raise malformed("the settings score_unit and score_scale must be above 0")
        low, high = CURVES[scale.curve].limits
        if not low < scale.threshold < high:
            raise PumpwatchError(
                f"the model would ring always or never at a threshold of {scale.threshold:g}. Give one "
                f"on its own scale, the {scale.meaning}: above {low}{' and below 1' * (high == 1)}."
            )
        return scale

    @property
    def meaning(self) -> str:
        return CURVES[self.curve].meaning

    @property
    def formula(self) -> str:
        """How firmware can read the score word."""
        word = f"(word {-self.zero:+})" if self.zero else "word"
        return CURVES[self.curve].formula.format(f"{word} / {self.unit / self.scale:.9g}")

    @np.errstate(under="ignore")
    def to_scores(self, words: ArrayLike) -> Floats:
        return CURVES[self.curve].function(
            (np.asarray(words, np.float64) - self.zero) * self.scale / self.unit
        )

    def words_up_to(self, scores: ArrayLike) -> Ints:
        """For each score, the greatest word that does not pass it."""
        ends = np.full(np.shape(scores), WORD_MAX)
        return last_word_where(lambda words: self.to_scores(words) <= np.asarray(scores), 1 - ends, ends)

    @property
    def threshold_word(self) -> int:
        return int(self.words_up_to(self.threshold))

    def stepped(self, steps: Ints) -> Floats:
        """The threshold, moved by steps that are each about as large as one unit of log-odds."""
        if self.meaning == "probability":
            moved = _logistic(np.log(self.threshold / (1 - self.threshold)) + steps)
        elif self.curve == "linear":
            moved = self.threshold + steps * LINEAR_STEP_WORDS * self.scale / self.unit
        else:
            moved = self.threshold * (ERROR_STEP if self.curve == "error" else ISOLATION_STEP) ** steps
        return np.where(steps == 0, self.threshold, moved)
