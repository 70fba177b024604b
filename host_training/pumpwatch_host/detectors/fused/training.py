"""Trains `fused`: networks and trees on real and simulated people, and thresholds from people left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Annotated

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.faults import PUMP_FAULTS, SCORED_FAULTS
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.fused.examples import Examples, gather_examples, plan_people, training_sets
from pumpwatch_host.detectors.fused.features import INPUTS, feature_table
from pumpwatch_host.detectors.fused.folds import with_folds
from pumpwatch_host.detectors.fused.monotone import Trees, gather_rows, train_trees
from pumpwatch_host.detectors.fused.network import Schedule, train_network
from pumpwatch_host.detectors.fused.parts import kept, part_path
from pumpwatch_host.detectors.fused.quantization import quantize
from pumpwatch_host.detectors.fused.records import choose_records
from pumpwatch_host.detectors.fused.rules import Guard, rules_section
from pumpwatch_host.detectors.fused.thresholds import (
    Recording,
    thresholds_for,
    typical_baselines,
    with_thresholds,
    with_typical,
)
from pumpwatch_host.detectors.fused.windows import HEADS
from pumpwatch_host.settings import validate, whole
from pumpwatch_host.simulation import Cohort, simulate
from pumpwatch_host.simulation.cohort import PATIENT_GROUPS, base_patients
from pumpwatch_host.traces.trace import Trace
from pumpwatch_host.workers import map_in_order

PATIENTS = PATIENT_GROUPS["adult"] + PATIENT_GROUPS["adolescent"]
CALIBRATION_WINDOWS = 200

# Episodes a day on people without faults. That of `infusion` includes the guard's.
REAL_BUDGET = {
    "infusion": 0.078,
    "meal": 0.27,
    "compression": 0.135,
    "spike": 0.018,
    "jump": 0.022,
    "amplitude_loss": 0.006,
}
# Here the guard's episodes come on top, since some simulated people are above 300 mg/dL every other day.
SIMULATED_BUDGET = {"infusion": 0.045, "meal": 0.145}


@dataclass(frozen=True)
class Settings:
    records: tuple[str, ...] = ()
    """If any are named, the only records to learn from, by file name without its ending."""
    held_out_records: tuple[str, ...] = ()
    """Records that no model learns from, not even those of the folds."""
    patients: tuple[str, ...] = PATIENTS
    """UVA/Padova patients to learn from."""
    variations: Annotated[int, whole(1, 1000)] = 40
    """How many varied copies of a record of four weeks."""
    simulated_people: Annotated[int, whole(20, 10_000)] = 900
    threshold_days: Annotated[int, whole(3, 365)] = 40
    """Fault-free days of each patient, with each sensor and therapy, from which thresholds are set."""
    folds: Annotated[int, whole(2, 10)] = 3
    pump: Schedule = Schedule((64, 32), 4000, input_noise=0.15, loss_q=0.45)  # noqa: RUF009
    sensor: Schedule = Schedule((96, 48), 8000, input_noise=0.07)  # noqa: RUF009
    monotone: Trees = Trees()  # noqa: RUF009
    guard: Guard = Guard()  # noqa: RUF009

    def __post_init__(self) -> None:
        validate(self, "fused")
        if len(base_patients(Cohort("padova", patients=self.patients))) < self.folds:
            raise PumpwatchError("fused: each fold needs a patient. Name more patients, or use fewer folds.")


def _learn(network: str, schedule: Schedule, seed: int, examples: Examples, left_out: int | None) -> Section:
    sets = training_sets(network, examples, left_out)
    seen = np.concatenate(
        [each.windows[each.chosen[:: -(-len(each.chosen) // CALIBRATION_WINDOWS)]] for each in sets]
    )
    arrays = quantize(network, train_network(sets, schedule, seed), seen.reshape(-1, seen.shape[-1]))
    return Section({f"{network}_first_input": INPUTS[network].start}, arrays)


def _train_part(
    name: str, settings: Settings, records: Sequence[Trace], fold_of: Mapping[str, int], seed: int
) -> list[Section]:
    """A network or the trees: once without each fold's people, and then on everybody."""
    patients = base_patients(Cohort("padova", patients=settings.patients))
    if name in HEADS:
        people = plan_people(name, records, settings.variations, patients, settings.simulated_people)
        examples = gather_examples(name, people, fold_of, seed)
        learn = partial(_learn, name, getattr(settings, name), seed, examples)
    else:
        # Small trees are soon fed.
        people = plan_people(
            "pump", records, -(-settings.variations // 5), patients, settings.simulated_people // 9
        )
        learn = partial(train_trees, settings.monotone, seed, gather_rows(people, fold_of, seed))
    return map_in_order(learn, [*range(settings.folds), None], f"{name} models")


def untuned_section(learned: Sequence[Section], guard: Guard) -> Section:
    """A whole section, but with thresholds and typical baselines of zero."""
    parts = [
        *learned,
        rules_section(guard),
        Section(arrays={"feature_table": feature_table().astype(np.int32)}),
    ]
    section = Section(
        {name: value for part in parts for name, value in part.settings.items()},
        {name: array for part in parts for name, array in part.arrays.items()},
    )
    section = with_typical(section, np.zeros(len(SCORED_FAULTS), np.int32))
    return with_thresholds(section, dict.fromkeys(SCORED_FAULTS, 0))


def _quiet_simulated(patients: Sequence[str], days: int, seed: int) -> list[Trace]:
    lives = product(("g6", "simglucose"), ("open", "closed"))
    return [
        trace
        for number, (sensor, therapy) in enumerate(lives)
        for trace in simulate(
            Cohort("padova", len(patients), days, 4 * seed + number, therapy, sensor, tuple(patients))
        )
    ]


def _record(job: tuple[Section, Trace]) -> Recording:
    return Recording(*job)


def _tune(job: tuple[Section, list[Recording], list[Recording]]) -> Section:
    """Give the section thresholds that keep to the budgets on both the real and the simulated people."""
    section, real, simulated = job
    section = with_typical(section, typical_baselines(section, real or simulated))
    judged = {
        fault: rate for fault, rate in REAL_BUDGET.items() if any(each.judged_days[fault] for each in real)
    }
    found = thresholds_for(section, real, judged) if judged else {}
    budget = {fault: rate for fault, rate in REAL_BUDGET.items() if fault not in judged} | SIMULATED_BUDGET
    floors = {fault: found[fault] for fault in PUMP_FAULTS if fault in found}
    section = with_thresholds(section, found)
    return with_thresholds(section, thresholds_for(section, simulated, budget, floors, least_share=1))


def train(settings: Settings, context: TrainingContext) -> Section:
    records = choose_records(context.records, settings.records, settings.held_out_records)
    patients = base_patients(Cohort("padova", patients=settings.patients))
    real_people = list(dict.fromkeys(record.group for record in records))
    fold_of = {
        person: at % settings.folds for people in (real_people, patients) for at, person in enumerate(people)
    }
    left_out = [*range(settings.folds), None]

    parts = []
    for name in (*HEADS, "monotone"):
        inputs = (
            getattr(settings, name),
            settings.variations,
            settings.simulated_people,
            fold_of,
            context.seed,
        )
        train_part = partial(_train_part, name, settings, records, fold_of, context.seed)
        parts.append(kept(part_path(context.parts, name, records, *inputs), train_part))
    sections = [untuned_section(learned, settings.guard) for learned in zip(*parts, strict=True)]

    # The final model knows these people too well, so each is scored by the fold that left them out.
    groups = [
        map_in_order(_record, [(sections[fold_of[trace.group]], trace) for trace in traces], "scoring")
        for traces in (records, _quiet_simulated(patients, settings.threshold_days, context.seed))
    ]
    # A fold's thresholds come from the other folds' people, so that its own people play no part in it.
    jobs = [
        (section, *([each for each in group if fold_of[each.person] != fold] for group in groups))
        for section, fold in zip(sections, left_out, strict=True)
    ]
    *folds, final = map_in_order(_tune, jobs, "thresholds")  # type: ignore[arg-type]
    origin = {
        "uses_records": bool(records),
        "real_people": len(real_people),
        "patient_folds": {patient: fold_of[patient] for patient in patients},
    }
    figures = {"data": "see `pumpwatch scorecard`, which cross-validates with the folds in this bundle"}
    return replace(with_folds(final, folds, records, fold_of), origin=origin, figures=figures)
