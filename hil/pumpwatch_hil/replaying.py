"""Replays records on a target, and compares every word that it computes with the host's."""

import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pumpwatch.inputs import sample
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_hil.bench import Bench
from pumpwatch_hil.black_box.board import BlackBox
from pumpwatch_hil.black_box.replies import alarms_in
from pumpwatch_hil.connecting import AnyTarget, Connection
from pumpwatch_hil.errors import LineLost
from pumpwatch_hil.rig import Rig, Steps
from pumpwatch_hil.samples import checked_samples
from pumpwatch_hil.verdicts import Mismatch
from pumpwatch_host.detection import Alarm, read_alarms
from pumpwatch_host.engine import Words, to_samples
from pumpwatch_host.traces.trace import Trace

FIRST_CHUNK_ROWS = 8
LARGEST_CHUNK_ROWS = 4096
PROGRESS_EVERY_S = 10
NO_WORDS = np.zeros(0, np.int32)

log = logging.getLogger("pumpwatch")


@dataclass(frozen=True, eq=False)
class Replay:
    """One record's replay. Each array has an entry for each replayed row, from `start` on."""

    trace: str
    target: str
    detectors: tuple[str, ...]
    start: int
    step_us: Words
    """By the target's clock: on an emulator, emulated time at 125 MHz."""
    mismatched: NDArray[np.bool_]
    first_mismatch: Mismatch | None
    alarms: tuple[Alarm, ...]
    """As the board raised them."""
    heap_locked: bool
    ram_bytes: int
    """The heap that importing the package and constructing `Watch` kept; in C, the state's size."""
    resets: int = 0
    """How often the board reset or was lost."""
    board_failures: tuple[str, ...] = ()
    """Resets beyond those allowed, a board that was lost for good, or a program that did not restart."""
    restart_error: str | None = None
    is_black_box: bool = False
    """Only alarms and status were compared, and nothing is known of the step times, heap or RAM."""

    @property
    def samples(self) -> int:
        return len(self.step_us)

    @property
    def mismatches(self) -> int:
        """The samples in which any word differs."""
        return int(self.mismatched.sum())

    @property
    def step_us_median(self) -> int:
        return int(np.median(self.step_us)) if self.samples else 0

    @property
    def step_us_max(self) -> int:
        return int(self.step_us.max(initial=0))

    @property
    def passed(self) -> bool:
        return self.heap_locked and not self.mismatches and not self.board_failures


class ReplayCutShort(LineLost):
    """The board was lost for good. The last of `replays` holds what it did until then."""

    def __init__(self, message: str, replays: Sequence[Replay]) -> None:
        super().__init__(message)
        self.replays = list(replays)


def replay(
    trace: Trace,
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    *,
    target: AnyTarget = None,
    firmware: StrPath | None = None,
    start: int = 0,
    samples: int | None = None,
    bench: Bench | None = None,
    guard: bool = False,
) -> Replay:
    """Replay at most `samples` rows of `trace` from row `start`. Earlier rows are the board's warm-up.

    `target` is what `--target` takes, what `open_target` returns, or an `Adapter`.
    """
    options: dict[str, Any] = {"target": target, "firmware": firmware, "start": start, "samples": samples}
    return replay_traces([trace], bundle, detectors, **options, bench=bench, guard=guard)[0]


def replay_traces(
    traces: Iterable[Trace],
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    *,
    target: AnyTarget = None,
    firmware: StrPath | None = None,
    start: int = 0,
    samples: int | None = None,
    bench: Bench | None = None,
    guard: bool = False,
) -> list[Replay]:
    """As `replay` for each of `traces`, from a cold start, with one upload of the model."""
    model = assemble(bundle, detectors, guard)
    # Bad input should show before a slow target has spent minutes on the first record.
    records = [
        (trace, to_samples(trace, model.signals)[: _stop_row(trace.name, len(trace), start, samples)])
        for trace in traces
    ]
    return _replay_all(model, records, start, target, firmware, bench)


def replay_samples(
    model: Model,
    samples: ArrayLike,
    *,
    target: AnyTarget = None,
    firmware: StrPath | None = None,
    start: int = 0,
    bench: Bench | None = None,
) -> Replay:
    """As `replay`, for rows as `to_samples` makes them, with -1 for a missing value."""
    rows = checked_samples(samples, model)
    _stop_row("samples", len(rows), start, None)
    blank = np.zeros(len(rows))
    times = rows[:, sample.IN_MINUTES].astype("datetime64[m]")
    clock = Trace("samples", times, blank, blank, blank, blank, blank.astype(bool))
    return _replay_all(model, [(clock, rows)], start, target, firmware, bench)[0]


