"""Write the named features that the device computes from a record, for a model of your own."""

import argparse
import logging
from pathlib import Path

from pumpwatch_cli import options, trace_options
from pumpwatch_cli.tables import print_table

log = logging.getLogger("pumpwatch")


class ListFeatures(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from pumpwatch_codegen.features import every_feature

        rows = [
            (name, f"{each.low} to {each.high}", each.needs_in_words, each.meaning)
            for name, each in every_feature(["signal"]).items()
        ]
        print_table(("feature", "range", "needs", "meaning"), rows)
        parser.exit()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_traces(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the CSV to write")
    parser.add_argument(
        "--feature",
        action="append",
        metavar="NAME",
        help="write only this one, and let `ready` ask for no other; may be repeated (default: all)",
    )
    parser.add_argument("--list", action=ListFeatures, nargs=0, help="describe every feature, and exit")


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.files import write_atomically
    from pumpwatch_host.models.features import features_and_status, why_not_ready

    options.refuse_overwriting(arguments.output, arguments.traces)
    trace = trace_options.load_one_trace(arguments)
    frame, status = features_and_status(trace, arguments.feature)
    count, ready = len(frame.columns) - 1, frame["ready"]
    frame.insert(0, "time", [trace.iso_time(row) for row in range(len(trace))])
    write_atomically(arguments.output, frame.to_csv(index=False, lineterminator="\n"))
    print(f"{arguments.output}: {count} features, {len(frame)} rows, {ready.sum()} ready")
    if not ready.all():
        print(f"not ready: {why_not_ready(status[~ready])}")
    return 0
