"""Who responds to a stop of insulin at the published speed.

The rule uses no detector, and its numbers come from Klonoff et al. 2024 (doi:10.1177/19322968241280386).
Do not tune it to a score: a responsive cohort's figures mean something only while the rule is independent.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from pumpwatch_host.simulation.physiology import padova
from pumpwatch_host.simulation.physiology.body import Parameters, response_mgdl, resting_body
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR

# Where the published line starts: flat for an hour, then 37 mg/dL an hour, to 300 mg/dL at 5.8 h.
START_MGDL = 122
REACHED_MGDL = 300
# The 5th to 95th percentile of the time to that level, in Klonoff's 100 simulated adults.
PUBLISHED_HOURS = (4.75, 9.25)


def hours_to_300_mgdl(parameters: Parameters) -> float:
    """How long a fasting person takes once all insulin stops; infinite if it is more than a day."""
    nothing = np.zeros(ROWS_PER_DAY)
    glucose_mgdl = response_mgdl(resting_body(parameters, START_MGDL), nothing, nothing, nothing)
    rows = np.flatnonzero(glucose_mgdl >= REACHED_MGDL)
    return float(rows[0] + 1) / ROWS_PER_HOUR if len(rows) else math.inf


def is_responsive(parameters: Parameters) -> bool:
    earliest, latest = PUBLISHED_HOURS
    return earliest <= hours_to_300_mgdl(parameters) <= latest


@cache
def is_responsive_patient(name: str) -> bool:
    return is_responsive(padova.patient(name))


def draw_until_responsive(draw: Callable[[], Parameters], must_respond: bool) -> Parameters:
    parameters = draw()
    while must_respond and not is_responsive(parameters):
        parameters = draw()
    return parameters
