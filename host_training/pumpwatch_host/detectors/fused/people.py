"""The people that `fused` learns from: variations on real records, and simulated lives of many kinds."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from pumpwatch_host.detectors.fused.made_up_log import with_made_up_log
from pumpwatch_host.simulation import Cohort, FaultPlan
from pumpwatch_host.simulation.faults.injection import inject_where_room
from pumpwatch_host.simulation.faults.sensor import READING_RANGE_MGDL
from pumpwatch_host.simulation.logs import every_15_minutes, with_estimated_basal, without_insulin
from pumpwatch_host.simulation.person import simulate_where_room
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN, Fault, Floats, Trace

RECORD_DAYS = 28
SIMULATED_DAYS = 24
BEFORE_LABEL_DAYS = 14
AFTER_LABEL_ROWS = 36
WANDER_MGDL = 10
LEAST_READINGS_SHARE = 0.5
SEED_LIMIT = 2**62


class Life(NamedTuple):
    untouched: Trace
    faulty: list[Trace]
    """The same life with injected faults, in as many copies as it takes to keep them apart."""
    labelled: tuple[Fault, ...] = ()
    """Those of `untouched.faults` that this life is there to teach."""


class Labelled(NamedTuple):
    """A fault that came with a record."""

    record: Trace
    fault: Fault


def fault_plans(network: str, rng: np.random.Generator) -> list[list[FaultPlan]]:
    """Faults at any hour, and a little beyond their usual sizes. Each list is for one copy of a life."""
    sensor = [
        FaultPlan("compression", every_days=1.2, size=(45, 95)),
        FaultPlan("compression", every_days=2, size=(15, 48), duration_min=(30, 70), start_hours=(22, 7)),
        FaultPlan("spike", every_days=2.5, size=(17, 60)),
        FaultPlan("jump", every_days=3, duration_min=(45, 480), size=(17, 95)),
    ]
    pump = [
        FaultPlan("infusion", "lasting", 2, duration_min=(480, 480)),
        FaultPlan("infusion", "stop", 2, duration_min=(420, 420)),
        FaultPlan("infusion", "partial", 5, duration_min=(720, 720), size=(0.45, 0.8)),
        FaultPlan("meal", every_days=3),
    ]
    loss = FaultPlan("amplitude_loss", every_days=10, duration_min=(720, 1800), size=(0.8, 1))
    rare = [replace(plan, every_days=14) for plan in (sensor if network == "pump" else pump)]
    fast = FaultPlan("infusion", "fast", 3, duration_min=(300, 300))
    copies = [pump[::2], pump[1::2] + rare, [fast]] if network == "pump" else [sensor, [loss, *rare]]
    return [[replace(plan, first_day=int(rng.integers(2))) for plan in plans] for plans in copies]


def _stretch(trace: Trace, factor: float) -> Trace:
    """The same life, lived `factor` times as slowly."""
    old = np.arange(len(trace))
    new = np.arange(int((len(trace) - 1) * factor) + 1) / factor

    def moved(amounts: Floats) -> Floats:
        rows = np.minimum(np.rint(old * factor).astype(int), len(new) - 1)
        return np.bincount(rows, amounts, len(new)).astype(float)

    return Trace(
        trace.name,
        trace.time[0] + np.arange(len(new)) * np.timedelta64(STEP_MIN, "m"),
        np.interp(new, old, trace.glucose_mgdl),
        np.interp(new, old, trace.basal_u) / factor,
        moved(trace.bolus_u),
        moved(trace.carbs_g),
        np.zeros(len(new), bool),
        faults=tuple(
            replace(fault, start=int(fault.start * factor), stop=min(ceil(fault.stop * factor), len(new)))
            for fault in trace.faults
        ),
        person=trace.group,
    )


def _vary_sensor(glucose_mgdl: Floats, rng: np.random.Generator) -> Floats:
    mean = np.nanmean(glucose_mgdl)
    swing = rng.lognormal(0.02, 0.15)
    varied = mean + rng.normal(50 * (swing - 1), 8) + (glucose_mgdl - mean) * swing
    # A slow wander keeps a network from knowing the days of a few people by heart.
    pole = 1 - 1 / rng.uniform(8, 30)
    wander = lfilter([1], np.poly([pole, pole]), rng.normal(size=len(varied)))
    varied += rng.uniform(0, WANDER_MGDL) * wander / wander.std()
    if rng.random() < 0.5:
        varied += lfilter([rng.uniform(0, 1.5)], [1, -0.7], rng.normal(size=len(varied)))
    return np.asarray(np.clip(np.rint(varied), *READING_RANGE_MGDL))


def _as_people_log_it(traces: list[Trace], network: str, rng: np.random.Generator) -> Life:
    """People log all, some or none of their carbs; some have an untimed basal, or a slower sensor."""
    logged_share = rng.choice([1, rng.uniform(0.4, 1), 0], p=[0.75, 0.1, 0.15])
    is_logged = rng.random(len(traces[0])) < logged_share
    traces = [replace(trace, carbs_g=trace.carbs_g * is_logged) for trace in traces]
    if rng.random() < 0.2:
        is_marked = bool(rng.random() < 0.6)
        traces = [with_estimated_basal(trace, traces[0], is_marked) for trace in traces]
    if rng.random() < (0.12 if network == "pump" else 0.3):
        traces = list(map(every_15_minutes if network == "pump" else without_insulin, traces))
    return Life(traces[0], traces[1:])


def _some_weeks(record: Trace, rng: np.random.Generator) -> Trace:
    rows = min(RECORD_DAYS * ROWS_PER_DAY, len(record) * 7 // 8)
    starts = rng.integers(len(record) - rows + 1, size=20)
    shares = np.array([np.isfinite(record.glucose_mgdl[start : start + rows]).mean() for start in starts])
    start = int(starts[np.minimum(shares, LEAST_READINGS_SHARE).argmax()])
    return record.rows(start, start + rows)


def _varied(trace: Trace, network: str, rng: np.random.Generator) -> Trace:
    """The record, changed until it could be someone else's."""
    if not trace.basal_u.any():
        trace = with_made_up_log(trace, rng)
    if network == "pump":
        # Not for the sensor's network: resampling would smooth away the noise that it must know.
        trace = _stretch(trace, rng.lognormal(0, 0.1))
    return replace(
        trace,
        glucose_mgdl=_vary_sensor(trace.glucose_mgdl, rng),
        basal_u=trace.basal_u * rng.lognormal(0, 0.15),
        carbs_g=trace.carbs_g * rng.lognormal(0, 0.2),
    )


