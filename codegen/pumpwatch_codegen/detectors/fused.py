"""`fused` as stages: readiness, features, the networks' scores, personal thresholds and the alarm logic."""

from pumpwatch.detectors import fused, fused_margins, fused_readiness, fused_scores
from pumpwatch.detectors.fused_days import DAYS
from pumpwatch.format_1 import fused_features
from pumpwatch.kernels.network import ACTIVATION_MAX
from pumpwatch_codegen.detectors import fused_format_1
from pumpwatch_codegen.detectors.fused_format_1 import features_stage
from pumpwatch_codegen.detectors.fused_tables import networks
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.guard import guard_stage
from pumpwatch_codegen.section import Section, malformed
from pumpwatch_codegen.stage import Stage, pack_params

READINESS_STAGE = Stage(fused_readiness.step, state={"state": fused_readiness.STATE_WORDS})
ALARM_RANGES = {"reminder_min": (15, 120), "still_high_mgdl": (140, 300), "longest_doubt_min": (0, 60)}
ADAPTATION_RANGES = {
    "typical": (-ACTIVATION_MAX, ACTIVATION_MAX),
    "gain_percent": (0, 150),
    "quantile_percent": (0, 100),
    "most_down": (0, 8 * fused_scores.LOGIT_ONE),
    "most_up": (0, 8 * fused_scores.LOGIT_ONE),
}


def scores_stage(section: Section) -> Stage:
    layers, tables, state, bounds = networks(section, fused_features)
    return Stage(
        fused_scores.step,
        inputs={"readiness": READINESS_STAGE, "features": features_stage(section)},
        tables={"params": pack_params(fused_scores, **layers), **tables},
        state=state,
        bounds=bounds,
    )


def margins_stage(section: Section) -> Stage:
    base = [section.integer(f"{name}_threshold", -ACTIVATION_MAX, ACTIVATION_MAX) for name in SCORED_FAULTS]
    adaptation = {
        name: section.integers(name, (len(SCORED_FAULTS),), *allowed)
        for name, allowed in ADAPTATION_RANGES.items()
    }
    return Stage(
        fused_margins.step,
        inputs={"guard": guard_stage(section), "scores": scores_stage(section)},
        tables={"params": pack_params(fused_margins, threshold=base, **adaptation)},
        state={"state": fused_margins.STATE_WORDS, "learned": len(SCORED_FAULTS) * DAYS},
    )


def stage(section: Section) -> Stage:
    if section.format == 1:
        return fused_format_1.stage(section)
    covers = section.integers("covers", (fused.FAULTS,), 0, 2**fused.FAULTS - 1)
    if (covers & 1 << fused.INFUSION_AT).any():
        raise malformed("another fault would silence infusion")
    params = pack_params(
        fused,
        quiet_min=section.integers("quiet_min", (fused.FAULTS,), 10, 1440),
        covers=covers,
        **{name: section.integer(name, *allowed) for name, allowed in ALARM_RANGES.items()},
    )
    margins = margins_stage(section)
    return Stage(
        fused.step,
        inputs={"readiness": READINESS_STAGE, "margins": margins, "guard": margins.inputs["guard"]},
        tables={"params": params},
        state={"state": fused.STATE_WORDS},
    )


def thresholds(section: Section) -> dict[int, int]:
    if section.format == 1:
        return fused_format_1.thresholds(section)
    # These words are distances above each person's own thresholds.
    return {fused.OUT_INFUSION + index: 0 for index in range(len(SCORED_FAULTS))}
