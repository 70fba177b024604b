"""Several bundles' detectors side by side, and beside the plain high alarm that every sensor has."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.faults import FAULT_NAMES, PUMP_FAULTS
from pumpwatch_host.evaluation.curves import Point, recall_curve, threshold_of
from pumpwatch_host.evaluation.differences import Difference, find_differences
from pumpwatch_host.evaluation.evaluate import Entry, Run, figures_of, notes_of, run_entries
from pumpwatch_host.evaluation.scorecard.high_alarms import HIGH_ALARMS, QUIET_ROWS, high_alarm_states
from pumpwatch_host.scoring.events import Figures, Tally, episode_starts, summarise, tally
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, Trace
from pumpwatch_host.workers import map_in_order

# As `fused`'s do, so that an episode which opened before a fault can still catch it.
REMINDER_ROWS = 2 * ROWS_PER_HOUR


@dataclass(frozen=True)
class HighAlarmFigures:
    rule: str
    figures: Figures


@dataclass(frozen=True)
class Comparison:
    """The mappings are by detector, then by fault. Among several bundles a detector is `BUNDLE:NAME`."""

    figures: Mapping[str, Mapping[str, Figures]]
    thresholds: Mapping[str, Mapping[str, float | None]]
    high_alarms: Mapping[str, Mapping[str, HighAlarmFigures | None]]
    """The one that catches most with no more false alarms; None if each has more."""
    curves: Mapping[str, Mapping[str, Sequence[Point]]]
    high_alarm_curves: Mapping[str, Sequence[HighAlarmFigures]]
    """By fault, those that catch more than any quieter one."""
    differences: Sequence[Difference]
    learned_from: Mapping[str, int]
    """By detector, how many records were scored by a model that had learned from them."""
    notes: Sequence[str]


def compare(
    traces: Sequence[Trace],
    bundles: Mapping[str, Bundle],
    detectors: Iterable[str] | str | None = None,
    curves: bool = False,
    guard: bool = False,
) -> Comparison:
    """Run `detectors` (None: each default) from each of the named `bundles` that has them, one by one."""
    entries = {
        name if len(bundles) == 1 else f"{label}:{name}": Entry(name, bundles[label], guard)
        for label, names in choose_detectors(bundles, detectors).items()
        for name in names
    }
    runs = run_entries(entries, traces)
    known = {fault.name for trace in traces for fault in trace.faults}
    figures = figures_of(entries, traces, runs)
    fronts = {
        fault: _high_alarm_front(traces, fault)
        for fault in PUMP_FAULTS
        if fault in known and any(fault in entry.faults for entry in entries.values())
    }
    return Comparison(
        figures=figures,
        thresholds={
            label: {fault: threshold_of(entry.name, entry.section, fault) for fault in entry.faults}
            for label, entry in entries.items()
        },
        high_alarms={
            label: {fault: _as_quiet(fronts[fault], own[fault]) for fault in fronts if fault in own}
            for label, own in figures.items()
        },
        curves={
            label: {fault: recall_curve(entry, fault, traces) for fault in entry.faults if fault in known}
            for label, entry in entries.items()
            if curves
        },
        high_alarm_curves=fronts,
        differences=[
            each
            for trace, own in zip(traces, runs, strict=True)
            for each in _differences(entries, trace, own)
        ],
        learned_from={label: sum(own[label].standing == "learned_from" for own in runs) for label in entries},
        notes=notes_of(entries, traces, runs),
    )


def choose_detectors(
    bundles: Mapping[str, Bundle], detectors: Iterable[str] | str | None
) -> dict[str, tuple[str, ...]]:
    wanted = [detectors] if isinstance(detectors, str) else list(detectors or ())
    if not bundles:
        raise PumpwatchError("there is nothing to compare. Give one bundle or more.")
    if len(bundles) == 1 or not wanted:
        return {label: bundle.choose(wanted) for label, bundle in bundles.items()}
    present = dict.fromkeys(name for bundle in bundles.values() for name in (*bundle.detectors, "all"))
    if absent := [name for name in wanted if name not in present]:
        raise PumpwatchError(f"no bundle has a detector {absent[0]!r}. Choose from: {', '.join(present)}.")
    chosen = {}
    for label, bundle in bundles.items():
        own = [name for name in wanted if name == "all" or name in bundle.sections]
        if not own:
            raise PumpwatchError(
                f"{label} has none of those detectors. Leave it out, or add one of: "
                f"{', '.join(bundle.detectors)}."
            )
        chosen[label] = bundle.choose(own)
    return chosen


def _differences(entries: Mapping[str, Entry], trace: Trace, runs: Mapping[str, Run]) -> list[Difference]:
    found: list[Difference] = []
    for fault in FAULT_NAMES:
        alarms = {label: runs[label].alarms for label, entry in entries.items() if fault in entry.faults}
        found += find_differences(trace, fault, alarms)
    return sorted(found, key=lambda difference: difference.time)


def _tally_high_alarms(fault: str, trace: Trace) -> list[Tally]:
    tallies = []
    for holds in high_alarm_states(trace.glucose_mgdl):
        rows, starts = np.flatnonzero(holds), episode_starts(holds, QUIET_ROWS)
        opened = starts[np.searchsorted(starts, rows, "right") - 1]
        _, first = np.unique(opened + (rows - opened) // REMINDER_ROWS, return_index=True)
        tallies.append(tally(trace, rows[first], fault, np.setdiff1d(rows[first], starts)))
    return tallies


def _high_alarm_front(traces: Sequence[Trace], fault: str) -> list[HighAlarmFigures]:
    """From the quietest on, each high alarm that catches more than the last, or as many sooner."""

    def merit(each: HighAlarmFigures) -> tuple[float, float]:
        return each.figures.recall or 0, -(each.figures.mean_delay_min or 0)

    by_trace = map_in_order(partial(_tally_high_alarms, fault), traces, "high alarms")
    scored = [
        HighAlarmFigures(str(alarm), summarise(tallies))
        for alarm, tallies in zip(HIGH_ALARMS, zip(*by_trace, strict=True), strict=True)
    ]
    front: list[HighAlarmFigures] = []
    for each in sorted(scored, key=lambda each: (each.figures.false_alarms_a_day, *np.negative(merit(each)))):
        if not front or merit(each) > merit(front[-1]):
            front.append(each)
    return front


def _as_quiet(front: Sequence[HighAlarmFigures], figures: Figures) -> HighAlarmFigures | None:
    quiet = [each for each in front if each.figures.false_alarms_a_day <= figures.false_alarms_a_day]
    return quiet[-1] if quiet else None
