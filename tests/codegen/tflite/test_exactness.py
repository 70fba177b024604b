"""The device's kernels and the NumPy reference against TFLite Micro, on files that are written directly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwatch.codes import JUDGING, NO_READING, WARMING_UP
from pumpwatch.features.columns import OUT_COLUMN, OUT_READY, OUT_STATUS
from pumpwatch.kernels import softmax
from pumpwatch_codegen.tables.tflite import read_network, run_network
from pumpwatch_codegen.tables.tflite.fixed_point import ONE_Q31, one_over_one_plus
from support.checked import checked_kernel
from support.tflite_models import ACTIVATIONS, Writer, run_litert, run_micro
from support.tflite_stages import run_compiled, run_guarded, stage_of, varied_rows, windows_of

seeds = st.integers(0, 2**16)
scales = st.floats(-6, 3).map(np.exp)
activations = st.sampled_from(["NONE", "RELU", "RELU6", "RELU_N1_TO_1"])
options = {"per_channel": st.booleans(), "has_bias": st.booleans(), "activation": activations}


def check(writer, output, rows=None, oracle=run_micro):
    content = writer.content(output)
    network = read_network(content)
    rows = varied_rows(network, network.window + 150) if rows is None else rows
    expected = oracle(content, windows_of(network, rows), network.input.quantize)
    found = run_compiled(network, rows)[network.window - 1 :, OUT_COLUMN:]
    assert np.array_equal(
        found if expected.dtype == np.int8 else network.dequantize(found).astype("f"), expected
    )
    assert np.array_equal(run_network(network, windows_of(network, rows)), found)
    assert np.array_equal(run_guarded(network, rows[-network.window - 1 :]), found[-1])
    return found


def scaled(writer, scale, zero_point=3):
    """The input's int8 values on another scale. On a small one, whole numbers could not reach them all."""
    ones = writer.tensor([1], scale / writer.input.scale, data=[1])
    return writer.operator("MUL", [writer.input, ones], writer.tensor(writer.input.shape, scale, zero_point))


@given(
    seeds,
    st.integers(1, 40),
    st.lists(st.integers(1, 21), min_size=1, max_size=3),
    scales,
    st.fixed_dictionaries(options),
)
def test_dense_layers(seed, columns, widths, scale, settings):
    writer = Writer(columns, seed=seed)
    value = scaled(writer, scale)
    for units in widths:
        value = writer.dense(value, units, **settings)
    check(writer, value)


@given(
    seeds,
    st.tuples(st.integers(1, 4), st.integers(1, 3), st.integers(1, 3)),
    st.sampled_from(["VALID", "SAME", "CAUSAL"]),
    st.sampled_from([(1, 3, 1), (3, 5, 1), (4, 6, 2), (3, 3, None), (2, 6, None)]),
    st.fixed_dictionaries(options),
)
def test_convolutions(seed, size_stride_and_dilation, padding, channels, settings):
    columns, filters, groups = channels
    writer = Writer(10 + seed % 4, columns, seed=seed)
    settings |= {"has_bias": settings["has_bias"] or groups is None}
    check(
        writer,
        writer.conv(scaled(writer, 0.02), filters, *size_stride_and_dilation, padding, groups, **settings),
    )


@given(
    seeds,
    st.tuples(st.integers(1, 6), st.integers(1, 6)),
    st.lists(st.integers(1, 9), min_size=1, max_size=3),
    st.fixed_dictionaries(
        {
            "cell_bits": st.integers(6, 20),
            "clip": st.sampled_from([0, 0.3, 10]),
            "gain": st.sampled_from([1, 4, 30]),
        }
    ),
)
def test_stacked_lstms(seed, shape, widths, settings):
    writer = Writer(*shape, seed=seed)
    value = writer.input
    for units in widths:
        value = writer.lstm(value, units, **settings)
    check(writer, value)


def test_a_time_major_lstm():
    writer = Writer(5, 2)
    check(writer, writer.lstm(writer.reshape(writer.input, 5, 1, 2), 3, time_major=True))


@pytest.mark.parametrize("stride", [1, -1])
def test_the_last_step_forwards_and_reversed(stride):
    writer = Writer(4, 3)
    steps = writer.lstm(writer.input, 6)
    whole = check(writer, steps)
    assert np.array_equal(check(writer, writer.last_step(steps, stride)), whole[:, -6:][:, ::stride])


@given(
    seeds,
    st.sampled_from(["LOGISTIC", "TANH", "RELU", "RELU6", "LEAKY_RELU", "QUANTIZE"]),
    scales,
    st.integers(-128, 127),
)
def test_activations_on_every_int8_value(seed, name, scale, zero_point):
    writer = Writer(1, scale=1, zero_point=zero_point, seed=seed)
    value = scaled(writer, max(scale, 6 / (127.1 - zero_point)) if name == "RELU6" else scale, zero_point)
    if name in ("LOGISTIC", "TANH"):
        value = writer.curve(name, value)
    elif name == "RELU6":
        value = writer.move(name, value, value.shape)
    else:
        alpha = {"alpha": writer.rng.uniform(-0.5, 1)} if name == "LEAKY_RELU" else {}
        value = writer.operator(name, [value], writer.result(value.shape, scale), **alpha)
    check(writer, value, np.arange(-128, 128)[:, None] - zero_point)


