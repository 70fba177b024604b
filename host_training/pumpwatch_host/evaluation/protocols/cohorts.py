"""Puts a protocol's study on each of the cohorts."""

from collections.abc import Iterable
from dataclasses import replace

from pumpwatch_host.evaluation.protocols import FULL, RESPONSIVE, SELECTED, Finding
from pumpwatch_host.simulation.cohort import Cohort, base_patients

PREFIXES = {RESPONSIVE: "responsive people: ", FULL: "", SELECTED: "selected patients: "}
# The shipped detectors learned from the Hovorka people of small seeds, who must not be tested.
FIRST_UNSEEN_SEED = 2**32


def selected_patients() -> tuple[str, ...]:
    """None of the papers' cohorts has children."""
    return tuple(base_patients(Cohort("padova", patients=("adult", "adolescent"), responsive=True)))


def with_people_of(cohort: str, study: Cohort) -> Cohort:
    """`study` is on the full cohort."""
    if cohort == RESPONSIVE:
        seed = (study.seed + FIRST_UNSEEN_SEED) % 2**64
        return replace(study, physiology="hovorka", patients=(), responsive=True, seed=seed)
    return replace(study, patients=selected_patients()) if cohort == SELECTED else study


def marked(cohort: str, findings: Iterable[Finding]) -> list[Finding]:
    """Put the cohort in each measure's name, so that no figure can pass for the full cohort's."""
    return [replace(found, measure=PREFIXES[cohort] + found.measure) for found in findings]
