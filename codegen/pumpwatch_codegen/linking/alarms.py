"""The guard as a stage, and the range within which a bundle may set each of its limits."""

from pumpwatch.alarms import guard
from pumpwatch.inputs.clock import SHORTEST_TICK_MIN
from pumpwatch.inputs.sample import GLUCOSE_MAX_MGDL
from pumpwatch_codegen.linking.stage import Stage, pack_params
from pumpwatch_codegen.section import Section

# No value in these ranges switches the guard off.
GUARD_RANGES = {
    "high_mgdl": (180, GLUCOSE_MAX_MGDL),
    "high_min": (15, 360),
    "fall_mgdl": (5, 100),
    "fall_min": (15, (guard.RECENT - 1) * SHORTEST_TICK_MIN),
    "top_mgdl": (250, GLUCOSE_MAX_MGDL),
    "top_min": (5, 120),
    "outliers": (0, 12),
    "longest_gap_min": (60, 1440),
}


def guard_stage(section: Section) -> Stage:
    limits = {name: section.integer(f"guard_{name}", *allowed) for name, allowed in GUARD_RANGES.items()}
    return Stage(
        guard.step, tables={"params": pack_params(guard, **limits)}, state={"state": guard.STATE_WORDS}
    )
