"""Fine-tunes a trained `fused` on labelled records. It needs only the base install."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble, assemble_sections
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.fused.fine_tuning.budget import Trial, best_setting, try_settings
from pumpwatch_host.detectors.fused.fine_tuning.examples import (
    Seen,
    examples_of,
    join,
    see,
    with_usual_faults,
)
from pumpwatch_host.detectors.fused.fine_tuning.forests import fold_forest, with_folds, with_forest
from pumpwatch_host.detectors.fused.fine_tuning.trees import grow_forest, mean_min
from pumpwatch_host.evaluation.evaluate import data_label, tally_fault
from pumpwatch_host.evaluation.held_out import model_for, notes_on
from pumpwatch_host.evaluation.reruns import alarms_of_each
from pumpwatch_host.scoring.events import Figures, Tally, summarise
from pumpwatch_host.traces import Trace
from pumpwatch_host.training.train import library_versions, records_digest
from pumpwatch_host.workers import map_in_order

log = logging.getLogger("pumpwatch")

FOLDS = 4
LEAST_LABELS = 4
LEAST_PEOPLE = 2
# With fewer, not one false alarm would be expected, and nothing could show that the budget is kept.
LEAST_DAYS = 14
NOTABLE_LOSS = 0.05


class Change(NamedTuple):
    before: Figures
    after: Figures

    @property
    def gain(self) -> float:
        return (self.after.recall or 0) - (self.before.recall or 0)


def fine_tune(records: Sequence[Trace], bundle: Bundle | None = None, seed: int = 0) -> Bundle:
    """Return `bundle` (None: the shipped one) with a `fused` that also knows the records' labelled faults.

    The section's `figures` hold each fault's figures, and under `before` the base's,
    cross-validated by person.
    """
    bundle = bundle or load_bundle()
    _check(records, bundle)
    base = bundle.sections["fused"]
    # People whom the base has learned from would flatter it, and hide what the trees must do.
    strangers, standings = zip(*(model_for("fused", base, record) for record in records), strict=True)
    for note in notes_on("The base's fused", standings):
        log.info("%s", note)
    seen = map_in_order(partial(_see, base, seed), enumerate(records), "features")

    section, tested = base, list(strangers)
    faults = _learnable_faults([record for record, _ in seen])
    for fault in faults:
        fold_of = _deal_people(fault, [record for record, _ in seen])
        forest = _learn(fault, strangers, seen, fold_of, seed)
        section = with_forest(section, forest)
        tested = [
            with_forest(each, fold_forest(forest, fold_of[record.group]))
            for each, record in zip(tested, records, strict=True)
        ]

    pairs = list(zip(strangers, tested, strict=True))
    labelled, injected = _changes(pairs, records), _changes(pairs, [copy.trace for _, copy in seen])
    figures = {fault: _figures(labelled[fault], injected[fault]) for fault in SCORED_FAULTS}
    for fault in SCORED_FAULTS:
        _warn_of_shortfalls(fault, fault in faults, labelled[fault], injected[fault])
    run = {"faults": faults, "seed": seed, "libraries": library_versions()}
    earlier = base.origin.get("fine_tuned", [])
    section = replace(
        section,
        figures={"data": f"{data_label(records)}, cross-validated by person", **figures},
        origin={**base.origin, "fine_tuned": [*earlier, {**run, "records_sha256": records_digest(records)}]},
    )
    bundle = bundle.with_section("fused", section)
    compile_model(assemble(bundle, "fused"), "rp2350")
    return bundle


def _check(records: Sequence[Trace], bundle: Bundle) -> None:
    if "fused" not in bundle.sections or bundle.sections["fused"].format == 1:
        raise PumpwatchError(
            "fine-tuning needs a base whose `fused` is of format 2 or later. Leave --base out, or train "
            "`fused` into that bundle first."
        )
    assemble(bundle, "fused")
    if not any(record.faults for record in records):
        raise PumpwatchError("fine-tuning needs records with labelled faults. Give --records and --labels.")
    if empty := [record.label for record in records if not np.isfinite(record.glucose_mgdl).any()]:
        raise PumpwatchError(f"{empty[0]} has no readings. Leave it out.")
    days = summarise(tally_fault(record, (), "infusion") for record in records).days
    if days < LEAST_DAYS:
        raise PumpwatchError(
            f"the records have {days} days of readings, and keeping to an alarm budget takes {LEAST_DAYS}. "
            "Add records; they need no faults."
        )
    if signals := sorted({name for record in records for name in record.signals}):
        log.warning("fused reads no extra signals. A model of your own can use %s.", ", ".join(signals))


def _see(base: Section, seed: int, numbered: tuple[int, Trace]) -> tuple[Seen, Seen]:
    number, record = numbered
    return see(base, record), see(base, with_usual_faults(record, seed + number))


def _learnable_faults(records: Sequence[Seen]) -> list[str]:
    """Those with labels enough. Each other labelled fault is refused by name."""
    learnable, refusals = [], []
    for fault, count in Counter(each.name for record in records for each in record.trace.faults).items():
        if fault not in SCORED_FAULTS:
            refusals.append(f"{fault} is named by a rule, which learns nothing from labels")
            continue
        people = [record.trace.group for record in records for _ in record.usable_labels(fault)]
        if len(people) < count:
            log.warning(
                "%d of the %d %s labels teach nothing: fused cannot judge there, for want of readings, "
                "insulin or warm-up.",
                *(count - len(people), count, fault),
            )
        if len(people) >= LEAST_LABELS and len(set(people)) >= LEAST_PEOPLE:
            learnable.append(fault)
        else:
            refusals.append(
                f"{fault} needs {LEAST_LABELS} usable labels, in {LEAST_PEOPLE} or more people, to be "
                f"cross-validated; it has {len(people)}, in {len(set(people))}"
            )
    if not learnable:
        raise PumpwatchError(f"no fault can be learned: {'. '.join(refusals)}. Add labelled records.")
    for refusal in refusals:
        log.warning("Not learned: %s.", refusal)
    return sorted(learnable, key=SCORED_FAULTS.index)


def _deal_people(fault: str, records: Sequence[Seen]) -> dict[str, int]:
    """Into folds, by their number of labels, so that every fold's forest has some to learn from."""
    labels: Counter[str] = Counter()
    for record in records:
        labels[record.trace.group] += len(record.usable_labels(fault))
    people = sorted(labels, key=lambda person: (-labels[person], person))
    return {person: place % FOLDS for place, person in enumerate(people)}


