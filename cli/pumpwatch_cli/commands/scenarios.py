"""Run scenario files against a board: a person, faults, and the alarms that must follow.

Exits with 1 unless every scenario passes.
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
        help="a TOML file, or a folder of them (default: the suite in the package)",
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


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_hil.scenarios import load_scenarios, run_scenarios, write_junit

    options.refuse_overwriting(
        arguments.junit, [*arguments.scenarios, arguments.bundle, arguments.flash_image]
    )
    outcomes = run_scenarios(
        load_scenarios(arguments.scenarios),
        load_bundle(arguments.bundle),
        arguments.detector,
        target=arguments.target,
        firmware=arguments.firmware,
        flash_image=arguments.flash_image,
        installed=arguments.installed,
        closed_loop=arguments.closed_loop,
    )
    for outcome in outcomes:
        print(json.dumps({"passed": outcome.passed} | asdict(outcome)) if arguments.json else outcome)
    passed = sum(outcome.passed for outcome in outcomes)
    if not arguments.json:
        print(f"{passed} of {len(outcomes)} scenarios passed")
    if arguments.junit:
        write_junit(outcomes, arguments.junit)
    return 0 if passed == len(outcomes) else 1
