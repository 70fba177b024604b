"""An estimator or a pipeline as a section's settings and arrays, beside the original to compare them with."""

import logging
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.features import feature
from pumpwatch_codegen.score_scale import Floats
from pumpwatch_codegen.section import SMALL_INT_MAX, Ints, Section
from pumpwatch_host.models.ensembles import READERS, read_ensemble
from pumpwatch_host.models.estimators import (
    call,
    class_among,
    input_names,
    positive_class,
    refusal,
    steps_of,
)
from pumpwatch_host.models.linear import logistic_section, pca_section
from pumpwatch_host.models.perceptron import mlp_section
from pumpwatch_host.models.preprocessing import TRANSFORMERS, Preprocessing
from pumpwatch_host.models.splits import edge_rows, in_trainings_precision
from pumpwatch_host.models.trees import TIE_SHARE, trees_section

CONVERTERS: dict[str, Callable[[Any, Preprocessing, int], Section]] = {
    **dict.fromkeys(READERS, lambda it, before, positive: trees_section(read_ensemble(it, positive), before)),
    "sklearn.LogisticRegression": logistic_section,
    "sklearn.LogisticRegressionCV": logistic_section,
    "sklearn.MLPClassifier": mlp_section,
    "sklearn.PCA": lambda it, before, _: pca_section(it, before),
}

log = logging.getLogger("pumpwatch")


@dataclass(frozen=True, eq=False)
class Estimator:
    """A fitted model, and the steps of its pipeline that come before it."""

    final: Any
    earlier: Sequence[Any]

    @classmethod
    def of(cls, model: Any) -> "Estimator":
        *earlier, final = list(steps_of(model)) or [model]
        if class_among(final, CONVERTERS) is None:
            known = ", ".join(dict.fromkeys(name.partition(".")[2] for name in CONVERTERS))
            mend = f"Give a fitted {known}, a pipeline that ends in one, or the path of a .tflite file"
            if hasattr(final, "best_estimator_"):
                mend = "Give its best_estimator_"
            raise refusal(final, "it is not a kind of model that the device runs", mend)
        for step in earlier:
            if class_among(step, TRANSFORMERS) is None:
                known = ", ".join(name.removeprefix("sklearn.") for name in TRANSFORMERS)
                raise refusal(step, "it cannot be a step of a pipeline", f"Use only {known}")
        return cls(final, earlier)

    @property
    def steps(self) -> list[Any]:
        return [*self.earlier, self.final]

    def convert(self, words: Preprocessing, fault: str) -> "Conversion":
        before = reduce(Preprocessing.then_transformer, self.earlier, words)
        before.check_feeds(self.final)
        positive = positive_class(self.final, fault) if hasattr(self.final, "classes_") else 1
        classes = list(getattr(self.final, "classes_", ()))
        if classes and isinstance(classes[1], str) and fault not in classes:
            log.warning(
                "Of the classes %r and %r, the second is taken for %s. If that is wrong, train with y true "
                "on the fault's rows.",
                *map(str, classes),
                fault,
            )
        if self.earlier and before.is_by_column and class_among(self.final, READERS):
            # Most scalers keep their arrays in the type of their training rows.
            if any(getattr(each, "dtype", None) == "float32" for each in vars(self.earlier[0]).values()):
                before = replace(before, float_type=np.float32)
            else:
                before = in_trainings_precision(read_ensemble(self.final, positive), before)
        section = CONVERTERS[str(class_among(self.final, CONVERTERS))](self.final, before, positive)
        libraries = {type(step).__module__.partition(".")[0] for step in self.steps}
        origin = {
            "steps": [type(step).__name__ for step in self.steps],
            "libraries": {
                name: getattr(sys.modules.get(name), "__version__", None) for name in sorted(libraries)
            },
        }
        return Conversion(replace(section, origin=origin), self.final, before, positive)


@dataclass(frozen=True, eq=False)
class Conversion:
    section: Section
    final: Any
    before: Preprocessing
    positive_class: int

    def original_scores(self, words: Ints) -> Floats:
        """What the user's own objects make of these rows."""
        model, inputs = self.final, self.before.apply(words)
        if class_among(model, READERS) and not self.before.is_by_column:
            # Where a component ties with a threshold, the last bit of a matrix product would decide.
            inputs = inputs - TIE_SHARE / 16 * abs(inputs).max(axis=0)
        ask = partial(call, rows=inputs, names=input_names(model))
        if class_among(model, {"sklearn.PCA"}):
            return ((inputs - ask(lambda rows: model.inverse_transform(model.transform(rows)))) ** 2).sum(
                axis=1
            )
        if class_among(model, {"sklearn.IsolationForest"}):
            return -ask(model.score_samples)
        if class_among(model, {"xgboost.Booster"}):
            return ask(model.inplace_predict)
        if class_among(model, {"lightgbm.Booster"}):
            return ask(model.predict)
        return ask(model.predict_proba)[:, self.positive_class]

    def probes(self, rows: Ints) -> Ints:
        """`rows`, as many about a scaler's centre, and for trees as many from either side of the thresholds.

        Far from its training data a model may give one score only, which would show nothing.
        """
        before, generator = self.before, np.random.default_rng(0)
        spread = 1 / np.maximum(np.linalg.norm(before.matrix, axis=0), 1 / SMALL_INT_MAX)
        usual = np.rint(before.centre + spread * generator.normal(size=rows.shape))
        probes = [rows, np.clip(usual, before.low, before.high).astype(np.int64)]
        if class_among(self.final, READERS) and before.is_by_column:
            probes.append(edge_rows(read_ensemble(self.final, 1), before, rows, generator))
        return np.vstack(probes)


def words_of_columns(columns: Sequence[str]) -> Preprocessing:
    if "ready" in columns:
        raise PumpwatchError("`ready` marks rows and is not a feature. Leave it out of the model's columns.")
    chosen = [feature(name) for name in columns]
    return Preprocessing.of_words([each.low for each in chosen], [each.high for each in chosen])


def boosted_trees_section(model: Any, columns: Sequence[str], log_odds_one: int) -> Section:
    """For `user_model.trees_stage`, which then gives log-odds times about `log_odds_one`."""
    section = Estimator.of(model).convert(words_of_columns(columns), "").section
    divisor = section.integer("score_unit") // log_odds_one
    offset = section.integer("tree_offset") + divisor // 2
    settings = {"fine_trees": section.integer("fine_trees"), "tree_offset": offset, "tree_divisor": divisor}
    return Section({"columns": list(columns), **settings}, section.arrays)
