"""Each row's scores as a table, from the device code."""

import re

import numpy as np
import pandas as pd

from pumpwatch.detectors import evidence, report
from pumpwatch.inputs.sample import OUT_ACCEPTED, OUT_FRESH
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.detectors import detector_module, score_scale
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.model import Model
from pumpwatch_codegen.section import Section
from pumpwatch_host.detection import STATUS_CODES
from pumpwatch_host.engine import Engine, Words, to_samples
from pumpwatch_host.traces.trace import Floats, Trace

STATUS_NAMES = {code: name for name, code in STATUS_CODES.items()}
SCORING_STATUSES = [STATUS_CODES[name] for name in ("judging", "sensor_only", "pump_only")]


def score_table(trace: Trace, bundle: Bundle, model: Model) -> pd.DataFrame:
    """A row for each of the trace's. A score is NaN where its detector did not judge."""
    chunks = [
        _columns(bundle, model, outputs)
        for _, outputs in Engine(model).feed_in_chunks(to_samples(trace, model.signals))
    ]
    table = pd.concat(chunks, ignore_index=True)
    table.insert(0, "time", [trace.iso_time(row) for row in range(len(trace))])
    # With a quote mark in front, no spreadsheet takes a name for a formula.
    table.insert(0, "trace", re.sub(r"^(?=[-=+@\t\r])", "'", trace.name))
    return table


def _columns(bundle: Bundle, model: Model, outputs: Words) -> pd.DataFrame:
    sample = outputs[:, model.regions["sample", "out"].span]
    has_reading = (sample[:, OUT_ACCEPTED] & sample[:, OUT_FRESH]) == 1
    columns: dict[str, object] = {}
    for name in model.detectors:
        reports = outputs[:, model.regions[name, "out"].span]
        scorer = outputs[:, model.regions[model.scorers[name], "out"].span] if name in model.scorers else None
        statuses = reports[:, report.OUT_STATUS]
        columns[f"{name}.status"] = pd.Series(statuses).map(STATUS_NAMES)
        for heading, scores in _scores(name, bundle.sections[name], reports, scorer).items():
            columns[f"{name}.{heading}"] = np.where(has_reading, scores, np.nan)
    return pd.DataFrame(columns)


def _scores(name: str, section: Section, reports: Words, scorer: Words | None) -> dict[str, Floats]:
    """A scorer's own words come before the guard's rules, which would overwrite them."""
    is_judged = np.isin(reports[:, report.OUT_STATUS], SCORING_STATUSES)
    if name != "fused":
        if scorer is not None and section.is_users_model:
            margins = scorer[:, evidence.OUT_MARGIN : evidence.EVIDENCE_WORDS]
            is_judged = (margins != evidence.NOT_JUDGED).any(axis=1)
        scores = score_scale(name, section).to_scores(reports[:, report.OUT_SCORE])
        return {"score": np.where(is_judged, scores, np.nan)}
    by_fault = {}
    for at, (word, threshold) in enumerate(detector_module(name).thresholds(section).items()):
        words = (
            reports[:, word] if section.format == 1 or scorer is None else scorer[:, evidence.OUT_MARGIN + at]
        )
        margins = (words - threshold) / evidence.LOGIT_ONE
        by_fault[SCORED_FAULTS[at]] = np.where(is_judged & (words != evidence.NOT_JUDGED), margins, np.nan)
    return by_fault
