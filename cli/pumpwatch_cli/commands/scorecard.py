"""Score fused and its rivals on injected and simulated faults, in people that it has not learned from."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from pumpwatch_cli import options, trace_options
from pumpwatch_cli.tables import print_table

if TYPE_CHECKING:
    from pumpwatch_host.evaluation.scorecard import Scorecard


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_records(parser, "real records to inject faults into")
    options.add_bundle(parser)
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw recall against alarm rate")
    parser.add_argument("--repeats", type=options.positive_int, default=4, help="scales the number of faults")
    parser.add_argument("--seed", type=options.seed, default=0, help="default: 0")
    options.add_workers(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_host.evaluation.scorecard import plot, scorecard
    from pumpwatch_host.workers import workers

    options.refuse_overwriting(arguments.plot, [arguments.bundle, *arguments.traces])
    if arguments.plot:
        plot.new_figure()
    bundle, records = load_bundle(arguments.bundle), list(trace_options.load_traces(arguments))
    with workers(arguments.jobs, arguments.dask):
        card = scorecard(records, bundle, arguments.repeats, arguments.seed)
    if arguments.json:
        print(json.dumps(asdict(card)))
    else:
        _print(card)
    if arguments.plot:
        plot.write_plot(card, arguments.plot)
    return 0


def _print(card: "Scorecard") -> None:
    from pumpwatch_host.evaluation.wording import figure
    from pumpwatch_host.traces import FAULT_NAMES

    print("'real' is real records with injected faults; the rest is simulated. Brackets: 95% over people.")
    print_table(
        ["data", "case", "detector", "faults", "recall", "median delay, min", "alarms a day without it"],
        [
            [
                line.data,
                line.case,
                line.detector,
                str(line.with_fault.faults),
                figure(line.with_fault.recall, 3, line.with_fault.recall_interval),
                figure(line.with_fault.median_delay_min, 0),
                figure(line.without_fault.false_alarms_a_day, 3, line.without_fault.false_alarms_interval),
            ]
            for line in card.lines
        ],
    )
    cases = [
        (data, case, counts) for data, by_case in card.counts.items() for case, counts in by_case.items()
    ]
    names = [*FAULT_NAMES, "none", "any pump alarm", "repeated"]
    print("\nThe share of faults by the first name that fused gave them:")
    print_table(
        ["data", "case", *names],
        [
            [data, case, *(figure(counts.get(name, 0) / counts["faults"], 2) for name in names)]
            for data, case, counts in cases
            if "faults" in counts
        ],
    )
    print("\nLows of 15 minutes or more:")
    names = ["lows", "lows named a sensor fault"]
    print_table(
        ["data", "case", *names],
        [
            [data, case, *(str(counts.get(name, 0)) for name in names)]
            for data, case, counts in cases
            if "lows" in counts
        ],
    )
