"""Run scenario files against a board: a person, faults, events, and what must follow.

Exits with 1 if any scenario fails, or none passes. Only a shipped one can be skipped.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from pumpwatch_cli import options, target_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenarios",
        nargs="*",
        type=Path,
        metavar="SCENARIO",
        help="a TOML file, or a folder of them (default: a suite in the package)",
    )
    parser.add_argument(
        "--suite",
        choices=("detection", "firmware"),
        help="a suite in the package (default: firmware for a line: target or an adapter, else detection)",
    )
    options.add_model(parser)
    target_options.add_target(parser)
    target_options.add_flash_image(parser)
    parser.add_argument(
        "--installed", action="store_true", help="test the build that is flashed, in place of a fresh copy"
    )
    parser.add_argument(
        "--closed-loop", action="store_true", help="let every simulated person change the set on an alarm"
    )
    parser.add_argument("--junit", type=Path, metavar="FILE", help="also write the results as JUnit XML")
    options.add_json(parser)
    target_options.add_bench(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_hil.bench import bench_from_options
    from pumpwatch_hil.connecting import is_black_box
    from pumpwatch_hil.scenarios import load_scenarios, run_scenarios, write_junit

    bench, suite = bench_from_options(arguments), arguments.suite
    inputs = [*arguments.scenarios, arguments.bundle, arguments.firmware, arguments.flash_image]
    options.refuse_overwriting(arguments.junit, [*inputs, *bench.files])
    if not suite and not arguments.scenarios and is_black_box(arguments.target, bench):
        suite = "firmware"
    outcomes = run_scenarios(
        load_scenarios(arguments.scenarios, suite=suite),
        load_bundle(arguments.bundle),
        arguments.detector,
        target=arguments.target,
        firmware=arguments.firmware,
        flash_image=arguments.flash_image,
        installed=arguments.installed,
        closed_loop=arguments.closed_loop,
        bench=bench,
        guard=arguments.guard,
    )
    for outcome in outcomes:
        print(json.dumps({"passed": outcome.passed} | asdict(outcome)) if arguments.json else outcome)
    passed = sum(outcome.passed for outcome in outcomes)
    skipped = sum(outcome.skipped is not None for outcome in outcomes)
    if not arguments.json:
        print(f"{passed} of {len(outcomes)} scenarios passed" + (f", {skipped} skipped" if skipped else ""))
    if arguments.junit:
        write_junit(outcomes, arguments.junit)
    return 0 if passed and passed + skipped == len(outcomes) else 1
