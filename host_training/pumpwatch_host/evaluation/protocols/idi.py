"""Idi et al.: 100 people for 90 days, with a 6-hour stop from midnight each month, in five folds."""

from dataclasses import replace
from functools import partial

from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.autoencoder import EncoderSettings, train_encoder
from pumpwatch_host.detectors.lstm_forest import Encoded, Settings, encode, judge, train_forest
from pumpwatch_host.evaluation.events import Tally, summarise
from pumpwatch_host.evaluation.protocols import Finding
from pumpwatch_host.evaluation.splits import person_folds
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.workers import map_in_order

FOLDS = 5
MIDNIGHT_STOP = FaultPlan("infusion", every_days=30, start_hours=(0, 0))


def _fold(
    settings: Settings, encoder: Section, seed: int, split: tuple[list[Encoded], list[Encoded]]
) -> list[Tally]:
    training, test = split
    section = train_forest(settings, encoder, training, seed)
    return [judge(section, person.trace) for person in test]


def run(seed: int, quick: bool) -> list[Finding]:
    people, days = (10, 8) if quick else (100, 90)
    settings = Settings(encoder=EncoderSettings(windows=2000, epochs=2)) if quick else Settings()
    # The paper's autoencoder saw its test people. Ours learns from another physiology, so it sees nobody's.
    strangers = simulate(Cohort("hovorka", people, days, seed + 1, snacks_per_day=0))
    encoder = train_encoder(settings.encoder, strangers, seed)
    findings = []
    for physiology in ("padova", "hovorka"):
        cohort = Cohort(physiology, people, days, seed, snacks_per_day=0)
        traces = simulate(replace(cohort, faults=(MIDNIGHT_STOP,)))
        encoded = map_in_order(partial(encode, encoder), traces, "latents")
        splits = [
            ([encoded[index] for index in training], [encoded[index] for index in test])
            for training, test in person_folds(traces, FOLDS, seed)
        ]
        folds = map_in_order(partial(_fold, settings, encoder, seed), splits, "folds")
        figures = summarise(each for fold in folds for each in fold)
        finding = partial(Finding, "idi", "lstm_forest", data=f"simulated, {physiology}")
        findings += [
            finding("recall", 0.90, figures.recall),
            finding("false alarms a day", 0.05, figures.false_alarms_a_day),
            finding("mean delay, min", 223, figures.mean_delay_min),
        ]
    return findings
