"""Gathers the windows of many varied lives, and divides them by fold for cross-validation."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle, islice
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.detectors.fused.losses import loss_weights, windows_a_step
from pumpwatch_host.detectors.fused.network import TrainingSet
from pumpwatch_host.detectors.fused.people import (
    RECORD_DAYS,
    Labelled,
    Life,
    labelled_life,
    real_life,
    simulated_life,
)
from pumpwatch_host.detectors.fused.windows import HEADS, Kind, Windows, make_windows
from pumpwatch_host.traces import Trace
from pumpwatch_host.workers import map_in_order

log = logging.getLogger("pumpwatch")

HOVORKA_FOR_EACH_PATIENT = 0.3
LIVES_A_LABEL_FOR_EACH_VARIATION = 0.15
NO_FOLD = -1

Person = Trace | Labelled | str
"""A record, one of its labelled faults, a UVA/Padova patient, or "" for a Hovorka person."""


class Pool(NamedTuple):
    windows: NDArray[np.int8]
    folds: NDArray[np.int8]


Examples = dict[tuple[str, Kind], Pool]
"""By source and kind."""


def plan_people(
    network: str, records: Sequence[Trace], variations: int, patients: Sequence[str], simulated_people: int
) -> list[Person]:
    """Whom to vary or simulate, once for each life. Long records count for more, but not in proportion."""
    # Sensor faults are short, so a life holds more of them.
    real_share, simulated_share = (1, 1) if network == "pump" else (0.5, 0.12)
    people: list[Person] = []
    for record in records:
        people += [record] * max(round(real_share * variations * (record.days / RECORD_DAYS) ** 0.25), 1)
    kinds = [*patients, *[""] * round(HOVORKA_FOR_EACH_PATIENT * len(patients))]
    people += islice(cycle(kinds), max(round(simulated_share * simulated_people), 20))
    labelled = [
        Labelled(record, fault)
        for record in records
        for fault in record.faults
        if fault.name in HEADS[network]
    ]
    return [*people, *labelled * ceil(LIVES_A_LABEL_FOR_EACH_VARIATION * variations)]


def life_of(person: Person, network: str, seed: list[int]) -> Life:
    if isinstance(person, str):
        return simulated_life(person, network, seed)
    return (
        labelled_life(person, network, seed)
        if isinstance(person, Labelled)
        else real_life(person, network, seed)
    )


def source_and_fold(person: Person, fold_of: Mapping[str, int]) -> tuple[str, int]:
    if isinstance(person, str):
        return "simulated", fold_of.get(person, NO_FOLD)
    record = person.record if isinstance(person, Labelled) else person
    return "real" if record.basal_u.any() else "sensor-only", fold_of[record.group]


def _windows_of(network: str, seed: int, numbered: tuple[int, Person]) -> Windows:
    number, person = numbered
    return make_windows(network, life_of(person, network, [seed, list(HEADS).index(network), number]))


def gather_examples(
    network: str, people: Sequence[Person], fold_of: Mapping[str, int], seed: int
) -> Examples:
    lives = map_in_order(partial(_windows_of, network, seed), enumerate(people), f"{network} examples")
    parts: dict[tuple[str, Kind], list[Pool]] = defaultdict(list)
    unseen: dict[Labelled, bool] = {}
    for person in reversed(people):
        life = lives.pop()
        source, fold = source_and_fold(person, fold_of)
        if isinstance(person, Labelled):
            unseen[person] = unseen.get(person, True) and not any(part == "whole" for _, part in life)
        for kind, windows in life.items():
            parts[source, kind].append(Pool(windows, np.full(len(windows), fold, np.int8)))
    for record, fault in filter(unseen.get, unseen):
        log.warning(
            "fused: the labelled %s of %s at %s is not learned: the device could not have judged it.",
            fault.name,
            record.label,
            record.iso_time(fault.start),
        )
    return {key: Pool(*map(np.concatenate, zip(*parts.pop(key), strict=True))) for key in sorted(parts)}


def training_sets(network: str, examples: Examples, left_out: int | None) -> list[TrainingSet]:
    """What a network learns from when the people of the fold `left_out` are kept from it."""
    sets = []
    for (source, kind), (windows, folds) in examples.items():
        chosen, weights = np.flatnonzero(folds != left_out), loss_weights(network, source, kind)
        if len(chosen) and any(weights):
            sets.append(
                TrainingSet(windows, chosen, kind[1] != "around", weights, windows_a_step(source, kind))
            )
    return sets
