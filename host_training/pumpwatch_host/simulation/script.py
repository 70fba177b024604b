"""Draws everything random about one person before the first step, so that stepping is deterministic."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.simulation.cohort import Cohort, base_patients
from pumpwatch_host.simulation.faults.missing_insulin import draw_rise
from pumpwatch_host.simulation.faults.plan import FaultPlan
from pumpwatch_host.simulation.faults.schedule import Openings, schedule_faults
from pumpwatch_host.simulation.faults.sensor import ENDED_BY_A_NEW_SENSOR, sensor_fault
from pumpwatch_host.simulation.life import infusion_set, sensors, titration
from pumpwatch_host.simulation.life.infusion_set import SetScript
from pumpwatch_host.simulation.life.meals import Meals, appetite, draw_meals
from pumpwatch_host.simulation.life.therapy import Therapy
from pumpwatch_host.simulation.physiology import hovorka, padova
from pumpwatch_host.simulation.physiology.body import Body, resting_body
from pumpwatch_host.simulation.physiology.sensitivity import Sensitivity, draw_sensitivity
from pumpwatch_host.simulation.responsiveness import draw_until_responsive
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, SENSOR_FAULTS, STEP_MIN, Fault, Floats

# The first three ranges were tuned to bring time in range near that of Idi et al.
FASTING_MGDL = (120.0, 160.0)
DIP_AFTER_MEAL_MGDL = (5.0, 60.0)
LOOP_GAIN = (0.015, 0.055)
MAX_BASAL_OVER_SCHEDULED = (3.0, 5.0)
CORRECTS_ABOVE_MGDL = (180.0, 250.0)
RESCUE_G = 15
DISPLACED_MEAL_ROWS = 2 * ROWS_PER_HOUR


class Script(NamedTuple):
    """What will happen to a person whatever their glucose does, row by row."""

    meals: Meals
    sensitivity: Sensitivity
    sets: SetScript
    sensor_gain: Floats
    sensor_offset_mgdl: Floats
    """NaN where the reading is missing."""
    repeats_reading: NDArray[np.bool_]
    """Where a stuck sensor gives the last row's reading again."""
    is_new_sensor: NDArray[np.bool_]
    uniform_draws: NDArray[np.float64]
    """Three uniform numbers for each row: to correct a high, to treat a low, and to log the treatment."""


class Person(NamedTuple):
    identity: str
    body: Body
    therapy: Therapy
    script: Script
    faults: list[Fault]
    """As planned. An infusion fault may end sooner."""
    faults_left_out: int


def draw_person(cohort: Cohort, index: int) -> Person:
    # A stream for each purpose: changing one setting leaves all the rest of the person as it was.
    seeds = np.random.SeedSequence(cohort.seed, spawn_key=(index,)).spawn(8)
    body_rng, habit_rng, meal_rng, sensitivity_rng, set_rng, sensor_rng, dropout_rng, fault_rng = (
        np.random.default_rng(seed) for seed in seeds
    )
    rows = cohort.days * ROWS_PER_DAY

    fasting_mgdl = body_rng.uniform(*FASTING_MGDL)
    if cohort.physiology == "hovorka":
        identity, turn = f"hovorka-{cohort.seed}-{index:03}", index
        drawn = draw_until_responsive(lambda: hovorka.draw(body_rng, fasting_mgdl), cohort.responsive)
    else:
        patients = base_patients(cohort)
        copy, place = divmod(index, len(patients))
        # Under mixed therapy, a patient's copies alternate too.
        identity, turn = patients[place], place + copy
        base = padova.patient(identity)
        drawn = draw_until_responsive(
            lambda: padova.perturbed(base, body_rng) if copy else base, cohort.responsive
        )
    body = resting_body(drawn, fasting_mgdl)
    is_closed_loop = cohort.therapy == "closed" or (cohort.therapy == "mixed" and turn % 2 == 1)
    therapy = _draw_therapy(cohort, body, fasting_mgdl, is_closed_loop, habit_rng)

    meals = draw_meals(cohort, appetite(body.parameters.weight_kg), meal_rng)
    row_of_day = np.arange(len(meals.eaten_g)) % ROWS_PER_DAY
    openings = Openings(meals.eaten_g, meals.is_main, meals.is_main & (meals.announced_g > 0), row_of_day)
    faults, left_out = schedule_faults(cohort.faults, openings, fault_rng)
    _miss_meals(meals, [fault for fault in faults if fault.name == "meal"])

    gain, offset_mgdl = sensors.draw_error(cohort.sensor, rows, sensor_rng)
    missing = sensors.draw_dropouts(cohort.dropouts_per_day, rows, dropout_rng)
    repeats_reading, is_new_sensor = np.zeros((2, rows), bool)
    is_new_sensor[sensors.SESSION_ROWS :: sensors.SESSION_ROWS] = True
    for fault in faults:
        if fault.name == "stuck" and not fault.size:
            repeats_reading[fault.start : fault.stop] = True
            missing[fault.start - 1] = False
        elif fault.name in SENSOR_FAULTS:
            _distort(gain, offset_mgdl, missing, fault, fault_rng)
        is_new_sensor[fault.stop : fault.stop + 1] |= fault.name in ENDED_BY_A_NEW_SENSOR
    offset_mgdl[missing] = np.nan

    script = Script(
        meals=meals,
        sensitivity=draw_sensitivity(cohort.days, cohort.sensitivity_variation, sensitivity_rng),
        sets=_draw_sets(cohort, faults, set_rng, fault_rng),
        sensor_gain=gain,
        sensor_offset_mgdl=offset_mgdl,
        repeats_reading=repeats_reading,
        is_new_sensor=is_new_sensor,
        uniform_draws=habit_rng.random((rows, 3)),
    )
    return Person(identity, body, therapy, script, list(faults), left_out)