def summarise(replays: Sequence[Replay]) -> dict[str, Any]:
    """The figures of `pumpwatch replay --json`, over all of `replays`."""
    whole = replace(replays[0], step_us=np.concatenate([each.step_us for each in replays]))
    measured = {
        "heap_locked": all(each.heap_locked for each in replays),
        "step_us_median": whole.step_us_median,
        "step_us_max": whole.step_us_max,
        "ram_bytes": max(each.ram_bytes for each in replays),
    }
    return {
        "samples": whole.samples,
        "mismatches": sum(each.mismatches for each in replays),
        **(dict.fromkeys(measured) if whole.is_black_box else measured),
        "alarms": sum(len(each.alarms) for each in replays),
        "target": whole.target,
        "resets": sum(each.resets for each in replays),
        "restart_error": replays[-1].restart_error,
        "board_failures": [failure for each in replays for failure in each.board_failures],
        "passed": all(each.passed for each in replays),
    }


def _replay_all(
    model: Model,
    records: Iterable[tuple[Trace, Words]],
    start: int,
    target: AnyTarget,
    firmware: StrPath | None,
    bench: Bench | None,
) -> list[Replay]:
    connection = Connection(target, replace(bench or Bench(), compare=True), firmware)
    replays, lost = [], None
    with connection.board(model) as board:
        for trace, samples in records:
            replayed, lost = _replay_on(board, trace, samples, start)
            replays.append(replayed)
            if lost:
                break
    if replays and connection.restart_error:
        cause = str(connection.restart_error)
        failures = (*replays[-1].board_failures, cause)
        replays[-1] = replace(replays[-1], board_failures=failures, restart_error=cause)
    if lost:
        raise ReplayCutShort(str(lost), replays) from lost
    return replays


def _replay_on(
    board: Rig | BlackBox, trace: Trace, samples: Words, start: int
) -> tuple[Replay, LineLost | None]:
    """Replay `samples`, whose rows take their name and times from `trace`, for as long as the board lasts."""
    resets_before, lost = len(board.resets), None
    chunks: list[Steps] = []
    alarms: list[Alarm] = []
    row, rows = start, FIRST_CHUNK_ROWS
    logged_s = time.monotonic()
    try:
        board.begin(samples[:start])
        while row < len(samples):
            began_s = time.monotonic()
            steps, raised = _feed(board, trace, samples[row : row + rows], row)
            # Without the outputs, and the replies that they are a view of, memory stays bounded.
            chunks.append(replace(steps, outputs=NO_WORDS, alarm_bits=NO_WORDS, step_us=steps.step_us.copy()))
            alarms += raised
            row += len(steps.step_us)
            # Long chunks suit the host's engine, but a slow target should still show progress.
            if time.monotonic() - began_s < 1:
                rows = min(2 * rows, LARGEST_CHUNK_ROWS)
            if time.monotonic() - logged_s > PROGRESS_EVERY_S:
                logged_s = time.monotonic()
                log.info("%s: %d of %d samples", trace.name, row - start, len(samples) - start)
    except LineLost as error:
        lost = error
    failures = [board.resets.failure_since(resets_before), f"the board was lost: {lost}" if lost else None]
    replayed = Replay(
        trace.name,
        board.name,
        board.model.detectors,
        start,
        np.concatenate([NO_WORDS, *(each.step_us for each in chunks)]),
        np.concatenate([np.zeros(0, bool), *(each.mismatched for each in chunks)]),
        next((each.first_mismatch for each in chunks if each.first_mismatch), None),
        tuple(alarms),
        all(each.heap_locked for each in chunks),
        board.ram_bytes if isinstance(board, Rig) else 0,
        len(board.resets) - resets_before,
        tuple(filter(None, failures)),
        is_black_box=isinstance(board, BlackBox),
    )
    return replayed, lost


def _feed(board: Rig | BlackBox, trace: Trace, samples: Words, row: int) -> tuple[Steps, list[Alarm]]:
    if isinstance(board, Rig):
        steps = board.feed(samples)
        return steps, read_alarms(board.model, trace, steps.outputs, row)
    alarms = []
    for at in range(len(samples)):
        raised_before = board._raised
        alarms += alarms_in(board.feed(samples[at : at + 1])[0], trace, row + at, raised_before)
    mismatches = [each for each in board.mismatches if each.row >= row]
    mismatched = np.isin(row + np.arange(len(samples)), [each.row for each in mismatches])
    no_times = np.zeros(len(samples), np.int32)
    return Steps(NO_WORDS, NO_WORDS, no_times, mismatched, next(iter(mismatches), None), True), alarms


def _stop_row(name: str, rows: int, start: int, samples: int | None) -> int:
    if not 0 <= start < rows:
        raise PumpwatchError(f"{name} has {rows} rows, counted from 0, and no row {start}. Start earlier.")
    if samples is not None and samples < 1:
        raise PumpwatchError(f"{samples} samples would check nothing. Ask for 1 or more.")
    return rows if samples is None else min(rows, start + samples)
