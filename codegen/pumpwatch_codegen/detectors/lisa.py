"""Howsmon's rule: three limits and a snooze."""

from pumpwatch.detectors import lisa
from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch.inputs.sample import TICKS_PER_DAY, TICKS_PER_HOUR
from pumpwatch_codegen.linking.stage import Stage, pack_params, prove
from pumpwatch_codegen.section import Section


def stage(section: Section) -> Stage:
    limits = {name: section.integer(name, 1) for name in ("gfm_limit", "ifm_limit", "slope_limit")}
    largest_share = max(limits.values()) * (lisa.SCORE_MAX_LIMITS * lisa.SCORE_AT_LIMIT + 1)
    return Stage(
        lisa.step,
        tables={
            "params": pack_params(lisa, **limits, snooze_ticks=section.integer("snooze_ticks", 0)),
            "windows": [TICKS_PER_HOUR, TICKS_PER_DAY],
        },
        state={"state": lisa.STATE_WORDS, "history": lisa.HISTORY_LENGTH},
        bounds=[prove("a metric's share of its limit", largest_share, "Lower the largest limit.")],
    )


def thresholds(section: Section) -> dict[int, int]:
    return {OUT_SCORE: lisa.SCORE_AT_LIMIT}
