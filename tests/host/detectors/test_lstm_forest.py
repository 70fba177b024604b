from dataclasses import replace

import numpy as np
import pytest
import tflite
from hypothesis import given
from hypothesis import strategies as st

from pumpwatch import codes
from pumpwatch.detectors import report
from pumpwatch.features import lstm_encoder, on_board
from pumpwatch.kernels import matrix, quantized
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.detectors import lstm_forest as codegen
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.model import assemble
from pumpwatch_codegen.tables.quantized import scale_words, sigmoid_table
from pumpwatch_host.engine import Engine, run_stage
from pumpwatch_host.scoring.events import episode_starts
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from support.checked import checked_kernel, run_checked
from support.samples import extreme_samples, make_trace
from support.tflite_models import Writer


@pytest.fixture(scope="module")
def section():
    return load_bundle().sections["lstm_forest"]


@pytest.fixture(scope="module")
def people():
    return simulate(Cohort(people=3, days=6, seed=5, faults=(FaultPlan("infusion", every_days=2),)))


def wild_trace():
    rng = np.random.default_rng(1)
    rare = rng.random((2, 1500)) < 0.03
    return make_trace(rng.integers(40, 401, 1500), 0.05, rare[0] * 12.0, rare[1] * 120.0)


def windows_and_latents(section, traces):
    for trace in traces:
        output = run_stage(codegen.encoder_stage(section), trace)
        inputs = output[:, lstm_encoder.OUT_INPUT : lstm_encoder.OUT_READY].astype(np.int8)
        for row in np.flatnonzero(output[:, lstm_encoder.OUT_READY]):
            yield inputs[None, row - 11 : row + 1], output[row, :16]


def edit_encoder(section, edit):
    """`edit` gets a function from an LSTM input's position to its (tensor, data), both writable."""
    content = bytearray(section.files["encoder.tflite"])
    model = tflite.Model.GetRootAsModel(content, 0)

    def lstm_input(slot):
        tensor = model.Subgraphs(0).Tensors(model.Subgraphs(0).Operators(0).Inputs(slot))
        return tensor, model.Buffers(tensor.Buffer()).DataAsNumpy()

    edit(lstm_input)
    return replace(section, files={"encoder.tflite": bytes(content)})


def with_wild_weights(section, cell_fraction_bits):
    def edit(lstm_input):
        rng = np.random.default_rng(cell_fraction_bits)
        for slot in range(1, 9):
            tensor, data = lstm_input(slot)
            data.view(np.int8)[:] = rng.integers(-127, 128, len(data))
            tensor.Quantization().ScaleAsNumpy()[0] *= rng.uniform(0.2, 8)
        lstm_input(19)[0].Quantization().ScaleAsNumpy()[0] = 2.0**-cell_fraction_bits

    return edit_encoder(section, edit)


@pytest.mark.parametrize("cell_fraction_bits", [None, 9, 11, 12, 13, 15])
def test_latents_equal_tflite_micro_bit_for_bit(section, people, cell_fraction_bits):
    from tflite_micro.python.tflite_micro import runtime

    if cell_fraction_bits:
        section, people = with_wild_weights(section, cell_fraction_bits), []
    interpreter = runtime.Interpreter.from_bytes(section.files["encoder.tflite"])
    seen = set()
    for window, latent in windows_and_latents(section, [*people, wild_trace()]):
        interpreter.reset()
        interpreter.set_input(np.ascontiguousarray(window), 0)
        interpreter.invoke()
        assert interpreter.get_output(0)[0].tolist() == latent.tolist()
        seen.add(latent.tobytes())
    assert len(seen) > 500


def test_latents_are_within_one_step_of_litert(section, people):
    from ai_edge_litert.interpreter import Interpreter

    interpreter = Interpreter(model_content=section.files["encoder.tflite"])
    interpreter.allocate_tensors()
    differences = []
    for window, latent in windows_and_latents(section, people):
        interpreter.reset_all_variables()
        interpreter.set_tensor(interpreter.get_input_details()[0]["index"], window)
        interpreter.invoke()
        differences.append(interpreter.get_tensor(interpreter.get_output_details()[0]["index"])[0] - latent)
    assert len(differences) > 4000
    assert np.abs(differences).max() <= 1


