import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.features import columns_stage
from pumpwatch_codegen.tables.tflite import network_stage, read_network, run_network
from support.tflite_models import ACTIVATIONS, Writer, schema
from support.tflite_stages import run_guarded, stage_of, varied_rows, windows_of


class Sound:
    """A model with most kinds of layer, to be spoiled in one place."""

    def __init__(self):
        self.writer = writer = Writer(4, 2)
        value = writer.conv(writer.normalized(writer.input), 3, 2, padding="CAUSAL")
        value = writer.last_step(writer.lstm(writer.pool("MAX_POOL_2D", value, 2, 2, "SAME"), 2))
        self.output = writer.curve("SOFTMAX", writer.dense(writer.curve("TANH", value), 2), beta=1)

    def content(self):
        return self.writer.content(self.output)

    def operator(self, name):
        codes = [code.builtinCode for code in self.writer.model.operatorCodes]
        return self.writer.graph.operators[codes.index(getattr(schema.BuiltinOperator, name))]

    def tensor(self, name, at):
        """-1 is the output."""
        operator = self.operator(name)
        return self.writer.graph.tensors[[*operator.inputs, *operator.outputs][at]]

    def assert_refused(self, words):
        with pytest.raises(PumpwatchError) as refusal:
            stage_of(read_network(self.content(), "net.tflite"))
        assert words in str(refusal.value)


LSTM, DENSE = "UNIDIRECTIONAL_SEQUENCE_LSTM", "FULLY_CONNECTED"


@pytest.mark.parametrize(
    ("name", "option", "value", "words"),
    [
        ("STRIDED_SLICE", "ellipsisMask", 1, "STRIDED_SLICE: its option EllipsisMask = 1 is not run"),
        ("STRIDED_SLICE", "newAxisMask", 1, "NewAxisMask = 1"),
        ("STRIDED_SLICE", "offset", True, "Offset = True"),
        ("STRIDED_SLICE", "shrinkAxisMask", 3, "gives the shape (2,), and the file says (1, 2)"),
        (DENSE, "weightsFormat", 1, "WeightsFormat = 1"),
        (DENSE, "asymmetricQuantizeInputs", True, "AsymmetricQuantizeInputs"),
        (DENSE, "quantizedBiasType", schema.TensorType.INT64, "its sums are INT64"),
        (DENSE, "fusedActivationFunction", ACTIVATIONS.TANH, "fused activation TANH is not run"),
        ("CONV_2D", "strideW", 0, "CONV_2D: its size, stride and dilation must be 1 or more"),
        ("CONV_2D", "padding", 5, "its padding number 5"),
        ("MAX_POOL_2D", "filterWidth", 2**30, "shorten the window"),
        (LSTM, "fusedActivationFunction", ACTIVATIONS.RELU, "its activation is RELU, not TANH"),
        (LSTM, "diagonalRecurrentTensors", True, "DiagonalRecurrentTensors"),
        (LSTM, "timeMajor", True, "is not one sequence"),
        (LSTM, "cellClip", np.nan, "cell clip is nan"),
        ("SOFTMAX", "beta", -1, "times its beta"),
    ],
)
def test_an_option_that_is_not_run_is_named(name, option, value, words):
    model = Sound()
    setattr(model.operator(name).builtinOptions, option, value)
    model.assert_refused(words)


