"""Trains one of `fused`'s networks on bags of samples, and quantizes it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from threadpoolctl import threadpool_limits

from pumpwatch.detectors.fused_scores import LOGIT_ONE
from pumpwatch.kernels.matrix import COLUMN_GROUP
from pumpwatch.kernels.network import ACTIVATION_MAX
from pumpwatch_codegen.section import Ints
from pumpwatch_host.detectors.fused.bags import QUIET, Bags, Kind
from pumpwatch_host.settings import Checks
from pumpwatch_host.workers import progress

Layers = list[tuple[NDArray[np.float32], NDArray[np.float32]]]
"""Each layer's weights, inputs by outputs, and biases."""

INPUT_SCALE = 1 / 40
BAGS_A_STEP = {"whole": 32, "early": 16, "around": 4}
QUIET_BAGS_A_STEP = 96
REWEIGH_STEPS = 100
WARM_UP_STEPS = 100
CACHED_ROWS = 256
FIRST_SURVEY_STEP = 400
SURVEY_STEPS = 2500
SURVEYED_BAGS = 4096
EASY_BAG_PRIORITY = 0.01


@dataclass(frozen=True)
class Lesson:
    """Bags of one kind, and how much each head's loss on them counts."""

    features: NDArray[np.int8]
    rows: NDArray[np.int32]
    is_fault: bool
    weights: Sequence[float]
    bags_a_step: int


@dataclass(frozen=True)
class Schedule:
    widths: tuple[int, int]
    steps: int
    learning_rate: float = 0.004
    weight_decay: float = 0.3
    input_noise: float = 0.15
    forgiveness: float = 0.0
    """How much less the bags that stay wrong count; 0 is plain cross-entropy."""

    def __post_init__(self) -> None:
        check = Checks(self, "network")
        if not all(0 < width <= 256 and width % COLUMN_GROUP == 0 for width in self.widths):
            raise check.error(
                f"widths is {list(self.widths)}. Give two multiples of {COLUMN_GROUP}, up to 256."
            )
        check.whole("steps", 1, 10**6)
        check.number("learning_rate", 1e-6, 0.1)
        check.number("weight_decay", 0, 5)
        check.number("input_noise", 0, 2)
        check.number("forgiveness", 0, 1)


def make_lessons(bags: Bags, weights: Mapping[Kind, Sequence[float]]) -> list[Lesson]:
    return [
        Lesson(bags.features, rows, part != "around", weights[name, part], count)
        for (name, part), rows in bags.rows.items()
        if any(weights.get((name, part), ()))
        for count in [QUIET_BAGS_A_STEP if name == QUIET else BAGS_A_STEP[part]]
    ]


def _top_samples(layers: Layers, bags: NDArray[np.int8]) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """By bag and head, the row with the highest score, and that score."""
    rows = bags.reshape(-1, bags.shape[-1])
    blocks = [run_layers(layers, rows[at : at + CACHED_ROWS]) for at in range(0, len(rows), CACHED_ROWS)]
    scores = np.concatenate(blocks).reshape(*bags.shape[:2], -1)
    top_rows = scores.argmax(axis=1)
    return top_rows, np.take_along_axis(scores, top_rows[:, None], axis=1)[:, 0]


class _Sampler:
    """Draws the bags that were hard last time more often, and weighs them down to match."""

    def __init__(self, lesson: Lesson, rng: np.random.Generator) -> None:
        self.lesson, self.rng = lesson, rng
        self.priority = np.ones(len(lesson.rows))

    def plan(self) -> None:
        chance = self.priority / self.priority.sum()
        self.drawn = self.rng.choice(len(chance), (REWEIGH_STEPS, self.lesson.bags_a_step), p=chance)
        self.share = 1 / (chance[self.drawn] * len(chance) * self.lesson.bags_a_step)

    def bags(self, chosen: NDArray[np.intp] | slice) -> NDArray[np.int8]:
        return self.lesson.features.take(self.lesson.rows[chosen], axis=0)

    def note(self, chosen: NDArray[np.intp] | slice, top_scores: NDArray[np.float32]) -> None:
        wrongness = (-top_scores if self.lesson.is_fault else top_scores)[
            :, np.flatnonzero(self.lesson.weights)
        ]
        self.priority[chosen] = np.sqrt(expit(wrongness.max(axis=1))) + EASY_BAG_PRIORITY

    def survey(self, layers: Layers) -> None:
        for start in range(0, len(self.priority), SURVEYED_BAGS):
            chosen = slice(start, start + SURVEYED_BAGS)
            self.note(chosen, _top_samples(layers, self.bags(chosen))[1])


def run_layers(layers: Layers, inputs: NDArray[Any]) -> NDArray[np.float32]:
    """The float network's log-odds."""
    values = inputs.astype(np.float32)
    for weights, biases in layers[:-1]:
        values = values @ weights
        values += biases
        np.maximum(values, 0, out=values)
    return np.asarray(values @ layers[-1][0] + layers[-1][1])


def _gradients(layers: Layers, kept: list[NDArray[np.float32]], slopes: NDArray[np.float32]) -> Layers:
    """Back-propagate the loss's `slopes` by output, given each layer's inputs in `kept`."""
    gradients = []
    for (weights, _), inputs in zip(reversed(layers), reversed(kept), strict=True):
        gradients.append((inputs.T @ slopes, slopes.sum(axis=0)))
        if len(gradients) < len(layers):
            slopes = (slopes @ weights.T) * (inputs > 0)
    return gradients[::-1]