@given(st.floats(1e-9, 3.9), st.lists(st.integers(-quantized.RESCALE_MAX, quantized.RESCALE_MAX), min_size=1))
def test_rescale_equals_the_64_bit_formula(factor, values):
    high, low, left, right = scale_words(factor)
    values = [int(value / 2**left) for value in [*values, quantized.RESCALE_MAX, -quantized.RESCALE_MAX]]
    expected = []
    for value in values:
        product = ((value << left) * (high << 16 | low) + 2**30) >> 31
        rounded = (abs(product) + (1 << right >> 1) >> right) * (1 if product > 0 else -1)
        assert abs(rounded - value * factor) <= 1.5
        expected.append(min(max(rounded, -32768), 32767))
    found = np.array(values, np.int32)
    checked_kernel(quantized.rescale)(
        found, np.array([high, low, left, right], np.int32), 0, 1 << 16 | len(found)
    )
    assert found.tolist() == expected


def test_activations_follow_the_true_curves():
    points = np.r_[-32768:32768:37, 32767].astype(np.int32)
    sigmoid, tanh, table = points.copy(), points.copy(), sigmoid_table().astype(np.uint16)
    checked_kernel(quantized.sigmoid_q15)(sigmoid, table, len(points))
    checked_kernel(quantized.tanh_q15)(tanh, table, len(points), 12)
    assert np.abs(sigmoid - 32768 / (1 + np.exp(-points / 4096))).max() < 2
    assert np.abs(tanh - 32768 * np.tanh(points / 4096)).max() < 3


def test_insulin_and_carbs_come_on_board_after_their_delays(section):
    impulse = np.arange(100) == 5
    output = run_stage(codegen.signals_stage(section), make_trace([120] * 100, 0, impulse * 10, impulse * 50))
    insulin_u, carbs_g = output[5:, on_board.OUT_IOB_MU] / 1000, output[5:, on_board.OUT_COB_DG] / 10
    assert not insulin_u[:9].any() and not carbs_g[:3].any()
    assert insulin_u[9::12][:7] == pytest.approx([10, 6.86, 3.39, 1.46, 0.56, 0.16, 0], abs=0.01)
    assert carbs_g[[3, 11]] == pytest.approx([50, 50 * 2 / np.e], abs=0.1)


def test_a_stop_alarms_once_an_episode_after_the_warm_up(section, people):
    # The shipped threshold suits real records, and these stops seldom reach it.
    section, alarms = section.with_settings(threshold=5000), 0
    for trace in people:
        output = run_stage(codegen.stage(section), trace, is_detector=True)
        assert codes.JUDGING not in output[: on_board.TAPS - 1, report.OUT_STATUS]
        above = output[:, report.OUT_SCORE] > section.settings["threshold"]
        rows = np.flatnonzero(output[:, report.OUT_ALARM])
        assert rows.tolist() == episode_starts(above, section.settings["quiet_ticks"]).tolist()
        assert len(rows) <= above.sum() / 2
        alarms += sum(fault.start <= row < fault.stop for fault in trace.faults for row in rows)
    assert alarms >= 3


def test_nothing_overflows_on_extreme_inputs():
    model, samples = assemble(detectors="lstm_forest"), extreme_samples(230, seed=2)
    outputs = Engine(model).feed(samples)
    assert (outputs[:, model.output_names.index("lstm_forest.status")] == codes.JUDGING).sum() > 20
    assert np.array_equal(run_checked(model, samples), outputs)


def test_a_model_that_could_overflow_is_refused(section):
    def huge_bias(lstm_input):
        lstm_input(13)[1].view(np.int32)[4] = 2**30

    with pytest.raises(PumpwatchError, match=r"could overflow: a gate's input sum.*Shrink the encoder's"):
        codegen.stage(edit_encoder(section, huge_bias))


def test_an_encoder_whose_last_step_is_reversed_is_refused(section):
    def with_stride(stride):
        writer = Writer(12, 3, scale=1 / 255, zero_point=-128)
        content = writer.content(writer.last_step(writer.lstm(writer.input, 16), stride))
        return replace(section, files={"encoder.tflite": content})

    assert codegen.encoder_stage(with_stride(1)).out_words == lstm_encoder.OUT_WORDS
    with pytest.raises(PumpwatchError, match="not just the last step of one LSTM of 16 units"):
        codegen.encoder_stage(with_stride(-1))


@given(st.integers(0, 5000), st.integers(0, 255), st.booleans())
def test_a_damaged_encoder_is_read_or_refused(section, at, byte, cut):
    content = bytearray(section.files["encoder.tflite"])
    content[at % len(content)] = byte
    try:
        stage = codegen.stage(
            replace(section, files={"encoder.tflite": bytes(content[:at] if cut else content)})
        )
    except PumpwatchError as error:
        assert "encoder" in str(error) or "overflow" in str(error)
    else:
        assert (
            len(stage.inputs["encoder"].packed_tables["weights"]) == 64 * (4 + 16) + 2 * matrix.HEADER_BYTES
        )
