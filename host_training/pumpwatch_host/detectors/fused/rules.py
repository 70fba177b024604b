"""The parts of `fused` that are set and not learned: the guard, and the rules of alarms and thresholds."""

from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from pumpwatch.detectors.fused_networks import LOGIT_ONE
from pumpwatch_codegen.faults import FAULT_NAMES, SCORED_FAULTS
from pumpwatch_codegen.linking.alarms import GUARD_RANGES
from pumpwatch_codegen.section import Section
from pumpwatch_host.detection import FAULT_BITS
from pumpwatch_host.settings import validate_field, whole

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
        for key, allowed in GUARD_RANGES.items():
            validate_field(self, "fused.guard", key, whole(*allowed))


class Adaptation(NamedTuple):
    """How one fault's threshold follows the person. The limits are in log-odds."""

    gain_percent: int
    quantile_percent: int
    most_down: float
    most_up: float


ADAPTATION = {
    "infusion": Adaptation(100, 50, 4, 2.5),
    "meal": Adaptation(70, 75, 2, 3),
    "compression": Adaptation(50, 75, 1, 3),
    "spike": Adaptation(40, 75, 1, 2),
    "jump": Adaptation(40, 75, 1, 2),
    "amplitude_loss": Adaptation(40, 75, 1, 2),
}
# Sets fail most at insertion and after their third day (Patel et al. 2014). No training record logs set
# changes, so these log-odds for a new, a settled and an old set are our prior, and were not fitted.
SET_AGE_ODDS = (0.3, -0.15, 0.3)


def rules_section(guard: Guard) -> Section:
    covers = [sum(FAULT_BITS[other] for other in COVERS.get(fault, ())) for fault in FAULT_NAMES]
    gain, quantile, most_down, most_up = np.transpose([ADAPTATION[fault] for fault in SCORED_FAULTS])
    arrays = {
        "quiet_min": [QUIET_MIN[fault] for fault in FAULT_NAMES],
        "covers": covers,
        "gain_percent": gain,
        "quantile_percent": quantile,
        "most_down": most_down * LOGIT_ONE,
        "most_up": most_up * LOGIT_ONE,
        "set_age_odds": np.multiply(SET_AGE_ODDS, LOGIT_ONE),
    }
    return Section(
        ALARM_RULES | {f"guard_{key}": value for key, value in asdict(guard).items()},
        {name: np.rint(values).astype(np.int32) for name, values in arrays.items()},
    )
