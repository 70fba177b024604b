"""Knows an estimator by the name of its class, so that no library is imported for it."""

import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.score_scale import Floats


def class_among(estimator: Any, known: Collection[str]) -> str | None:
    """The first of its classes, as `library.Class`, that is in `known`."""
    names = (f"{each.__module__.partition('.')[0]}.{each.__name__}" for each in type(estimator).__mro__)
    return next((name for name in names if name in known), None)


def refusal(estimator: Any, problem: str, mend: str) -> PumpwatchError:
    return PumpwatchError(f"cannot import this {type(estimator).__name__}: {problem}. {mend}.")


def steps_of(model: Any) -> Iterator[Any]:
    """The estimators of a pipeline, and of those within it; or the model alone."""
    if class_among(model, {"sklearn.Pipeline"}):
        for _, step in model.steps:
            if step is not None and not isinstance(step, str):
                yield from steps_of(step)
    else:
        yield model


def input_count(estimator: Any) -> int:
    booster = class_among(estimator, {"lightgbm.Booster", "xgboost.Booster"})
    try:
        if booster:
            return int(estimator.num_feature() if booster == "lightgbm.Booster" else estimator.num_features())
        return int(estimator.n_features_in_)
    except (AttributeError, ValueError):
        raise refusal(estimator, "it is not fitted", "Call its `fit` first") from None


def input_names(estimator: Any) -> list[str] | None:
    """The columns that it was fitted on, if they had names."""
    if class_among(estimator, {"lightgbm.LGBMModel"}):
        estimator = estimator.booster_
    if class_among(estimator, {"lightgbm.Booster"}):
        names = estimator.feature_name()
        return None if names == [f"Column_{at}" for at in range(len(names))] else names
    names = getattr(estimator, "feature_names_in_", getattr(estimator, "feature_names", None))
    return None if names is None else list(map(str, names))


def call(method: Callable[[Any], Any], rows: Floats, names: Sequence[str] | None) -> Floats:
    """Give an estimator's `method` the rows in the form that it was fitted on."""
    with warnings.catch_warnings():
        # LightGBM makes up names for plain arrays, and scikit-learn then misses them.
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        return np.asarray(method(rows if names is None else pd.DataFrame(rows, columns=names)), np.float64)


def positive_class(classifier: Any, fault: str) -> int:
    """Which of its two classes is the fault: the one of that name, or else the second."""
    classes = np.asarray(classifier.classes_, object).tolist()
    if getattr(classifier, "n_outputs_", 1) != 1 and not hasattr(classifier, "coefs_"):
        raise refusal(classifier, "it has several outputs", "Train a model for each fault")
    if len(classes) != 2:
        raise refusal(
            classifier,
            f"its classes are {classes}, and a model tells one fault from the rest",
            "Train it on two classes, with y true on the fault's rows",
        )
    return classes.index(fault) if fault in classes else 1
