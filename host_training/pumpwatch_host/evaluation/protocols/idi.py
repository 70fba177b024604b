"""Idi et al.: 100 people for 90 days, with a 6-hour stop from midnight each month, in five folds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.lstm_forest.autoencoder import EncoderSettings, train_encoder
from pumpwatch_host.detectors.lstm_forest.training import Encoded, Settings, encode, judge, train_forest
from pumpwatch_host.evaluation.protocols import FULL, SELECTED, Finding
from pumpwatch_host.evaluation.protocols.selection import marked, selected_patients
from pumpwatch_host.scoring.events import Tally, summarise
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.simulation.cohort import PATIENT_GROUPS
from pumpwatch_host.traces import Trace
from pumpwatch_host.workers import map_in_order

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


def _cross_validate(encoder: Section, people: Sequence[Encoded], seed: int, data: str) -> list[Finding]:
    folds = person_folds([person.trace for person in people], FOLDS, seed)
    splits = [([people[at] for at in training], [people[at] for at in test]) for training, test in folds]
    tallies = map_in_order(partial(_fold, encoder, seed), splits, "folds")
    figures = summarise(each for fold in tallies for each in fold)
    return [
        finding("recall", 0.90, figures.recall, data),
        finding("false alarms a day", 0.05, figures.false_alarms_a_day, data),
        finding("mean delay, min", 223, figures.mean_delay_min, data),
    ]


def _share_of_faint_stops(traces: Sequence[Trace]) -> float:
    peaks = [
        trace.truth["true_glucose_mgdl"][fault.start : fault.stop].max()
        for trace in traces
        for fault in trace.faults
    ]
    return float(np.mean(np.less(peaks, HIGH_MGDL)))


def _findings(encoder: Section, study: Cohort, data: str, with_random_split: bool = False) -> list[Finding]:
    traces = simulate(study)
    people = map_in_order(partial(encode, encoder), traces, "latents")
    findings = _cross_validate(encoder, people, study.seed, data)
    findings.append(finding("stops that stay under 180 mg/dL", None, _share_of_faint_stops(traces), data))
    if with_random_split:
        # The paper splits its 100 people at random. Ours are copies, so a patient then lies on both sides.
        unrelated = [replace(person, trace=replace(person.trace, person="")) for person in people]
        findings += _cross_validate(
            encoder, unrelated, study.seed, f"{data}, copies on both sides of the split"
        )
    return findings


def run(seed: int, quick: bool, cohorts: Sequence[str]) -> list[Finding]:
    study = replace(QUICK_STUDY if quick else STUDY, seed=seed)
    # The paper's autoencoder saw its test people. Ours learns from other people, of another physiology.
    others = replace(study, physiology="hovorka", seed=(seed + 1) % 2**64, faults=())
    encoding = EncoderSettings(windows=2000, epochs=2) if quick else EncoderSettings()
    encoder = train_encoder(encoding, simulate(others), seed)
    findings = []
    if FULL in cohorts:
        for physiology, variation in product(("padova", "hovorka"), (1, 0)):
            data = f"simulated, {physiology}" + ("" if variation else ", constant sensitivity")
            varied = replace(study, physiology=physiology, sensitivity_variation=variation)
            findings += _findings(encoder, varied, data)
    if SELECTED in cohorts:
        everyone = selected_patients()
        # The paper's people are all adults.
        adults = tuple(name for name in everyone if name in PATIENT_GROUPS["adult"])
        for patients, data in ((everyone, "simulated, padova"), (adults, "simulated, padova, adults only")):
            selected = _findings(encoder, replace(study, patients=patients), data, with_random_split=True)
            findings += marked(SELECTED, selected)
    return findings
