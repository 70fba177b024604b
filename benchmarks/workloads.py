"""The samples and the forest on which device.py and c_library.py measure."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from pumpwatch.inputs import sample
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_codegen.tables.trees import flatten_trees
from pumpwatch_host.detectors.lstm_forest import training as lstm_forest
from pumpwatch_host.engine import Words, to_samples
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate, simulate_person
from pumpwatch_host.traces import Trace

# Late enough for every detector to have learned all that it can hold.
STOP_DAY = 28
STOP_ROW = STOP_DAY * sample.TICKS_PER_DAY
FIRST_TIMED_ROW = STOP_ROW + 40


@cache
def person_with_a_stop() -> Trace:
    stop = FaultPlan("infusion", at_hours=24 * STOP_DAY)
    return simulate_person(Cohort(days=STOP_DAY + 2, seed=14, dropouts_per_day=0, faults=(stop,)), 0)


def usual_stretch() -> Words:
    """Up to the end of the stop's alarms. The median step is taken from `FIRST_TIMED_ROW` on."""
    return to_samples(person_with_a_stop())[: FIRST_TIMED_ROW + 30]


def histories() -> dict[str, Words]:
    """Four weeks that fill what is learned, each with its days in another order, and then the stop."""
    samples = to_samples(person_with_a_stop())
    day = np.minimum(np.arange(len(samples)) // sample.TICKS_PER_DAY, STOP_DAY) / STOP_DAY
    scales = {
        "steady control": np.ones(len(samples)),
        "improving control": 1.8 - day,
        "worsening control": 0.8 + 0.5 * day,
        # Splitting at the mean is slowest when each day is far beyond all those after it.
        "control that settles at once": 1 + 0.6 ** np.maximum(STOP_DAY * day - 8, 0),
    }
    found = {}
    for name, scale in scales.items():
        found[name] = samples.copy()
        amounts = found[name][:, sample.IN_GLUCOSE_MGDL : sample.IN_FLAGS]
        amounts[:] = np.where(amounts > 0, amounts * scale[:, None], amounts)
    return found


@dataclass(frozen=True)
class Forest:
    estimator: Any
    """As scikit-learn grew it."""
    model: Model
    """`lstm_forest` with these trees."""
    rows: list[list[int]]


def grow_forest() -> Forest:
    """A bundle keeps no scikit-learn model, so this grows a forest of the shipped size for all rivals."""
    bundle = load_bundle()
    section = bundle.sections["lstm_forest"]
    cohort = Cohort(people=10, days=30, faults=(FaultPlan("infusion", every_days=3),))
    people = [lstm_forest.encode(section, trace) for trace in simulate(cohort)]
    estimator = lstm_forest.fit_forest(lstm_forest.Settings(), people, 0)
    arrays = {**section.arrays, **flatten_trees(lstm_forest.forest_trees(estimator))}
    model = assemble(bundle.with_section("lstm_forest", replace(section, arrays=arrays)), "lstm_forest")
    return Forest(estimator, model, people[0].latents[people[0].ready][::400].tolist())
