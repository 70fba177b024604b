"""Finds for each record a model that has not learned from it, or says that there is none."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.fused.fine_tuning.forests import with_held_out_forests
from pumpwatch_host.detectors.fused.folds import held_out_model
from pumpwatch_host.learned_from import DIGESTS, has_learned_from
from pumpwatch_host.simulation.cohort import PATIENT_GROUPS
from pumpwatch_host.traces import Trace

Standing = Literal["unseen", "held_out", "learned_from", "unknown"]
"""How a record stands to the model that scores it. `held_out`: a fold's model stands in for the bundle's."""

NOTES: Mapping[Standing, str] = {
    "held_out": "{name} learned from {records}, so a cross-validation model that did not scores them.",
    "learned_from": "{name} learned from {records}, so its figures flatter it. Test it on other people.",
    "unknown": "{name} does not say whom it learned from. Its figures hold only if none of them is here.",
}


def model_for(name: str, section: Section, trace: Trace) -> tuple[Section, Standing]:
    fold: Section | None = section
    if name == "fused":
        is_patient = any(trace.group in patients for patients in PATIENT_GROUPS.values())
        fold = held_out_model(section, trace.group) if is_patient else section
        fold = held_out_model(section, trace) if fold is section else fold
        fold = fold and with_held_out_forests(section, fold, trace)
    if fold is None or has_learned_from(section, trace) or _is_of_cohort(section, trace.group):
        return fold or section, "learned_from"
    if fold is not section:
        return fold, "held_out"
    has_learned = section.is_users_model or "fitted_to_one_person" in section.origin
    has_learned |= name != "fused" and bool(section.origin.get("uses_records"))
    return section, "unknown" if has_learned and DIGESTS not in section.arrays else "unseen"


def notes_on(name: str, standings: Iterable[Standing]) -> Iterator[str]:
    counts = Counter(standings)
    for standing, note in NOTES.items():
        if counts[standing]:
            yield note.format(name=name, records=f"{counts[standing]} of the {counts.total()} records")


def _is_of_cohort(section: Section, person: str) -> bool:
    """Whether the person is among those that the section's recipe simulates."""
    try:
        cohort = section.origin["recipe"]["cohort"]
        if cohort["physiology"] == "hovorka":
            return person.startswith(f"hovorka-{cohort['seed'] + section.origin['seed']}-")
        return any(person in PATIENT_GROUPS.get(each, [each]) for each in cohort["patients"] or ["adult"])
    except (KeyError, TypeError):
        return False
