"""Idi et al.: 100 people for 90 days, with a 6-hour stop from midnight each month, in five folds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.lstm_forest.autoencoder import EncoderSettings, train_encoder
from pumpwatch_host.detectors.lstm_forest.training import Encoded, Settings, encode, judge, train_forest
from pumpwatch_host.evaluation.protocols import FULL, RESPONSIVE, Finding
from pumpwatch_host.evaluation.protocols.cohorts import marked, with_people_of
from pumpwatch_host.scoring.events import Tally, summarise
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces import Trace
from pumpwatch_host.workers import map_in_order

DETECTORS = ("lstm_forest",)
FOLDS = 5
HIGH_MGDL = 180
MIDNIGHT_STOP = FaultPlan("infusion", every_days=30, start_hours=(0, 0))
STUDY = Cohort("padova", people=100, days=90, snacks_per_day=0, faults=(MIDNIGHT_STOP,))
QUICK_STUDY = replace(STUDY, people=10, days=8)
SETTINGS = Settings(normal_share=0.1)

finding = partial(Finding, "idi", "lstm_forest")


def _fold(encoder: Section, seed: int, split: tuple[list[Encoded], list[Encoded]]) -> list[Tally]:
    training, test = split
    section = train_forest(SETTINGS, encoder, training, seed)
    return [judge(section, person.trace) for person in test]


def _cross_validate(encoder: Section, traces: Sequence[Trace], seed: int) -> list[Tally]:
    people = map_in_order(partial(encode, encoder), traces, "latents")
    splits = [
        ([people[at] for at in training], [people[at] for at in test])
        for training, test in person_folds(traces, FOLDS, seed)
    ]
    return [each for fold in map_in_order(partial(_fold, encoder, seed), splits, "folds") for each in fold]


def _report(tallies: Sequence[Tally], label: str, data: str) -> list[Finding]:
    figures = summarise(tallies)
    return [
        finding(f"recall{label}", 0.90, figures.recall, data),
        finding(f"false alarms a day{label}", 0.05, figures.false_alarms_a_day, data),
        finding(f"mean delay, min{label}", 223, figures.mean_delay_min, data),
    ]


def _share_of_faint_stops(traces: Sequence[Trace]) -> float:
    peaks = [
        trace.truth["true_glucose_mgdl"][fault.start : fault.stop].max()
        for trace in traces
        for fault in trace.faults
    ]
    return float(np.mean(np.less(peaks, HIGH_MGDL)))


def _findings(encoder: Section, study: Cohort, shipped: Section | None = None) -> list[Finding]:
    traces, data = simulate(study), f"simulated, {study.physiology}"
    findings = _report(_cross_validate(encoder, traces, study.seed), "", data)
    if shipped:
        findings += _report(map_in_order(partial(judge, shipped), traces, "as shipped"), ", as shipped", data)
    return [*findings, finding("stops that stay under 180 mg/dL", None, _share_of_faint_stops(traces), data)]


def run(seed: int, quick: bool, cohorts: Sequence[str], bundle: Bundle) -> list[Finding]:
    study = replace(QUICK_STUDY if quick else STUDY, seed=seed)
    findings = []
    if RESPONSIVE in cohorts:
        shipped = bundle.sections["lstm_forest"]
        findings += marked(RESPONSIVE, _findings(shipped, with_people_of(RESPONSIVE, study), shipped))
    if padova_cohorts := [cohort for cohort in cohorts if cohort != RESPONSIVE]:
        # The shipped detector has learned from these patients, so they get an encoder from other people.
        others = replace(study, physiology="hovorka", seed=(seed + 1) % 2**64, faults=())
        encoding = EncoderSettings(windows=2000, epochs=2) if quick else EncoderSettings()
        encoder = train_encoder(encoding, simulate(others), seed)
        for cohort in padova_cohorts:
            findings += marked(cohort, _findings(encoder, with_people_of(cohort, study)))
        if FULL in cohorts:
            findings += _findings(encoder, replace(study, physiology="hovorka"))
    return findings
