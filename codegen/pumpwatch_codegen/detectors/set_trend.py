"""Cescon's early warning: the segmentation's prior and limits, the rise limit and the dosing interval."""

from pumpwatch.detectors import set_trend
from pumpwatch.kernels import segments
from pumpwatch.report import OUT_SCORE
from pumpwatch.sample import COUNT_MAX, GLUCOSE_MAX_MGDL, TICKS_PER_DAY
from pumpwatch_codegen.section import Section, malformed
from pumpwatch_codegen.stage import Stage, pack_params, prove


def stage(section: Section) -> Stage:
    largest_q12 = segments.COEFFICIENT_MAX_Q12
    prior_q12 = section.integers("prior_q12", (None,), -largest_q12, largest_q12)
    order = len(prior_q12)
    if order > segments.ORDER_MAX:
        raise malformed(f"the array prior_q12 has the order {order}, and the limit is {segments.ORDER_MAX}")
    weight = section.integer("prior_weight", 2)
    drift_q12, limit_q12 = section.integer("drift_q12", 0), section.integer("change_limit_q12", 0)
    wear_ticks = section.integer("wear_ticks", TICKS_PER_DAY, set_trend.LONGEST_WEAR_TICKS)
    interval = section.integer("interval_ticks", 1, TICKS_PER_DAY)

    entry = segments.ENERGY_MAX + segments.CHANGE_MAX_MGDL**2
    equation = entry * (2**12 + order * largest_q12 + 1) + weight * (2 * largest_q12 + 1)
    error_q6 = segments.CHANGE_MAX_MGDL * (2**12 + order * largest_q12) // 2**6 + 1
    moment = (GLUCOSE_MAX_MGDL - set_trend.MIDDLE_MGDL) * wear_ticks * (wear_ticks + 4) // 2
    return Stage(
        set_trend.step,
        tables={
            "params": pack_params(
                set_trend,
                segmentation=[order, weight, drift_q12, limit_q12],
                rise_limit_q4=section.integer("rise_limit_q4", 0),
                check_ticks=section.integer("check_ticks", 1, COUNT_MAX),
                wear_ticks=wear_ticks,
                quiet_ticks=section.integer("quiet_ticks", 0, COUNT_MAX),
            ),
            "windows": [interval, TICKS_PER_DAY, TICKS_PER_DAY + interval],
            "prior_q12": prior_q12,
        },
        state={
            "state": set_trend.STATE_WORDS,
            "segment": segments.EQUATIONS + order * (order + 1),
            "changes": order,
            "model_q12": order,
            "doses": 2 * (TICKS_PER_DAY + interval),
        },
        bounds=[
            prove("a normal equation", equation, "Lower prior_weight."),
            prove("the sum of squared errors", limit_q12 + error_q6**2, "Lower change_limit."),
            prove("the trend's moment", moment, "Lower longest_wear_days."),
        ],
    )


def thresholds(section: Section) -> dict[int, int]:
    return {OUT_SCORE: section.integer("rise_limit_q4", 0)}
