"""One classified PCA chart: its windows, their features and classes, and each class's model and limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2

from pumpwatch.detectors import pca_spe as device
from pumpwatch.inputs.sample import GLUCOSE_MAX_MGDL, GLUCOSE_MIN_MGDL, PLAUSIBLE_MAX_MGDL, PLAUSIBLE_MIN_MGDL
from pumpwatch_codegen.detectors.pca_spe import FEATURES
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.engine import MU_PER_U
from pumpwatch_host.settings import (
    number,
    one_of,
    validate,
    validate_field,
    whole,
)
from pumpwatch_host.traces.trace import STEP_MIN, Floats, Trace

Labels = NDArray[np.int64]

SPE_CLASS_EDGES = (4 / 7, 6 / 7)
# Readings are whole numbers, so a smaller residual than this means nothing.
SMALLEST_LIMIT_MGDL = 2.0
SMALLEST_SPREAD_MGDL = 3.0
LEAST_EXAMPLES = 5
LEAST_FEATURE_SPREAD = 1e-6


@dataclass(frozen=True)
class Chart:
    split: Annotated[str, one_of("spe", "slope", "none")] = "spe"
    """`spe`, `slope`, or `none` for a single class."""
    limit: Annotated[str, one_of("m1", "m2", "chi2")] = "m2"
    """`m1` (one model for all classes), `m2` or `chi2` (a model a class)."""
    length: Annotated[int, whole(device.MIN_LENGTH, device.MAX_LENGTH)] = 10
    components: int = 1
    """With none, SPE is the squared distance from the usual level."""
    fault_limit: Annotated[float, number(0.01, 1)] = 0.9
    """The likelihood at which a window is faulty."""
    confidence: Annotated[float, number(0.5, 1)] = 1.0
    """The share of a class's windows under its limit. For `m1` and `m2`, 1 gives the thesis's maximum."""
    margin: Annotated[float, number(0.1, 100)] = 1.0
    """Multiplies the limits."""
    flat_mgdl: Annotated[float, number(0, 20)] = 0.045
    """For `slope`: a window is flat if it changes by no more than this, times its length."""
    centre_mgdl: Annotated[float, number(0, GLUCOSE_MAX_MGDL)] = 0.0
    """0 centres on the mean. With no components, a high centre watches for lows, and a low one for highs."""
    floor_mgdl: Annotated[float, number(0, 100)] = 0.0
    """If set, a window that stays below this is always faulty. A learned limit could lie under 40 mg/dL,
    which no reading reaches."""

    def __post_init__(self) -> None:
        validate(self, "pca_spe chart")
        validate_field(self, "pca_spe chart", "components", whole(0, self.length - 1))
        if self.floor_mgdl and self.components:
            raise PumpwatchError(
                "pca_spe chart: floor_mgdl needs the level in the residual. Set components to 0."
            )
        if self.limit == "chi2" and self.confidence == 1:
            raise PumpwatchError(
                "pca_spe chart: a chi2 limit is infinite at a confidence of 1. Give one such as 0.99."
            )


def shape_chart(length: int, components: int, confidence: float, margin: float) -> Chart:
    """Watches for a shape that flat, rising or falling windows do not take."""
    return Chart("slope", "m2", length, components, 1.0, confidence, margin, flat_mgdl=1.0)


def high_chart(length: int, confidence: float, margin: float) -> Chart:
    """Watches for high glucose. Any component would take the level out of the residual."""
    return Chart("none", "m1", length, 0, 1.0, confidence, margin, centre_mgdl=GLUCOSE_MIN_MGDL)


def low_chart(length: int, confidence: float, margin: float, floor_mgdl: float) -> Chart:
    """Watches for low glucose, from the middle of the sensor's range."""
    return Chart(
        "none",
        "m1",
        length,
        0,
        1.0,
        confidence,
        margin,
        centre_mgdl=device.CENTRE_MGDL,
        floor_mgdl=floor_mgdl,
    )


@dataclass(frozen=True, eq=False)
class Windows:
    last_rows: Labels
    glucose_mgdl: Floats
    """A row a window, oldest first."""
    features: Floats
    """A column for each of `FEATURES`."""


def cut_windows(trace: Trace, length: int) -> Windows:
    """Every run of `length` readings with none missing and no gap in time."""
    last_rows = np.arange(length - 1, len(trace))
    readings = np.rint(trace.glucose_mgdl)
    is_read = (readings >= PLAUSIBLE_MIN_MGDL) & (readings <= PLAUSIBLE_MAX_MGDL)
    follows = np.abs(np.diff(trace.minutes, prepend=0) - STEP_MIN) <= 1
    rows = last_rows[:, None] + np.arange(1 - length, 1)
    rows = rows[is_read[rows].all(axis=1) & follows[rows[:, 1:]].all(axis=1)]
    glucose = readings[rows].clip(GLUCOSE_MIN_MGDL, GLUCOSE_MAX_MGDL)
    insulin_u = np.nan_to_num(trace.basal_u + trace.bolus_u).clip(0)[rows].sum(axis=1)
    return Windows(rows[:, -1], glucose, window_features(glucose, insulin_u))


def window_features(glucose: Floats, insulin_u: Floats) -> Floats:
    length = glucose.shape[1]
    steps = np.diff(glucose)
    spread, rise = np.ptp(glucose, axis=1), glucose[:, -1] - glucose[:, 0]
    turns, direction = np.zeros((2, len(glucose)))
    for step in steps.T:
        turns += step * direction < 0
        direction = np.where(step == 0, direction, step)
    return np.column_stack(
        [
            spread / length,
            rise / length,
            (steps[:, -1] - steps[:, 0]) / (length - 1),
            glucose.var(axis=1, ddof=1),
            glucose[:, -1],
            rise,
            spread,
            glucose.mean(axis=1),
            turns,
            np.minimum(insulin_u, device.INSULIN_SUM_MAX_MU / MU_PER_U),
        ]
    )


