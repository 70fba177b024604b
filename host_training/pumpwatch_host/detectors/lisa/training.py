"""Howsmon's rule: its three limits in the device's units, with GFM's raised if real records ring often."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pumpwatch.detectors import lisa
from pumpwatch.detectors.report import OUT_RISK
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.alarm_budget import INFUSION_ALARMS_A_DAY, Dial, hold_to_budget
from pumpwatch_host.engine import Words
from pumpwatch_host.scoring.replacements import NEVER_QUIET, alarms_above
from pumpwatch_host.settings import (
    number,
    validate,
    whole,
)
from pumpwatch_host.traces.trace import STEP_MIN

GFM_MAX_MGDL_H = 600


@dataclass(frozen=True)
class Settings:
    gfm_mgdl_h: Annotated[float, number(1, GFM_MAX_MGDL_H)] = 100.0
    ifm: Annotated[float, number(0.001, 100)] = 0.4
    slope_mgdl_min: Annotated[float, number(0.001, 100)] = 0.3
    snooze_min: Annotated[int, whole(0, 1440)] = 180
    alarms_a_day: Annotated[float, number(0, 24)] = INFUSION_ALARMS_A_DAY
    """`gfm_mgdl_h` is raised if real records ring more often than this. 0 leaves it."""

    def __post_init__(self) -> None:
        validate(self, "lisa")


def gfm_when_met(reports: Words) -> Words:
    """GFM where all three limits are passed. Raising its limit only makes a lasting rise ring later."""
    gfm = np.minimum(reports[:, lisa.OUT_GFM], GFM_MAX_MGDL_H * lisa.GFM_PER_MGDL_HOUR)
    return np.where(reports[:, OUT_RISK], gfm, 0)


def train(settings: Settings, context: TrainingContext) -> Section:
    snooze_ticks = settings.snooze_min // STEP_MIN
    section = Section(
        {
            "gfm_limit": round(settings.gfm_mgdl_h * lisa.GFM_PER_MGDL_HOUR),
            "ifm_limit": round(settings.ifm * lisa.IFM_ONE),
            "slope_limit": round(settings.slope_mgdl_min * lisa.SLOPE_PER_MGDL_MIN),
            "snooze_ticks": snooze_ticks,
        }
    )
    dial = Dial(
        "lisa",
        section.integer("gfm_limit"),
        lambda gfm, limit: alarms_above(gfm, limit, NEVER_QUIET, reminder_rows=max(snooze_ticks, 1)),
        lambda limit: section.with_settings(gfm_limit=limit),
        gfm_when_met,
    )
    return hold_to_budget(dial, context.records, settings.alarms_a_day)
