"""Reads the trace CSV."""

import csv
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.trace import Floats, Trace
from pumpwatch_host.traces.truth import TRUTH_PREFIX, parse_faults


def read_traces(paths: Iterable[StrPath], options: ReadOptions | None = None) -> Iterator[Trace]:
    """Read each record in turn."""
    return (read_trace(path, options) for path in paths)


def read_trace(path: StrPath, options: ReadOptions | None = None) -> Trace:
    """Read one record."""
    try:
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            headings, *rows = csv.reader(file)
        columns = dict(zip(headings, zip(*rows, strict=True), strict=True))

        def numbers(heading: str, blank: str) -> Floats:
            return np.array([float(cell or blank) for cell in columns.get(heading, [""] * len(rows))])

        offsets = [datetime.fromisoformat(cell).utcoffset() for cell in columns["time"]]
        minutes = [int(offset.total_seconds()) // 60 for offset in offsets if offset is not None]
        return Trace(
            name=Path(path).stem,
            time=np.array([cell[:19] for cell in columns["time"]], "datetime64[s]"),
            glucose_mgdl=np.array([float(cell or "nan") for cell in columns["glucose_mgdl"]]),
            basal_u=numbers("basal_u", "0"),
            bolus_u=numbers("bolus_u", "0"),
            carbs_g=numbers("carbs_g", "0"),
            set_change=numbers("set_change", "0") != 0,
            utc_offset_min=np.array(minutes) if minutes else None,
            faults=parse_faults(columns),
            truth={
                heading.removeprefix(TRUTH_PREFIX): numbers(heading, "nan")
                for heading in headings
                if heading.startswith(TRUTH_PREFIX)
            },
            person=columns.get("person", [""])[0],
        )
    except OSError as error:
        raise PumpwatchError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, KeyError, csv.Error) as error:
        raise PumpwatchError(f"{path} is not a trace CSV: it needs `time` and `glucose_mgdl`.") from error
