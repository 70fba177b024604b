"""What earns its bytes in fused's pump network: recall of injected stops, at 0.08 alarms a day, on strangers.

It cross-validates float networks over the training records alone; the held-out people play no part. The
published detectors' scores and the LSTM latent join as extra inputs, from the device code.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors import fused_features as device
from pumpwatch.detectors import fused_history as history
from pumpwatch.detectors.fused import LOGIT_ONE, NOT_JUDGED
from pumpwatch.detectors.lstm_encoder import UNITS
from pumpwatch.report import OUT_SCORE
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.detectors import detector_module
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detectors.fused import training as fused
from pumpwatch_host.detectors.fused.bags import Bags, bag_rows, network_inputs
from pumpwatch_host.detectors.fused.features import PUMP_OWN, SHARED
from pumpwatch_host.detectors.fused.network import run_layers, train_network
from pumpwatch_host.detectors.fused.thresholds import Scored, threshold_for
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.evaluation.scorecard.cases import DAY_STOP, NIGHT_STOP
from pumpwatch_host.scoring.events import summarise, tally
from pumpwatch_host.simulation.faults.injection import inject_where_room
from pumpwatch_host.traces import Trace, read_traces
from pumpwatch_host.training import load_recipe
from pumpwatch_host.workers import map_in_order, workers

RIVALS = ("lstm_forest", "site_knn", "site_iforest", "site_hbos", "pca_spe", "set_trend", "meal_eif", "lisa")
OWN = SHARED + PUMP_OWN
SWINGS = range(device.SWINGS, device.PROFILE)
HABITS = [
    at
    for at, feature in enumerate(OWN)
    if feature.source == device.FACT and feature.newer not in (device.READING, *SWINGS)
]
DOSES = [
    at for at, each in enumerate(OWN) if each.source in (history.BOLUS, history.EXTRA_BASAL, history.CARBS)
]
USUAL = list(range(len(OWN)))
SCORES = list(range(len(OWN), len(OWN) + len(RIVALS)))
LATENT = list(range(SCORES[-1] + 1, SCORES[-1] + 1 + UNITS))
VARIANTS = {
    "as shipped": USUAL,
    "as shipped, another seed": USUAL,
    "with the eight published scores": USUAL + SCORES,
    "with the LSTM latent": USUAL + LATENT,
    "without the person's habits": [at for at in USUAL if at not in HABITS],
    "without insulin and carbs": [at for at in USUAL if at not in DOSES],
}
# Averaged, since one threshold on a few dozen alarms is noisy.
RATES = (0.06, 0.08, 0.1)
REPEATS = 4
BUNDLE = load_bundle()
MODEL = assemble(BUNDLE, RIVALS)


def all_inputs(trace: Trace) -> tuple[NDArray[np.int8], NDArray[np.bool_]]:
    own, ready = network_inputs("pump", trace)
    outputs = Engine(MODEL).feed(to_samples(trace))
    scores = outputs[:, [MODEL.regions[name, "out"].start + OUT_SCORE for name in RIVALS]]
    limits = [max(detector_module(name).thresholds(BUNDLE.sections[name]).values()) for name in RIVALS]
    squashed = 127 * scores / (np.abs(scores) + np.abs(limits))
    latent = outputs[:, MODEL.regions["lstm_encoder", "out"].span][:, :UNITS] // 2
    return np.hstack([own, np.rint(squashed), latent]).astype(np.int8), ready


def bags_of(numbered: tuple[int, Trace | str]) -> Bags:
    trace = fused.make_person("pump", 0, numbered)
    return bag_rows("pump", trace, *all_inputs(trace))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", type=Path, help="a folder of trace CSVs")
    settings = replace(load_recipe("shipped").settings["fused"], variations=40, simulated_people=300)
    schedule = replace(settings.pump, steps=4000)
    traces = read_traces(sorted(parser.parse_args().records.glob("*.csv")))
    records = [trace for trace in traces if trace.name not in settings.held_out_records]
    people = fused.plan_people(settings, records, "pump")
    folds = [{record.group for record in records[fold :: settings.folds]} for fold in range(settings.folds)]
    with workers():
        bags = map_in_order(bags_of, enumerate(people), "examples")
        cases = {"quiet": records} | {
            name: [
                inject_where_room(record, [plan], seed)[0] for seed, record in enumerate(records * REPEATS)
            ]
            for name, plan in (("night", NIGHT_STOP), ("day", DAY_STOP))
        }
        inputs = {name: map_in_order(all_inputs, traces, name) for name, traces in cases.items()}
        for variant, columns in VARIANTS.items():
            chosen = [replace(each, features=each.features.take(columns, axis=1)) for each in bags]
            lessons = [fused.lessons_without("pump", people, chosen, fold) for fold in folds]
            learn = partial(train_network, schedule=schedule, seed=int("seed" in variant))
            networks = map_in_order(learn, lessons, variant)
            network_of = {
                person: layers for fold, layers in zip(folds, networks, strict=True) for person in fold
            }
            scored: dict[str, list[Scored]] = {name: [] for name in cases}
            for name, traces in cases.items():
                for trace, (features, ready) in zip(traces, inputs[name], strict=True):
                    logits = run_layers(network_of[trace.group], features[:, columns])[:, 0].clip(-99, 99)
                    scored[name].append(
                        Scored(np.where(ready, LOGIT_ONE * logits, NOT_JUDGED).astype("i2"), 36)
                    )
            thresholds = [threshold_for(scored["quiet"], rate) for rate in RATES]
            recalls = {
                name: summarise(
                    tally(trace, scores.alarm_rows(threshold), "infusion")
                    for trace, scores in zip(cases[name], scored[name], strict=True)
                    for threshold in thresholds
                ).recall
                for name in ("night", "day")
            }
            print(f"{variant}: night {recalls['night']:.2f}, day {recalls['day']:.2f}", flush=True)


if __name__ == "__main__":
    main()
