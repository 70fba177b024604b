"""Scores a bundle's detectors on traces whose faults are known."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.detectors import faults_named
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_codegen.section import Section
from pumpwatch_host.detection import Alarm, run_model
from pumpwatch_host.evaluation.held_out import Standing, model_for, notes_on
from pumpwatch_host.scoring.events import Figures, Tally, summarise, tally
from pumpwatch_host.traces import Trace
from pumpwatch_host.workers import map_in_order

log = logging.getLogger("pumpwatch")


@dataclass(frozen=True)
class Entry:
    """One detector, to be run by itself: under one alarm system, detectors would share their episodes."""

    name: str
    bundle: Bundle
    guard: bool = False

    @property
    def section(self) -> Section:
        return self.bundle.sections[self.name]

    @property
    def faults(self) -> tuple[str, ...]:
        """A guard that was asked for rings `infusion`, whatever its detector looks for."""
        own = faults_named(self.name, self.section)
        has_guard = self.guard or self.section.keeps_guard
        return ("infusion", *own) if has_guard and "infusion" not in own else own

    def assemble(self, section: Section | None = None) -> Model:
        """With `section` in place of the bundle's own."""
        return assemble(self.bundle.with_section(self.name, section or self.section), self.name, self.guard)


class Run(NamedTuple):
    alarms: Sequence[Alarm]
    standing: Standing
    caveats: Sequence[str]


def rows_of(alarms: Iterable[Alarm], fault: str) -> tuple[list[int], list[int]]:
    """Those on which `fault` was named, and the reminders among them."""
    named = [alarm for alarm in alarms if alarm.fault == fault]
    return [each.row for each in named], [each.row for each in named if each.reminder]


def tally_fault(trace: Trace, alarms: Iterable[Alarm], fault: str) -> Tally:
    rows, reminder_rows = rows_of(alarms, fault)
    return tally(trace, rows, fault, reminder_rows)


def evaluate(
    traces: Sequence[Trace],
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    guard: bool = False,
) -> dict[str, dict[str, Figures]]:
    """Return the figures by detector and by each fault that it can name.

    A person that a detector learned from is scored by a model that left them out, or there is a warning.
    """
    bundle = bundle or load_bundle()
    entries = {name: Entry(name, bundle, guard) for name in bundle.choose(detectors)}
    runs = run_entries(entries, traces)
    for note in notes_of(entries, traces, runs):
        log.warning("%s", note)
    return figures_of(entries, traces, runs)


def run_entries(entries: Mapping[str, Entry], traces: Sequence[Trace]) -> list[dict[str, Run]]:
    """For each trace, each entry's run."""
    for entry in entries.values():
        entry.assemble()
    return map_in_order(partial(_run_each, entries), traces, "evaluating")


def _run_each(entries: Mapping[str, Entry], trace: Trace) -> dict[str, Run]:
    runs = {}
    for label, entry in entries.items():
        section, standing = model_for(entry.name, entry.section, trace)
        detection = run_model(entry.assemble(section), trace)
        runs[label] = Run(detection.alarms, standing, detection.caveats)
    return runs


def figures_of(
    entries: Mapping[str, Entry], traces: Sequence[Trace], runs: Sequence[Mapping[str, Run]]
) -> dict[str, dict[str, Figures]]:
    pairs = list(zip(traces, runs, strict=True))
    return {
        label: {
            fault: summarise(tally_fault(trace, own[label].alarms, fault) for trace, own in pairs)
            for fault in entry.faults
        }
        for label, entry in entries.items()
    }


def notes_of(
    entries: Mapping[str, Entry], traces: Sequence[Trace], runs: Sequence[Mapping[str, Run]]
) -> list[str]:
    """What a reader must know before believing the figures."""
    notes: list[str] = []
    for label in entries:
        notes += notes_on(label, (own[label].standing for own in runs))
        if blind := [caveat for own in runs for caveat in own[label].caveats]:
            notes.append(
                f"{label} could not fully judge most of {len(blind)} of the {len(runs)} records, whose days "
                f"and faults still count. In the first, {blind[0]}."
            )
    named = {fault for entry in entries.values() for fault in entry.faults}
    unscored = Counter(fault.name for trace in traces for fault in trace.faults if fault.name not in named)
    if unscored:
        counts = ", ".join(f"{count} {name}" for name, count in unscored.items())
        notes.append(f"None of these detectors looks for these known faults: {counts}.")
    return notes


def data_label(traces: Iterable[Trace]) -> str:
    """What kind of data a figure on `traces` comes from."""

    def label(trace: Trace) -> str:
        if "true_glucose_mgdl" in trace.truth:
            return "simulated"
        if not trace.faults:
            return "real, unlabelled"
        # An injected fault records its size, and one that was marked in the file by its owner need not.
        return f"real with {'injected' if any(fault.size for fault in trace.faults) else 'marked'} faults"

    return " and ".join(sorted(set(map(label, traces))))