@given(seeds, st.sampled_from([1, 2, 3, 10, 70]), scales, st.sampled_from([1, 0.37]))
def test_softmax(seed, classes, scale, beta):
    writer = Writer(2, classes, seed=seed)
    check(writer, writer.dense(shares := writer.curve("SOFTMAX", scaled(writer, scale), beta=beta), 2))
    check(writer, shares)


@given(st.lists(st.integers(2**30, ONE_Q31), min_size=20))
def test_the_softmaxs_division_has_every_bit_right(divisors):
    invert = checked_kernel(softmax.invert)
    for divisor in [2**30, 2**30 + 1, ONE_Q31, *divisors]:
        invert(work := np.array([0, divisor], np.int32))
        assert work[softmax.FACTOR] == one_over_one_plus(np.int64(2 * divisor - 2**31))


@pytest.mark.parametrize("name", ["ADD", "SUB", "MUL"])
@given(seeds, st.sampled_from([None, (), (4,), (3, 1), (1, 3, 4)]), scales, st.booleans(), activations)
def test_arithmetic_with_a_constant_or_a_branch(name, seed, shape, scale, is_swapped, activation):
    writer = Writer(3, 4, seed=seed)
    value = scaled(writer, 0.05)
    other = writer.dense(value, 4) if shape is None else writer.random(shape, scale, seed % 256 - 128)
    check(writer, writer.pair(name, *((other, value) if is_swapped else (value, other)), activation))


@given(
    st.sampled_from(["MAX_POOL_2D", "AVERAGE_POOL_2D"]),
    st.integers(1, 12),
    st.integers(1, 4),
    st.sampled_from(["VALID", "SAME"]),
    activations,
)
def test_pooling(name, size, stride, padding, activation):
    writer = Writer(13, 3)
    check(
        writer,
        writer.pool(
            name,
            writer.input,
            size,
            stride,
            padding,
            fusedActivationFunction=getattr(ACTIVATIONS, activation),
        ),
    )


@given(
    seeds,
    st.sampled_from(["MEAN", "SUM", "REDUCE_MAX"]),
    st.integers(1, 30),
    st.sampled_from([[1], [-1], [2, 1]]),
    st.booleans(),
)
def test_reductions(seed, name, ticks, axes, keeps):
    writer = Writer(ticks, 3, seed=seed)
    shape = np.zeros(writer.input.shape).sum(tuple(axes), keepdims=keeps).shape
    scale = {"MEAN": 0.6, "SUM": 5}.get(name)
    output = writer.result(shape, scale) if scale else writer.tensor(shape, *writer.input[2:])
    check(writer, writer.operator(name, [writer.input, axes], output, keepDims=keeps))


MOVES = [
    ("EXPAND_DIMS", (1, 6, 1, 4), [-2], {}),
    ("SQUEEZE", (6, 4), [], {"squeezeDims": [0]}),
    ("RESHAPE", (1, 24), [], {"newShape": [1, -1]}),
    ("TRANSPOSE", (4, 1, 6), [[2, 0, 1]], {}),
    ("REVERSE_V2", (1, 6, 4), [[1]], {}),
    ("SLICE", (1, 4, 2), [[0, 2, 1], [1, -1, 2]], {}),
    ("STRIDED_SLICE", (1, 3, 2), [[0, -1, 1], [1, -99, 99], [1, -2, 2]], {"beginMask": 0}),
    (
        "STRIDED_SLICE",
        (6,),
        [[0, 3, 2], [1, 0, 3], [1, 1, 1]],
        {"beginMask": 2, "endMask": 2, "shrinkAxisMask": 5},
    ),
    ("GATHER", (1, 6, 3), [[3, 0, 3]], {"axis": 2}),
    ("TILE", (1, 12, 8), [[1, 2, 2]], {}),
    ("PAD", (1, 9, 5), [[[0, 0], [1, 2], [1, 0]]], {}),
    ("SPACE_TO_BATCH_ND", (3, 3, 4), [[3], [[2, 1]]], {}),
]


@pytest.mark.parametrize(("name", "shape", "operands", "settings"), MOVES)
def test_operators_that_only_move_values(name, shape, operands, settings):
    writer = Writer(6, 4)
    value = writer.move(name, writer.input, shape, *operands, **settings)
    if name == "SPACE_TO_BATCH_ND":
        check(writer, value, oracle=run_litert)
        value = writer.move("BATCH_TO_SPACE_ND", value, (1, 5, 4), [3], [[1, 3]])
    check(writer, value, oracle=run_litert if name in ("TILE", "SPACE_TO_BATCH_ND") else run_micro)


