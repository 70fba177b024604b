"""Writes the report, with the board's alarms and step times in place where there was a replay."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_hil.replaying import Replay
from pumpwatch_hil.targets import runs_micropython
from pumpwatch_host.reports.page import render, write_page
from pumpwatch_host.reports.record import Lane, Record, run_record
from pumpwatch_host.scoring.events import Figures
from pumpwatch_host.traces import Trace


def write_report(
    path: StrPath,
    traces: Sequence[Trace],
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    *,
    figures: Mapping[str, Mapping[str, Figures]] | None = None,
    replays: Sequence[Replay] = (),
    show_unit: str | None = None,
    note: str = "",
    guard: bool = False,
) -> None:
    """Write a page of `traces`, with the `figures` from `evaluate`, or with one of `replays` for each.

    `show_unit` is `mg/dL` or `mmol/L`; None is the unit that the traces were read in.
    `note` is text for the top of the page.
    """
    if not traces or len(replays) not in (0, len(traces)):
        raise PumpwatchError("a report needs one or more traces, and a replay for each or for none.")
    bundle = bundle or load_bundle()
    names = bundle.choose(replays[0].detectors if replays and detectors is None else detectors)
    records = [run_record(bundle, names, trace, guard) for trace in traces]
    section = None
    if replays:
        records = [_as_replayed(record, replay) for record, replay in zip(records, replays, strict=True)]
        template = Path(__file__).with_name("replay.html")
        section = render(
            template, replays=replays, traces=traces, has_heap=runs_micropython(replays[0].target)
        )
    write_page(path, records, bundle, figures=figures, first_section=section, show_unit=show_unit, note=note)


def _as_replayed(record: Record, replay: Replay) -> Record:
    shown = slice(replay.start, replay.start + replay.samples)
    if shown.stop > len(record.trace):
        raise PumpwatchError(
            f"a replay is longer than its trace, {record.trace.label}. Give both in the same order."
        )
    around = (shown.start, len(record.trace) - shown.stop)
    step_times = Lane("step time on the target, µs", np.pad(replay.step_us, around))
    return replace(
        record,
        detection=replace(record.detection, alarms=replay.alarms),
        lanes=(*record.lanes, step_times),
        shown=shown,
        mismatched=np.pad(replay.mismatched, around),
    )
