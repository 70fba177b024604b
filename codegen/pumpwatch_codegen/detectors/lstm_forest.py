"""Idi's detector as three stages: the signals, the encoder from `encoder.tflite`, and the forest."""

import numpy as np

from pumpwatch.detectors import lstm_forest
from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch.features import lstm_encoder, on_board
from pumpwatch.features.lstm_encoder import GAIN_BITS, ROWS, SIGNALS, UNITS, WINDOW
from pumpwatch.inputs import sample
from pumpwatch.kernels.matrix import WEIGHT_BIAS
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.stage import Released, Stage, pack_params, prove
from pumpwatch_codegen.section import Ints, Section, malformed
from pumpwatch_codegen.tables.quantized import sigmoid_table
from pumpwatch_codegen.tables.tflite import read_network
from pumpwatch_codegen.tables.tflite.layers import Layer, Lstm, Quantization
from pumpwatch_codegen.tables.tflite.packing import Packer
from pumpwatch_codegen.tables.trees import pack_trees

ENCODER_FILE = "encoder.tflite"
SMALLER_WEIGHTS = "Shrink the encoder's weights and biases: train for fewer epochs or at a lower rate."
RELEASED_WORDS = {"out": 20, "state": 17, "gates": 64, "hidden": 16, "projections": 384}


def signals_stage(section: Section) -> Stage:
    curves = {name: section.integers(name, (on_board.TAPS,), 0, 0xFFFF) for name in ("iob_q10", "cob_q10")}
    largest = {"iob_q10": sample.INSULIN_MAX_MU, "cob_q10": sample.CARBS_MAX_G * on_board.DG_PER_G}
    return Stage(
        on_board.step,
        tables=curves,
        state={"state": on_board.STATE_WORDS, "insulin": on_board.TAPS, "carbs": on_board.TAPS},
        bounds=[
            prove(f"the convolution with {name}", curve.sum() * largest[name] + 512, "Shorten that curve.")
            for name, curve in curves.items()
        ],
    )


def read_encoder(content: bytes) -> tuple[Lstm, Quantization]:
    """The encoder's one layer, and its input's scale."""
    network = read_network(content, ENCODER_FILE)
    match network.layers:
        case [Layer(work=Lstm() as lstm, sources=sources, targets=targets)] if (
            np.array_equal(sources, np.arange(WINDOW * SIGNALS).reshape(WINDOW, SIGNALS))
            and (network.window, network.columns, network.outputs) == (WINDOW, SIGNALS, UNITS)
            and np.array_equal(network.output_sources, targets[-1])
        ):
            return lstm, network.input
    raise PumpwatchError(
        f"cannot use {ENCODER_FILE}: it is not just the last step of one LSTM of {UNITS} units over "
        f"1x{WINDOW}x{SIGNALS}. Export it as `pumpwatch train` does, or give it to `add_model`."
    )


def _released(lstm: Lstm, params: Ints) -> Released:
    sizes = [lstm.hidden.zero_point, lstm.cell_fraction_bits, *lstm.cell_range]
    scales = [lstm.input.scales.ravel(), lstm.recurrent.scales.ravel(), lstm.hidden_scale]
    tables = [
        np.concatenate([params, sizes, *scales]).astype("<i4"),
        (np.pad(lstm.input.weights, [(0, 0), (0, 1)]) + WEIGHT_BIAS).astype("u1"),
        (lstm.recurrent.weights + WEIGHT_BIAS).astype("u1"),
        lstm.input.biases.astype("<i4"),
        sigmoid_table().astype("<u2"),
    ]
    return Released(RELEASED_WORDS, [table.tobytes() for table in tables])


def encoder_stage(section: Section) -> Stage:
    lstm, source = read_encoder(section.file(ENCODER_FILE))
    low, high = (section.integers(name, (SIGNALS,), 0) for name in ("signal_min", "signal_max"))
    if (high <= low).any():
        raise malformed("a signal's range is empty")
    gains = np.rint(2**GAIN_BITS / (source.scale * (high - low)))
    scaled_signal = prove(
        "a scaled signal",
        (gains * (high - low)).max() + 2 ** (GAIN_BITS - 1),
        "Quantize the encoder's input over the range 0 to 1.",
    )
    params = pack_params(
        lstm_encoder, signal_min=low, signal_max=high, signal_gain=gains, input_zero=source.zero_point
    )
    packer = Packer(SMALLER_WEIGHTS)
    words = packer.lstm("the encoder", lstm, source.zero_point)
    return Stage(
        lstm_encoder.step,
        inputs={"on_board": signals_stage(section)},
        tables={"params": params, "lstm": words, "weights": packer.weights, "curve": sigmoid_table()},
        state={
            "state": lstm_encoder.STATE_WORDS,
            "gates": ROWS,
            "hidden": UNITS,
            "projections": WINDOW * ROWS,
        },
        bounds=[scaled_signal, *packer.bounds],
        released=_released(lstm, params) if section.format <= 2 else None,
    )


def stage(section: Section) -> Stage:
    forest = pack_trees(section, UNITS)
    params = pack_params(
        lstm_forest,
        trees=len(forest.roots),
        threshold=section.integer("threshold", 0, lstm_forest.CERTAIN),
        quiet_ticks=section.integer("quiet_ticks", 0),
    )
    return Stage(
        lstm_forest.step,
        inputs={"encoder": encoder_stage(section)},
        tables={"params": params, "nodes": forest.nodes, "roots": forest.roots},
        state={"state": lstm_forest.STATE_WORDS},
        bounds=[forest.bound],
    )


def thresholds(section: Section) -> dict[int, int]:
    return {OUT_SCORE: section.integer("threshold")}
