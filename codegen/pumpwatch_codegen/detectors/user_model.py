"""A user's model as a chain of stages: its columns, perhaps a network or a projection, then the model."""

from collections.abc import Callable

import numpy as np

from pumpwatch.detectors.models import model_evidence
from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch.features.columns import OUT_COLUMN
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.faults import FAULT_NAMES
from pumpwatch_codegen.features import columns_stage
from pumpwatch_codegen.linking.stage import Stage, pack_params
from pumpwatch_codegen.score_scale import WORD_MAX, ScoreScale
from pumpwatch_codegen.section import Section
from pumpwatch_codegen.tables.model_stages import (
    Values,
    highest_tree_sum,
    measure_length,
    project,
    run_layers,
    sum_trees,
)
from pumpwatch_codegen.tables.tflite import network_stage, read_network

NETWORK_FILE = "network.tflite"
INT8_MIN, INT8_MAX = -128, 127


def _projected(section: Section, source: Values) -> Values:
    return project(section, source) if "projection_weights" in section.arrays else source


# The last of the values that each gives is the score word.
KINDS: dict[str, Callable[[Section, Values], Values]] = {
    "trees": lambda section, source: sum_trees(section, _projected(section, source)),
    "mlp": lambda section, source: run_layers(section, _projected(section, source)),
    "logistic": project,
    "pca": lambda section, source: measure_length(project(section, source)),
    "tflite": lambda section, source: source,
}


def model_inputs(section: Section) -> Values:
    """The section's columns, or what its network makes of them. The stage also says if they are ready."""
    names = section.names("columns")
    source = columns_stage(names)
    if NETWORK_FILE in section.files or section.settings.get("kind") == "tflite":
        source = network_stage(read_network(section.file(NETWORK_FILE), NETWORK_FILE), source)
    return Values(source, source.extra_out_words, OUT_COLUMN)


def trees_stage(section: Section) -> Stage:
    """For the trees of a built-in detector: a stage whose first word is their log-odds."""
    return KINDS["trees"](section, model_inputs(section)).stage


def stage(section: Section) -> Stage:
    kind = section.settings["kind"]
    if not isinstance(kind, str) or kind not in KINDS:
        raise PumpwatchError(f"this pumpwatch does not know a model of the kind {kind!r}. Upgrade pumpwatch.")
    inputs = model_inputs(section)
    values = KINDS[kind](section, inputs)
    scale = ScoreScale.of(section)
    steps = np.arange(-model_evidence.STEPS, model_evidence.STEPS + 1)
    params = pack_params(
        model_evidence,
        score_word=values.first + values.width - 1,
        fault=FAULT_NAMES.index(section.choice("fault", FAULT_NAMES)),
    )
    return Stage(
        model_evidence.step,
        inputs={"columns": inputs.stage, "values": values.stage},
        tables={"params": params, "levels": scale.words_up_to(scale.stepped(steps))},
        is_scorer=True,
    )


def highest_word(section: Section) -> int:
    """No score word passes this."""
    if section.settings["kind"] == "trees":
        return highest_tree_sum(section)
    return INT8_MAX if section.settings["kind"] == "tflite" else WORD_MAX - 1


def thresholds(section: Section) -> dict[int, int]:
    return {OUT_SCORE: ScoreScale.of(section).threshold_word}
