"""Test vectors for a firmware team's own build: samples, and what the Python kernels make of them."""

import zlib
from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import NamedTuple

from pumpwatch import codes
from pumpwatch.alarms.words import OUT_UNACKNOWLEDGED
from pumpwatch.detectors import report
from pumpwatch.inputs.clock import MINUTES_MASK, TICK_MIN
from pumpwatch.inputs.sample import IN_WORDS, INPUT_MAX, TICKS_PER_HOUR, UNKNOWN
from pumpwatch_codegen.linking.interpreter import Interpreter
from pumpwatch_codegen.model import Model

WARM_UP_TICKS = 29 * TICKS_PER_HOUR  # past every detector's
MEAL_EVERY_TICKS = 7 * TICKS_PER_HOUR
CLOCK_START_MIN = MINUTES_MASK - 1000  # so that the clock wraps


class Sample(NamedTuple):
    after_min: int = TICK_MIN
    glucose_mgdl: int = 140
    basal_mu: int = 75
    bolus_mu: int = 0
    carbs_g: int = 0
    flags: int = 0


class Vector(NamedTuple):
    inputs: tuple[int, ...]
    alarms: int
    status: int
    """Of the first detector."""
    state_crc: int


def make_vectors(model: Model) -> list[Vector]:
    """Each alarm is acknowledged before the next sample."""
    interpreter, vectors, minutes = Interpreter(model), [], CLOCK_START_MIN
    outs = [interpreter.out(detector) for detector in model.detectors]
    for number, (after_min, *others) in enumerate(_samples()):
        others += [_signal(number, slot) for slot in range(model.input_words - IN_WORDS)]
        minutes = (minutes + after_min) & MINUTES_MASK
        interpreter.step((minutes, *others))
        alarms = reduce(or_, (out[report.OUT_ALARM] for out in outs))
        state_crc = zlib.crc32(interpreter.arena.tobytes())
        vectors.append(Vector((minutes, *others), alarms, outs[0][report.OUT_STATUS], state_crc))
        if model.has_guard:
            interpreter.out(model.episodes)[OUT_UNACKNOWLEDGED] &= ~alarms
    return vectors


def _signal(number: int, slot: int) -> int:
    return codes.NO_SIGNAL if number % 50 == slot else (number * number % 997 - 300) * 10**slot


def _samples() -> Iterator[Sample]:
    yield Sample(flags=codes.SET_CHANGE)
    for tick in range(WARM_UP_TICKS):
        since_meal = tick % MEAL_EVERY_TICKS
        glucose_mgdl = 110 + max(70 - 5 * abs(since_meal - 14), 0) + tick * 7 % 5
        yield Sample(
            glucose_mgdl=glucose_mgdl, bolus_mu=4500 * (since_meal == 0), carbs_g=55 * (since_meal == 0)
        )
    # A spike, and then a rise that corrections do not stop.
    yield from (Sample(glucose_mgdl=glucose_mgdl) for glucose_mgdl in (165, 95, 168))
    for tick in range(4 * TICKS_PER_HOUR):
        yield Sample(glucose_mgdl=170 + 9 * tick, basal_mu=200, bolus_mu=2000 * (tick % 9 == 8))
    # Every flag, missing values, and a frozen reading.
    for flag in (codes.SET_CHANGE, codes.SUSPENDED, codes.NEW_SENSOR, codes.BASAL_ESTIMATED):
        yield Sample(glucose_mgdl=UNKNOWN, flags=flag)
    yield from [Sample(glucose_mgdl=151)] * 16
    yield Sample(basal_mu=UNKNOWN, flags=codes.INSULIN_UNKNOWN)
    # Readings that end while high, in a suspend that is forgotten.
    yield Sample(glucose_mgdl=320)
    yield from [Sample(30, UNKNOWN, 0, flags=codes.SUSPENDED)] * 7
    # The clock repeats, runs early, skips, jumps ahead and is set back.
    for after_min in (0, 2, 3, 15, 30, 600, 5, -90, 5, 5):
        yield Sample(after_min)
    # The ends of every range.
    for glucose_mgdl in (19, 20, 1000, 1001, 40, 400):
        yield Sample(TICK_MIN, glucose_mgdl, INPUT_MAX, INPUT_MAX, INPUT_MAX)
