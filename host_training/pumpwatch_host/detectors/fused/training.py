"""Trains `fused`: two networks on real and simulated people, and thresholds from people left out."""

import hashlib
import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice

import numpy as np

from pumpwatch_codegen.detectors.fused import ADAPTATION_RANGES
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.section import Ints, Section
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.fused.bags import HEADS, Bags, make_bags, pool
from pumpwatch_host.detectors.fused.features import INPUTS, feature_table
from pumpwatch_host.detectors.fused.losses import REAL, SIMULATED, loss_weights
from pumpwatch_host.detectors.fused.network import Lesson, Schedule, make_lessons, quantize, train_network
from pumpwatch_host.detectors.fused.people import real_person, simulated_person
from pumpwatch_host.detectors.fused.rules import Guard, rules_section
from pumpwatch_host.detectors.fused.thresholds import Scored, score_faults, threshold_for, with_thresholds
from pumpwatch_host.engine import to_samples
from pumpwatch_host.settings import Checks
from pumpwatch_host.simulation import Cohort, simulate
from pumpwatch_host.simulation.cohort import PATIENT_GROUPS, base_patients
from pumpwatch_host.traces.trace import STEP_MIN, Trace
from pumpwatch_host.workers import map_in_order

log = logging.getLogger("pumpwatch")

PATIENTS = PATIENT_GROUPS["adult"] + PATIENT_GROUPS["adolescent"]
SENSORS = ("g6", "simglucose")
HOVORKA_FOR_EACH_PATIENT = 0.3
FULL_RECORD_DAYS = 28
LEAST_RECORD_DAYS = 7
CALIBRATION_ROWS = 20_000

# Alarms a day on people without faults.
REAL_BUDGET = {
    "infusion": 0.075,
    "meal": 0.4,
    "compression": 0.17,
    "spike": 0.035,
    "jump": 0.065,
    "amplitude_loss": 0.01,
}
SIMULATED_BUDGET = {"infusion": 0.045, "meal": 0.13}


@dataclass(frozen=True)
class Settings:
    held_out_records: tuple[str, ...] = ()
    """Records, by file name without its ending, that are kept for `scorecard`."""
    patients: tuple[str, ...] = tuple(name for name in PATIENTS if int(name[-3:]) % 3)
    """UVA/Padova patients to learn from. The scorecard takes the other adults and adolescents."""
    variations: int = 100
    """How many varied copies of each four weeks of real record."""
    simulated_people: int = 1500
    threshold_days: int = 60
    """Fault-free days of each patient, with each sensor and therapy, from which thresholds are set."""
    folds: int = 3
    pump: Schedule = Schedule((96, 48), 10000, forgiveness=0.4)  # noqa: RUF009
    sensor: Schedule = Schedule((64, 32), 4500, input_noise=0.2)  # noqa: RUF009
    guard: Guard = Guard()  # noqa: RUF009

    def __post_init__(self) -> None:
        check = Checks(self, "fused")
        check.whole("variations", 1, 1000)
        check.whole("simulated_people", 20, 10_000)
        check.whole("threshold_days", 3, 365)
        check.whole("folds", 2, 10)
        if len(base_patients(Cohort("padova", patients=self.patients))) < self.folds:
            raise check.error("each fold needs a patient. Name more patients, or use fewer folds.")


def fingerprint(record: Trace) -> str:
    """Identifies a record in a bundle without naming it."""
    return hashlib.sha256(to_samples(record).astype("<i4").tobytes()).hexdigest()[:16]


def plan_people(settings: Settings, records: Sequence[Trace], network: str) -> list[Trace | str]:
    """Whom to vary or simulate, once for each trace. Long records count for more, but not in proportion."""
    # Sensor faults are short, so a trace holds more of them.
    real_share, simulated_share = (1, 1) if network == "pump" else (0.6, 0.2)
    people: list[Trace | str] = []
    for record in records:
        copies = real_share * settings.variations * min(FULL_RECORD_DAYS / record.days, 1) ** 0.5
        people += [record] * max(round(copies), 1)
    patients = base_patients(Cohort("padova", patients=settings.patients))
    patients += [""] * round(HOVORKA_FOR_EACH_PATIENT * len(patients))
    return people + list(islice(cycle(patients), max(round(simulated_share * settings.simulated_people), 20)))


def make_person(network: str, seed: int, numbered: tuple[int, Trace | str]) -> Trace:
    number, person = numbered
    seeds = [seed, list(HEADS).index(network), number]
    if isinstance(person, Trace):
        return real_person(person, network, seeds)
    return simulated_person(person, network, seeds)


def _bags_of(network: str, seed: int, numbered: tuple[int, Trace | str]) -> Bags:
    return make_bags(network, make_person(network, seed, numbered))


def lessons_without(
    network: str, people: Sequence[Trace | str], bags: Sequence[Bags], left_out: Collection[str]
) -> list[Lesson]:
    lessons = []
    for kind, emphasis in ((Trace, REAL), (str, SIMULATED)):
        kept = [
            each
            for who, each in zip(people, bags, strict=True)
            if isinstance(who, kind) and each.person not in left_out
        ]
        if kept:
            lessons += make_lessons(pool(kept), loss_weights(network, emphasis))
    return lessons


