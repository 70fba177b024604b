"""Options that several commands share."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def glucose_unit(text: str) -> str:
    unit = {"mgdl": "mg/dL", "mmoll": "mmol/L", "mmol": "mmol/L"}.get(text.lower().replace("/", ""))
    if unit is None:
        raise argparse.ArgumentTypeError(f"{text!r} is neither mg/dL nor mmol/L")
    return unit


def add_bundle(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bundle", type=Path, help="a trained bundle (default: the one in the package)")


def add_model(parser: argparse.ArgumentParser, default: str = "the bundle's default") -> None:
    """Add `--bundle`, `--detector` and `--guard`, which together choose what runs."""
    add_bundle(parser)
    add_detectors(parser, default)


def add_detectors(parser: argparse.ArgumentParser, default: str = "the bundle's default") -> None:
    parser.add_argument(
        "--detector",
        action="append",
        metavar="NAME",
        help=f"a detector in the bundle, or 'all'; may be repeated (default: {default})",
    )
    parser.add_argument(
        "--guard",
        action="store_true",
        help="put the published detectors under the alarm system too, with its guard and reminders",
    )


def add_lasting_guard(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--guard",
        action="store_true",
        help="keep these detectors under the alarm system wherever the new bundle is used",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


def add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", type=Path, metavar="HTML", help="also write a report, as one HTML file")
    add_show_unit(parser)


def add_show_unit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--show-unit",
        type=glucose_unit,
        metavar="UNIT",
        help="the report's glucose unit, mg/dL or mmol/L (default: that of the input)",
    )


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=positive_int, help="cores to use (default: all)")
    parser.add_argument("--dask", metavar="ADDRESS", help="spread the work over the Dask cluster at ADDRESS")


def refuse_overwriting(output: Path | None, inputs: Iterable[Path | str | None]) -> None:
    for source in map(Path, filter(None, inputs)):
        if output is not None and output.exists() and source.exists() and output.samefile(source):
            raise PumpwatchError(f"{output} is also an input, and would be lost. Choose another name.")
