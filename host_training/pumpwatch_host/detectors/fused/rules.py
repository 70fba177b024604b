"""The parts of `fused` that are set and not learned: the guard, and the rules of alarms and thresholds."""

from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from pumpwatch.detectors.evidence import LOGIT_ONE
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.linking.alarms import GUARD_RANGES, USUAL_GUARD, USUAL_RULES
from pumpwatch_codegen.section import Section
from pumpwatch_host.settings import validate_field, whole


@dataclass(frozen=True)
class Guard:
    high_mgdl: int = USUAL_GUARD["high_mgdl"]
    high_min: int = USUAL_GUARD["high_min"]
    fall_mgdl: int = USUAL_GUARD["fall_mgdl"]
    fall_min: int = USUAL_GUARD["fall_min"]
    top_mgdl: int = USUAL_GUARD["top_mgdl"]
    top_min: int = USUAL_GUARD["top_min"]
    outliers: int = USUAL_GUARD["outliers"]
    """This many lower readings in a row do not end a run of high ones."""
    longest_gap_min: int = USUAL_GUARD["longest_gap_min"]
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


FIXED = Adaptation(0, 75, 0, 0)
ADAPTATION = {
    "infusion": Adaptation(100, 75, 8, 1),
    "meal": Adaptation(70, 75, 2, 3),
    # These come back night after night. A threshold that followed them would learn a bad sensor as normal.
    "compression": FIXED,
    "spike": FIXED,
    "jump": FIXED,
    "amplitude_loss": Adaptation(40, 75, 1, 2),
}
# Sets fail most at insertion and after their third day (Patel et al. 2014). No training record logs set
# changes, so these log-odds for a new, a settled and an old set are our prior, and were not fitted.
SET_AGE_ODDS = (0.3, -0.15, 0.3)


def rules_section(guard: Guard) -> Section:
    gain, quantile, most_down, most_up = np.transpose([ADAPTATION[fault] for fault in SCORED_FAULTS])
    arrays = {
        "gain_percent": gain,
        "quantile_percent": quantile,
        "most_down": most_down * LOGIT_ONE,
        "most_up": most_up * LOGIT_ONE,
        "set_age_odds": np.multiply(SET_AGE_ODDS, LOGIT_ONE),
    }
    return Section(
        {**USUAL_RULES.settings, **{f"guard_{key}": value for key, value in asdict(guard).items()}},
        {**USUAL_RULES.arrays, **{name: np.rint(values).astype(np.int32) for name, values in arrays.items()}},
    )
