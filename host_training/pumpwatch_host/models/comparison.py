"""Holds the device code against the original model. It needs no sample data."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pumpwatch.detectors import evidence
from pumpwatch.features.columns import OUT_COLUMN
from pumpwatch.inputs.sample import TICKS_PER_DAY
from pumpwatch_codegen.detectors import user_model
from pumpwatch_codegen.errors import CheckFailed
from pumpwatch_codegen.features import FEATURES
from pumpwatch_codegen.score_scale import WORD_MAX, Floats, ScoreScale
from pumpwatch_codegen.section import Ints, Section
from pumpwatch_codegen.tables.tflite import Network, run_network
from pumpwatch_host.models.conversion import Conversion
from pumpwatch_host.models.features import features
from pumpwatch_host.models.running import run_on_rows
from pumpwatch_host.traces.trace import Trace

MADE_UP_DAYS = 7
MOST_RECORDED_ROWS = 10_000
NETWORK_WINDOWS = 1000
SHARE_OF_RANGE = {"mlp": 0.05}
USUAL_SHARE_OF_RANGE = 0.01
# Where the scores hardly vary, so much rounding still passes.
ROUNDING_WORDS = 4
FLOAT32_ROUNDING = 1e-5


def made_up_record() -> Trace:
    """Glucose that swings over the sensor's whole range, with gaps, under ordinary doses and meals."""
    generator, rows = np.random.default_rng(0), np.arange(MADE_UP_DAYS * TICKS_PER_DAY)
    swings = sum(
        size * np.sin(rows / ticks + ticks) for size, ticks in ((80, 97), (55, 31), (30, 11), (8, 3))
    )
    glucose = np.clip(190 + swings + generator.normal(0, 2, len(rows)), 40, 400)
    glucose[generator.random(len(rows)) < 0.01] = np.nan
    is_meal, is_correction = generator.random((2, len(rows))) < 4 / TICKS_PER_DAY
    carbs = is_meal * generator.integers(10, 90, len(rows)).astype(float)
    return Trace(
        name="made_up",
        time=np.datetime64("2024-01-01T00:00:00") + rows * np.timedelta64(5, "m"),
        glucose_mgdl=glucose,
        basal_u=0.08 + 0.06 * np.sin(rows / 17),
        bolus_u=carbs / 10 + is_correction,
        carbs_g=carbs,
        set_change=rows % (3 * TICKS_PER_DAY) == 0,
    )


def column_rows(columns: Sequence[str], records: Sequence[Trace]) -> Ints:
    """The columns on the made-up record, where glucose stands in for any signal, and on some of `records`."""
    frames = [features(made_up_record(), [name if name in FEATURES else "glucose_mgdl" for name in columns])]
    for record in records:
        if sum(map(len, frames[1:])) < MOST_RECORDED_ROWS:
            frames.append(features(record, columns)[:MOST_RECORDED_ROWS])
    return np.vstack([frame.loc[frame.ready].to_numpy(np.int64)[:, :-1] for frame in frames])


def compare_network(section: Section, network: Network, rows: Ints) -> Ints:
    """Return the network's outputs for `rows` as ticks, once they are found equal to TFLite's formulas'."""
    stage = user_model.model_inputs(section).stage
    rows = rows[: NETWORK_WINDOWS + network.window - 1]
    outputs = run_on_rows(stage, stage.inputs["columns"], rows)[network.window - 1 :, OUT_COLUMN:]
    windows = sliding_window_view(rows, network.window, axis=0).transpose(0, 2, 1)
    if not np.array_equal(outputs, run_network(network, windows)):
        raise CheckFailed(
            "the device does not compute this network as TFLite's formulas do. That is a fault in pumpwatch: "
            "please report it, with the file."
        )
    return outputs.astype(np.int64)


def compare_estimator(section: Section, conversion: Conversion, rows: Ints) -> dict[str, float]:
    """Return the figures, or refuse a model that the device does not reproduce."""
    rows = conversion.probes(rows)
    scale, stage = ScoreScale.of(section), user_model.stage(section)
    words = run_on_rows(stage, stage.inputs["columns"], rows)[:, evidence.OUT_SCORE]
    original = np.minimum(conversion.original_scores(rows), scale.to_scores(WORD_MAX))
    device = scale.to_scores(words)
    differences = abs(device - original)

    def rounding_of(count: int) -> Floats:
        return scale.to_scores(words + count) - device + FLOAT32_ROUNDING * original

    share = SHARE_OF_RANGE.get(section.settings["kind"], USUAL_SHARE_OF_RANGE)
    allowed = np.maximum(share * np.ptp(original), rounding_of(ROUNDING_WORDS))
    limit = f"{share:.0%} of their range"
    if section.settings["kind"] == "trees":
        # Anything beyond the leaves' rounding is a wrong branch.
        leaves = section.integer("fine_trees") // section.integer("tree_divisor")
        allowed = np.minimum(allowed, rounding_of(leaves + ROUNDING_WORDS) + FLOAT32_ROUNDING)
        limit += ", or than the rounding of its leaves explains"
    if not (differences <= allowed).all():
        raise CheckFailed(
            f"the device's scores differ from this {type(conversion.final).__name__}'s by up to "
            f"{differences.max():.3g}, which is more than {limit}. If its class changes how it predicts, use "
            "the library's own. Otherwise put a StandardScaler first, and drop components that hardly vary."
        )
    return figures(original, differences.max())


def figures(scores: Floats, largest_difference: float) -> dict[str, float]:
    return {
        "rows": len(scores),
        "largest_difference": float(largest_difference),
        "score_range": float(np.ptp(scores)),
    }