def _learn(
    fault: str,
    strangers: Sequence[Section],
    seen: Sequence[tuple[Seen, Seen]],
    fold_of: Mapping[str, int],
    seed: int,
) -> Section:
    """The forest that has learned from everybody, with its folds."""
    records = [record.trace for record, _ in seen]
    labels = [label for record, _ in seen for label in record.usable_labels(fault)]
    log.info("%s: learning from %d labels", fault, len(labels))
    examples = [examples_of(fault, *each) for each in seen]
    left_out = [*sorted(set(fold_of.values())), None]
    kept = [[at for at, record in enumerate(records) if fold_of[record.group] != fold] for fold in left_out]
    sets = [join([examples[at] for at in own]) for own in kept]
    forests = [
        forest.with_settings(fault=fault, mean_min=mean_min(labels))
        for forest in map_in_order(partial(grow_forest, seed), sets, f"{fault} trees")
    ]
    trials = [
        Trial(record, section, forests[fold_of[record.group]])
        for record, section in zip(records, strangers, strict=True)
    ]
    outcomes = try_settings(fault, trials)
    # A fold's setting comes from the other folds' people, so that its own play no part in it.
    *folds, final = (
        forest.with_settings(**best_setting(fault, [outcomes[at] for at in own])._asdict())
        for forest, own in zip(forests, kept, strict=True)
    )
    return with_folds(final, folds, records, fold_of)


def _tally_change(job: tuple[tuple[Section, Section], Trace]) -> dict[str, list[Tally]]:
    """By fault, before and after."""
    sections, trace = job
    alarms = alarms_of_each([assemble_sections({"fused": section}) for section in sections], trace)
    return {fault: [tally_fault(trace, each, fault) for each in alarms] for fault in SCORED_FAULTS}


def _changes(sections: Sequence[tuple[Section, Section]], traces: Sequence[Trace]) -> dict[str, Change]:
    by_trace = map_in_order(_tally_change, zip(sections, traces, strict=True), "cross-validating")
    return {
        fault: Change(*map(summarise, zip(*(each[fault] for each in by_trace), strict=True)))
        for fault in SCORED_FAULTS
    }


def _figures(labelled: Change, injected: Change) -> dict[str, Any]:
    """Of the injected copies only recall is kept: their faults are too dense for a true alarm rate."""
    recalls = {"before": injected.before.recall, "after": injected.after.recall}
    return {
        **asdict(labelled.after),
        "before": asdict(labelled.before),
        "injected": {"faults": injected.after.faults, **recalls},
    }


def _warn_of_shortfalls(fault: str, was_learned: bool, labelled: Change, injected: Change) -> None:
    for kind, change in (("labelled", labelled), ("injected", injected)):
        if change.gain < -NOTABLE_LOSS:
            log.warning("The recall of %s %s faults fell by %.2f.", kind, fault, -change.gain)
    if was_learned and labelled.gain <= 0 and labelled.before.recall != 1:
        log.warning(
            "No more %s labels are caught than before: they are too few, or too like normal days to be told "
            "apart within the alarm budget.",
            fault,
        )
