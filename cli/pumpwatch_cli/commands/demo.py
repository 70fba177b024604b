"""Run the whole path on a simulated week: build, replay on MicroPython, and write a report."""

import argparse
from pathlib import Path

from pumpwatch_cli.tables import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--train", action="store_true", help="first train a small bundle (needs the train extra)"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("pumpwatch-demo"),
        metavar="DIR",
        help="default: pumpwatch-demo",
    )


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_hil.demo import run_demo
    from pumpwatch_host.workers import workers

    with workers():
        demo = run_demo(arguments.output, arguments.train)
    trace, replay = demo.trace, demo.replay
    events = [(fault.start, "FAULT", fault.name, "begins (simulated)") for fault in trace.faults]
    events += [
        (alarm.row, "alarm", alarm.fault, f"{alarm.detector}: {alarm.advice}") for alarm in replay.alarms
    ]
    print_table(["time", "", "name", ""], [[trace.iso_time(row), *cells] for row, *cells in sorted(events)])
    print(
        f"\nReplayed {replay.samples} samples of {', '.join(replay.detectors)} on {replay.target}: "
        f"{replay.mismatches} mismatches, heap {'locked' if replay.heap_locked else 'NOT locked'}."
    )
    if replay.first_mismatch:
        print(f"The first difference is at {replay.first_mismatch}")
    print(f"Pico build: {arguments.output / 'build'} ({demo.build.ram_bytes // 1024} KiB of RAM, predicted)")
    print(f"Report:     {demo.report}")
    return 0 if replay.passed else 1
