"""Classified PCA charts: folds each chart's scaling, loadings and limits into integer affine rows.

The bundle holds floats in mg/dL and U, with windows oldest first, as `chartN_*` arrays.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch import codes
from pumpwatch.detectors import pca_spe as device
from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch.inputs.sample import COUNT_MAX, GLUCOSE_MAX_MGDL
from pumpwatch_codegen.linking.stage import Bound, Stage, pack_params, prove
from pumpwatch_codegen.section import SMALL_INT_MAX, Ints, Section, malformed

Floats = NDArray[np.float64]

FEATURES = ("SWS", "DG", "SDG", "V", "G", "WS", "LD", "M", "NT", "SII")
NAMEABLE_BITS = (codes.INFUSION, codes.COMPRESSION, codes.SPIKE, codes.JUMP, codes.AMPLITUDE_LOSS)
REACH_MGDL = GLUCOSE_MAX_MGDL - device.CENTRE_MGDL
LARGEST_FLOAT = 1e12
SMALLEST_DIVISOR = 1e-9


def stage(section: Section) -> Stage:
    fault_bits = section.integers("fault_bits", (None,))
    if len(fault_bits) > device.MAX_FAULTS or not np.isin(fault_bits, NAMEABLE_BITS).all():
        raise malformed("fault_bits names a fault that pca_spe does not know")
    count = section.integer("charts", 1, device.MAX_CHARTS)
    records, bounds = zip(*(_pack_chart(section, at, len(fault_bits)) for at in range(count)), strict=True)
    lengths = [int(record[device.CHART_LENGTH]) for record in records]
    longest = max(lengths)
    params = pack_params(
        device,
        charts=count,
        longest=longest,
        shortest=min(lengths),
        faults=len(fault_bits),
        threshold=thresholds(section)[OUT_SCORE],
        quiet_ticks=section.integer("quiet_ticks", 1, COUNT_MAX),
    )
    shorten = "Shorten the windows."
    return Stage(
        device.step,
        tables={"params": params, "charts": np.concatenate(records), "fault_bits": fault_bits},
        state={
            "state": device.STATE_WORDS,
            "readings": longest,
            "doses_mu": longest,
            "features": device.FEATURE_WORDS,
            "products": max(longest, device.MAX_FAULTS),
            "votes": len(fault_bits),
        },
        bounds=[
            *bounds,
            prove("a window's variance", 4 * (longest * REACH_MGDL) ** 2 + longest**2, shorten),
            prove("a window's SPE", longest * device.RESIDUAL_MAX_Q11**2 + 2048, shorten),
        ],
    )


def thresholds(section: Section) -> dict[int, int]:
    return {OUT_SCORE: section.integer("threshold", 0, device.SCORE_MAX)}


def _pack_chart(section: Section, number: int, faults: int) -> tuple[Ints, Bound]:
    def read(name: str, *shape: int | None, least: float = -LARGEST_FLOAT) -> Floats:
        values = section.floats(f"chart{number}_{name}", shape)
        if values.min() < least or values.max() > LARGEST_FLOAT:
            raise malformed(f"chart{number}_{name} must be from {least:g} to {LARGEST_FLOAT:g}")
        return values

    mean = read("mean", None)
    length = len(mean)
    if not device.MIN_LENGTH <= length <= device.MAX_LENGTH:
        raise malformed(f"a window must have from {device.MIN_LENGTH} to {device.MAX_LENGTH} readings")
    components = section.integer(f"chart{number}_components", 0, length - 1)
    scale = read("scale", length, least=SMALLEST_DIVISOR)
    limits = read("limits", device.CLASSES, least=SMALLEST_DIVISOR)
    loadings = read("loadings", device.CLASSES, length, length)
    if not np.allclose(loadings @ loadings.transpose(0, 2, 1), np.eye(length), atol=1e-6):
        raise malformed("a chart's loadings are not orthonormal")

    # The loadings are a full basis, so SPE is the sum of the squared scores on the components left out.
    weights = loadings[:, components:] / scale / np.sqrt(limits)[:, None, None]
    bias = weights @ (device.CENTRE_MGDL - mean)
    residuals = np.rint(np.dstack([bias, weights[..., ::-1]]) * 2**device.RESIDUAL_SHIFT)
    if (residuals == residuals[0]).all():
        residuals = residuals[:1]
    bound = prove(
        f"a residual of chart {number}",
        (np.abs(residuals) @ [1, *[REACH_MGDL] * length]).max() + 256,
        "Its limit is under about 1 mg/dL: train on readings with more noise, or with fewer components.",
    )

    classes = read("class_weights", device.CLASSES, 1 + len(FEATURES))
    naming = read("fault_weights", faults, 1 + len(FEATURES))
    parts: list[Any] = [
        [length, length - components, len(residuals)],
        [section.integer(f"chart{number}_fault_limit", 1, device.PROBABILITY_ONE)],
        _likelihoods(read("likelihoods", device.CLASSES, device.CLASSES, least=0)),
        _discriminants(classes, length),
        _discriminants(naming, length),
        residuals,
    ]
    return np.concatenate([np.ravel(part) for part in parts]).astype(np.int64), bound


def _likelihoods(table: Floats) -> Floats:
    """Rounded so that each row still sums to one, which a fault limit of 100% needs."""
    if not np.allclose(table.sum(axis=1), 1, rtol=0, atol=1e-6):
        raise malformed("a row of a likelihood table does not sum to 1")
    return np.diff(np.rint(table.cumsum(axis=1) * device.PROBABILITY_ONE), prepend=0)


def _discriminants(weights: Floats, length: int) -> Floats:
    """Turn a bias and weights for the ten features into rows for the device's eight.

    Only the order of the results matters, so they take the largest power-of-two scale that cannot overflow.
    """
    named = dict(zip(FEATURES, weights.T[1:], strict=True))
    span = 2 * REACH_MGDL
    weight_and_reach = {
        device.FEATURE_RANGE: (named["LD"] + named["SWS"] / length, span),
        device.FEATURE_RISE: (named["WS"] + named["DG"] / length, span),
        device.FEATURE_BEND: (named["SDG"] / (length - 1), 2 * span),
        device.FEATURE_VARIANCE_Q2: (named["V"] / 4, 4 * REACH_MGDL**2 * length / (length - 1) + 1),
        device.FEATURE_NEWEST: (named["G"], REACH_MGDL),
        device.FEATURE_SUM: (named["M"] / length, REACH_MGDL * length),
        device.FEATURE_TURNS: (named["NT"], length),
        device.FEATURE_INSULIN_MU: (named["SII"] / 1000, device.INSULIN_SUM_MAX_MU),
    }
    folded, reach = zip(*(weight_and_reach[slot] for slot in range(device.FEATURE_WORDS)), strict=True)
    rows = np.column_stack([weights[:, 0] + (named["G"] + named["M"]) * device.CENTRE_MGDL, *folded])
    largest = max((np.abs(rows) @ [1, *reach]).max(), 1.0)
    scaled: Floats = np.rint(rows * 2 ** np.floor(np.log2(SMALL_INT_MAX / largest)))
    prove("a discriminant", (np.abs(scaled) @ [1, *reach]).max(), "Train the charts again.")
    return scaled
