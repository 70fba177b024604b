"""Idi's detector as three stages: the signals, the encoder from `encoder.tflite`, and the forest."""

import numpy as np

from pumpwatch.detectors import lstm_forest
from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch.features import lstm_encoder, on_board
from pumpwatch.features.lstm_encoder import GAIN_BITS, INPUT_COLUMNS, ROWS, SIGNALS, UNITS, WINDOW
from pumpwatch.inputs import sample
from pumpwatch.kernels.matrix import WEIGHT_BIAS
from pumpwatch.kernels.quantized import INT16_MAX, INT16_MIN, RESCALE_MAX, SCALE_LEFT
from pumpwatch_codegen.linking.stage import Bound, Stage, pack_params, prove
from pumpwatch_codegen.section import Ints, Section, malformed
from pumpwatch_codegen.tables.quantized import scale_words, sigmoid_table
from pumpwatch_codegen.tables.tflite_lstm import Quantization, read_lstm
from pumpwatch_codegen.tables.trees import pack_trees

ENCODER_FILE = "encoder.tflite"
SMALLER_WEIGHTS = "Shrink the encoder's weights and biases: train for fewer epochs or at a lower rate."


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


def _gate_scales(source: Quantization, weight_scales: list[float]) -> Ints:
    factors = [source.scale * scale * 2**lstm_encoder.GATE_FRACTION_BITS for scale in weight_scales]
    return np.array([scale_words(factor) for factor in factors])


def _prove_gates(what: str, weights: Ints, biases: Ints, source: Quantization, scales: Ints) -> Bound:
    at_ends = np.stack([weights * (end - source.zero_point) for end in (-128, 127)])
    highest, lowest = at_ends.max(axis=0).sum(axis=-1) + biases, at_ends.min(axis=0).sum(axis=-1) + biases
    by_gate = np.maximum(highest, -lowest).max(axis=-1).tolist()
    largest = max(size << left for size, left in zip(by_gate, scales[:, SCALE_LEFT].tolist(), strict=True))
    return prove(f"a gate's {what} sum", largest, SMALLER_WEIGHTS, RESCALE_MAX)


def encoder_stage(section: Section) -> Stage:
    lstm = read_lstm(section.file(ENCODER_FILE))
    low, high = (section.integers(name, (SIGNALS,), 0) for name in ("signal_min", "signal_max"))
    if (high <= low).any():
        raise malformed("a signal's range is empty")
    gains = np.rint(2**GAIN_BITS / (lstm.input.scale * (high - low)))
    input_scales = _gate_scales(lstm.input, lstm.input_weight_scales)
    recurrent_scales = _gate_scales(lstm.hidden, lstm.recurrent_weight_scales)
    hidden_scale = scale_words(2**-30 / lstm.hidden.scale)
    bounds = [
        prove(
            "a scaled signal",
            (gains * (high - low)).max() + 2 ** (GAIN_BITS - 1),
            "Quantize the encoder's input over the range 0 to 1.",
        ),
        _prove_gates("input", lstm.input_weights, lstm.biases, lstm.input, input_scales),
        _prove_gates("recurrent", lstm.recurrent_weights, 0 * lstm.biases, lstm.hidden, recurrent_scales),
        prove(
            "output times tanh(cell)",
            INT16_MAX**2 << hidden_scale[SCALE_LEFT],
            "Quantize the hidden state over a wider range.",
            RESCALE_MAX,
        ),
    ]
    cell_max = min(int(lstm.cell_clip * 2**lstm.cell_fraction_bits), INT16_MAX)
    params = pack_params(
        lstm_encoder,
        signal_min=low,
        signal_max=high,
        signal_gain=gains,
        input_zero=lstm.input.zero_point,
        hidden_zero=lstm.hidden.zero_point,
        cell_fraction_bits=lstm.cell_fraction_bits,
        cell_min=-cell_max if lstm.cell_clip > 0 else INT16_MIN,
        cell_max=cell_max if lstm.cell_clip > 0 else INT16_MAX,
        input_scales=input_scales,
        recurrent_scales=recurrent_scales,
        hidden_scale=hidden_scale,
    )
    padded_inputs = np.pad(lstm.input_weights, [(0, 0), (0, 0), (0, INPUT_COLUMNS - SIGNALS)])
    return Stage(
        lstm_encoder.step,
        inputs={"on_board": signals_stage(section)},
        tables={
            "params": params,
            "input_weights": padded_inputs + WEIGHT_BIAS,
            "recurrent_weights": lstm.recurrent_weights + WEIGHT_BIAS,
            "biases": lstm.biases,
            "curve": sigmoid_table(),
        },
        state={
            "state": lstm_encoder.STATE_WORDS,
            "gates": ROWS,
            "hidden": UNITS,
            "projections": WINDOW * ROWS,
        },
        bounds=bounds,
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
