"""Score fused and its rivals on injected and simulated faults, cross-validated by person."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from pumpwatch_cli import options, trace_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_records(parser, "real records to inject faults into")
    trace_options.add_labels(parser)
    options.add_bundle(parser)
    parser.add_argument(
        "--real-failures",
        type=Path,
        action="append",
        metavar="DIR",
        help="a folder with record.csv and its failures.csv; it may be repeated",
    )
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw recall against alarm rate")
    parser.add_argument("--repeats", type=options.positive_int, default=4, help="scales the number of faults")
    parser.add_argument("--seed", type=options.seed, default=0, help="default: 0")
    options.add_workers(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_cli.scorecard_tables import print_scorecard
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_host.evaluation.scorecard import plot, scorecard
    from pumpwatch_host.workers import workers

    inputs = [arguments.bundle, *arguments.traces, *(arguments.labels or ())]
    options.refuse_overwriting(arguments.plot, inputs)
    if arguments.plot:
        plot.new_figure()
    bundle, records = load_bundle(arguments.bundle), list(trace_options.load_traces(arguments))
    with workers(arguments.jobs, arguments.dask):
        card = scorecard(records, bundle, arguments.repeats, arguments.seed, arguments.real_failures)
    if arguments.json:
        print(json.dumps(asdict(card)))
    else:
        print_scorecard(card)
    if arguments.plot:
        plot.write_plot(card, arguments.plot)
    return 0