def _draw_therapy(
    cohort: Cohort, body: Body, fasting_mgdl: float, is_closed_loop: bool, rng: np.random.Generator
) -> Therapy:
    portion = appetite(body.parameters.weight_kg)
    basal_u = round(body.basal_u_min * STEP_MIN, 3)
    carb_ratio_g_u = titration.carb_ratio_g_u(body, fasting_mgdl - rng.uniform(*DIP_AFTER_MEAL_MGDL), portion)
    return Therapy(
        basal_u=basal_u,
        carb_ratio_g_u=carb_ratio_g_u,
        correction_factor_mgdl_u=titration.correction_factor_mgdl_u(body, carb_ratio_g_u, portion),
        target_mgdl=fasting_mgdl,
        is_closed_loop=is_closed_loop,
        loop_gain=rng.uniform(*LOOP_GAIN),
        max_basal_u=basal_u * rng.uniform(*MAX_BASAL_OVER_SCHEDULED),
        corrects=cohort.corrections,
        corrects_above_mgdl=rng.uniform(*CORRECTS_ABOVE_MGDL),
        rescue_g=float(round(RESCUE_G * portion) * cohort.rescue_carbs),
        logged_share=cohort.logged_share,
        replaces_failed_sets=cohort.replace_failed_sets,
    )


def _miss_meals(meals: Meals, faults: list[Fault]) -> None:
    for fault in faults:
        if not meals.is_main[fault.start]:
            # A meal planned for an exact time takes the place of any main meal near it.
            near = slice(max(fault.start - DISPLACED_MEAL_ROWS, 0), fault.start + DISPLACED_MEAL_ROWS)
            meals.eaten_g[near][meals.is_main[near]] = meals.announced_g[near][meals.is_main[near]] = 0
    for fault in faults:
        meals.eaten_g[fault.start] = fault.size
        meals.announced_g[fault.start] = 0


def _distort(
    gain: Floats, offset_mgdl: Floats, missing: NDArray[np.bool_], fault: Fault, rng: np.random.Generator
) -> None:
    rows = fault.stop - fault.start
    fault_gain, fault_offset_mgdl = sensor_fault(fault.name, rows, fault.size, rng, fault.kind)
    span = slice(fault.start, fault.stop)
    rows_in_record = len(gain[span])
    gain[span] *= fault_gain[:rows_in_record]
    offset_mgdl[span] = offset_mgdl[span] * fault_gain[:rows_in_record] + fault_offset_mgdl[:rows_in_record]
    if fault.name in ("spike", "compression"):
        # These are short enough to vanish in a dropout, which would leave a label with nothing under it.
        missing[fault.start - 1 : fault.stop + 1] = False


def _draw_sets(
    cohort: Cohort,
    faults: dict[Fault, FaultPlan],
    set_rng: np.random.Generator,
    fault_rng: np.random.Generator,
) -> SetScript:
    wears_out = cohort.set_failure_share > 0
    if wears_out:
        losses = infusion_set.draw_wear(
            cohort.days, cohort.set_wear_days, cohort.set_failure_share, fault_rng
        )
    else:
        losses = [
            infusion_set.loss(
                fault.start, fault.stop, fault.kind, fault.size, fault.stop - fault.start, fault_rng
            )
            for fault in faults
            if fault.name == "infusion"
        ]
    change_times = infusion_set.draw_change_times(cohort.days, set_rng)
    # Neither body makes ketones or stress hormones, so neither climbs fast by itself.
    added_mgdl = np.zeros(cohort.days * ROWS_PER_DAY)
    for fault, plan in faults.items():
        if fault.kind == "fast" or plan.rise_mgdl_per_hour:
            during = added_mgdl[fault.start : fault.stop]
            during[:] = draw_rise(plan, len(during), fault_rng)
    return SetScript(
        cohort.set_wear_days, change_times, wears_out, np.array(losses, infusion_set.LOSS), added_mgdl
    )
