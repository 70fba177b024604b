"""Trains the encoder of `lstm_forest`: the input signals' curves and ranges, and `encoder.tflite`."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from pumpwatch.features import on_board
from pumpwatch.features.lstm_encoder import SIGNALS, WINDOW
from pumpwatch.inputs.sample import GLUCOSE_MAX_MGDL, GLUCOSE_MIN_MGDL
from pumpwatch_codegen.detectors.lstm_forest import ENCODER_FILE, read_encoder, signals_stage
from pumpwatch_codegen.errors import PumpwatchError, missing_extra
from pumpwatch_codegen.section import Ints, Section
from pumpwatch_host.engine import run_stage
from pumpwatch_host.settings import (
    number,
    validate,
    whole,
)
from pumpwatch_host.traces.trace import STEP_MIN, Trace
from pumpwatch_host.workers import map_in_order, progress

IOB_BY_HOUR = (1, 0.686, 0.339, 0.146, 0.056, 0.016, 0)
CARB_LAG_MIN = 40
RANGE_PERCENTILE = 99.9


@dataclass(frozen=True)
class EncoderSettings:
    iob_delay_min: Annotated[int, whole(0, 60)] = 45
    cob_delay_min: Annotated[int, whole(0, 60)] = 15
    windows: Annotated[int, whole(100, 10**7)] = 100_000
    """How many fault-free windows to draw."""
    epochs: Annotated[int, whole(1, 10_000)] = 12
    batch_size: Annotated[int, whole(1, 65536)] = 256
    learning_rate: Annotated[float, number(1e-6, 1)] = 0.005
    dropout: Annotated[float, number(0, 0.9)] = 0.3

    def __post_init__(self) -> None:
        validate(self, "encoder")


def require_tensorflow() -> None:
    if not all(importlib.util.find_spec(name) for name in ("tensorflow", "tf_keras")):
        raise missing_extra("train", "Training an encoder")


def on_board_curves(settings: EncoderSettings) -> dict[str, Ints]:
    """The share of a dose or a meal that is on board, by ticks since, after its delay."""
    age_min = np.arange(on_board.TAPS) * STEP_MIN
    insulin_h = (age_min - settings.iob_delay_min) / 60
    insulin = PchipInterpolator(range(len(IOB_BY_HOUR)), IOB_BY_HOUR)(np.clip(insulin_h, 0, 6)) * (
        insulin_h >= 0
    )
    lags = (age_min - settings.cob_delay_min) / CARB_LAG_MIN
    carbs = (1 + lags) * np.exp(-lags) * (lags >= 0)
    return {"iob_q10": np.rint(1024 * insulin).astype(int), "cob_q10": np.rint(1024 * carbs).astype(int)}


def train_encoder(settings: EncoderSettings, fault_free: Sequence[Trace], seed: int) -> Section:
    require_tensorflow()
    curves = on_board_curves(settings)
    outputs = map_in_order(partial(run_stage, signals_stage(Section(arrays=curves))), fault_free, "signals")
    rng = np.random.default_rng(seed)
    drawn = []
    for output in outputs:
        windows = np.lib.stride_tricks.sliding_window_view(output[on_board.TAPS :, :SIGNALS], WINDOW, axis=0)
        drawn.append(windows[rng.integers(len(windows), size=-(-settings.windows // len(outputs)))])
    signals = rng.permutation(np.concatenate(drawn)).swapaxes(1, 2)

    # With 256 levels, one huge bolus must not set the scale; glucose keeps the range that faults reach.
    low = np.array([GLUCOSE_MIN_MGDL, 0, 0])
    high = np.maximum(np.percentile(signals, RANGE_PERCENTILE, axis=(0, 1)).astype(int), 100)
    high[on_board.OUT_CGM_MGDL] = GLUCOSE_MAX_MGDL
    scaled = np.clip((signals - low) / (high - low), 0, 1).astype(np.float32)
    encoder, loss = _run_job(settings, scaled, seed)
    read_encoder(encoder)
    return Section(
        arrays={**curves, "signal_min": low, "signal_max": high},
        files={ENCODER_FILE: encoder},
        figures={"autoencoder_training_mae": round(loss, 4)},
    )


def _run_job(settings: EncoderSettings, windows: NDArray[np.float32], seed: int) -> tuple[bytes, float]:
    environment = os.environ | {"TF_USE_LEGACY_KERAS": "1", "TF_ENABLE_ONEDNN_OPTS": "0"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "windows.npy", windows)
        (folder / "job.json").write_text(json.dumps(asdict(settings) | {"seed": seed % 2**32}))
        command = [sys.executable, "-m", "pumpwatch_host.detectors.lstm_forest.autoencoder_job", name]
        with (
            (folder / "log").open("w") as log,
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True, env=environment) as job,
        ):
            losses = list(progress(job.stdout or (), "autoencoder epochs", settings.epochs))
        if job.returncode:
            last_lines = " ".join((folder / "log").read_text(errors="replace").splitlines()[-3:])
            raise PumpwatchError(
                f"TensorFlow stopped with code {job.returncode}: {last_lines[-500:]} "
                "Check that tensorflow and tf-keras have the same version."
            )
        return (folder / ENCODER_FILE).read_bytes(), float(losses[settings.epochs - 1])
