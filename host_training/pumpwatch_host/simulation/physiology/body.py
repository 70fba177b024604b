"""Moves either physiology forward in time."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from pumpwatch_host.simulation.compiling import compiled, compiled_entry
from pumpwatch_host.simulation.physiology import hovorka, padova
from pumpwatch_host.simulation.physiology.compartments import (
    MEAL_1,
    MEAL_2,
    PLASMA_GLUCOSE,
    TISSUE_FLUID_GLUCOSE,
    Inputs,
)
from pumpwatch_host.traces.trace import STEP_MIN, Floats

EATING_G_MIN = 5.0
ON_PLATE_G, MEAL_MG, MEAL_SPEED, EATING = range(4)

Parameters = hovorka.Parameters | padova.Parameters


class Body(NamedTuple):
    parameters: Parameters
    resting_insulin: float
    basal_u_min: float
    state: Floats
    plate: Floats
    scratch: Floats


def resting_body(parameters: Parameters, glucose_mgdl: float) -> Body:
    if isinstance(parameters, hovorka.Parameters):
        state, basal_u_min, insulin = hovorka.at_rest(parameters, glucose_mgdl)
    else:
        state, basal_u_min, insulin = padova.at_rest(parameters, glucose_mgdl)
    return Body(parameters, insulin, basal_u_min, state, np.zeros(4), np.zeros((3, len(state))))


def _rates(p: Any, x: Floats, inputs: Inputs, dx: Floats) -> None:
    (hovorka.rates if isinstance(p, hovorka.Parameters) else padova.rates)(p, x, inputs, dx)


@overload(_rates, strict=False)
def _choose_rates_when_compiling(p: Any, x: Any, inputs: Any, dx: Any) -> Any:
    rates: Any = hovorka.rates if p.instance_class is hovorka.Parameters else padova.rates
    return lambda p, x, inputs, dx: rates(p, x, inputs, dx)


@compiled
def plasma_mgdl(body: Body) -> float:
    return float(body.state[PLASMA_GLUCOSE] / body.parameters.glucose_volume_dl_kg)


@compiled
def tissue_fluid_mgdl(body: Body) -> float:
    """The glucose that a sensor sits in."""
    return float(body.state[TISSUE_FLUID_GLUCOSE] / body.parameters.glucose_volume_dl_kg)


@compiled
def add_to_plasma(body: Body, mgdl: float) -> None:
    body.state[PLASMA_GLUCOSE] += mgdl * body.parameters.glucose_volume_dl_kg


@compiled
def live_one_row(
    body: Body,
    carbs_g: float,
    meal_speed: float,
    basal_u: float,
    bolus_u: float,
    sensitivity: float,
    sensitivity_above_rest: float,
) -> None:
    """Advance five minutes by fourth-order Runge-Kutta. The meal and the bolus start in the first."""
    x, plate = body.state, body.plate
    slope, trial, total = body.scratch[0], body.scratch[1], body.scratch[2]
    if carbs_g > 0:
        # A snack on a full stomach hardly changes its pace.
        undigested_g = plate[ON_PLATE_G] + (x[MEAL_1] + x[MEAL_2]) / 1000
        plate[MEAL_SPEED] += (meal_speed - plate[MEAL_SPEED]) * carbs_g / (carbs_g + undigested_g)
        plate[ON_PLATE_G] += carbs_g
    for minute in range(STEP_MIN):
        bite_g = min(plate[ON_PLATE_G], EATING_G_MIN)
        if bite_g > 0 and not plate[EATING]:
            plate[MEAL_MG] = x[MEAL_1] + x[MEAL_2]
        plate[EATING] = bite_g > 0
        plate[ON_PLATE_G] -= bite_g
        plate[MEAL_MG] += 1000 * bite_g
        insulin_u = basal_u / STEP_MIN + (bolus_u if minute == 0 else 0.0)
        inputs = Inputs(
            1000 * bite_g,
            insulin_u,
            plate[MEAL_MG],
            plate[MEAL_SPEED],
            body.resting_insulin,
            sensitivity,
            sensitivity_above_rest,
        )
        for slot in range(len(x)):
            trial[slot] = total[slot] = x[slot]
        for weight, next_reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
            _rates(body.parameters, trial, inputs, slope)
            for slot in range(len(x)):
                total[slot] += weight * slope[slot]
                trial[slot] = x[slot] + next_reach * slope[slot]
        for slot in range(len(x)):
            # An emptying compartment would otherwise linger among the denormal floats, which are slow.
            x[slot] = total[slot] if abs(total[slot]) > 1e-30 else 0.0
        x[PLASMA_GLUCOSE] = max(x[PLASMA_GLUCOSE], 0.0)


@compiled_entry
def _respond(body: Body, carbs_g: Floats, basal_u: Floats, bolus_u: Floats, glucose_mgdl: Floats) -> None:
    for row in range(len(carbs_g)):
        live_one_row(body, carbs_g[row], 1.0, basal_u[row], bolus_u[row], 1.0, 1.0)
        glucose_mgdl[row] = tissue_fluid_mgdl(body)


def response_mgdl(body: Body, carbs_g: Floats, basal_u: Floats, bolus_u: Floats) -> Floats:
    """Return the tissue glucose after each row of fixed amounts. `body` itself stays as it is."""
    glucose_mgdl = np.empty(len(carbs_g))
    copy = body._replace(state=body.state.copy(), plate=body.plate.copy())
    _respond(copy, carbs_g, basal_u, bolus_u, glucose_mgdl)
    return glucose_mgdl
