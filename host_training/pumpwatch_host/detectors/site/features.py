"""The tables of the site detectors' feature stage: the predictor, and each feature's centre and spread."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwatch.features import site_features as device
from pumpwatch_codegen.detectors import site_features as codegen
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.site.armax import identify
from pumpwatch_host.engine import Words, run_stage
from pumpwatch_host.traces import Trace

IDENTIFIED_ROWS = 150_000
# No feature reaches 12 of these spreads from zero, so a first pass with them clips nothing.
COARSE_SPREAD_Q4 = codegen.MEAN_MAX_Q4 // 12 + 1


def run_features(section: Section, trace: Trace) -> Words:
    return run_stage(codegen.stage(section), trace)


def judged_points(outputs: Words) -> Words:
    """The features on the rows that a detector would score."""
    return outputs[is_judged(outputs), : device.FEATURES]


def is_judged(outputs: Words) -> np.ndarray:
    return (outputs[:, device.OUT_WARM] > 0) & (outputs[:, device.OUT_READINGS_IN_A_ROW] > 0)


def with_arrays(section: Section, **arrays: np.ndarray) -> Section:
    return replace(section, arrays={**section.arrays, **arrays})


def with_predictor(section: Section, traces: Sequence[Trace]) -> Section:
    """Identify the predictor again on `traces`, at the same order."""
    outputs = [run_features(section, trace) for trace in traces]
    return with_arrays(section, armax_q12=identify(outputs, section.arrays["armax_q12"].shape[1]))


def learn_tables(traces: Sequence[Trace], order: int) -> Section:
    section = Section(
        arrays={
            "armax_q12": np.zeros((device.PAST_SIGNALS, order), np.int64),
            "feature_centres_q4": np.zeros(device.FEATURES, np.int64),
            "feature_spreads_q4": np.full(device.FEATURES, COARSE_SPREAD_Q4),
        }
    )
    section = with_predictor(section, traces[: max(IDENTIFIED_ROWS // len(traces[0]), 1)])
    points = np.concatenate([judged_points(run_features(section, trace)) for trace in traces])
    unit_q4 = COARSE_SPREAD_Q4 / 256
    return with_arrays(
        section,
        feature_centres_q4=np.rint(points.mean(axis=0) * unit_q4).astype(np.int64),
        feature_spreads_q4=np.rint(np.maximum(points.std(axis=0), 1) * unit_q4).astype(np.int64),
    )
