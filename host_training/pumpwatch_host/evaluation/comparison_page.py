"""The report on a comparison: recall against alarm rate, the alarms that differ, and then the records."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.files import StrPath
from pumpwatch_host.evaluation.compare import Comparison
from pumpwatch_host.evaluation.held_out import model_for
from pumpwatch_host.reports.page import render, write_page
from pumpwatch_host.reports.record import Record, run_record
from pumpwatch_host.traces import Trace
from pumpwatch_host.workers import map_in_order

RATE_TICKS = (0, 0.01, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)
LEAST_AXIS_RATE = 0.5


def write_comparison(
    path: StrPath,
    comparison: Comparison,
    traces: Sequence[Trace],
    bundle: Bundle,
    detectors: Sequence[str],
    show_unit: str | None = None,
    guard: bool = False,
) -> None:
    """The records' own charts show `detectors` of `bundle` together, as one build would run them."""
    records = map_in_order(partial(_record, bundle, detectors, guard), traces, "drawing")
    curves: dict[str, dict[str, object]] = {}
    for label, by_fault in comparison.curves.items():
        for fault, points in by_fault.items():
            if points:
                curves.setdefault(fault, {})[label] = points
    section = render(
        Path(__file__).with_name("comparison.html"),
        comparison=comparison,
        curves=curves,
        ticks={fault: _rate_ticks(comparison, fault, own) for fault, own in curves.items()},
        root=math.sqrt,
        charted=detectors,
    )
    write_page(path, records, bundle, figures=comparison.figures, first_section=section, show_unit=show_unit)


def _record(bundle: Bundle, detectors: Sequence[str], guard: bool, trace: Trace) -> Record:
    sections = {name: model_for(name, bundle.sections[name], trace)[0] for name in detectors}
    return run_record(replace(bundle, sections={**bundle.sections, **sections}), detectors, trace, guard)


def _rate_ticks(comparison: Comparison, fault: str, labels: Mapping[str, object]) -> list[float]:
    """Far enough to show what lies beyond each detector's own rate."""
    rates = [comparison.figures[label][fault].false_alarms_a_day for label in labels]
    needed = max(LEAST_AXIS_RATE, 1.5 * max(rates))
    return [
        *(tick for tick in RATE_TICKS if tick < needed),
        next((t for t in RATE_TICKS if t >= needed), needed),
    ]
