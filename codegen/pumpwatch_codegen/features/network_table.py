"""Checks the table in which a bundle says what each input of `fused`'s networks is."""

import numpy as np

from pumpwatch.features import network_inputs as features
from pumpwatch.features.history import HISTORY_MASK
from pumpwatch_codegen.section import Ints, Section, malformed


def network_table(section: Section, statistic_count: int) -> Ints:
    """The table as the device reads it, for a stage that gathers this many statistics."""
    table = section.integers("feature_table", (features.FEATURES, features.ROW_LENGTH), -0x8000, 0xFFFF)
    is_statistic = table[:, features.SOURCE] == features.STATISTIC
    limits: dict[int, tuple[int, int | Ints]] = {
        features.SOURCE: (0, features.STATISTIC),
        features.NEWER: (0, np.where(is_statistic, statistic_count - 1, HISTORY_MASK)),
        features.OLDER: (0, HISTORY_MASK),
        features.UNIT: (0, features.UNIT_COUNT - 1),
        features.CENTRE: (-0x8000, 0x7FFF),
        features.KNEE: (1, 0xFFFF),
    }
    if any(((table[:, at] < low) | (table[:, at] > high)).any() for at, (low, high) in limits.items()):
        raise malformed("a feature lies outside the history, or has no unit or scale")
    table[:, features.CENTRE] += features.CENTRE_BIAS
    return table