@pytest.mark.parametrize(
    ("name", "at", "field", "value", "words"),
    [
        ("SUB", 0, "type", schema.TensorType.FLOAT32, "SUB: its operand 0 is FLOAT32, not INT8"),
        ("SUB", 0, "type", schema.TensorType.UINT8, "is UINT8, not INT8"),
        ("SUB", 0, "shape", [2, 4, 2], "its input has the shape (2, 4, 2)"),
        ("SUB", 0, "shape", [1, 4, 2, 1], "not (1, columns) or (1, ticks, columns)"),
        ("SUB", 0, "shapeSignature", [1, -1, 2], "its input has the shape (1, -1, 2)"),
        ("SUB", 0, "shape", [1, 40000, 2], "shorten the window"),
        ("MUL", -1, "type", schema.TensorType.INT16, "its output is INT16"),
        ("MUL", 1, "scale", [np.nan], "does not have one sound scale"),
        ("MUL", 1, "scale", [1e6], "could overflow: a result of operator 1, MUL"),
        ("PAD", -1, "zeroPoint", [99], "PAD: its output is not scaled as its operand 0 is"),
        ("MAX_POOL_2D", -1, "scale", [7], "its output is not scaled as its input is"),
        ("CONV_2D", 1, "quantizedDimension", 3, "neither one sound scale nor one for each output"),
        ("CONV_2D", 2, "scale", [1, 1, 1], "its bias is not scaled as its sums are"),
        (DENSE, 1, "zeroPoint", [0, 1], "its weight tensor has a zero point"),
        (DENSE, 1, "type", schema.TensorType.INT4, "its weight tensor is INT4"),
        (DENSE, 1, "sparsity", schema.SparsityParametersT(), "is sparse"),
        (DENSE, 1, "buffer", 0, "is not a constant"),
        (DENSE, 1, "buffer", 999, "damaged"),
        (LSTM, 5, "scale", [1e5], "could overflow: a gate's recurrent sum in operator 9"),
        (LSTM, 2, "scale", [0.1, 0.1], "more than one scale"),
        (LSTM, 18, "isVariable", False, "its hidden state is given from outside"),
        (LSTM, 19, "scale", [0.001], "not a power of two"),
        (LSTM, 19, "zeroPoint", [1], "around 0"),
        ("TANH", -1, "zeroPoint", [1], "must have the scale 0.0078125 and zero point 0"),
    ],
)
def test_a_tensor_that_is_not_run_is_named(name, at, field, value, words):
    model = Sound()
    tensor = model.tensor(name, at)
    setattr(tensor if hasattr(tensor, field) else tensor.quantization, field, value)
    model.assert_refused(words)


@pytest.mark.parametrize(
    ("at", "words"),
    [(9, "peepholes"), (16, "a projection"), (20, "layer normalization"), (24, "its operand 24 is not run")],
)
def test_an_extra_operand_is_named(at, words):
    model = Sound()
    inputs = model.operator(LSTM).inputs
    inputs[at : at + 1] = [inputs[1]]
    model.assert_refused(words)


def test_operators_that_are_not_run_are_all_named():
    model = Sound()
    for name in ("WHILE", "ELU", "CUSTOM"):
        model.output = model.writer.move(name, model.output, (1, 2))
    model.writer.model.operatorCodes[-1].customCode = "Flex\nErf"
    model.assert_refused("net.tflite: the device does not run ELU, WHILE, the custom operator 'Flex\\nErf'.")


def test_floats_inside_the_model_a_second_input_and_the_wrong_columns():
    model = Sound()
    with pytest.raises(PumpwatchError, match="takes 2 columns, and 1 are named"):
        network_stage(read_network(model.content()), columns_stage(["glucose_mgdl"]))
    floats = model.writer.operator("DEQUANTIZE", [model.output], model.writer.tensor((1, 2), kind="FLOAT32"))
    model.output = model.writer.operator("QUANTIZE", [floats], model.writer.result((1, 2), 1))
    model.assert_refused("computes in floats after operator 14")
    model.writer.graph.inputs *= 2
    model.assert_refused("it has 2 inputs")


@pytest.mark.parametrize(("length", "words"), [(0, "not a TFLite file"), (40, "damaged or cut short")])
def test_a_file_that_is_cut_short(length, words):
    with pytest.raises(PumpwatchError, match=words):
        read_network(Sound().content()[:length])


CONTENT = Sound().content()


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_a_damaged_file_is_refused_or_runs_within_its_bounds(seed):
    content, rng = bytearray(CONTENT), np.random.default_rng(seed)
    content[rng.integers(len(content))] = rng.choice([0, 1, 2, 127, 255, rng.integers(256)])
    try:
        network = read_network(bytes(content))
        stage_of(network)
    except PumpwatchError:
        return
    rows = varied_rows(network, 0)[1:]
    assert np.array_equal(run_guarded(network, rows), run_network(network, windows_of(network, rows))[0])
