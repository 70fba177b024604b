"""Train a bundle from a TOML recipe."""

import argparse
from pathlib import Path

from pumpwatch_cli import options, trace_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recipe",
        nargs="?",
        default="shipped",
        help="a TOML file, a bundle to train again, or 'shipped' (the default) or 'small'",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, help="the bundle to write")
    trace_options.add_records(parser, "real records to learn from")
    parser.add_argument(
        "--detector",
        action="append",
        metavar="NAME",
        help="train only this detector of the recipe; may be repeated",
    )
    parser.add_argument(
        "--base", type=Path, metavar="BUNDLE", help="copy the detectors that are not trained from this bundle"
    )
    options.add_workers(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_host.training import load_recipe, train_bundle
    from pumpwatch_host.workers import workers

    options.refuse_overwriting(arguments.output, [arguments.recipe, *arguments.traces])
    recipe = load_recipe(arguments.recipe)
    base = load_bundle(arguments.base) if arguments.base else None
    records = list(trace_options.load_traces(arguments))
    with workers(arguments.jobs, arguments.dask):
        bundle = train_bundle(recipe, arguments.output, records, arguments.detector, base)
    print(
        f"Wrote {arguments.output} with {', '.join(bundle.detectors)}. `pumpwatch inspect` shows its figures."
    )
    return 0
