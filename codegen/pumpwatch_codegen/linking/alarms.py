"""The alarm system as stages, its usual limits, and the range within which a bundle may set each."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from pumpwatch import codes
from pumpwatch.alarms import episodes, guard, meals, published, reporting, strongest, words
from pumpwatch.detectors import fused
from pumpwatch.detectors.evidence import ALL_ALARMS, FAULTS
from pumpwatch.inputs import quality, settings
from pumpwatch.inputs.clock import SHORTEST_TICK_MIN
from pumpwatch.inputs.sample import GLUCOSE_MAX_MGDL
from pumpwatch_codegen.faults import FAULT_NAMES
from pumpwatch_codegen.linking.stage import Stage, pack_params
from pumpwatch_codegen.section import Ints, Section, malformed

SETTINGS_STAGE = Stage(settings.step)
QUALITY_STAGE = Stage(quality.step, inputs={"settings": SETTINGS_STAGE}, state={"state": quality.STATE_WORDS})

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
ALARM_RANGES = {"reminder_min": (15, 120), "still_high_mgdl": (140, 300), "longest_doubt_min": (0, 60)}

USUAL_GUARD = {
    "high_mgdl": 300,
    "high_min": 120,
    "fall_mgdl": 15,
    "fall_min": 30,
    "top_mgdl": 400,
    "top_min": 30,
    "outliers": 3,
    "longest_gap_min": 360,
}
QUIET_MIN = {
    "infusion": 180,
    "meal": 90,
    "compression": 45,
    "spike": 15,
    "jump": 180,
    "amplitude_loss": 360,
    "stuck": 30,
}
COVERS = {
    "infusion": codes.MEAL,
    "compression": codes.SPIKE,
    "jump": codes.COMPRESSION | codes.SPIKE,
    "amplitude_loss": codes.COMPRESSION | codes.SPIKE | codes.JUMP,
    "stuck": codes.CHECK_READING & ~codes.STUCK,
}
USUAL_RULES = Section(
    {"reminder_min": 120, "still_high_mgdl": 180, "longest_doubt_min": 30}
    | {f"guard_{name}": value for name, value in USUAL_GUARD.items()},
    {
        "quiet_min": np.array([QUIET_MIN[fault] for fault in FAULT_NAMES], np.int32),
        "covers": np.array([COVERS.get(fault, 0) for fault in FAULT_NAMES], np.int32),
    },
)


def guard_stage(rules: Section) -> Stage:
    limits = {name: rules.integer(f"guard_{name}", *allowed) for name, allowed in GUARD_RANGES.items()}
    return Stage(
        guard.step,
        inputs={"settings": SETTINGS_STAGE},
        tables={"params": pack_params(guard, **limits)},
        state={"state": guard.STATE_WORDS},
    )


def alarm_params(rules: Section) -> Ints:
    covers = rules.integers("covers", (FAULTS,), 0, ALL_ALARMS)
    if (covers & codes.INFUSION).any():
        raise malformed("another fault would silence infusion")
    return pack_params(
        words,
        quiet_min=rules.integers("quiet_min", (FAULTS,), 10, 1440),
        covers=covers,
        **{name: rules.integer(name, *allowed) for name, allowed in ALARM_RANGES.items()},
    )


def under_alarm_system(detectors: Mapping[str, Stage], rules: Section) -> dict[str, Stage]:
    """Join `detectors` in one alarm system, and return the stage that then reports for each."""
    if not detectors:
        return {}
    evidence = {name: _evidence_of(stage) for name, stage in detectors.items()}
    joined = reduce(lambda a, b: Stage(strongest.step, inputs={"first": a, "second": b}), evidence.values())
    the_guard = guard_stage(rules)
    the_episodes = Stage(
        episodes.step,
        inputs={
            "settings": SETTINGS_STAGE,
            "quality": QUALITY_STAGE,
            "guard": the_guard,
            "meals": Stage(meals.step, inputs={"guard": the_guard}, state={"state": meals.STATE_WORDS}),
            "evidence": joined,
        },
        tables={"params": alarm_params(rules)},
        state={"state": words.STATE_WORDS},
        words=words,
    )
    shared = {"settings": SETTINGS_STAGE, "strongest": joined, "episodes": the_episodes}
    return {
        name: Stage(
            reporting.step,
            inputs={**shared, "evidence": evidence[name]},
            tables={
                "params": pack_params(
                    reporting,
                    is_first=int(place == 0),
                    scores_by_margin=int(stage.step is fused.step),
                    is_graded=int(stage.is_scorer),
                )
            },
        )
        for place, (name, stage) in enumerate(detectors.items())
    }


def scorer_behind(stage: Stage) -> Stage | None:
    """The detector's own stage, if `stage` reports for one under the alarm system."""
    if stage.step is not reporting.step:
        return None
    evidence = stage.inputs["evidence"]
    return evidence.inputs["report"] if evidence.step is published.step else evidence


def _evidence_of(stage: Stage) -> Stage:
    if stage.is_scorer:
        return stage
    return Stage(published.step, inputs={"report": stage}, state={"state": published.STATE_WORDS})
