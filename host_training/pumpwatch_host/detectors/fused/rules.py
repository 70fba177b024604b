"""The parts of `fused` that are set and not learned: the guard's limits and the rules between alarms."""

from dataclasses import asdict, dataclass

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.faults import FAULT_NAMES
from pumpwatch_codegen.guard import GUARD_RANGES
from pumpwatch_codegen.section import Section
from pumpwatch_host.detection import FAULT_BITS

ALARM_RULES = {"reminder_min": 120, "still_high_mgdl": 180, "longest_doubt_min": 30}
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
    "infusion": ("meal",),
    "compression": ("spike",),
    "jump": ("compression", "spike"),
    "amplitude_loss": ("compression", "spike", "jump"),
    "stuck": ("compression", "spike", "jump", "amplitude_loss"),
}


@dataclass(frozen=True)
class Guard:
    high_mgdl: int = 300
    high_min: int = 120
    fall_mgdl: int = 15
    fall_min: int = 30
    top_mgdl: int = 400
    top_min: int = 30
    outliers: int = 3
    """This many lower readings in a row do not end a run of high ones."""
    longest_gap_min: int = 360
    """Nor does a gap of up to this long between two readings."""

    def __post_init__(self) -> None:
        for key, (least, most) in GUARD_RANGES.items():
            if type(value := getattr(self, key)) is not int or not least <= value <= most:
                raise PumpwatchError(
                    f"fused.guard: {key} is {value!r:.80}. Give a whole number from {least} to {most}."
                )


def rules_section(guard: Guard) -> Section:
    covers = [sum(FAULT_BITS[other] for other in COVERS.get(fault, ())) for fault in FAULT_NAMES]
    return Section(
        ALARM_RULES | {f"guard_{key}": value for key, value in asdict(guard).items()},
        {
            "quiet_min": np.array([QUIET_MIN[fault] for fault in FAULT_NAMES], np.int32),
            "covers": np.array(covers, np.int32),
        },
    )
