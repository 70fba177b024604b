"""The compiled loop that joins body, sensor, therapy and infusion set."""

from typing import Any

import numpy as np

from pumpwatch_host.simulation.compiling import compiled, compiled_entry
from pumpwatch_host.simulation.faults.sensor import READING_RANGE_MGDL
from pumpwatch_host.simulation.life import therapy as rules
from pumpwatch_host.simulation.life.infusion_set import NO_FAULT, step_set
from pumpwatch_host.simulation.life.therapy import Therapy
from pumpwatch_host.simulation.physiology.body import (
    Body,
    add_to_plasma,
    live_one_row,
    plasma_mgdl,
    tissue_fluid_mgdl,
)
from pumpwatch_host.simulation.script import Script

LOG = np.dtype(
    [
        ("glucose_mgdl", np.float64),
        ("basal_u", np.float64),
        ("bolus_u", np.float64),
        ("carbs_g", np.float64),
        ("true_glucose_mgdl", np.float64),
        ("delivered_u", np.float64),
        ("eaten_g", np.float64),
        ("loss_index", np.int64),
        ("set_change", np.bool_),
    ],
    align=True,
)


@compiled_entry
def run_rows(
    body: Body,
    therapy: Therapy,
    script: Script,
    memories: Any,
    set_states: Any,
    log: Any,
    start: int,
    stop: int,
) -> None:
    """Fill `log` from row `start` up to `stop`. Each row's doses were decided on the reading before it."""
    memory, set_state = memories[0], set_states[0]
    for row in range(start, stop):
        now = log[row]
        if row == 0:
            now.basal_u = now.delivered_u = therapy.basal_u
            now.set_change = script.sets.wear_days > 0 or set_state.is_wanted_now
            now.loss_index = NO_FAULT
            set_state.is_wanted_now = False
            _measure(body, script.sensor_gain[row], script.sensor_offset_mgdl[row], now)
            continue

        reading_mgdl, true_mgdl = log[row - 1].glucose_mgdl, log[row - 1].true_glucose_mgdl
        expected = script.sensitivity.expected[row]
        announced_g = script.meals.announced_g[row]
        now.eaten_g = script.meals.eaten_g[row]
        now.carbs_g = announced_g
        now.basal_u = rules.basal_u(therapy, memory, reading_mgdl, expected)
        if now.eaten_g > 0:
            memory.meal_row = row
            if announced_g > 0:
                now.bolus_u = rules.meal_bolus_u(therapy, memory, reading_mgdl, expected, announced_g)
        else:
            now.bolus_u = rules.correction_u(
                therapy, memory, row, reading_mgdl, expected, script.uniform_draws[row, 0]
            )
            now.eaten_g = rules.rescue_g(
                therapy, memory, row, reading_mgdl, true_mgdl, script.uniform_draws[row, 1]
            )
            now.carbs_g = now.eaten_g if script.uniform_draws[row, 2] < therapy.logged_share else 0.0
        if now.bolus_u > 0:
            memory.bolus_row = row
        if therapy.replaces_failed_sets and rules.correction_has_failed(
            memory, row, true_mgdl, now.bolus_u > 0
        ):
            set_state.is_wanted_now = True

        was_replaced = set_state.is_wanted_now
        now.set_change, now.loss_index, share = step_set(script.sets, set_state, row)
        if was_replaced and log[row - 1].loss_index != NO_FAULT:
            rules.forget_lost_insulin(memory)
        now.delivered_u = share * (now.basal_u + now.bolus_u)
        if now.loss_index != NO_FAULT:
            add_to_plasma(body, script.sets.added_mgdl[row])
        sensitivities = script.sensitivity.overall[row], script.sensitivity.above_rest[row]
        live_one_row(
            body,
            now.eaten_g,
            script.meals.speed[row],
            share * now.basal_u,
            share * now.bolus_u,
            *sensitivities,
        )
        _measure(body, script.sensor_gain[row], script.sensor_offset_mgdl[row], now)
        if script.repeats_reading[row]:
            now.glucose_mgdl = reading_mgdl

        # Rescue carbs stay out of the carbs on board, or the loop would dose for them.
        carbs_as_u = announced_g / (therapy.carb_ratio_g_u * expected)
        extra_u = now.basal_u + now.bolus_u - therapy.basal_u
        rules.remember(memory, extra_u, carbs_as_u, now.glucose_mgdl - reading_mgdl)


@compiled
def _measure(body: Body, gain: float, offset_mgdl: float, now: Any) -> None:
    now.true_glucose_mgdl = plasma_mgdl(body)
    reading_mgdl = np.rint(gain * tissue_fluid_mgdl(body) + offset_mgdl)
    # Unlike min and max, these keep the NaN of a missing reading.
    now.glucose_mgdl = np.minimum(np.maximum(reading_mgdl, READING_RANGE_MGDL[0]), READING_RANGE_MGDL[1])
