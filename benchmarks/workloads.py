"""The samples and the forest on which device.py and c_library.py measure."""

from dataclasses import dataclass, replace
from typing import Any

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


def person_with_a_stop() -> Trace:
    stop = FaultPlan("infusion", at_hours=24 * STOP_DAY)
    return simulate_person(Cohort(days=STOP_DAY + 2, seed=14, dropouts_per_day=0, faults=(stop,)), 0)


def hardest_stretch(trace: Trace) -> Words:
    """The stop with its alarms, and then the costly cases."""
    samples = to_samples(trace)[: STOP_ROW + 100]
    minutes = samples[STOP_ROW:, sample.IN_MINUTES]
    minutes[60:] += 20  # the longest gap after which every detector judges at once
    minutes[74:] += 25  # the longest gap that is bridged
    samples[STOP_ROW + 76 : STOP_ROW + 80, sample.IN_GLUCOSE_MGDL] = sample.UNKNOWN
    minutes[95:] += 3 * 24 * 60
    return samples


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
