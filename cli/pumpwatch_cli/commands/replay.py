"""Replay records on a target over serial, and compare every score and alarm with the host's.

Exits with 1 on any difference, a heap that was not locked, a reset, or a program that does not restart.
A model flashed on the board is left alone.
"""

import argparse
import json
import logging
from typing import TYPE_CHECKING, Any

from pumpwatch_cli import options, target_options, trace_options

if TYPE_CHECKING:
    from pumpwatch_hil.replaying import Replay

log = logging.getLogger("pumpwatch")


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
        help="the first row to replay, counted from 0; earlier rows are the target's warm-up",
    )
    options.add_json(parser)
    options.add_report(parser)
    target_options.add_bench(
        parser, ["allow_resets", "baud", "timeout_s", "adapter", "main", "erase_command"]
    )


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_hil.bench import bench_from_options
    from pumpwatch_hil.replaying import ReplayCutShort, replay_traces, summarise

    bench = bench_from_options(arguments)
    inputs = [arguments.bundle, arguments.firmware, *arguments.traces, *bench.files]
    options.refuse_overwriting(arguments.report, inputs)
    bundle, traces = load_bundle(arguments.bundle), list(trace_options.load_traces(arguments))
    try:
        replays = replay_traces(
            traces,
            bundle,
            arguments.detector,
            target=arguments.target,
            firmware=arguments.firmware,
            start=arguments.start,
            samples=arguments.samples,
            bench=bench,
            guard=arguments.guard,
        )
    except ReplayCutShort as cut:
        replays = cut.replays
    for each in replays:
        if each.first_mismatch:
            log.error("%s first differs at %s", each.trace, each.first_mismatch)
        for failure in each.board_failures:
            log.error("%s fails: %s", each.trace, failure)
    summary = summarise(replays)
    if arguments.json:
        print(json.dumps(summary))
    else:
        _print(replays[0], summary)
    if arguments.report:
        from pumpwatch_hil.reports import write_report

        write_report(
            arguments.report,
            traces[: len(replays)],
            bundle,
            arguments.detector,
            replays=replays,
            show_unit=arguments.show_unit,
            guard=arguments.guard,
        )
    return 0 if summary["passed"] else 1


def _print(first: "Replay", summary: dict[str, Any]) -> None:
    from pumpwatch_hil.targets import runs_micropython

    print(f"Replayed {summary['samples']} samples of {', '.join(first.detectors)} on {first.target}")
    print(f"  mismatches:  {summary['mismatches']}")
    if not first.is_black_box:
        if runs_micropython(first.target):
            print(f"  heap locked: {'yes' if summary['heap_locked'] else 'NO'}")
        emulated = " (emulated)" if first.target.endswith("pico-emulator") else ""
        times = "median {step_us_median} us, worst {step_us_max} us".format(**summary)
        print(f"  step:        {times}{emulated}")
        print(f"  RAM:         {summary['ram_bytes']} bytes")
    print(f"  alarms:      {summary['alarms']}")
    print(f"  resets:      {summary['resets']}")
