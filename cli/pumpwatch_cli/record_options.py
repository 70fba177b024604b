"""Sets of records, for the commands that learn from or score many people."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from pumpwatch_cli import trace_options

if TYPE_CHECKING:
    from pumpwatch_host.traces import Trace


def add_records(parser: argparse.ArgumentParser, purpose: str) -> None:
    described = f"{purpose}: files, or a folder of CSV files"
    parser.add_argument("--records", nargs="+", type=Path, default=[], metavar="TRACE", help=described)
    trace_options.add_reading_options(parser)


def load_all(paths: Iterable[Path], arguments: argparse.Namespace) -> list["Trace"]:
    """Read `paths`, where a folder of CSV files stands for those files, one person each."""
    from pumpwatch_host.traces import read_traces

    files = [
        file for path in paths for file in (sorted(path.glob("*.csv")) if path.is_dir() else []) or [path]
    ]
    return list(read_traces(files, trace_options.reading_options(arguments))) if files else []