def test_branches_are_split_and_joined_in_shared_memory():
    writer = Writer(6, 4)
    value = writer.conv(writer.input, 8, 3, padding="SAME", activation="RELU")
    for dilation in (1, 2, 4, 1, 2, 4):
        branch = writer.conv(value, 8, 2, 1, dilation, "CAUSAL")
        value = writer.operator("ADD", [value, branch], writer.result(value.shape, branch.scale / 2))
    halves = writer.operator(
        "SPLIT", [2, value], [writer.tensor((1, 6, 4), *value[2:]) for _ in range(2)], numSplits=2
    )
    value = writer.move("CONCATENATION", halves[1], (1, 12, 4), halves[0], axis=1)
    ticks = writer.operator(
        "UNPACK", [value], [writer.tensor((1, 4), *value[2:]) for _ in range(12)], num=12, axis=1
    )
    value = writer.dense(writer.move("PACK", ticks[7], (1, 4, 2), ticks[2], valuesCount=2, axis=2), 3)
    assert len(np.unique(check(writer, value))) > 50
    network = read_network(writer.content(value))
    assert stage_of(network).state["memory"] <= 6 * 4 + len(network.constants) + 3 * 6 * 8


@pytest.mark.parametrize("scale", [0.004, 0.4, 2.0, 3.3, 1234.567, 2.1e6])
def test_a_float_input_is_rounded_as_tflite_does_at_every_step(scale):
    writer = Writer(1, kind="FLOAT32")
    value = writer.operator("QUANTIZE", [writer.input], writer.tensor((1, 1), scale, -37))
    value = writer.operator("DEQUANTIZE", [value], writer.tensor((1, 1), kind="FLOAT32"))
    halves = np.rint((np.arange(-95, 170) + 0.5) * scale).astype(int)
    near = [0, 1, 2, 8, 9, 16, 17, -1, -2, -8, -9, -16, -17]
    check(writer, value, (halves[:, None] + near).reshape(-1, 1))


def test_a_dead_unit_with_the_converters_huge_bias():
    writer = Writer(3)
    scales = np.array([0.004, 1e-8])
    weights = writer.tensor((2, 3), scales, data=[[90, -50, 127], [0, 1, 0]])
    biases = writer.tensor([2], scales * writer.input.scale, kind="INT32", data=[5, 2**30])
    output = writer.operator("FULLY_CONNECTED", [writer.input, weights, biases], writer.tensor((1, 2), 0.9))
    assert set(check(writer, output)[:, 1]) == {11}


def test_a_window_is_not_scored_until_it_is_whole_again():
    writer = Writer(3, 2)
    network = read_network(writer.content(writer.dense(writer.reshape(writer.input, 1, 6), 4)))
    rows = varied_rows(network, 20)[:16]
    ticks = np.arange(len(rows))
    status = np.select([ticks == 0, ticks == 7], [WARMING_UP, NO_READING], JUDGING)
    # Tick 5 has no reading, but its columns are held. Tick 12 follows a gap that lost ticks.
    out = run_compiled(
        network, rows, status=status, ready=(status == JUDGING) & (ticks != 5), restart=ticks == 12
    )
    scored = np.flatnonzero(out[:, OUT_READY])
    assert scored.tolist() == [3, 4, 6, 10, 11, 14, 15]
    assert np.flatnonzero(out[:, OUT_STATUS] == WARMING_UP).tolist() == [0, 1, 2, 8, 9, 12, 13]
    assert out[[5, 7], OUT_STATUS].tolist() == [JUDGING, NO_READING]
    assert np.array_equal(
        out[scored, OUT_COLUMN:], run_network(network, windows_of(network, rows)[scored - 2])
    )


@pytest.mark.parametrize("per_channel", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_sum_at_the_edge_of_a_step_shows_each_bit_of_its_scale(seed, per_channel):
    """Random sums differ between single and double precision only once in many thousands."""
    writer = Writer(1, scale=np.float32(0.3 + seed / 7), zero_point=0)
    units = 100
    weight_scale = np.float32(np.random.default_rng(seed).uniform(2e-7, 3e-7) / writer.input.scale)
    scales = np.full(units if per_channel else 1, weight_scale)
    edge = round(100.5 / (float(weight_scale) * float(writer.input.scale)))
    biases = writer.tensor([units], scales * writer.input.scale, kind="INT32", data=edge + np.arange(-50, 50))
    operands = [writer.input, writer.tensor((units, 1), scales, data=np.ones(units)), biases]
    output = writer.operator("FULLY_CONNECTED", operands, writer.tensor((1, units), 1.0), keepNumDims=False)
    assert set(check(writer, output, np.zeros((1, 1), np.int32)).ravel()) == {100, 101}
