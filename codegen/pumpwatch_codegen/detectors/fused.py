"""`fused` as stages: features, the networks' scores, the monotone part, and personal thresholds."""

from pumpwatch.alarms import reporting
from pumpwatch.detectors import fused, fused_monotone, fused_networks, fused_thresholds
from pumpwatch.detectors.evidence import LOGIT_ONE
from pumpwatch.features.days import DAYS
from pumpwatch.inputs.sample import GLUCOSE_MAX_MGDL
from pumpwatch.kernels.network import ACTIVATION_MAX
from pumpwatch_codegen.detectors import fused_format_1
from pumpwatch_codegen.detectors.fused_tables import networks
from pumpwatch_codegen.detectors.tuned_trees import with_tuned_trees
from pumpwatch_codegen.detectors.user_model import trees_stage
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.features import features_stage as features_stage
from pumpwatch_codegen.linking.alarms import QUALITY_STAGE, guard_stage
from pumpwatch_codegen.linking.stage import Stage, pack_params
from pumpwatch_codegen.section import Section

LARGEST_SHIFT = 8 * LOGIT_ONE
ADAPTATION_RANGES = {
    "typical": (-ACTIVATION_MAX, ACTIVATION_MAX),
    "gain_percent": (0, 150),
    "quantile_percent": (0, 100),
    "most_down": (0, LARGEST_SHIFT),
    "most_up": (0, LARGEST_SHIFT),
}


def networks_stage(section: Section) -> Stage:
    layers, tables, state, bounds = networks(section)
    return Stage(
        fused_networks.step,
        inputs={"quality": QUALITY_STAGE, "features": features_stage(section)},
        tables={"params": pack_params(fused_networks, **layers), **tables},
        state=state,
        bounds=bounds,
    )


def scores_stage(section: Section) -> Stage:
    """The networks' scores, with the monotone part where the section was trained with one."""
    if "tree_nodes" not in section.arrays:
        return networks_stage(section)
    params = pack_params(
        fused_monotone,
        high_mgdl=section.integer("monotone_high_mgdl", 0, GLUCOSE_MAX_MGDL),
        odds_per_mgdl=section.integer("monotone_odds_per_mgdl", 0, LOGIT_ONE),
    )
    inputs = {"scores": networks_stage(section), "trees": trees_stage(section)}
    return Stage(fused_monotone.step, inputs=inputs, tables={"params": params})


def thresholds_stage(section: Section) -> Stage:
    base = [section.integer(f"{name}_threshold", -ACTIVATION_MAX, ACTIVATION_MAX) for name in SCORED_FAULTS]
    adaptation = {
        name: section.integers(name, (len(SCORED_FAULTS),), *allowed)
        for name, allowed in ADAPTATION_RANGES.items()
    }
    set_age = section.integers("set_age_odds", (fused_thresholds.SET_AGES,), -LARGEST_SHIFT, LARGEST_SHIFT)
    return Stage(
        fused_thresholds.step,
        inputs={"guard": guard_stage(section), "scores": scores_stage(section)},
        tables={"params": pack_params(fused_thresholds, threshold=base, set_age_odds=set_age, **adaptation)},
        state={"state": fused_thresholds.STATE_WORDS, "learned": len(SCORED_FAULTS) * DAYS},
    )


def stage(section: Section) -> Stage:
    if section.format == 1:
        return fused_format_1.stage(section)
    margins = with_tuned_trees(thresholds_stage(section), features_stage(section), section)
    return Stage(fused.step, inputs={"quality": QUALITY_STAGE, "margins": margins}, is_scorer=True)


def thresholds(section: Section) -> dict[int, int]:
    if section.format == 1:
        return fused_format_1.thresholds(section)
    # These words are distances above each person's own thresholds.
    return {reporting.OUT_INFUSION + index: 0 for index in range(len(SCORED_FAULTS))}
