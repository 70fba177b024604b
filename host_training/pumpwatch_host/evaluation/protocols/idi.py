"""Idi et al.: 100 people for 90 days, with a 6-hour stop from midnight each month, in five folds."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.lstm_forest.autoencoder import EncoderSettings, train_encoder
from pumpwatch_host.detectors.lstm_forest.training import Encoded, Settings, encode, judge, train_forest
from pumpwatch_host.evaluation.protocols import Finding
from pumpwatch_host.scoring.events import Tally, summarise
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces import Trace
from pumpwatch_host.workers import map_in_order

FOLDS = 5
HIGH_MGDL = 180
MIDNIGHT_STOP = FaultPlan("infusion", every_days=30, start_hours=(0, 0))


def _fold(
    settings: Settings, encoder: Section, seed: int, split: tuple[list[Encoded], list[Encoded]]
) -> list[Tally]:
    training, test = split
    section = train_forest(settings, encoder, training, seed)
    return [judge(section, person.trace) for person in test]


def _cross_validate(settings: Settings, encoder: Section, cohort: Cohort) -> tuple[list[Trace], list[Tally]]:
    traces = simulate(replace(cohort, faults=(MIDNIGHT_STOP,)))
    encoded = map_in_order(partial(encode, encoder), traces, "latents")
    folds = person_folds(traces, FOLDS, cohort.seed)
    splits = [([encoded[at] for at in training], [encoded[at] for at in test]) for training, test in folds]
    tallies = map_in_order(partial(_fold, settings, encoder, cohort.seed), splits, "folds")
    return traces, [each for fold in tallies for each in fold]


def _share_of_faint_stops(traces: list[Trace]) -> float:
    peaks = [
        trace.truth["true_glucose_mgdl"][fault.start : fault.stop].max()
        for trace in traces
        for fault in trace.faults
    ]
    return float(np.mean(np.less(peaks, HIGH_MGDL)))


def run(seed: int, quick: bool) -> list[Finding]:
    people, days = (10, 8) if quick else (100, 90)
    encoding = EncoderSettings(windows=2000, epochs=2) if quick else EncoderSettings()
    settings = Settings(encoder=encoding, normal_share=0.1)
    # The paper's autoencoder saw its test people. Ours learns from a cohort of strangers.
    encoder = train_encoder(
        encoding, simulate(Cohort("hovorka", people, days, seed + 1, snacks_per_day=0)), seed
    )
    findings = []
    for physiology, variation in product(("padova", "hovorka"), (1, 0)):
        cohort = Cohort(physiology, people, days, seed, snacks_per_day=0, sensitivity_variation=variation)
        traces, tallies = _cross_validate(settings, encoder, cohort)
        figures = summarise(tallies)
        data = f"simulated, {physiology}" + ("" if variation else ", constant sensitivity")
        finding = partial(Finding, "idi", "lstm_forest", data=data)
        findings += [
            finding("recall", 0.90, figures.recall),
            finding("false alarms a day", 0.05, figures.false_alarms_a_day),
            finding("mean delay, min", 223, figures.mean_delay_min),
            finding("stops that stay under 180 mg/dL", None, _share_of_faint_stops(traces)),
        ]
    return findings
