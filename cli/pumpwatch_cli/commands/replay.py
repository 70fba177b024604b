"""Replay records on a target over serial, and compare every score and alarm with the host's.

Exits with 1 on any difference, or if the heap was not locked. A model flashed on the board is left alone.
"""

import argparse
import json
import logging

from pumpwatch_cli import options, target_options, trace_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_traces(parser)
    options.add_model(parser)
    target_options.add_target(parser)
    parser.add_argument("--samples", type=options.positive_int, metavar="N", help="rows to replay of each")
    parser.add_argument(
        "--start",
        type=options.seed,
        default=0,
        metavar="ROW",
        help="the first row to replay, counted from 0; earlier rows reach the target as a snapshot",
    )
    options.add_json(parser)
    options.add_report(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_hil.replaying import replay_traces, summarise
    from pumpwatch_hil.targets import runs_c

    options.refuse_overwriting(arguments.report, [arguments.bundle, arguments.firmware, *arguments.traces])
    bundle, traces = load_bundle(arguments.bundle), list(trace_options.load_traces(arguments))
    replays = replay_traces(
        traces,
        bundle,
        arguments.detector,
        target=arguments.target,
        firmware=arguments.firmware,
        start=arguments.start,
        samples=arguments.samples,
    )
    for each in replays:
        if each.first_mismatch:
            logging.getLogger("pumpwatch").error("%s first differs at %s", each.trace, each.first_mismatch)
    summary = summarise(replays)
    if arguments.json:
        print(json.dumps(summary))
    else:
        target = replays[0].target
        emulated = " (emulated)" if target.endswith("pico-emulator") else ""
        print(f"Replayed {summary['samples']} samples of {', '.join(replays[0].detectors)} on {target}")
        print(f"  mismatches:  {summary['mismatches']}")
        if not runs_c(arguments.target):
            print(f"  heap locked: {'yes' if summary['heap_locked'] else 'NO'}")
        print(
            "  step:        median {step_us_median} us, worst {step_us_max} us".format(**summary) + emulated
        )
        print(f"  RAM:         {summary['ram_bytes']} bytes")
        print(f"  alarms:      {summary['alarms']}")
    if arguments.report:
        from pumpwatch_hil.reports import write_report

        write_report(
            arguments.report,
            traces,
            bundle,
            arguments.detector,
            replays=replays,
            show_unit=arguments.show_unit,
        )
    return 0 if all(each.passed for each in replays) else 1
