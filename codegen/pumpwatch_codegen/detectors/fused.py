"""`fused` as stages: readiness, features, the networks' scores, personal thresholds and the alarm logic."""

from pumpwatch import codes
from pumpwatch.detectors import fused, fused_networks, fused_thresholds
from pumpwatch.features import habits, summary
from pumpwatch.features.days import DAYS
from pumpwatch.features.history import RING_TICKS, RINGS
from pumpwatch.inputs import quality
from pumpwatch.kernels.network import ACTIVATION_MAX
from pumpwatch_codegen.detectors import fused_format_1
from pumpwatch_codegen.detectors.fused_tables import feature_table, networks
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.linking.alarms import guard_stage
from pumpwatch_codegen.linking.stage import Stage, pack_params
from pumpwatch_codegen.section import Ints, Section, malformed

READINESS_STAGE = Stage(quality.step, state={"state": quality.STATE_WORDS})
ALARM_RANGES = {"reminder_min": (15, 120), "still_high_mgdl": (140, 300), "longest_doubt_min": (0, 60)}
LARGEST_SHIFT = 8 * fused_networks.LOGIT_ONE
ADAPTATION_RANGES = {
    "typical": (-ACTIVATION_MAX, ACTIVATION_MAX),
    "gain_percent": (0, 150),
    "quantile_percent": (0, 100),
    "most_down": (0, LARGEST_SHIFT),
    "most_up": (0, LARGEST_SHIFT),
}


def features_stage(section: Section) -> Stage:
    return Stage(
        summary.step,
        tables={"table": feature_table(section, summary.FACTS)},
        state={
            "state": habits.STATE_WORDS,
            "rings": RINGS * RING_TICKS,
            "facts": summary.FACTS,
            "learned": habits.LEARNED_LENGTH,
        },
    )


def scores_stage(section: Section) -> Stage:
    layers, tables, state, bounds = networks(section)
    return Stage(
        fused_networks.step,
        inputs={"readiness": READINESS_STAGE, "features": features_stage(section)},
        tables={"params": pack_params(fused_networks, **layers), **tables},
        state=state,
        bounds=bounds,
    )


def margins_stage(section: Section) -> Stage:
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


def alarm_params(section: Section) -> Ints:
    covers = section.integers("covers", (fused.FAULTS,), 0, 2**fused.FAULTS - 1)
    if (covers & codes.INFUSION).any():
        raise malformed("another fault would silence infusion")
    return pack_params(
        fused,
        quiet_min=section.integers("quiet_min", (fused.FAULTS,), 10, 1440),
        covers=covers,
        **{name: section.integer(name, *allowed) for name, allowed in ALARM_RANGES.items()},
    )


def stage(section: Section) -> Stage:
    if section.format == 1:
        return fused_format_1.stage(section)
    margins = margins_stage(section)
    return Stage(
        fused.step,
        inputs={"readiness": READINESS_STAGE, "margins": margins, "guard": margins.inputs["guard"]},
        tables={"params": alarm_params(section)},
        state={"state": fused.STATE_WORDS},
    )


def thresholds(section: Section) -> dict[int, int]:
    if section.format == 1:
        return fused_format_1.thresholds(section)
    # These words are distances above each person's own thresholds.
    return {fused.OUT_INFUSION + index: 0 for index in range(len(SCORED_FAULTS))}
