"""Runs a model's device code on the host: over a record, or on rows of its inputs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumpwatch.codes import JUDGING
from pumpwatch.detectors import evidence
from pumpwatch.features.columns import OUT_COLUMN, OUT_READY, OUT_STATUS
from pumpwatch.inputs.sample import OUT_ACCEPTED, OUT_FRESH
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.detectors import user_model
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.linking.stage import Stage
from pumpwatch_codegen.model import Model
from pumpwatch_codegen.score_scale import Floats, ScoreScale
from pumpwatch_codegen.section import Section
from pumpwatch_host.engine import Engine, Words, to_samples
from pumpwatch_host.models.networks import NetworkFile
from pumpwatch_host.traces.trace import Trace


def scores(trace: Trace, bundle: Bundle, name: str) -> Floats:
    """A model's score for each row of `trace`, on its own scale. NaN is a row that is not judged."""
    bundle.choose(name)
    if name not in bundle.sections or not bundle.sections[name].is_users_model:
        raise PumpwatchError(
            f"{name} is not a model from `add_model`. For its scores, run `pumpwatch detect --scores FILE`."
        )
    section = bundle.sections[name]
    out, is_tick = _run_over(user_model.stage(section), trace)
    is_scored = is_tick & (out[:, evidence.OUT_MARGIN :] != evidence.NOT_JUDGED).any(axis=1)
    return np.where(is_scored, ScoreScale.of(section).to_scores(out[:, evidence.OUT_SCORE]), np.nan)


def latents(trace: Trace, encoder: StrPath, columns: Iterable[str]) -> pd.DataFrame:
    """As `features`, for a model behind a `.tflite` encoder of `columns`: its outputs, and `ready`."""
    file = NetworkFile.read(encoder)
    section = Section({"columns": listed(columns)}, files=file.files)
    out, is_tick = _run_over(user_model.model_inputs(section).stage, trace)
    frame = pd.DataFrame(file.network.dequantize(out[:, OUT_COLUMN:]), columns=file.latent_names)
    frame["ready"] = is_tick & (out[:, OUT_READY] != 0)
    return frame


def listed(columns: Iterable[str]) -> list[str]:
    return [columns] if isinstance(columns, str) else list(map(str, columns))


def _run_over(stage: Stage, trace: Trace) -> tuple[Words, NDArray[np.bool_]]:
    """The stage's output after each row, and whether that row made a tick and so renewed it."""
    model = Model({}, [stage])
    span = model.regions[model.name_of(stage), "out"].span
    kept = [OUT_ACCEPTED, *range(span.start, span.stop)]
    chunks = [
        outputs[:, kept] for _, outputs in Engine(model).feed_in_chunks(to_samples(trace, model.signals))
    ]
    words = np.vstack([np.empty((0, len(kept)), np.int32), *chunks])
    return words[:, 1:], words[:, 0] != 0


def run_on_rows(stage: Stage, source: Stage, rows: NDArray[Any]) -> Words:
    """The stage's outputs if, tick by tick, `source` were ready with each of `rows` as its columns."""
    model = Model({}, [source, stage])
    given = {
        name: np.zeros((len(rows), earlier.out_words), np.int32)
        for name, earlier in Model({}, [source]).stages.items()
    }
    given["sample"][:, [OUT_ACCEPTED, OUT_FRESH]] = 1
    out = given[model.name_of(source)]
    out[:, OUT_STATUS], out[:, OUT_READY], out[:, OUT_COLUMN:] = JUDGING, 1, rows
    return Engine(model).run_after(given)[model.name_of(stage)]
