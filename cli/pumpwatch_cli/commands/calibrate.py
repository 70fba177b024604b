"""Set the thresholds of fused to an alarm budget on your records, and write a new bundle."""

import argparse
from pathlib import Path

from pumpwatch_cli import options, trace_options
from pumpwatch_cli.tables import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_traces(parser)
    parser.add_argument("--budget", type=float, required=True, metavar="N", help="alarms a day, of all names")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the bundle to write")
    trace_options.add_labels(parser)
    options.add_bundle(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle, save_bundle
    from pumpwatch_host.training import calibrate

    options.refuse_overwriting(arguments.output, [*arguments.traces, *(arguments.labels or ())])
    before = load_bundle(arguments.bundle)
    after = calibrate(list(trace_options.load_traces(arguments)), arguments.budget, before)
    save_bundle(after, arguments.output)
    sections = before.sections["fused"], after.sections["fused"]
    print_table(
        ["fault", "threshold before", "after", "alarms a day on these records"],
        [
            [fault, *(str(each.settings[f"{fault}_threshold"]) for each in sections), f"{rate:.3f}"]
            for fault, rate in sections[1].figures["alarms_a_day"].items()
        ],
    )
    print(f"Wrote {arguments.output}. `pumpwatch scorecard` shows what these thresholds catch.")
    return 0
