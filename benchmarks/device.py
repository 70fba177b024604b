"""Step time and RAM on the emulated RP2040 at 125 MHz, and the kernels beside rivals in MicroPython.

Exits with 1 if a limit is exceeded. Needs the `test` extra.
"""

import argparse
import ast
import sys
from collections.abc import Iterator
from typing import Any

import m2cgen
import numpy as np
from workloads import STOP_ROW, grow_forest, person_with_a_stop
from worst_step import slow_steps, time_steps

from pumpwatch.detectors.lstm_forest import CERTAIN
from pumpwatch.features import lstm_encoder
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.detectors.lstm_forest import ENCODER_FILE, encoder_stage, read_encoder
from pumpwatch_codegen.micropython.build import compile_model, compile_mpy
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import Rig, Target, open_target
from pumpwatch_host.engine import Engine, run_stage, to_samples
from pumpwatch_host.traces import Trace

LIMITS = {"fused": (12, 100), "lstm_forest": (8, 52), "all": (30, 200)}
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
TIME_RIVAL = """
import time
from rival import score
def main():
    rows, total = {rows}, 0
    start = time.ticks_us()
    for row in rows:
        total += score(row){pick}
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


def measure_build(detector: str) -> bool:
    model = assemble(detectors=detector)
    candidates = slow_steps(model)
    with open_target("pico-emulator") as pico:
        timing = time_steps(Rig(pico, model), candidates)
    build = compile_model(model)
    most_ms, most_kib = LIMITS[detector]
    is_predicted = abs(build.ram_bytes / timing.ram_bytes - 1) <= 0.1
    fits = timing.longest_us <= 1000 * most_ms and timing.ram_bytes <= 1024 * most_kib
    print(
        f"{detector}: {timing} (limit {most_ms}); RAM {timing.ram_bytes / 1024:.1f} KiB (limit {most_kib}), "
        f"predicted {build.ram_bytes / 1024:.1f}; flash {build.flash_bytes / 1024:.1f} KiB; "
        f"the same as the host: {timing.passed}" + ("" if fits else "; OVER ITS LIMIT"),
        flush=True,
    )
    return timing.passed and is_predicted and fits


def branches(tree: Any, node: int = 0, indent: str = "    ") -> Iterator[str]:
    """A scikit-learn tree as `if` statements on integers."""
    if tree.children_left[node] < 0:
        yield f"{indent}total += {round(CERTAIN * tree.value[node, 0, 1] / tree.value[node].sum())}"
        return
    yield f"{indent}if row[{tree.feature[node]}] <= {int(np.floor(tree.threshold[node]))}:"
    yield from branches(tree, tree.children_left[node], indent + " ")
    yield f"{indent}else:"
    yield from branches(tree, tree.children_right[node], indent + " ")


def race_forest(pico: Target) -> bool:
    forest = grow_forest()
    estimator, rows, trees = forest.estimator, forest.rows, forest.estimator.estimators_
    tables = {name: forest.model.tables["lstm_forest", name].tobytes() for name in ("nodes", "roots")}
    pico.put_files({**compile_model(forest.model).files, **tables})
    ours_us, ours_sum = ast.literal_eval(pico.execute(TIME_FOREST.format(rows=rows, trees=len(trees))))

    def time_rival(source: str, given: Any, pick: str = "") -> Any:
        pico.put_files({"rival.mpy": compile_mpy(source, "rival.py", "armv6m")})
        return ast.literal_eval(pico.execute(TIME_RIVAL.format(rows=given, pick=pick), timeout_s=120))

    lines = [line for tree in trees for line in branches(tree.tree_)]
    ifs_us, ifs_sum = time_rival(
        "\n".join(["def score(row):", "    total = 0", *lines, "    return total"]), rows
    )

    # m2cgen's code for the whole forest does not fit in RAM, so it runs in parts.
    m2cgen_us, m2cgen_sum = 0, 0.0
    for first in range(0, len(trees), TREES_AT_ONCE):
        estimator.estimators_ = trees[first : first + TREES_AT_ONCE]
        estimator.n_estimators = len(estimator.estimators_)
        spent_us, total = time_rival(
            m2cgen.export_to_python(estimator), np.array(rows, float).tolist(), "[1]"
        )
        m2cgen_us, m2cgen_sum = m2cgen_us + spent_us, m2cgen_sum + CERTAIN * total * estimator.n_estimators
    agrees = all(abs(ours_sum - other) < len(rows) * len(trees) for other in (ifs_sum, m2cgen_sum))
    print(
        f"forest of {len(trees)} trees: {ours_us / len(rows):.0f} us; "
        f"integer ifs {ifs_us / len(rows):.0f} us: {ifs_us / ours_us:.0f}x; "
        f"m2cgen {m2cgen_us / len(rows):.0f} us: {m2cgen_us / ours_us:.0f}x "
        f"(at least 30x); same scores: {agrees}"
    )
    return agrees and m2cgen_us >= 30 * ours_us


def race_lstm(pico: Target, trace: Trace) -> bool:
    section = load_bundle().sections["lstm_forest"]
    lstm, source = read_encoder(section.file(ENCODER_FILE))
    model, samples = assemble(None, "lstm_forest"), to_samples(trace)
    engine = Engine(model)
    engine.feed(samples[:STOP_ROW])
    input_scales, recurrent_scales = lstm.weight_scales.repeat(lstm_encoder.UNITS, axis=1)[..., None]
    weights = np.hstack([lstm.input.weights * input_scales, lstm.recurrent.weights * recurrent_scales])
    biases = lstm.input.biases * input_scales[:, 0] * source.scale
    tables = f"WEIGHTS = {weights.tolist()}\nBIASES = {biases.tolist()}"
    files = {"snapshot": engine.snapshot(), "weights.mpy": compile_mpy(tables, "weights.py", "armv6m")}
    pico.put_files({**compile_model(model).files, **files})

    ours_us, latent = ast.literal_eval(pico.execute(TIME_ENCODER.format(sample=samples[STOP_ROW].tolist())))
    inputs = run_stage(encoder_stage(section), trace)[:, lstm_encoder.OUT_INPUT : lstm_encoder.OUT_READY]
    window = (inputs[STOP_ROW - 11 : STOP_ROW + 1] - source.zero_point) * source.scale
    float_us, exact = ast.literal_eval(
        pico.execute(TIME_FLOAT_LSTM.format(window=window.tolist()), timeout_s=600)
    )
    steps = np.abs(np.array(exact) / lstm.hidden.scale + lstm.hidden.zero_point - latent).max()
    print(
        f"LSTM: {ours_us / 1000:.1f} ms, plain floats {float_us / 1000:.0f} ms: {float_us / ours_us:.0f}x "
        f"(at least 100x); latents differ by at most {steps:.1f} steps"
    )
    return bool(steps < 4 and float_us >= 100 * ours_us)


def main() -> int:
    parts = [*LIMITS, "forest", "lstm"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    trace, results = person_with_a_stop(), []
    for part in parser.parse_args().only or parts:
        if part in LIMITS:
            results.append(measure_build(part))
            continue
        with open_target("pico-emulator") as pico:
            results.append(race_forest(pico) if part == "forest" else race_lstm(pico, trace))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