def _learn(network: str, schedule: Schedule, seed: int, lessons: list[Lesson]) -> dict[str, Ints]:
    features = lessons[0].features
    return quantize(
        network, train_network(lessons, schedule, seed), features[:: -(-len(features) // CALIBRATION_ROWS)]
    )


def _section(arrays: dict[str, Ints], guard: Guard) -> Section:
    rules = rules_section(guard)
    fixed = {name: np.zeros(len(SCORED_FAULTS), np.int32) for name in ADAPTATION_RANGES}
    section = Section(
        {**rules.settings, **{f"{network}_first_input": INPUTS[network].start for network in HEADS}},
        {**arrays, **rules.arrays, **fixed, "feature_table": feature_table().astype(np.int32)},
    )
    return with_thresholds(section, dict.fromkeys(SCORED_FAULTS, 0))


def _choose_records(settings: Settings, records: Sequence[Trace]) -> list[Trace]:
    names = {record.name for record in records}
    if records and (absent := set(settings.held_out_records) - names):
        log.warning("fused: %d of the held-out records are not among those given.", len(absent))
    held_out = {record.group for record in records if record.name in settings.held_out_records}
    chosen = [record for record in records if record.group not in held_out]
    for record in chosen:
        if record.faults or np.isfinite(record.glucose_mgdl).sum() < LEAST_RECORD_DAYS * 24 * 60 // STEP_MIN:
            raise PumpwatchError(
                f"fused: {record.label} has known faults, or under {LEAST_RECORD_DAYS} days of readings. "
                "Leave it out: training injects its own faults."
            )
    if not chosen:
        log.warning(
            "fused: no real records were given, and a model trained in simulation alone fails on them."
        )
    return chosen


def _quiet_groups(
    settings: Settings, records: list[Trace], seed: int
) -> list[tuple[dict[str, float], list[Trace]]]:
    """Each group of fault-free traces, with the budget that must hold on it."""
    patients = tuple(base_patients(Cohort("padova", patients=settings.patients)))
    groups = [(REAL_BUDGET, records)] if records else []
    budget = SIMULATED_BUDGET if records else REAL_BUDGET | SIMULATED_BUDGET
    for number, sensor in enumerate(SENSORS):
        cohort = Cohort("padova", len(patients), settings.threshold_days, sensor=sensor, patients=patients)
        lives = [
            replace(cohort, therapy=each, seed=4 * seed + 2 * number + at)
            for at, each in enumerate(("open", "closed"))
        ]
        groups.append((budget, [trace for each in lives for trace in simulate(each)]))
    return groups


def _score(job: tuple[Section, Trace]) -> dict[str, Scored]:
    return score_faults(*job)


def train(settings: Settings, context: TrainingContext) -> Section:
    records = _choose_records(settings, context.records)
    patients = base_patients(Cohort("padova", patients=settings.patients))
    real_people = list(dict.fromkeys(record.group for record in records))
    fold_of = {
        person: at % settings.folds for people in (real_people, patients) for at, person in enumerate(people)
    }
    left_out = [{person for person in fold_of if fold_of[person] == fold} for fold in range(settings.folds)]

    arrays: list[dict[str, Ints]] = [{} for _ in range(settings.folds + 1)]
    for network in HEADS:
        people = plan_people(settings, records, network)
        bags = map_in_order(
            partial(_bags_of, network, context.seed), enumerate(people), f"{network} examples"
        )
        lessons = [lessons_without(network, people, bags, fold) for fold in [*left_out, set()]]
        del bags
        learn = partial(_learn, network, getattr(settings, network), context.seed)
        for model, learned in zip(arrays, map_in_order(learn, lessons, f"{network} networks"), strict=True):
            model.update(learned)
    sections = [_section(model, settings.guard) for model in arrays]

    thresholds: dict[str, list[int]] = {fault: [] for fault in SCORED_FAULTS}
    for budget, traces in _quiet_groups(settings, records, context.seed):
        # The final model knows these people too well, so each is scored by the fold that left them out.
        strangers = [(sections[fold_of[trace.group]], trace) for trace in traces]
        scores = map_in_order(_score, strangers, "thresholds")
        for fault, rate in budget.items():
            thresholds[fault].append(threshold_for([each[fault] for each in scores], rate))
    section = with_thresholds(sections[-1], {fault: max(found) for fault, found in thresholds.items()})
    origin = {"uses_records": bool(records), "learned_from": [*map(fingerprint, records), *patients]}
    groups = ["real"] * bool(records) + list(SENSORS)
    asked = {fault: dict(zip(groups, found, strict=False)) for fault, found in thresholds.items()}
    figures = {
        "data": "training people, left out by fold; see `pumpwatch scorecard`",
        "thresholds_asked": asked,
    }
    return replace(section, origin=origin, figures=figures)
