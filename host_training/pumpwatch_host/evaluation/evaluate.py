"""Scores a bundle's detectors on traces whose faults are known."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detection import Alarm, detect
from pumpwatch_host.scoring.events import Figures, Tally, summarise, tally
from pumpwatch_host.traces import FAULT_NAMES, Trace
from pumpwatch_host.workers import map_in_order

FAULTS_NAMED = {
    "fused": FAULT_NAMES,
    "pca_spe": tuple(name for name in FAULT_NAMES if name not in ("meal", "stuck")),
    "meal_eif": ("meal",),
}


def faults_named_by(detector: str) -> tuple[str, ...]:
    return FAULTS_NAMED.get(detector, ("infusion",))


def tally_alarms(
    trace: Trace, alarms: Sequence[Alarm], detectors: Iterable[str], faults: Collection[str] = FAULT_NAMES
) -> dict[tuple[str, str], Tally]:
    """By detector, and by each of `faults` that it can name."""

    def tally_of(detector: str, fault: str) -> Tally:
        named = [alarm for alarm in alarms if (alarm.detector, alarm.fault) == (detector, fault)]
        return tally(
            trace, [each.row for each in named], fault, [each.row for each in named if each.reminder]
        )

    return {
        (detector, fault): tally_of(detector, fault)
        for detector in detectors
        for fault in faults_named_by(detector)
        if fault in faults
    }


def _tallies(bundle: Bundle, detectors: tuple[str, ...], trace: Trace) -> dict[tuple[str, str], Tally]:
    return tally_alarms(trace, detect(trace, bundle, detectors).alarms, detectors)


def evaluate(
    traces: Sequence[Trace], bundle: Bundle | None = None, detectors: Iterable[str] | str | None = None
) -> dict[str, dict[str, Figures]]:
    """Return the figures by detector and by each fault that it can name."""
    bundle = bundle or load_bundle()
    names = assemble(bundle, detectors).detectors
    return pool_figures(map_in_order(partial(_tallies, bundle, names), traces, "evaluating"), names)


def pool_figures(
    by_trace: Sequence[Mapping[tuple[str, str], Tally]], detectors: Iterable[str]
) -> dict[str, dict[str, Figures]]:
    return {
        detector: {
            fault: summarise(tallies[detector, fault] for tallies in by_trace)
            for fault in faults_named_by(detector)
        }
        for detector in detectors
    }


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
