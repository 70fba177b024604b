"""Extended boluses that a Tandem pump describes only in words, such as `Extended 60.00%/12.50`."""

import math
import re

_DESCRIPTION = re.compile(r"extended[a-z/ ]*?(\d+(?:\.\d+)?) ?%/(\d+(?:\.\d+)?)")


def extended_part_u(description: str, now_u: float) -> float:
    """Return the units that follow those given at once: 0 if none do, and NaN if it cannot be told.

    The description holds the share that is given at once, and the food bolus that the pump worked out.
    """
    found = _DESCRIPTION.search(description)
    if not found:
        return 0
    share, food_u = float(found[1]) / 100, float(found[2])
    if food_u and (share == 0 or "correction" in description):  # A correction is all given at once.
        return round(food_u * (1 - share), 2)
    # The person may have overridden the food bolus, so what was given is the better guide.
    return round(now_u * (1 - share) / share, 2) if 0 < share <= 1 else math.nan
