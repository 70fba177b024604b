"""Measure recall, false alarms a day and delay on traces with known faults, and compare detectors."""

import argparse
import json
import logging
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from pumpwatch_cli import options, trace_options
from pumpwatch_cli.tables import print_table

if TYPE_CHECKING:
    from pumpwatch_codegen.bundle import Bundle
    from pumpwatch_host.evaluation.compare import Comparison

log = logging.getLogger("pumpwatch")

SHIPPED = Path("shipped")
MOST_DIFFERENCES_PRINTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_traces(parser)
    trace_options.add_labels(parser)
    parser.add_argument(
        "--bundle",
        action="append",
        type=Path,
        help="a trained bundle, or 'shipped' (the default); may be repeated, to compare them",
    )
    options.add_detectors(parser, "each bundle's default")
    options.add_workers(parser)
    options.add_report(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_host.evaluation.compare import choose_detectors, compare
    from pumpwatch_host.evaluation.evaluate import data_label
    from pumpwatch_host.workers import workers

    paths = arguments.bundle or [SHIPPED]
    options.refuse_overwriting(arguments.report, [*paths, *arguments.traces, *(arguments.labels or ())])
    bundles = _load_bundles(paths)
    (first, detectors), *_ = choose_detectors(bundles, arguments.detector).items()
    traces = list(trace_options.load_traces(arguments))
    with workers(arguments.jobs, arguments.dask):
        comparison = compare(traces, bundles, arguments.detector, bool(arguments.report), arguments.guard)
        if arguments.json:
            results = {key: value for key, value in asdict(comparison).items() if "curves" not in key}
            print(json.dumps({"data": data_label(traces), "detectors": results.pop("figures"), **results}))
        else:
            _print_comparison(comparison, data_label(traces))
        for note in comparison.notes:
            log.warning("%s", note)
        if arguments.report:
            from pumpwatch_host.evaluation.comparison_page import write_comparison

            shown = bundles[first], detectors, arguments.show_unit, arguments.guard
            write_comparison(arguments.report, comparison, traces, *shown)
    return 0


def _load_bundles(paths: list[Path]) -> "dict[str, Bundle]":
    """By the shortest names that tell them apart."""
    from pumpwatch_codegen.bundle import load_bundle

    stems_differ = len({path.stem for path in paths}) == len(set(paths))
    return {
        path.stem if stems_differ else str(path): load_bundle(
            None if path == SHIPPED and not path.is_file() else path
        )
        for path in paths
    }


def _print_comparison(comparison: "Comparison", data: str) -> None:
    from pumpwatch_host.evaluation import wording

    print(f"Data: {data}. In brackets: 95% intervals over people.")
    print_table(wording.FIGURE_HEADINGS, wording.comparison_rows(comparison))
    if comparison.high_alarm_curves:
        print(wording.HIGH_ALARM_NOTE)
    labels, differences = list(comparison.figures), comparison.differences
    if len(labels) > 1:
        print(f"\nAlarms that differ: {len(differences)}.")
    if differences:
        known_first = sorted(differences, key=lambda each: not each.is_known)[:MOST_DIFFERENCES_PRINTED]
        rows = [wording.difference_cells(each, labels) for each in known_first]
        print_table([*wording.DIFFERENCE_HEADINGS, *labels], rows)
    if more := differences[MOST_DIFFERENCES_PRINTED:]:
        print(f"And {len(more)} more, which --json and --report list.")
