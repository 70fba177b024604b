"""Adds faults, whose truth is known, to a recorded trace."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.simulation.faults.missing_insulin import draw_response, draw_rise, respond
from pumpwatch_host.simulation.faults.plan import RISING_KINDS, FaultPlan
from pumpwatch_host.simulation.faults.schedule import Openings, schedule_faults, warn_of_left_out
from pumpwatch_host.simulation.faults.sensor import ENDED_BY_A_NEW_SENSOR, READING_RANGE_MGDL, sensor_fault
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, SENSOR_FAULTS, STEP_MIN, Fault, Trace

REACTING_SHARE = 0.65
AFTERMATH_ROWS = 12 * ROWS_PER_HOUR
FADE_ROWS = 6 * ROWS_PER_HOUR
MAIN_MEAL_G = 30
MEAL_BOLUS_ROWS = 4


def inject(
    trace: Trace, plans: Sequence[FaultPlan], seed: int = 0, reacting_share: float = REACTING_SHARE
) -> Trace:
    """Return a copy of `trace` with the planned faults in its readings, its log and its `faults`.

    In `reacting_share` of the pump faults, the person or their loop answers with more insulin.
    """
    injected, left_out = inject_where_room(trace, plans, seed, reacting_share)
    warn_of_left_out(left_out)
    return injected


def inject_where_room(
    trace: Trace, plans: Sequence[FaultPlan], seed: int, reacting_share: float = REACTING_SHARE
) -> tuple[Trace, int]:
    """As `inject`, but return the number of faults that found no room, in place of a warning."""
    _check(trace, plans, seed, reacting_share)
    rng = np.random.default_rng(seed)
    has_reading = np.isfinite(trace.glucose_mgdl)
    is_main_meal = trace.carbs_g >= MAIN_MEAL_G
    is_meal_bolus = (trace.bolus_u > 0) & maximum_filter1d(is_main_meal, 2 * MEAL_BOLUS_ROWS + 1)
    row_of_day = trace.minute_of_day // STEP_MIN
    openings = Openings(trace.carbs_g, is_main_meal, is_meal_bolus, row_of_day, has_reading)
    planned, left_out = schedule_faults(tuple(plans), openings, rng, trace.faults)
    faults = {replace(fault, stop=min(fault.stop, len(trace))): plan for fault, plan in planned.items()}

    changed = replace(
        trace,
        glucose_mgdl=trace.glucose_mgdl.copy(),
        basal_u=trace.basal_u.copy(),
        bolus_u=trace.bolus_u.copy(),
        carbs_g=trace.carbs_g.copy(),
        faults=tuple(sorted([*trace.faults, *faults], key=lambda fault: fault.start)),
        # What a simulation knew no longer holds.
        truth={},
    )
    daily_u = (trace.basal_u + trace.bolus_u).sum() / trace.days
    # The sensor reads whatever the pump faults have done, so its own faults come last.
    for fault in sorted(faults, key=lambda fault: fault.name in SENSOR_FAULTS):
        if fault.name in SENSOR_FAULTS:
            _add_sensor_fault(changed, fault, rng)
        else:
            _add_pump_fault(changed, fault, faults[fault], daily_u, rng.random() < reacting_share, rng)
    replaced = [fault.stop for fault in faults if fault.name in ENDED_BY_A_NEW_SENSOR]
    if (is_new := np.isin(np.arange(len(trace)), replaced)).any():
        changed = replace(
            changed, new_sensor=is_new if trace.new_sensor is None else is_new | trace.new_sensor
        )
    return changed, left_out


def _check(trace: Trace, plans: Sequence[FaultPlan], seed: int, reacting_share: float) -> None:
    if not 0 <= reacting_share <= 1 or seed < 0:
        raise PumpwatchError("give a reacting share from 0 to 1, and a seed of 0 or more.")
    if len(trace) < 2 or not np.isfinite(trace.glucose_mgdl).any():
        raise PumpwatchError(f"{trace.label} has no readings to add a fault to. Give a longer record.")
    for plan in plans:
        if plan.name not in SENSOR_FAULTS and not trace.basal_u.sum() > 0:
            raise PumpwatchError(
                f"{trace.label} logs no basal insulin, so the effect of {plan.name!r} cannot be modelled. "
                "Give a pump record, or inject sensor faults only."
            )
        if plan.at_hours is not None and plan.at_hours >= trace.days * 24:
            raise PumpwatchError(
                f"fault {plan.name!r} has at_hours {plan.at_hours:g}, but the record ends at "
                f"{trace.days * 24:.1f}. Start it earlier."
            )


def _add_sensor_fault(trace: Trace, fault: Fault, rng: np.random.Generator) -> None:
    """Change `trace`'s readings in place."""
    readings = trace.glucose_mgdl[fault.start : fault.stop]
    # Without a size, a sensor sticks at the reading that it has.
    size = fault.size or np.clip([*readings[np.isfinite(readings)], 0][0], *READING_RANGE_MGDL)
    gain, offset_mgdl = sensor_fault(fault.name, len(readings), size, rng, fault.kind)
    readings[:] = np.clip(np.rint(gain * readings + offset_mgdl), *READING_RANGE_MGDL)


def _add_pump_fault(
    trace: Trace, fault: Fault, plan: FaultPlan, daily_u: float, reacts: bool, rng: np.random.Generator
) -> None:
    """Change `trace`'s arrays in place."""
    span = slice(fault.start, min(fault.stop + AFTERMATH_ROWS, len(trace)))
    rows, fault_rows = span.stop - span.start, fault.stop - fault.start
    lost_share, missing_u, extra_g, lasting_rise_mgdl = np.zeros((4, rows))
    if fault.kind in RISING_KINDS:
        lost_share[:fault_rows] = 1
        missing_u = lost_share * trace.bolus_u[span]
        lasting_rise_mgdl[:fault_rows] = draw_rise(plan, fault_rows, rng)
    elif fault.name == "infusion":
        ramp = (np.arange(1, fault_rows + 1) / fault_rows) ** rng.uniform(0.7, 2)
        lost_share[:fault_rows] = fault.size * (ramp if fault.kind == "decay" else 1)
        missing_u = lost_share * (trace.basal_u[span] + trace.bolus_u[span])
    elif trace.carbs_g[fault.start] >= MAIN_MEAL_G:
        # A logged meal was eaten all the same; its entry and its bolus go.
        around = slice(max(fault.start - MEAL_BOLUS_ROWS, 0), fault.start + MEAL_BOLUS_ROWS + 1)
        missing_u[0] = trace.bolus_u[around].sum()
        trace.bolus_u[around] = trace.carbs_g[around] = 0
    else:
        extra_g[0] = fault.size

    known = np.flatnonzero(np.isfinite(trace.glucose_mgdl[: span.stop + ROWS_PER_DAY]))
    recorded = np.full(rows, 140.0)
    if len(known):
        recorded = np.interp(np.arange(span.start, span.stop), known, trace.glucose_mgdl[known])
    response = draw_response(daily_u, reacts, rng)
    excess, basal_u, bolus_u = respond(
        response, recorded, missing_u, lost_share, extra_g, lasting_rise_mgdl, fault_rows, rng.random(rows)
    )
    excess *= np.minimum((fault_rows + AFTERMATH_ROWS - np.arange(rows)) / FADE_ROWS, 1)
    trace.glucose_mgdl[span] = np.minimum(np.rint(trace.glucose_mgdl[span] + excess), READING_RANGE_MGDL[1])
    trace.basal_u[span] += basal_u
    trace.bolus_u[span] += bolus_u
