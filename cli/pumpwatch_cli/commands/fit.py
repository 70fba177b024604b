"""Fit the detectors that need it to one person's record, and write a new bundle."""

import argparse
from pathlib import Path

from pumpwatch_cli import options, trace_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_traces(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the bundle to write")
    options.add_bundle(parser)
    trace_options.add_labels(parser)
    parser.add_argument(
        "--detector", action="append", metavar="NAME", help="fit only this; may be repeated (default: all)"
    )
    options.add_lasting_guard(parser)
    parser.add_argument("--seed", type=options.seed, default=0, help="for the random forests (default: 0)")


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle, save_bundle
    from pumpwatch_host.training import fit_bundle

    options.refuse_overwriting(arguments.output, [*arguments.traces, *(arguments.labels or ())])
    population = load_bundle(arguments.bundle)
    trace = trace_options.load_one_trace(arguments)
    bundle = fit_bundle(trace, population, arguments.detector, arguments.seed, arguments.guard)
    save_bundle(bundle, arguments.output)
    fitted = [name for name in bundle.detectors if bundle.sections[name] is not population.sections[name]]
    print(f"Wrote {arguments.output}, with {', '.join(fitted)} fitted to {trace.days:.0f} days.")
    return 0
