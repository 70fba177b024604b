"""Step time and RAM on the emulated RP2040 at 125 MHz, and the kernels beside their plain rivals.

Exits with 1 if a target is missed. Needs the `test` extra.
"""

import argparse
import ast
import sys
from dataclasses import replace

import m2cgen
import numpy as np

from pumpwatch import sample
from pumpwatch.detectors import lstm_encoder
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.detectors.lstm_forest import ENCODER_FILE, encoder_stage
from pumpwatch_codegen.micropython.build import compile_model, compile_mpy
from pumpwatch_codegen.model import assemble
from pumpwatch_codegen.tflite_lstm import read_lstm
from pumpwatch_codegen.trees import flatten_trees
from pumpwatch_hil import Target, open_target, replay_samples
from pumpwatch_host.detectors.lstm_forest import training as lstm_forest
from pumpwatch_host.engine import Engine, Words, run_stage, to_samples
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate, simulate_person
from pumpwatch_host.traces import Trace

TARGETS = {"fused": (15, 64), "lstm_forest": (8, 48), "all": (50, 176)}
STOP_ROW = 4 * 288
PERSON = Cohort(days=6, seed=14, dropouts_per_day=0, faults=(FaultPlan("infusion", at_hours=96),))
TREES_AT_ONCE = 2

TIME_FOREST = """
import time
from array import array
from pumpwatch import stages
nodes, roots = open("nodes", "rb").read(), open("roots", "rb").read()
def main():
    rows, walk, total = [array("i", row) for row in {rows}], stages.trees_sum_leaves, 0
    start = time.ticks_us()
    for row in rows:
        total += walk(row, nodes, roots, {trees})
    print((time.ticks_diff(time.ticks_us(), start), total))
main()
"""
TIME_M2CGEN = """
import time
from rival import score
def main():
    rows, total = {rows}, 0
    start = time.ticks_us()
    for row in rows:
        total += score(row)[1]
    print((time.ticks_diff(time.ticks_us(), start), total))
main()
"""
TIME_ENCODER = """
import time
from pumpwatch import Watch, model, stages
def main():
    watch = Watch(model)
    watch.restore(open("snapshot", "rb").read(), {sample}[0])
    encode, spent = stages.lstm_encoder_step, []
    def timed(*buffers):
        start = time.ticks_us()
        encode(*buffers)
        spent.append((time.ticks_diff(time.ticks_us(), start), list(buffers[0][:16])))
    stages.lstm_encoder_step = timed
    watch.step(*{sample})
    print(spent[0])
main()
"""
TIME_FLOAT_LSTM = """
import time
from math import exp, tanh
from weights import WEIGHTS, BIASES
def encode(window):
    hidden, cell = [0.0] * 16, [0.0] * 16
    for inputs in window:
        vector, gates = inputs + hidden, []
        for row, total in zip(WEIGHTS, BIASES):
            for weight, value in zip(row, vector):
                total += weight * value
            gates.append(total)
        for unit in range(16):
            keep, admit, emit = (1 / (1 + exp(-gates[16 * gate + unit])) for gate in (1, 0, 2))
            cell[unit] = keep * cell[unit] + admit * tanh(gates[48 + unit])
            hidden[unit] = emit * tanh(cell[unit])
    return hidden
window = {window}
start = time.ticks_us()
latent = encode(window)
print((time.ticks_diff(time.ticks_us(), start), latent))
"""


def hardest_stretch(trace: Trace) -> Words:
    """A stop with its alarms, then the costly cases: the longest bridged gap, a dropout's end, a long gap."""
    samples = to_samples(trace)[: STOP_ROW + 100]
    samples[STOP_ROW + 74 :, sample.IN_MINUTES] += 25
    samples[STOP_ROW + 76 : STOP_ROW + 80, sample.IN_GLUCOSE_MGDL] = sample.UNKNOWN
    samples[STOP_ROW + 84 :, sample.IN_MINUTES] += 15
    samples[STOP_ROW + 95 :, sample.IN_MINUTES] += 3 * 24 * 60
    return samples


def measure_build(detector: str, trace: Trace) -> bool:
    model = assemble(detectors=detector)
    replayed = replay_samples(model, hardest_stretch(trace), target="pico-emulator", start=STOP_ROW + 40)
    build = compile_model(model)
    most_ms, most_kib = TARGETS[detector]
    print(
        f"{detector}: step median {replayed.step_us_median / 1000:.1f} ms, worst "
        f"{replayed.step_us_max / 1000:.1f} ms (target {most_ms}); RAM {replayed.ram_bytes / 1024:.1f} KiB "
        f"(target {most_kib}), predicted {build.ram_bytes / 1024:.1f}; "
        f"flash {build.flash_bytes / 1024:.1f} KiB; "
        f"{len(replayed.alarms)} alarms, {replayed.mismatches} mismatches in {replayed.samples} samples"
    )
    is_predicted = abs(build.ram_bytes / replayed.ram_bytes - 1) <= 0.1
    fits = replayed.step_us_max <= 1000 * most_ms and replayed.ram_bytes <= 1024 * most_kib
    return replayed.passed and is_predicted and fits


