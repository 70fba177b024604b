"""A dense, a Conv1D and an LSTM model, each as a scorer and as an encoder, from `add_model` to a replay."""

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier

from pumpwatch.inputs.sample import IN_MINUTES
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.c.compilers import ARM_GCC, Compiler
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.linking.link import Dialect
from pumpwatch_codegen.micropython.emit import stages_source
from pumpwatch_codegen.model import assemble
from pumpwatch_codegen.tables.tflite import read_network
from pumpwatch_hil import replay_samples
from pumpwatch_hil.targets.c import CEmulatedPico, CHost
from pumpwatch_host.engine import to_samples
from pumpwatch_host.models import add_model, features, latents, scores
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate_person
from support.c_tools import SANITIZERS, STRICT, need, need_arm
from support.tflite_models import Writer, run_micro
from support.tflite_stages import windows_of

COLUMNS = ["glucose_mgdl", "rise_30min_mgdl", "rise_1h_mgdl"]
KINDS = ("dense", "conv", "lstm")
NAMES = [f"{kind}_{role}" for kind in KINDS for role in ("scorer", "encoder")]


def write(kind, is_scorer):
    writer = Writer(*{"dense": (), "conv": (6,), "lstm": (4,)}[kind], len(COLUMNS), scale=1.7, zero_point=-80)
    value = writer.input if kind == "dense" else writer.normalized(writer.input)
    if kind == "conv":
        value = writer.conv(value, 5, 3, dilation=2, padding="CAUSAL", activation="RELU")
        value = writer.reshape(writer.pool("AVERAGE_POOL_2D", value, 3, 2, "SAME"), 1, 15)
    elif kind == "lstm":
        value = writer.last_step(writer.lstm(writer.lstm(value, 5, gain=4), 3, gain=4))
    value = writer.dense(value, 6)
    if is_scorer and kind == "conv":
        value = writer.curve("SOFTMAX", writer.dense(value, 2), beta=0.02 / value.scale)
    elif is_scorer:
        value = writer.dense(value, 1)
    if is_scorer and kind == "lstm":
        value = writer.curve("LOGISTIC", value)
    return writer.content(value)


@pytest.fixture(scope="module")
def trace():
    return simulate_person(
        Cohort(days=2, seed=3, dropouts_per_day=0, faults=(FaultPlan("infusion", at_hours=30),)), 0
    )


@pytest.fixture(scope="module")
def bundle(trace, tmp_path_factory):
    bundle, folder = load_bundle(), tmp_path_factory.mktemp("networks")
    for kind in KINDS:
        (scorer := folder / "scorer.tflite").write_bytes(write(kind, is_scorer=True))
        (encoder := folder / "encoder.tflite").write_bytes(write(kind, is_scorer=False))
        bundle = add_model(bundle, f"{kind}_scorer", scorer, threshold=0.5, columns=COLUMNS)
        table = latents(trace, encoder, COLUMNS)
        forest = RandomForestClassifier(3, max_depth=3, random_state=0)
        forest.fit(table[table.ready].drop(columns="ready"), trace.glucose_mgdl[table.ready] > 200)
        bundle = add_model(bundle, f"{kind}_encoder", forest, threshold=0.5, columns=COLUMNS, encoder=encoder)
    return bundle


@pytest.mark.parametrize("kind", KINDS)
def test_a_records_scores_are_tflite_micros_on_its_features(bundle, trace, kind):
    network = read_network(content := write(kind, is_scorer=True))
    windows = windows_of(network, features(trace, COLUMNS)[COLUMNS].to_numpy())
    expected = network.dequantize(run_micro(content, windows, network.input.quantize)[:, -1])
    found = scores(trace, bundle, f"{kind}_scorer")[network.window - 1 :]
    is_judged = ~np.isnan(found)
    assert is_judged.mean() > 0.9 and len(np.unique(found)) > 10
    assert found[is_judged] == pytest.approx(expected[is_judged], abs=1e-9)


def replays(bundle, trace, target, rows, names=NAMES):
    model, samples = assemble(bundle, names), to_samples(trace)
    assert all(np.isfinite(scores(trace, bundle, name)[-rows]) for name in names)
    samples[-2:, IN_MINUTES] += 90
    replayed = replay_samples(model, samples, target=target, start=len(samples) - rows)
    return replayed.passed and replayed.samples == rows


def test_on_the_unix_port(bundle, trace, unix):
    assert replays(bundle, trace, unix, 400)


def test_a_build_has_only_the_kernels_that_its_models_need(bundle, trace, unix):
    def linked(*names):
        model = assemble(bundle, names)
        sources = stages_source(model, Dialect(thumb=True)), library_sources(model)["pumpwatch_kernels.c"]
        kernels = ("multiply_interleaved", "softmax_multiply_q31", "lstm_add_projection")
        return [[kernel for kernel in kernels if f"{kernel}(" in source] for source in sources]

    assert linked("dense_scorer") == [["multiply_interleaved"]] * 2
    assert linked("lstm_scorer", "dense_scorer") == [["multiply_interleaved", "lstm_add_projection"]] * 2
    assert linked("conv_scorer") == [["multiply_interleaved", "softmax_multiply_q31"]] * 2
    assert replays(bundle, trace, unix, 20, ["dense_scorer"])


@pytest.mark.parametrize("names", [NAMES, ["dense_scorer"]], ids=["all", "dense"])
def test_in_c(bundle, trace, names):
    with CHost(Compiler((need("cc"), *STRICT, *SANITIZERS))) as target:
        assert replays(bundle, trace, target, 400, names)


def test_in_c_on_the_emulated_chip(bundle, trace):
    with CEmulatedPico(need_arm(ARM_GCC)) as target:
        assert replays(bundle, trace, target, 6)


@pytest.mark.emulator
def test_on_the_emulated_pico(bundle, trace, pico):
    assert replays(bundle, trace, pico, 4)
