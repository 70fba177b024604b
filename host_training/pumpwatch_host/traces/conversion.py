"""Turns exports into a trace CSV, and says what was read, assumed and dropped."""

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.reading import assemble
from pumpwatch_host.traces.records.sorting import one_record
from pumpwatch_host.traces.trace import Trace
from pumpwatch_host.traces.writing import write_trace

log = logging.getLogger("pumpwatch")


@dataclass(frozen=True, kw_only=True)
class Conversion:
    trace: Trace
    assumed: tuple[str, ...]
    dropped: Mapping[str, int]
    """How many of each kind of thing were left out."""
    warnings: tuple[str, ...]


def convert(
    inputs: StrPath | Iterable[StrPath], output: StrPath, options: ReadOptions | None = None
) -> Conversion:
    """Read `inputs` as one person's record, and write it to `output` with a row each 5 minutes."""
    options = options or ReadOptions()
    paths = [Path(inputs)] if isinstance(inputs, str | os.PathLike) else [Path(path) for path in inputs]
    if not paths:
        raise PumpwatchError("there is nothing to convert. Name at least one export.")
    _refuse_to_overwrite(paths, Path(output))
    notes = Notes()
    record = one_record(paths, options, notes)
    _refuse_to_overwrite(
        [path for source in record.sources for path in (source.path, *source.path.parents)], Path(output)
    )
    if Path(output).suffix.lower() in (".json", ".xls", ".xlsx", ".gz", ".xml", ".zip"):
        raise PumpwatchError(f"cannot write {output}: a trace is a CSV file. Give a name that ends in .csv.")

    trace = assemble(record, options, notes, only_clean=True, is_alone=True)
    for warning in notes.warnings:
        log.warning("%s", warning)
    # Only a simulated person's name, or a data set's number, is safe to keep.
    is_public = trace.truth or trace.faults or any(source.person for source in record.sources)
    write_trace(trace if is_public else replace(trace, person=""), output)
    return Conversion(
        trace=trace, assumed=tuple(notes.assumed), dropped=dict(notes.dropped), warnings=tuple(notes.warnings)
    )


def _refuse_to_overwrite(inputs: Iterable[Path], output: Path) -> None:
    # `write_atomically` follows links and resolves `..`, so the check has to as well.
    target = Path(os.path.realpath(output))
    for path in inputs:
        try:
            same = path.samefile(target)
        except OSError:
            continue
        if same:
            raise PumpwatchError(f"{output} is one of the inputs. Give another name for the trace.")
