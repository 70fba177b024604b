"""Selects the UVA/Padova patients whose glucose rises at the published speed when insulin stops.

The rule uses no detector, and its numbers come from Klonoff et al. 2024 (doi:10.1177/19322968241280386).
Do not tune it to a score: the selected cohort's figures mean something only while the rule is independent.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pumpwatch_host.evaluation.protocols import SELECTED, Finding
from pumpwatch_host.simulation.cohort import PATIENT_GROUPS, Cohort
from pumpwatch_host.simulation.physiology import padova
from pumpwatch_host.simulation.physiology.body import response_mgdl, resting_body
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR

# Where the published line starts: flat for an hour, then 37 mg/dL an hour, to 300 mg/dL at 5.8 h.
START_MGDL = 122
REACHED_MGDL = 300
# The 5th to 95th percentile of the time to that level, in Klonoff's 100 simulated adults.
PUBLISHED_HOURS = (4.75, 9.25)
# None of the papers' cohorts here has children.
CANDIDATES = PATIENT_GROUPS["adult"] + PATIENT_GROUPS["adolescent"]


def hours_to_300_mgdl(patient: str) -> float:
    """How long a fasting patient takes once all insulin stops; infinite if it is more than a day."""
    nothing = np.zeros(ROWS_PER_DAY)
    body = resting_body(padova.patient(patient), START_MGDL)
    rows = np.flatnonzero(response_mgdl(body, nothing, nothing, nothing) >= REACHED_MGDL)
    return float(rows[0] + 1) / ROWS_PER_HOUR if len(rows) else math.inf


def selected_patients() -> tuple[str, ...]:
    """The candidates who are neither slower nor faster than the published range."""
    earliest, latest = PUBLISHED_HOURS
    return tuple(name for name in CANDIDATES if earliest <= hours_to_300_mgdl(name) <= latest)


def with_patients_of(cohort: str, study: Cohort) -> Cohort:
    return replace(study, patients=selected_patients()) if cohort == SELECTED else study


def marked(cohort: str, findings: Iterable[Finding]) -> list[Finding]:
    """Put the selection in each measure's name, so that no figure can pass for the full cohort's."""
    if cohort != SELECTED:
        return list(findings)
    return [replace(found, measure=f"selected patients: {found.measure}") for found in findings]
