"""Cescon's early warning: the segmentation's prior and limits, the trend's limit and the dosing interval."""

import numpy as np

from pumpwatch.detectors import set_trend
from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch.inputs.sample import COUNT_MAX, GLUCOSE_MAX_MGDL, TICKS_PER_DAY
from pumpwatch.kernels import segments
from pumpwatch_codegen.linking.stage import Stage, pack_params, prove
from pumpwatch_codegen.section import SMALL_INT_MAX, Ints, Section, malformed

ONE_Q12 = 2**12
LARGEST_Q12 = segments.COEFFICIENT_MAX_Q12


def fresh_segment(prior_q12: Ints, weight: int) -> Ints:
    """A segment that has seen nothing: the prior, and normal equations whose solution it is."""
    order = len(prior_q12)
    segment = np.zeros(segments.EQUATIONS + order * (order + 1), np.int64)
    segment[segments.MODEL_Q12 :][: order + 1] = -ONE_Q12, *prior_q12
    equations = np.column_stack([np.rint(weight * prior_q12 / ONE_Q12), weight * np.eye(order)])
    segment[segments.EQUATIONS :] = equations.ravel()
    return segment[segments.EXCESS_Q12 :]


def stage(section: Section) -> Stage:
    prior_q12 = section.integers("prior_q12", (None,), -LARGEST_Q12, LARGEST_Q12)
    order = len(prior_q12)
    if order > segments.ORDER_MAX:
        raise malformed(f"the array prior_q12 has the order {order}, and the limit is {segments.ORDER_MAX}")
    weight = section.integer("prior_weight", 2)
    drift_q12, limit_q12 = section.integer("drift_q12", 0), section.integer("change_limit_q12", 0)
    wear_ticks = section.integer("wear_ticks", TICKS_PER_DAY, set_trend.LONGEST_WEAR_TICKS)
    has_power = "age_power" in section.settings
    age_power = section.integer("age_power", 0, set_trend.AGE_POWER_MAX) if has_power else 0
    log_ticks = TICKS_PER_DAY + section.integer("interval_ticks", 1, TICKS_PER_DAY)
    fresh = fresh_segment(prior_q12, weight)

    model_q12 = ONE_Q12 + order * LARGEST_Q12
    equation = (segments.ENERGY_MAX + segments.CHANGE_MAX_MGDL**2) * model_q12 + 2 * weight * LARGEST_Q12
    error_q6 = segments.CHANGE_MAX_MGDL * model_q12 // 2**6 + 1
    moment = (GLUCOSE_MAX_MGDL - set_trend.MIDDLE_MGDL) * wear_ticks * (wear_ticks + 4) // 2
    return Stage(
        set_trend.step,
        tables={
            "params": pack_params(
                set_trend,
                segmentation=[order + 1, drift_q12, limit_q12, len(fresh)],
                rise_limit_q4=section.integer("rise_limit_q4", 0),
                check_ticks=section.integer("check_ticks", 1, COUNT_MAX),
                wear_ticks=wear_ticks | age_power << set_trend.AGE_POWER_SHIFT,
                quiet_ticks=section.integer("quiet_ticks", 0, COUNT_MAX),
                log_ticks=log_ticks,
            ),
            "fresh": fresh,
        },
        state={
            "state": set_trend.STATE_WORDS,
            "segment": segments.EXCESS_Q12 + len(fresh),
            "doses": log_ticks,
        },
        bounds=[
            prove("a normal equation", equation, "Lower prior_ticks.", SMALL_INT_MAX),
            prove("the sum of squared errors", limit_q12 + error_q6**2, "Lower change_limit."),
            prove("the trend's moment", moment, "Lower longest_wear_days."),
        ],
    )


def thresholds(section: Section) -> dict[int, int]:
    return {OUT_SCORE: section.integer("rise_limit_q4", 0)}
