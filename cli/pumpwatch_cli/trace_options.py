"""The arguments of every command that reads records."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from pumpwatch_codegen.errors import PumpwatchError

if TYPE_CHECKING:
    from pumpwatch_host.traces import ReadOptions, Trace

RECORD_HELP = "a trace CSV, a pump or sensor export as it was downloaded, any CSV or Excel table, or a folder"


def add_traces(parser: argparse.ArgumentParser) -> None:
    """Add the positional `traces` and the reading options."""
    parser.add_argument("traces", nargs="+", type=Path, metavar="TRACE", help=RECORD_HELP)
    add_reading_options(parser)


def add_records(parser: argparse.ArgumentParser, purpose: str) -> None:
    """As `add_traces`, for a command to which records are optional."""
    described = f"{purpose}: files, or a folder of them"
    parser.add_argument(
        "--records", dest="traces", nargs="+", type=Path, default=[], metavar="TRACE", help=described
    )
    add_reading_options(parser)


def add_labels(parser: argparse.ArgumentParser) -> None:
    """Add `--labels`, which `load_traces` then applies."""
    parser.add_argument(
        "--labels",
        action="append",
        metavar="FILE",
        help="known faults, in a table with the columns record,fault,start,end (a blank start is 6 h before "
        "end); or `occlusion-alarms`, for the pump's own alarms; may be repeated",
    )


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading records (needed only where a message asks for one)")
    group.add_argument(
        "--column",
        action="append",
        type=_role_and_heading,
        metavar="[FILE:]ROLE=HEADING",
        help="a table's column for time, date, glucose, basal, bolus, carbs, set_change, occlusion_alarm, "
        "reservoir_empty, fault or signal_NAME, in every file that has it or only in FILE; may be repeated",
    )
    group.add_argument("--glucose-unit", metavar="UNIT", help="mg/dL or mmol/L")
    group.add_argument("--basal-unit", metavar="UNIT", help="U (since the previous row) or U/h")
    group.add_argument("--date-order", metavar="ORDER", help="dmy, mdy or ymd")
    group.add_argument("--timezone", metavar="ZONE", help="where the person's clock was, such as Europe/Rome")
    group.add_argument(
        "--local-times",
        action="store_true",
        help="times that are marked as UTC are really those of --timezone",
    )
    group.add_argument(
        "--local-times-in", action="append", metavar="FILE", help="the same, only for FILE; may be repeated"
    )
    group.add_argument("--encoding", metavar="NAME", help="the text encoding, such as cp1251")
    group.add_argument("--sheet", metavar="NAME", help="which of a workbook's sheets of glucose to read")


def reading_options(arguments: argparse.Namespace) -> "ReadOptions":
    from pumpwatch_host.traces import ReadOptions

    return ReadOptions(
        columns=dict(arguments.column or ()),
        glucose_unit=arguments.glucose_unit,
        basal_unit=arguments.basal_unit,
        date_order=arguments.date_order,
        timezone=arguments.timezone,
        encoding=arguments.encoding,
        sheet=arguments.sheet,
        local_times=arguments.local_times or arguments.local_times_in or False,
    )


def load_traces(arguments: argparse.Namespace) -> Iterator["Trace"]:
    """Read `arguments.traces` one at a time, with any `--labels`. The files of an export are one record."""
    from pumpwatch_host.traces import label_traces, read_traces

    options = reading_options(arguments)
    traces = read_traces(arguments.traces, options)
    if not (labels := getattr(arguments, "labels", None)):
        return traces
    if not arguments.traces:
        raise PumpwatchError("--labels needs the records that it labels. Name them with --records.")
    return iter(label_traces(traces, labels, options))


def load_one_trace(arguments: argparse.Namespace) -> "Trace":
    trace, *others = load_traces(arguments)
    if others:
        raise PumpwatchError(
            f"this takes one record, and {1 + len(others)} were given. Join one person's files with "
            "`pumpwatch convert`, or run it once for each person."
        )
    return trace


def _role_and_heading(text: str) -> tuple[str, str]:
    role, equals, heading = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not ROLE=HEADING, as in glucose=SG")
    file, colon, role = role.rpartition(":")
    return file + colon + role.strip().lower(), heading
