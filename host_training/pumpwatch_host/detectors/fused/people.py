"""The people that `fused` learns from: variations on real records, and simulated lives of many kinds."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from pumpwatch_host.simulation import Cohort, FaultPlan
from pumpwatch_host.simulation.faults.injection import inject_where_room
from pumpwatch_host.simulation.faults.sensor import READING_RANGE_MGDL
from pumpwatch_host.simulation.person import simulate_where_room
from pumpwatch_host.traces.trace import ROWS_PER_DAY, SENSOR_FAULTS, STEP_MIN, Floats, Trace

SIMULATED_DAYS = 24
WANDER_MGDL = 10
SEED_LIMIT = 2**62


def fault_plans(network: str, rng: np.random.Generator) -> list[FaultPlan]:
    """Faults at any hour, a little beyond their usual sizes, and at a density that differs by person."""
    pump_days, sensor_days = (1, 9) if network == "pump" else (6, 1)
    pump_days, sensor_days = np.array([pump_days, sensor_days]) * 2 ** rng.uniform(-0.4, 1.4)
    plans = [
        FaultPlan("infusion", "stop", 4.5 * pump_days, duration_min=(330, 420)),
        FaultPlan("infusion", "partial", 18 * pump_days, duration_min=(600, 780), size=(0.45, 0.8)),
        FaultPlan("meal", every_days=5 * pump_days),
        FaultPlan("compression", every_days=1.5 * sensor_days, size=(45, 95)),
        FaultPlan("spike", every_days=3 * sensor_days, size=(17, 60)),
        FaultPlan("jump", every_days=4 * sensor_days, duration_min=(45, 480), size=(17, 95)),
    ]
    if rng.random() < (0.1 if network == "pump" else 0.4):
        plans.append(FaultPlan("amplitude_loss", every_days=30, duration_min=(720, 1800), size=(0.8, 1)))
    return [replace(plan, first_day=0) for plan in plans]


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
        person=trace.group,
    )


def _vary_sensor(glucose_mgdl: Floats, rng: np.random.Generator) -> Floats:
    mean = np.nanmean(glucose_mgdl)
    swing = rng.lognormal(0.04, 0.18)
    varied = mean + rng.normal(50 * (swing - 1), 8) + (glucose_mgdl - mean) * swing
    # A slow wander keeps a network from knowing the days of a few people by heart.
    pole = 1 - 1 / rng.uniform(8, 30)
    wander = lfilter([1], np.poly([pole, pole]), rng.normal(size=len(varied)))
    varied += rng.uniform(0, WANDER_MGDL) * wander / wander.std()
    if rng.random() < 0.5:
        varied += lfilter([rng.uniform(0, 1.5)], [1, -0.7], rng.normal(size=len(varied)))
    return np.asarray(np.clip(np.rint(varied), *READING_RANGE_MGDL))


def _thin_the_log(trace: Trace, network: str, rng: np.random.Generator) -> Trace:
    """People log all, some or none of their carbs, and some have only a sensor."""
    logged_share = rng.choice([1, rng.uniform(0.4, 1), 0], p=[0.75, 0.1, 0.15])
    carbs_g = trace.carbs_g * (rng.random(len(trace)) < logged_share)
    trace = replace(trace, carbs_g=carbs_g)
    if network == "sensor" and rng.random() < 0.25:
        nothing = np.zeros(len(trace))
        return replace(trace, basal_u=nothing, bolus_u=nothing, carbs_g=nothing)
    return trace


def real_person(record: Trace, network: str, seed: list[int]) -> Trace:
    """A record changed until it could be someone else's, with faults injected."""
    rng = np.random.default_rng(seed)
    trace = record.rows(int(rng.integers(len(record) // 4)))
    if network == "pump":
        # Not for the sensor's network: resampling would smooth away the noise that it must know.
        trace = _stretch(trace, rng.lognormal(0, 0.1))
    trace = replace(
        trace,
        glucose_mgdl=_vary_sensor(trace.glucose_mgdl, rng),
        basal_u=trace.basal_u * rng.lognormal(0, 0.15),
        carbs_g=trace.carbs_g * rng.lognormal(0, 0.2),
    )
    plans = [plan for plan in fault_plans(network, rng) if plan.name in SENSOR_FAULTS or trace.basal_u.any()]
    trace, _ = inject_where_room(trace, plans, int(rng.integers(SEED_LIMIT)), reacting_share=0.55)
    return _thin_the_log(trace, network, rng)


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


def simulated_person(patient: str, network: str, seed: list[int]) -> Trace:
    rng = np.random.default_rng(seed)
    cohort = replace(varied_cohort(patient, rng), faults=tuple(fault_plans(network, rng)))
    trace, _ = simulate_where_room(cohort, int(rng.integers(8)))
    return _thin_the_log(trace.rows(int(rng.integers(ROWS_PER_DAY))), network, rng)
