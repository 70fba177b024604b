"""Howsmon's rule learns nothing: its limits go into the bundle in the device's units."""

from dataclasses import dataclass
from typing import Annotated

from pumpwatch.detectors import lisa
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.settings import (
    number,
    validate,
    whole,
)
from pumpwatch_host.traces.trace import STEP_MIN


@dataclass(frozen=True)
class Settings:
    gfm_mgdl_h: Annotated[float, number(1, 600)] = 100.0
    ifm: Annotated[float, number(0.001, 100)] = 0.4
    slope_mgdl_min: Annotated[float, number(0.001, 100)] = 0.3
    snooze_min: Annotated[int, whole(0, 1440)] = 180

    def __post_init__(self) -> None:
        validate(self, "lisa")


def train(settings: Settings, context: TrainingContext) -> Section:
    return Section(
        {
            "gfm_limit": round(settings.gfm_mgdl_h * lisa.GFM_PER_MGDL_HOUR),
            "ifm_limit": round(settings.ifm * lisa.IFM_ONE),
            "slope_limit": round(settings.slope_mgdl_min * lisa.SLOPE_PER_MGDL_MIN),
            "snooze_ticks": settings.snooze_min // STEP_MIN,
        }
    )