class _AdamW:
    def __init__(self, layers: Layers, schedule: Schedule) -> None:
        self.arrays = [array for layer in layers for array in layer]
        self.means = [np.zeros_like(array) for array in self.arrays]
        self.squares = [np.zeros_like(array) for array in self.arrays]
        self.schedule = schedule

    def update(self, gradients: Layers, step: int) -> None:
        """Change the layers in place, at a rate that warms up and then falls along a cosine."""
        rate = self.schedule.learning_rate * min((step + 1) / WARM_UP_STEPS, 1)
        rate *= (1 + math.cos(math.pi * step / self.schedule.steps)) / 2
        flat = [gradient for layer in gradients for gradient in layer]
        for array, mean, square, gradient in zip(self.arrays, self.means, self.squares, flat, strict=True):
            mean += 0.1 * (gradient - mean)
            square += max(0.005, 1 / (step + 1)) * (gradient * gradient - square)
            array -= rate * (
                mean / (np.sqrt(square) + 1e-6) + self.schedule.weight_decay * (array.ndim - 1) * array
            )


@threadpool_limits.wrap(limits=1)
def train_network(lessons: Sequence[Lesson], schedule: Schedule, seed: int) -> Layers:
    """In NumPy on one thread: at this size it is quicker than TensorFlow, and the same on any core count."""
    rng = np.random.default_rng(seed)
    sizes = [lessons[0].features.shape[1], *schedule.widths, len(lessons[0].weights)]
    layers: Layers = [
        (rng.normal(0, ins**-0.5, (ins, outs)).astype("f"), np.zeros(outs, "f"))
        for ins, outs in pairwise(sizes)
    ]
    optimizer = _AdamW(layers, schedule)
    samplers = [_Sampler(lesson, rng) for lesson in lessons]
    counts = [lesson.bags_a_step for lesson in lessons]
    head_weights = np.repeat([lesson.weights for lesson in lessons], counts, axis=0)
    signs = np.repeat([-1 if lesson.is_fault else 1 for lesson in lessons], counts)
    bag, head = np.nonzero(head_weights)

    def for_features() -> Layers:
        return [(layers[0][0] * np.float32(INPUT_SCALE), layers[0][1]), *layers[1:]]

    for step in progress(range(schedule.steps), "network"):
        turn = step % REWEIGH_STEPS
        current = for_features()
        for sampler in samplers:
            if step % SURVEY_STEPS == FIRST_SURVEY_STEP:
                sampler.survey(current)
            if turn == 0:
                sampler.plan()
        bags = np.concatenate([each.bags(each.drawn[turn]) for each in samplers])
        top_rows, top_scores = _top_samples(current, bags)
        for sampler, part in zip(samplers, np.split(top_scores, np.cumsum(counts)[:-1]), strict=True):
            sampler.note(sampler.drawn[turn], part)

        # Only a bag's highest sample has a gradient, so only that one is run again, with noise.
        kept = [bags[bag, top_rows[bag, head]] * np.float32(INPUT_SCALE)]
        kept[0] += (rng.random(kept[0].shape, "f") - 0.5) * (schedule.input_noise * 12**0.5)
        for weights, biases in layers[:-1]:
            kept.append(np.maximum(kept[-1] @ weights + biases, 0))
        wrong = expit(signs[bag] * (kept[-1] @ layers[-1][0] + layers[-1][1])[np.arange(len(bag)), head])
        # Some faults leave no trace, and some quiet stretches hold a real one: the hopeless count for less.
        pull = wrong * (1.001 - wrong) ** schedule.forgiveness
        shares = np.concatenate([each.share[turn] for each in samplers])
        slopes = np.zeros((len(bag), sizes[-1]), "f")
        slopes[np.arange(len(bag)), head] = signs[bag] * pull * head_weights[bag, head] * shares[bag]
        optimizer.update(_gradients(layers, kept, slopes), step)
    return for_features()


def quantize(network: str, layers: Layers, features: NDArray[np.int8]) -> dict[str, Ints]:
    """The bundle's arrays for `layers`, with room for four times the activations that `features` give."""
    arrays: dict[str, Any] = {}
    shifts = []
    values, input_scales = features.astype(float), np.ones(features.shape[1])
    for number, (float_weights, biases) in enumerate(layers, 1):
        values = values @ float_weights + biases
        weights = (float_weights / input_scales[:, None]).T
        # A ReLU does not mind a scale, so each hidden unit gets its own, and the next layer undoes it.
        scales = 127 / np.maximum(np.abs(weights).max(axis=1), np.abs(weights).max() / 4)
        if number < len(layers):
            values = np.maximum(values, 0)
            shift = max(int(np.ceil(np.log2(4 * (values * scales).max() / ACTIVATION_MAX + 1e-9))), 0)
        else:
            shift = max(int(np.floor(np.log2(scales.min() / LOGIT_ONE))), 0)
            scales[:] = LOGIT_ONE * 2**shift
        arrays[f"{network}_weights_{number}"] = (
            np.rint(weights * scales[:, None]).clip(-127, 127).astype(np.int8)
        )
        arrays[f"{network}_biases_{number}"] = np.rint(biases * scales + 2**shift // 2).astype(np.int32)
        input_scales = scales / 2**shift
        shifts.append(shift)
    return {**arrays, f"{network}_shifts": np.array(shifts, np.int32)}
