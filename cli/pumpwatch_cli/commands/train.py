"""Train a bundle from a TOML recipe, or fine-tune one on your labelled records."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pumpwatch_cli import options, trace_options
from pumpwatch_cli.tables import print_table
from pumpwatch_codegen.errors import PumpwatchError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recipe",
        nargs="?",
        default="shipped",
        help="a TOML file, a bundle to train again, or 'shipped' (the default) or 'small'",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, help="the bundle to write")
    trace_options.add_records(parser, "real records to learn from")
    trace_options.add_labels(parser)
    parser.add_argument(
        "--detector",
        action="append",
        metavar="NAME",
        help="train only this detector of the recipe; may be repeated",
    )
    options.add_lasting_guard(parser)
    parser.add_argument(
        "--base",
        type=Path,
        metavar="BUNDLE",
        help="copy the detectors that are not trained from this bundle; with --fine-tune, start from it",
    )
    parser.add_argument(
        "--fine-tune",
        action="store_true",
        help="in place of a recipe: teach fused, of the shipped bundle or --base, the labelled faults",
    )
    options.add_workers(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle, save_bundle
    from pumpwatch_host.training import fine_tune, load_recipe, train_bundle
    from pumpwatch_host.training.train import check_writable
    from pumpwatch_host.workers import workers

    inputs = [arguments.recipe, *arguments.traces, *(arguments.labels or ())]
    options.refuse_overwriting(arguments.output, inputs)
    if arguments.fine_tune and (arguments.recipe != "shipped" or {*(arguments.detector or ())} - {"fused"}):
        raise PumpwatchError(
            "--fine-tune takes no recipe, and tunes only fused. Name the bundle to start from with --base."
        )
    recipe = None if arguments.fine_tune else load_recipe(arguments.recipe)
    base = load_bundle(arguments.base) if arguments.base else None
    records = list(trace_options.load_traces(arguments))
    with workers(arguments.jobs, arguments.dask):
        if recipe is None:
            check_writable(arguments.output)
            bundle = fine_tune(records, base)
            save_bundle(bundle, arguments.output)
            _print_before_and_after(bundle.sections["fused"].figures)
        else:
            bundle = train_bundle(
                recipe, arguments.output, records, arguments.detector, base, arguments.guard
            )
    print(
        f"Wrote {arguments.output} with {', '.join(bundle.detectors)}. `pumpwatch inspect` shows its figures."
    )
    return 0


def _print_before_and_after(figures: Mapping[str, Any]) -> None:
    from pumpwatch_codegen.faults import SCORED_FAULTS
    from pumpwatch_host.evaluation.wording import figure

    def change(before: float | None, after: float | None, digits: int) -> str:
        return "-" if before is None else f"{figure(before, digits)} -> {figure(after, digits)}"

    def row(fault: str) -> list[str]:
        after, before, injected = figures[fault], figures[fault]["before"], figures[fault]["injected"]
        return [
            fault,
            str(after["faults"]),
            change(before["recall"], after["recall"], 2),
            change(before["false_alarms_a_day"], after["false_alarms_a_day"], 3),
            str(injected["faults"]),
            change(injected["before"], injected["after"], 2),
        ]

    print(f"fused, before -> after. Data: {figures['data']}.")
    headings = ["fault", "labels", "recall", "false alarms a day", "injected", "their recall"]
    print_table(headings, map(row, SCORED_FAULTS))
    print("Injected: faults of the kinds that fused already knew, added to copies of the records.")