def labelled_life(labelled: Labelled, network: str, seed: list[int]) -> Life:
    """The weeks that lead up to a labelled fault, varied, with nothing injected."""
    rng = np.random.default_rng(seed)
    record, fault = labelled
    weeks = replace(record, faults=(fault,)).rows(
        max(fault.start - BEFORE_LABEL_DAYS * ROWS_PER_DAY, 0), fault.stop + AFTER_LABEL_ROWS
    )
    if not np.isfinite(weeks.glucose_mgdl).any():
        return Life(weeks, [], weeks.faults)
    life = _as_people_log_it([_varied(weeks, network, rng)], network, rng)
    return life._replace(labelled=life.untouched.faults)


def real_life(record: Trace, network: str, seed: list[int]) -> Life:
    """Some weeks of a record, varied, with faults injected."""
    rng = np.random.default_rng(seed)
    trace = _varied(_some_weeks(record, rng), network, rng)
    faulty = [
        inject_where_room(trace, plans, int(rng.integers(SEED_LIMIT)), reacting_share=0.5)[0]
        for plans in fault_plans(network, rng)
    ]
    return _as_people_log_it([trace, *faulty], network, rng)


def varied_cohort(patient: str, rng: np.random.Generator) -> Cohort:
    """One person's way of life. An empty `patient` is a Hovorka person."""
    return Cohort(
        "padova" if patient else "hovorka",
        people=1,
        days=SIMULATED_DAYS,
        seed=int(rng.integers(SEED_LIMIT)),
        therapy=str(rng.choice(["open", "closed"])),
        sensor=str(rng.choice(["g6", "simglucose"])),
        patients=(patient,) if patient else (),
        meals=str(rng.choice(["idi", "thesis", "zheng"], p=[0.75, 0.1, 0.15])),
        snacks_per_day=float(rng.choice([0, 1, 1, 2])),
        carb_error=float(rng.choice([0.1, 0.2, 0.2, 0.3])),
        logged_share=float(rng.choice([1, 1, 1, 0.5])),
        sensitivity_variation=float(rng.choice([0, 0.5, 1, 1])),
        corrections=bool(rng.random() < 0.7),
        dropouts_per_day=float(rng.choice([0, 0.5, 2])),
    )


def simulated_life(patient: str, network: str, seed: list[int]) -> Life:
    rng = np.random.default_rng(seed)
    cohort, index, start = varied_cohort(patient, rng), int(rng.integers(8)), int(rng.integers(ROWS_PER_DAY))
    # A simulated body takes longer to forget a fault than an injected record does.
    copies = [
        tuple(replace(plan, every_days=1.7 * (plan.every_days or 0)) for plan in plans)
        for plans in fault_plans(network, rng)
    ]
    traces = [simulate_where_room(replace(cohort, faults=plans), index)[0] for plans in [(), *copies]]
    return _as_people_log_it([trace.rows(start) for trace in traces], network, rng)
