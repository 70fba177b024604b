"""The 2008 UVA/Padova model on simglucose's patients. Symbols are Dalla Man's; rates are per minute."""

import math
from typing import NamedTuple

import numpy as np

from pumpwatch_host.simulation.compiling import compiled
from pumpwatch_host.simulation.physiology import simglucose_tables
from pumpwatch_host.simulation.physiology.compartments import (
    FIRST_OWN_SLOT,
    MEAL_1,
    MEAL_2,
    PLASMA_GLUCOSE,
    TISSUE_FLUID_GLUCOSE,
    Inputs,
    felt_insulin,
    zero_of,
)
from pumpwatch_host.traces.trace import Floats

SLOTS = FIRST_OWN_SLOT + 9
# The gut in mg, glucose in mg/kg, insulin in pmol/kg, and its three actions in pmol/L.
GUT, TISSUE_GLUCOSE, DEPOT_1, DEPOT_2, INSULIN, LIVER_INSULIN, ON_UPTAKE, TOWARD_LIVER, ON_LIVER = range(
    FIRST_OWN_SLOT, SLOTS
)

PMOL_PER_U = 6000


class Parameters(NamedTuple):
    weight_kg: float
    glucose_volume_dl_kg: float
    kmax: float
    kmin: float
    kabs: float
    b: float
    d: float
    f: float
    kp1: float
    kp2: float
    kp3: float
    ki: float
    Fsnc: float
    ke1: float
    ke2: float
    k1: float
    k2: float
    Vm0: float
    Vmx: float
    Km0: float
    p2u: float
    Vi: float
    Ib: float
    m1: float
    m2: float
    m30: float
    m4: float
    kd: float
    ka1: float
    ka2: float
    ksc: float


# The log-SD by which a copy differs from its base patient.
PERTURBATION = {
    "weight_kg": 0.08,
    "kmax": 0.15,
    "kmin": 0.15,
    "kabs": 0.15,
    "kp3": 0.2,
    "ki": 0.15,
    "Vmx": 0.2,
    "p2u": 0.15,
    "kd": 0.15,
    "ka1": 0.15,
    "ka2": 0.15,
    "ksc": 0.1,
}


def patient(name: str) -> Parameters:
    row = simglucose_tables.table("vpatient_params.csv", "The UVA/Padova physiology")[name]
    return Parameters(row["BW"], row["Vg"], *(row[symbol] for symbol in Parameters._fields[2:]))


def perturbed(base: Parameters, rng: np.random.Generator) -> Parameters:
    factors = np.exp(np.clip(rng.normal(size=len(PERTURBATION)), -2.5, 2.5) * list(PERTURBATION.values()))
    copy = base._replace(
        **{
            name: float(getattr(base, name) * factor)
            for name, factor in zip(PERTURBATION, factors, strict=True)
        }
    )
    # The liver's output at rest stays the base patient's.
    return copy._replace(kp1=base.kp1 + (copy.kp3 - base.kp3) * base.Ib)


def at_rest(p: Parameters, glucose_mgdl: float) -> tuple[Floats, float, float]:
    """Return the fasting state at `glucose_mgdl`, the U/min that holds it, and its plasma insulin."""
    glucose = glucose_mgdl * p.glucose_volume_dl_kg

    def surplus(level: float) -> float:
        return max(p.kp1 - p.kp2 * glucose - p.kp3 * level, 0) - p.Fsnc - p.ke1 * max(glucose - p.ke2, 0)

    def tissue_glucose(level: float) -> float:
        return max(p.k1 * glucose - surplus(level), 0) / p.k2

    def glucose_gain(level: float) -> float:
        tissue = tissue_glucose(level)
        return surplus(level) - (p.Vm0 + p.Vmx * (level - p.Ib)) * tissue / (p.Km0 + tissue)

    level = zero_of(glucose_gain, 0, 5 * p.Ib)
    x = np.zeros(SLOTS)
    x[PLASMA_GLUCOSE] = x[TISSUE_FLUID_GLUCOSE] = glucose
    x[TISSUE_GLUCOSE] = tissue_glucose(level)
    x[INSULIN] = level * p.Vi
    x[LIVER_INSULIN] = p.m2 * x[INSULIN] / (p.m1 + p.m30)
    cleared = p.m4 * x[INSULIN] + p.m30 * x[LIVER_INSULIN]
    x[DEPOT_1] = cleared / (p.ka1 + p.kd)
    x[DEPOT_2] = p.kd * x[DEPOT_1] / p.ka2
    x[ON_UPTAKE] = level - p.Ib
    x[TOWARD_LIVER] = x[ON_LIVER] = level
    return x, float(cleared * p.weight_kg / PMOL_PER_U), level


@compiled
def _emptying_rate(p: Parameters, stomach_mg: float, meal_mg: float) -> float:
    """The stomach empties fast when full, slows, and speeds up again when nearly empty."""
    if meal_mg <= 0:
        return p.kmax
    left = stomach_mg / meal_mg
    dip = math.tanh(2.5 * (left - p.b) / (1 - p.b)) - math.tanh(2.5 * (left - p.d) / p.d)
    return p.kmax + (p.kmax - p.kmin) * dip / 2


@compiled
def rates(p: Parameters, x: Floats, inputs: Inputs, dx: Floats) -> None:
    ground = inputs.meal_speed * p.kmax * x[MEAL_1]
    emptied = inputs.meal_speed * _emptying_rate(p, x[MEAL_1] + x[MEAL_2], inputs.meal_mg) * x[MEAL_2]
    dx[MEAL_1] = inputs.carbs_mg_min - ground
    dx[MEAL_2] = ground - emptied
    dx[GUT] = emptied - p.kabs * x[GUT]

    dx[DEPOT_1] = inputs.insulin_u_min * PMOL_PER_U / p.weight_kg - (p.ka1 + p.kd) * x[DEPOT_1]
    dx[DEPOT_2] = p.kd * x[DEPOT_1] - p.ka2 * x[DEPOT_2]
    to_liver = p.m2 * x[INSULIN] - p.m1 * x[LIVER_INSULIN]
    dx[INSULIN] = p.ka1 * x[DEPOT_1] + p.ka2 * x[DEPOT_2] - to_liver - p.m4 * x[INSULIN]
    dx[LIVER_INSULIN] = to_liver - p.m30 * x[LIVER_INSULIN]

    level = felt_insulin(x[INSULIN] / p.Vi, inputs)
    dx[ON_UPTAKE] = p.p2u * (level - p.Ib - x[ON_UPTAKE])
    dx[TOWARD_LIVER] = p.ki * (level - x[TOWARD_LIVER])
    dx[ON_LIVER] = p.ki * (x[TOWARD_LIVER] - x[ON_LIVER])

    glucose, tissue = x[PLASMA_GLUCOSE], x[TISSUE_GLUCOSE]
    from_meal = p.f * p.kabs * x[GUT] / p.weight_kg
    from_liver = max(p.kp1 - p.kp2 * glucose - p.kp3 * x[ON_LIVER], 0.0)
    to_urine = p.ke1 * max(glucose - p.ke2, 0.0)
    to_tissue = p.k1 * glucose - p.k2 * tissue
    dx[PLASMA_GLUCOSE] = from_meal + from_liver - p.Fsnc - to_urine - to_tissue
    dx[TISSUE_GLUCOSE] = to_tissue - (p.Vm0 + p.Vmx * x[ON_UPTAKE]) * tissue / (p.Km0 + tissue)
    dx[TISSUE_FLUID_GLUCOSE] = p.ksc * (glucose - x[TISSUE_FLUID_GLUCOSE])
