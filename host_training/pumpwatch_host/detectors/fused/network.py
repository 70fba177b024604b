"""Trains one of `fused`'s networks with Keras, on windows of samples."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from threadpoolctl import threadpool_limits

from pumpwatch.kernels.matrix import COLUMN_GROUP
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.detectors.fused.quantization import Layers, run_layers
from pumpwatch_host.settings import number, validate, whole
from pumpwatch_host.workers import progress

INPUT_SCALE = 1 / 40
STEPS_A_ROUND = 200
WARM_UP_STEPS = 100
SURVEY_ROUNDS = 8
SURVEYED_WINDOWS = 256
EASY_WINDOW_PRIORITY = 0.02
NOISE_DRAWS = 4096


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Windows of one kind, and how much each of the network's outputs counts on them."""

    windows: NDArray[np.int8]
    chosen: NDArray[np.intp]
    """The windows that may be used: those of the people who are not left out."""
    is_fault: bool
    weights: Sequence[float]
    windows_a_step: int


@dataclass(frozen=True)
class Schedule:
    widths: tuple[int, int]
    steps: Annotated[int, whole(1, 10**6)]
    learning_rate: Annotated[float, number(1e-6, 0.1)] = 0.004
    weight_decay: Annotated[float, number(0, 5)] = 0.3
    input_noise: Annotated[float, number(0, 2)] = 0.15
    loss_q: Annotated[float, number(0, 1)] = 0.0
    """The q of generalized cross-entropy: windows that stay wrong count less. 0 is plain cross-entropy."""
    forgiveness: Annotated[float | None, number(0, 1)] = None
    """An older name for `loss_q`, which it overrides."""

    def __post_init__(self) -> None:
        validate(self, "network")
        if not all(0 < width <= 256 and width % COLUMN_GROUP == 0 for width in self.widths):
            raise PumpwatchError(
                f"network: widths is {list(self.widths)}. Give two multiples of {COLUMN_GROUP}, up to 256."
            )
        if self.forgiveness is not None:
            object.__setattr__(self, "loss_q", self.forgiveness)


def _keras() -> tuple[Any, Any]:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # oneDNN announces itself at any log level, and the compiled steps give the same weights without it.
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    import tensorflow as tf
    import tf_keras as keras

    # One thread is as quick at this size, and gives the same weights on any number of cores.
    with suppress(RuntimeError):  # TensorFlow was in use before
        tf.config.threading.set_intra_op_parallelism_threads(1)
        tf.config.threading.set_inter_op_parallelism_threads(1)
    return tf, keras


def _window_model(
    shape: tuple[int, ...], outputs: int, schedule: Schedule, seed: int
) -> tuple[Any, list[Any]]:
    """A compiled model that gives each window's highest scores, and its dense layers."""
    tf, keras = _keras()
    keras.utils.set_random_seed(seed)
    dense = [keras.layers.Dense(width, "relu") for width in schedule.widths] + [keras.layers.Dense(outputs)]
    windows = keras.Input(shape, dtype="int8")
    # A window's samples share their noise. Otherwise the highest score would pick the luckiest draw.
    noise = keras.Input((1, shape[1]))
    values = tf.reshape(tf.cast(windows, "float32") * INPUT_SCALE + noise, (-1, shape[1]))
    for layer in dense:
        values = layer(values)
    model = keras.Model([windows, noise], tf.reduce_max(tf.reshape(values, (-1, shape[0], outputs)), axis=1))

    def loss(signed_weights: Any, scores: Any) -> Any:
        log_right = tf.math.log_sigmoid(tf.sign(signed_weights) * scores)
        q = schedule.loss_q
        each = -tf.math.expm1(q * log_right) / q if q else -log_right
        return tf.reduce_sum(tf.abs(signed_weights) * each, axis=1)

    rate = keras.optimizers.schedules.CosineDecay(
        0.0, schedule.steps, warmup_target=schedule.learning_rate, warmup_steps=WARM_UP_STEPS
    )
    optimizer = keras.optimizers.AdamW(rate, schedule.weight_decay, beta_2=0.995)
    optimizer.exclude_from_weight_decay(var_names=["bias"])
    model.compile(optimizer, loss, jit_compile=True, steps_per_execution=STEPS_A_ROUND)
    return model, dense


def _chances(examples: TrainingSet, layers: Layers) -> NDArray[np.float64]:
    """Most quiet windows are easy, so those that score high are drawn more often, and weigh less."""
    top = []
    for start in range(0, len(examples.chosen), SURVEYED_WINDOWS):
        windows = examples.windows[examples.chosen[start : start + SURVEYED_WINDOWS]]
        scores = run_layers(layers, windows.reshape(-1, windows.shape[-1]))[
            :, np.flatnonzero(examples.weights)
        ]
        top.append(scores.reshape(len(windows), -1).max(axis=1))
    priority = np.sqrt(expit(np.concatenate(top).astype(float))) + EASY_WINDOW_PRIORITY
    return np.asarray(priority / priority.sum())


@threadpool_limits.wrap(limits=1)
def train_network(sets: Sequence[TrainingSet], schedule: Schedule, seed: int) -> Layers:
    rng = np.random.default_rng(seed)
    shape, batch = sets[0].windows.shape[1:], sum(each.windows_a_step for each in sets)
    model, dense = _window_model(shape, len(sets[0].weights), schedule, seed)
    noise = rng.normal(0, schedule.input_noise, (NOISE_DRAWS, 1, shape[1])).astype("f")
    chances = [np.full(len(each.chosen), 1 / len(each.chosen)) for each in sets]

    def trained_layers() -> Layers:
        (weights, biases), *later = (tuple(layer.get_weights()) for layer in dense)
        return [(weights * np.float32(INPUT_SCALE), biases), *later]

    for round_number in progress(range(-(-schedule.steps // STEPS_A_ROUND)), "network"):
        if round_number % SURVEY_ROUNDS == 2:
            layers = trained_layers()
            chances = [
                old if each.is_fault else _chances(each, layers)
                for each, old in zip(sets, chances, strict=True)
            ]
        windows, weights = [], []
        for each, chance in zip(sets, chances, strict=True):
            drawn = rng.choice(len(chance), (STEPS_A_ROUND, each.windows_a_step), p=chance)
            share = (1 if each.is_fault else -1) * batch / (chance[drawn] * len(chance) * each.windows_a_step)
            windows.append(each.windows[each.chosen[drawn]])
            weights.append(share[..., None] * each.weights)
        count = STEPS_A_ROUND * batch
        inputs = [
            np.concatenate(windows, axis=1).reshape(count, *shape),
            noise[rng.integers(NOISE_DRAWS, size=count)],
        ]
        targets = np.concatenate(weights, axis=1, dtype="f").reshape(count, -1)
        model.fit(inputs, targets, batch, shuffle=False, verbose=0)
    return trained_layers()