def race_forest(pico: Target) -> bool:
    """A bundle keeps no scikit-learn model, so this grows a forest of the shipped size for both."""
    bundle, settings = load_bundle(), lstm_forest.Settings()
    section = bundle.sections["lstm_forest"]
    cohort = Cohort(people=10, days=30, faults=(FaultPlan("infusion", every_days=3),))
    people = [lstm_forest.encode(section, trace) for trace in simulate(cohort)]
    forest = lstm_forest.fit_forest(settings, people, 0)
    arrays = {**section.arrays, **flatten_trees(lstm_forest.forest_trees(forest))}
    model = assemble(bundle.with_section("lstm_forest", replace(section, arrays=arrays)), "lstm_forest")
    rows = people[0].latents[people[0].ready][::400].tolist()
    tables = {name: model.tables["lstm_forest", name].tobytes() for name in ("nodes", "roots")}
    pico.put_files({**compile_model(model).files, **tables})
    ours_us, ours_sum = ast.literal_eval(pico.execute(TIME_FOREST.format(rows=rows, trees=settings.trees)))

    # m2cgen's code for the whole forest does not fit in RAM, so it runs in parts.
    rival_us, rival_sum, trees = 0, 0.0, forest.estimators_
    for first in range(0, len(trees), TREES_AT_ONCE):
        forest.estimators_ = trees[first : first + TREES_AT_ONCE]
        forest.n_estimators = len(forest.estimators_)
        pico.put_files({"rival.mpy": compile_mpy(m2cgen.export_to_python(forest), "rival.py", "armv6m")})
        floats = np.array(rows, float).tolist()
        spent_us, total = ast.literal_eval(pico.execute(TIME_M2CGEN.format(rows=floats), timeout_s=120))
        rival_us, rival_sum = rival_us + spent_us, rival_sum + total * len(forest.estimators_)
    agrees = abs(ours_sum / lstm_forest.CERTAIN - rival_sum) < 1e-4 * len(rows) * len(trees)
    print(
        f"forest of {len(trees)} trees: {ours_us / len(rows):.0f} us, m2cgen {rival_us / len(rows):.0f} us: "
        f"{rival_us / ours_us:.0f}x (target 30x); same scores: {agrees}"
    )
    return agrees and rival_us >= 30 * ours_us


def race_lstm(pico: Target, trace: Trace) -> bool:
    section = load_bundle().sections["lstm_forest"]
    lstm, model, samples = (
        read_lstm(section.file(ENCODER_FILE)),
        assemble(None, "lstm_forest"),
        to_samples(trace),
    )
    engine = Engine(model)
    engine.feed(samples[:STOP_ROW])
    input_scales, recurrent_scales = np.array([lstm.input_weight_scales, lstm.recurrent_weight_scales])[
        ..., None, None
    ]
    weights = np.concatenate(
        [lstm.input_weights * input_scales, lstm.recurrent_weights * recurrent_scales], 2
    )
    biases = lstm.biases * input_scales[:, 0] * lstm.input.scale
    tables = f"WEIGHTS = {weights.reshape(64, -1).tolist()}\nBIASES = {biases.ravel().tolist()}"
    files = {"snapshot": engine.snapshot(), "weights.mpy": compile_mpy(tables, "weights.py", "armv6m")}
    pico.put_files({**compile_model(model).files, **files})

    ours_us, latent = ast.literal_eval(pico.execute(TIME_ENCODER.format(sample=samples[STOP_ROW].tolist())))
    inputs = run_stage(encoder_stage(section), trace)[:, lstm_encoder.OUT_INPUT : lstm_encoder.OUT_READY]
    window = (inputs[STOP_ROW - 11 : STOP_ROW + 1] - lstm.input.zero_point) * lstm.input.scale
    float_us, exact = ast.literal_eval(
        pico.execute(TIME_FLOAT_LSTM.format(window=window.tolist()), timeout_s=600)
    )
    steps = np.abs(np.array(exact) / lstm.hidden.scale + lstm.hidden.zero_point - latent).max()
    print(
        f"LSTM: {ours_us / 1000:.1f} ms, plain floats {float_us / 1000:.0f} ms: {float_us / ours_us:.0f}x "
        f"(target 100x); latents differ by at most {steps:.1f} steps"
    )
    return bool(steps < 4 and float_us >= 100 * ours_us)


def main() -> int:
    parts = [*TARGETS, "forest", "lstm"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    trace, results = simulate_person(PERSON, 0), []
    for part in parser.parse_args().only or parts:
        if part in TARGETS:
            results.append(measure_build(part, trace))
            continue
        with open_target("pico-emulator") as pico:
            results.append(race_forest(pico) if part == "forest" else race_lstm(pico, trace))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
