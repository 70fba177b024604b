"""Hovorka's glucose-insulin model, with a population to draw people from. Rates are per minute."""

from typing import NamedTuple

import numpy as np

from pumpwatch_host.simulation.compiling import compiled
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

SLOTS = FIRST_OWN_SLOT + 7
# Glucose in mg/kg, depots in U, plasma insulin in mU/L, then insulin's three actions.
TISSUE_GLUCOSE, DEPOT_1, DEPOT_2, INSULIN, TRANSPORT, DISPOSAL, SUPPRESSION = range(FIRST_OWN_SLOT, SLOTS)

MG_PER_UMOL = 0.18016
CARBS_ABSORBED = 0.8
RENAL_THRESHOLD_MGDL = 162.0
RENAL_CLEARANCE = 0.003
UPTAKE_HALF_MGDL = 18.0
UPTAKE_AT_NORMAL_GLUCOSE = 0.85
BASAL_RANGE_U_H = (0.1, 2.2)


class Parameters(NamedTuple):
    weight_kg: float
    glucose_volume_dl_kg: float
    insulin_volume_l_kg: float
    egp0_mg_kg: float
    f01_mg_kg: float
    k12: float
    ka1: float
    ka2: float
    ka3: float
    transport_sensitivity: float
    disposal_sensitivity: float
    suppression_sensitivity: float
    insulin_absorption: float
    insulin_elimination: float
    meal_absorption: float
    tissue_fluid_exchange: float


# Median and log-SD.
POPULATION = {
    "glucose_volume_dl_kg": (1.6, 0.05),
    "insulin_volume_l_kg": (0.12, 0.05),
    "egp0_mg_kg": (17 * MG_PER_UMOL, 0.2),
    "f01_mg_kg": (11 * MG_PER_UMOL, 0.1),
    "k12": (0.05, 0.4),
    "ka1": (0.0035, 0.4),
    "ka2": (0.055, 0.4),
    "ka3": (0.025, 0.4),
    "transport_sensitivity": (18e-4, 0.4),
    "disposal_sensitivity": (5e-4, 0.4),
    "suppression_sensitivity": (190e-4, 0.4),
    "insulin_absorption": (0.018, 0.2),
    "insulin_elimination": (0.14, 0.2),
    "meal_absorption": (0.025, 0.2),
    "tissue_fluid_exchange": (0.125, 0.2),
}


def draw(rng: np.random.Generator, fasting_mgdl: float) -> Parameters:
    while True:
        person = Parameters(
            weight_kg=float(np.clip(rng.normal(75.2, 12.1), 50, 120)),
            **{name: median * rng.lognormal(0, spread) for name, (median, spread) in POPULATION.items()},
        )
        _, basal_u_min, _ = at_rest(person, fasting_mgdl)
        if BASAL_RANGE_U_H[0] <= basal_u_min * 60 <= BASAL_RANGE_U_H[1]:
            return person


def at_rest(p: Parameters, glucose_mgdl: float) -> tuple[Floats, float, float]:
    """Return the fasting state at `glucose_mgdl`, the U/min that holds it, and its plasma insulin."""
    glucose = glucose_mgdl * p.glucose_volume_dl_kg

    def tissue_glucose(insulin: float) -> float:
        return p.transport_sensitivity * insulin * glucose / (p.k12 + p.disposal_sensitivity * insulin)

    def glucose_gain(insulin: float) -> float:
        production = p.egp0_mg_kg * max(1 - p.suppression_sensitivity * insulin, 0)
        disposal = p.disposal_sensitivity * insulin * tissue_glucose(insulin)
        return production - disposal - _insulin_free_loss(p, glucose)

    insulin = zero_of(glucose_gain, 0, 200)
    basal_u_min = insulin * p.insulin_elimination * p.insulin_volume_l_kg * p.weight_kg / 1000
    x = np.zeros(SLOTS)
    x[PLASMA_GLUCOSE] = x[TISSUE_FLUID_GLUCOSE] = glucose
    x[TISSUE_GLUCOSE] = tissue_glucose(insulin)
    x[DEPOT_1] = x[DEPOT_2] = basal_u_min / p.insulin_absorption
    x[INSULIN] = insulin
    x[TRANSPORT] = p.transport_sensitivity * insulin
    x[DISPOSAL] = p.disposal_sensitivity * insulin
    x[SUPPRESSION] = p.suppression_sensitivity * insulin
    return x, basal_u_min, insulin


def _insulin_free_loss(p: Parameters, glucose: float) -> float:
    """Uptake that needs no insulin, and loss through the kidneys, in mg/kg/min."""
    mgdl = glucose / p.glucose_volume_dl_kg
    uptake = p.f01_mg_kg / UPTAKE_AT_NORMAL_GLUCOSE * mgdl / (mgdl + UPTAKE_HALF_MGDL)
    return uptake + RENAL_CLEARANCE * max(mgdl - RENAL_THRESHOLD_MGDL, 0.0) * p.glucose_volume_dl_kg


_compiled_loss = compiled(_insulin_free_loss)


@compiled
def rates(p: Parameters, x: Floats, inputs: Inputs, dx: Floats) -> None:
    meal_absorption = p.meal_absorption * inputs.meal_speed
    dx[MEAL_1] = CARBS_ABSORBED * inputs.carbs_mg_min - meal_absorption * x[MEAL_1]
    dx[MEAL_2] = meal_absorption * (x[MEAL_1] - x[MEAL_2])

    dx[DEPOT_1] = inputs.insulin_u_min - p.insulin_absorption * x[DEPOT_1]
    dx[DEPOT_2] = p.insulin_absorption * (x[DEPOT_1] - x[DEPOT_2])
    absorbed_mu_l = 1000 * p.insulin_absorption * x[DEPOT_2] / (p.insulin_volume_l_kg * p.weight_kg)
    dx[INSULIN] = absorbed_mu_l - p.insulin_elimination * x[INSULIN]

    insulin = felt_insulin(x[INSULIN], inputs)
    dx[TRANSPORT] = p.ka1 * (p.transport_sensitivity * insulin - x[TRANSPORT])
    dx[DISPOSAL] = p.ka2 * (p.disposal_sensitivity * insulin - x[DISPOSAL])
    dx[SUPPRESSION] = p.ka3 * (p.suppression_sensitivity * insulin - x[SUPPRESSION])

    from_meal = meal_absorption * x[MEAL_2] / p.weight_kg
    from_liver = p.egp0_mg_kg * max(1 - x[SUPPRESSION], 0.0)
    to_tissue = x[TRANSPORT] * x[PLASMA_GLUCOSE] - p.k12 * x[TISSUE_GLUCOSE]
    dx[PLASMA_GLUCOSE] = from_meal + from_liver - to_tissue - _compiled_loss(p, x[PLASMA_GLUCOSE])
    dx[TISSUE_GLUCOSE] = to_tissue - x[DISPOSAL] * x[TISSUE_GLUCOSE]
    dx[TISSUE_FLUID_GLUCOSE] = p.tissue_fluid_exchange * (x[PLASMA_GLUCOSE] - x[TISSUE_FLUID_GLUCOSE])
