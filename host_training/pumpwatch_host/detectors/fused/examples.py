"""Gathers the windows of many varied lives, and divides them by fold for cross-validation."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.detectors.fused.windows import HEADS, Windows, Kind, make_windows
from pumpwatch_host.detectors.fused.losses import windows_a_step, loss_weights
from pumpwatch_host.detectors.fused.network import TrainingSet
from pumpwatch_host.detectors.fused.people import RECORD_DAYS, real_life, simulated_life
from pumpwatch_host.traces import Trace
from pumpwatch_host.workers import map_in_order

HOVORKA_FOR_EACH_PATIENT = 0.3
NO_FOLD = -1

Person = Trace | str
"""A record, a UVA/Padova patient, or "" for a Hovorka person."""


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
    return people + list(islice(cycle(kinds), max(round(simulated_share * simulated_people), 20)))


def _windows_of(network: str, seed: int, numbered: tuple[int, Person]) -> Windows:
    number, person = numbered
    seeds = [seed, list(HEADS).index(network), number]
    if isinstance(person, Trace):
        return make_windows(network, real_life(person, network, seeds))
    return make_windows(network, simulated_life(person, network, seeds))


def gather_examples(
    network: str, people: Sequence[Person], fold_of: Mapping[str, int], seed: int
) -> Examples:
    lives = map_in_order(partial(_windows_of, network, seed), enumerate(people), f"{network} examples")
    parts: dict[tuple[str, Kind], list[Pool]] = defaultdict(list)
    for person in reversed(people):
        if isinstance(person, Trace):
            source, fold = "real" if person.basal_u.any() else "sensor-only", fold_of[person.group]
        else:
            source, fold = "simulated", fold_of.get(person, NO_FOLD)
        for kind, windows in lives.pop().items():
            parts[source, kind].append(Pool(windows, np.full(len(windows), fold, np.int8)))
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