def learn_chart(chart: Chart, traces: Sequence[Trace]) -> dict[str, Floats]:
    """Return the chart's arrays, from traces that are taken to be free of faults."""
    cuts = [cut_windows(trace, chart.length) for trace in traces]
    glucose = np.vstack([cut.glucose_mgdl for cut in cuts])
    features = np.vstack([cut.features for cut in cuts])
    least_windows = 4 * chart.length
    if len(glucose) < 7 * least_windows or glucose.std(axis=0).min() < SMALLEST_SPREAD_MGDL:
        raise PumpwatchError(
            f"pca_spe finds too few varied runs of {chart.length} readings, {STEP_MIN} minutes apart, to "
            "learn from. Give a longer record, or one with fewer gaps."
        )
    mean, scale = glucose.mean(axis=0), glucose.std(axis=0, ddof=1)
    if chart.centre_mgdl:
        mean[:] = chart.centre_mgdl
    scaled = (glucose - mean) / scale
    overall = principal_axes(scaled)

    if chart.split == "spe":
        ranks = _spe(scaled, overall, chart.components).argsort(kind="stable").argsort()
        classes = np.searchsorted(np.floor(np.multiply(SPE_CLASS_EDGES, len(ranks))), ranks, side="right")
        class_weights = linear_discriminant(features, classes, device.CLASSES)
    else:
        class_weights = _slope_discriminant(chart)
        classes = predict(class_weights, features)
    counts = np.zeros((device.CLASSES, device.CLASSES))
    np.add.at(counts, (predict(class_weights, features), classes), 1)
    # If a class is never predicted in training, assume that a later prediction of it is right.
    counts += np.diag(counts.sum(axis=1) == 0)

    loadings, limits = [], []
    for label in range(device.CLASSES):
        members = scaled[classes == label]
        if len(members) < least_windows:
            members = scaled
        loadings.append(overall if chart.limit == "m1" else principal_axes(members))
        limits.append(chart.margin * _control_limit(chart, _spe(members, loadings[-1], chart.components)))
    highest = (((chart.floor_mgdl - mean) / scale) ** 2).sum() if chart.floor_mgdl else np.inf
    return {
        "mean": mean,
        "scale": scale,
        "loadings": np.array(loadings),
        "limits": np.minimum(limits, highest).clip(smallest_limit(scale)),
        "likelihoods": counts / counts.sum(axis=1, keepdims=True),
        "class_weights": class_weights,
    }


def smallest_limit(scale: Floats) -> float:
    return float((SMALLEST_LIMIT_MGDL / scale.min()) ** 2)


def principal_axes(scaled: Floats) -> Floats:
    """All the loadings, a row each, by falling variance."""
    from sklearn.decomposition import PCA

    with np.errstate(invalid="ignore"):
        axes: Floats = PCA(svd_solver="full").fit(scaled).components_
    return axes


def linear_discriminant(features: Floats, labels: Labels, classes: int) -> Floats:
    """A row a class: a bias, then a weight a feature. A class with too few examples is never predicted.

    Features that are constant within classes, or copy others, drop out: the thesis's pseudo-linear case.
    """
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    counts = np.bincount(labels, minlength=classes)
    learned = np.flatnonzero(counts >= LEAST_EXAMPLES)
    weights = np.zeros((classes, 1 + features.shape[1]))
    spreads = [features[labels == label].std(axis=0) for label in learned]
    varies = np.max(spreads, axis=0, initial=0) > LEAST_FEATURE_SPREAD
    if len(learned) < 2 or not varies.any():
        weights[counts.argmax(), 0] = 1
        return weights
    used = np.isin(labels, learned)
    model = LinearDiscriminantAnalysis().fit(features[used] * varies, labels[used])
    # For two classes, scikit-learn gives only the second's lead over the first.
    weights[learned[-len(model.coef_) :]] = np.column_stack([model.intercept_, model.coef_])
    unlearned = counts < LEAST_EXAMPLES
    weights[unlearned] = weights[learned[0]]
    weights[unlearned, 0] -= 1
    return weights


def predict(weights: Floats, features: Floats) -> Labels:
    return np.asarray((weights[:, 0] + features @ weights[:, 1:].T).argmax(axis=1))


def _slope_discriminant(chart: Chart) -> Floats:
    """Flat, rising and falling, written as a discriminant so that the device has one way to classify."""
    weights = np.zeros((device.CLASSES, 1 + len(FEATURES)))
    if chart.split == "slope":
        weights[1:, 0] = -(np.floor(chart.flat_mgdl * chart.length) + 0.5)
        weights[1:, 1 + FEATURES.index("WS")] = 1, -1
    return weights


def _spe(scaled: Floats, loadings: Floats, components: int) -> Floats:
    return np.asarray(((scaled @ loadings[components:].T) ** 2).sum(axis=1))


def _control_limit(chart: Chart, spe: Floats) -> float:
    if chart.limit != "chi2" or spe.var() == 0:
        return float(np.quantile(spe, chart.confidence))
    mean, variance = spe.mean(), spe.var(ddof=1)
    return float(variance / (2 * mean) * chi2.ppf(chart.confidence, 2 * mean**2 / variance))
