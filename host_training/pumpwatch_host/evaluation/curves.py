"""Recall against the rate of false alarms, from the device code at other thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pumpwatch.detectors.evidence import LOGIT_ONE
from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch_codegen.detectors import faults_named, score_scale
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.section import Section
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.evaluation.evaluate import Entry, tally_fault
from pumpwatch_host.evaluation.held_out import model_for
from pumpwatch_host.evaluation.reruns import alarms_of_each
from pumpwatch_host.scoring.events import Tally, faulty_rows, summarise
from pumpwatch_host.traces.trace import ROWS_PER_DAY, Floats, Trace
from pumpwatch_host.workers import map_in_order

LOG_ODDS_STEPS = np.array([-6, -4, -3, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 4, 6])
# The papers' scores have no common unit, so their thresholds are those that these shares of days pass.
SHARES_OF_DAYS = np.array([0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.06, 0.03, 0.01, 0])
THRESHOLD_SETTINGS = {
    "lisa": ("gfm_limit", "ifm_limit", "slope_limit"),
    "meal_eif": ("high_threshold", "low_threshold"),
    "set_trend": ("rise_limit_q4",),
}
"""Any other of the papers' detectors has one, `threshold`."""


@dataclass(frozen=True)
class Point:
    threshold: float
    """On the detector's own scale, which for `fused` is log-odds."""
    recall: float
    false_alarms_a_day: float


def threshold_of(name: str, section: Section, fault: str) -> float | None:
    """None for a fault that a rule names."""
    if name != "fused":
        return score_scale(name, section).threshold if fault in faults_named(name, section) else None
    return section.integer(f"{fault}_threshold") / LOGIT_ONE if fault in SCORED_FAULTS else None


def recall_curve(entry: Entry, fault: str, traces: Sequence[Trace]) -> list[Point]:
    """In order of threshold, with the detector's own among them. `traces` must hold faults of this name."""
    own = threshold_of(entry.name, entry.section, fault)
    if own is None:
        return []
    thresholds = sorted({own, *_other_thresholds(entry, own, traces).tolist()})
    by_trace = map_in_order(partial(_tallies, entry, fault, own, thresholds), traces, f"{fault} curve")
    figures = map(summarise, zip(*by_trace, strict=True))
    return [
        Point(threshold, each.recall or 0, each.false_alarms_a_day)
        for threshold, each in zip(thresholds, figures, strict=True)
    ]


def _other_thresholds(entry: Entry, own: float, traces: Sequence[Trace]) -> Floats:
    if entry.name == "fused":
        return own + LOG_ODDS_STEPS
    if entry.section.is_users_model:
        scale = score_scale(entry.name, entry.section)
        stepped = scale.stepped(LOG_ODDS_STEPS)
        return stepped[stepped < 1] if scale.curve in ("probability", "log_odds", "isolation") else stepped
    peaks = np.concatenate(map_in_order(partial(_daily_peaks, entry), traces, "scoring"))
    return np.maximum(np.rint(np.quantile(peaks, 1 - SHARES_OF_DAYS)), 1)


def _daily_peaks(entry: Entry, trace: Trace) -> Floats:
    model = entry.assemble()
    scores = Engine(model).feed(to_samples(trace))[:, model.scores_at(entry.name) + OUT_SCORE]
    return np.maximum.reduceat(np.where(faulty_rows(trace), 0.0, scores), range(0, len(trace), ROWS_PER_DAY))


def _tallies(entry: Entry, fault: str, own: float, thresholds: Sequence[float], trace: Trace) -> list[Tally]:
    section, _ = model_for(entry.name, entry.section, trace)
    models = [entry.assemble(_moved(entry.name, section, fault, own, each)) for each in thresholds]
    return [tally_fault(trace, alarms, fault) for alarms in alarms_of_each(models, trace)]


def _moved(name: str, section: Section, fault: str, own: float, threshold: float) -> Section:
    """`section` may be a fold's, whose threshold is not quite the bundle's `own`."""
    if threshold == own:
        return section
    if section.is_users_model:
        return section.with_settings(threshold=threshold)
    if name == "fused":
        key = f"{fault}_threshold"
        return section.with_settings(**{key: section.integer(key) + round((threshold - own) * LOGIT_ONE)})
    moved = {
        key: max(round(section.integer(key) * threshold / own), 1) if own else round(threshold)
        for key in THRESHOLD_SETTINGS.get(name, ("threshold",))
    }
    return section.with_settings(**moved)
