"""Zheng's detector: two absorption lags, a table of exp(gamma * slope), a forest and two thresholds."""

from pumpwatch.detectors import meal_eif as device
from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch.inputs.sample import CARBS_MAX_G, COUNT_MAX, INSULIN_MAX_MU, TICK_MIN
from pumpwatch.kernels.oblique_trees import FEATURES, NORMAL_BIAS, OFFSET_BIAS
from pumpwatch_codegen.linking.stage import Stage, pack_params, prove
from pumpwatch_codegen.section import Section
from pumpwatch_codegen.tables.oblique_trees import pack_oblique_trees

LAG_RANGE_MIN = (10, 240)
MAX_RISE_TICKS = 12
HALVING_TICKS_MAX_Q4 = 2**16 - 1
LARGEST_SHIFT = 31


def stage(section: Section) -> Stage:
    forest = pack_oblique_trees(section)
    growth_q8 = section.integers("growth_q8", (2 * device.RISE_MAX_MGDL + 1,), 0, device.FEATURE_MAX_Q8)
    low = section.integer("low_threshold", 0, device.SCORE_ONE)
    params = {
        "carb_lag_min": section.integer("carb_lag_min", *LAG_RANGE_MIN),
        "insulin_lag_min": section.integer("insulin_lag_min", *LAG_RANGE_MIN),
        "halving_cob_cg": section.integer("halving_cob_cg", 1, device.HALVING_MAX),
        "halving_iob_mu": section.integer("halving_iob_mu", 0, device.HALVING_MAX),
        "halving_iob_ticks_q4": section.integer("halving_iob_ticks_q4", 0, HALVING_TICKS_MAX_Q4),
        "rise_ticks": section.integer("rise_ticks", 1, MAX_RISE_TICKS),
        "least_rise_mgdl": section.integer("least_rise_mgdl"),
        "trees": len(forest.tree_bytes),
        "usual_path_q12": section.integer("usual_path_q12", 1),
        "low_threshold": low,
        "high_threshold": section.integer("high_threshold", low, device.SCORE_ONE),
        "quiet_ticks": section.integer("quiet_ticks", 1, COUNT_MAX),
    }

    # Under the largest dose on every tick, a compartment settles where its outflow, rounded, equals it.
    largest_dose = max(INSULIN_MAX_MU, CARBS_MAX_G * device.CG_PER_G)
    longest_lag_min = max(params["carb_lag_min"], params["insulin_lag_min"])
    on_board_q8 = 2 * ((largest_dose << 8) // TICK_MIN + 2) * longest_lag_min + 128
    discounted = int(growth_q8.max()) * device.HALVING_MAX + device.HALVING_MAX + (on_board_q8 >> 8)
    side = 3 * NORMAL_BIAS * FEATURES * device.FEATURE_MAX_Q8 + OFFSET_BIAS
    mean_path_q26 = (forest.largest_sum << 8) // params["trees"] << 10
    shift = mean_path_q26 // params["usual_path_q12"] >> 14
    retrain = "Train the forest again."
    return Stage(
        device.step,
        tables={
            "params": pack_params(device, **params),
            "growth_q8": growth_q8,
            "nodes": forest.nodes,
            "tree_bytes": forest.tree_bytes,
        },
        state={"state": device.STATE_WORDS, "readings": params["rise_ticks"] + 1},
        bounds=[
            prove("carbs or insulin on board", on_board_q8, "Shorten the lags."),
            prove("a discounted rise", discounted, "Lower alpha."),
            prove("a point's side of a plane", side, retrain),
            prove("the sum of the path lengths", forest.largest_sum << 8, "Train fewer trees."),
            prove("the mean path length", mean_path_q26, retrain),
            prove("the score's exponent", shift, retrain, LARGEST_SHIFT),
        ],
    )


def thresholds(section: Section) -> dict[int, int]:
    """One score above this alarms; above `low_threshold`, it takes three in a row."""
    return {OUT_SCORE: section.integer("high_threshold", 0, device.SCORE_ONE)}
