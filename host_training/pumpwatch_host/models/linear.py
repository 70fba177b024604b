"""Logistic regression and PCA's reconstruction error, each as one projection of the device's words."""

from dataclasses import replace
from typing import Any

import numpy as np

from pumpwatch_codegen.section import Section
from pumpwatch_host.models.estimators import refusal
from pumpwatch_host.models.preprocessing import LEAST_SPREAD_WORDS, Affine, Preprocessing

LOG_ODDS_BITS = 14
# A usual residual is this many words long, which leaves a factor of 2^17 above it.
USUAL_RESIDUAL_WORDS = 2**12
# If training left no residual but rounding, the usual one is this share of the largest component's spread.
SPREAD_SHARE = 1e-3


def logistic_section(model: Any, before: Preprocessing, positive_class: int) -> Section:
    sign = 1 if positive_class == 1 else -1
    weights = model.coef_.toarray() if hasattr(model.coef_, "toarray") else model.coef_
    log_odds = before.then(Affine(sign * weights, offset=sign * model.intercept_))
    settings = {"kind": "logistic", "score_curve": "log_odds", "score_unit": 2**LOG_ODDS_BITS}
    return Section(settings, log_odds.projection_arrays(2**LOG_ODDS_BITS))


def pca_section(model: Any, before: Preprocessing) -> Section:
    """The error is a row's squared length in the directions that the components leave out."""
    kept, inputs = model.components_.shape
    if kept >= inputs:
        raise refusal(model, "it keeps every component, so its error is always 0", "Lower n_components")
    left_out = np.linalg.svd(model.components_.astype(np.float64))[2][kept:]
    residual = before.then(Affine(left_out, model.mean_))
    # A rotation keeps lengths, and this one makes up to half of the weights 0.
    rotation, triangle = np.linalg.qr(residual.matrix, "complete")
    residual = replace(residual, matrix=triangle, offset=rotation.T @ residual.offset)
    usual = np.sqrt(max(model.noise_variance_, 0) * len(left_out))
    if usual < LEAST_SPREAD_WORDS * abs(triangle).max():
        usual = max(SPREAD_SHARE * np.sqrt(model.explained_variance_[0]), SPREAD_SHARE * abs(triangle).max())
    unit = float(min(USUAL_RESIDUAL_WORDS / usual, residual.largest_gains().min()))
    return Section(
        {"kind": "pca", "score_curve": "error", "score_unit": unit}, residual.projection_arrays(unit)
    )
