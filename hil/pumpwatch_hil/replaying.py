"""Replays records on a target, and compares every word that it computes with the host's."""

import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pumpwatch.inputs import sample
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_hil.rig import Mismatch, Rig, checked_samples
from pumpwatch_hil.targets import Target, opened
from pumpwatch_host.detection import Alarm, read_alarms
from pumpwatch_host.engine import Words, to_samples
from pumpwatch_host.traces.trace import Trace

FIRST_CHUNK_ROWS = 8
LARGEST_CHUNK_ROWS = 4096
PROGRESS_EVERY_S = 10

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

    @property
    def samples(self) -> int:
        return len(self.step_us)

    @property
    def mismatches(self) -> int:
        """The samples in which any word differs."""
        return int(self.mismatched.sum())

    @property
    def step_us_median(self) -> int:
        return int(np.median(self.step_us))

    @property
    def step_us_max(self) -> int:
        return int(self.step_us.max())

    @property
    def passed(self) -> bool:
        return self.heap_locked and not self.mismatches


def replay(
    trace: Trace,
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    *,
    target: Target | str | None = None,
    firmware: StrPath | None = None,
    start: int = 0,
    samples: int | None = None,
) -> Replay:
    """Replay at most `samples` rows of `trace` from row `start`; earlier rows arrive as a snapshot.

    `target` is what `open_target` takes or returns.
    """
    options: dict[str, Any] = {"target": target, "firmware": firmware, "start": start, "samples": samples}
    return replay_traces([trace], bundle, detectors, **options)[0]


def replay_traces(
    traces: Iterable[Trace],
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    *,
    target: Target | str | None = None,
    firmware: StrPath | None = None,
    start: int = 0,
    samples: int | None = None,
) -> list[Replay]:
    """As `replay` for each of `traces`, from a cold start, with one upload of the model."""
    model = assemble(bundle, detectors)
    # Bad input should show before a slow target has spent minutes on the first record.
    spans = [(trace, _stop_row(trace.name, len(trace), start, samples)) for trace in traces]
    with opened(target, firmware) as machine:
        rig = Rig(machine, model)
        return [replay_on(rig, trace, to_samples(trace)[:stop], start) for trace, stop in spans]


def replay_samples(
    model: Model,
    samples: ArrayLike,
    *,
    target: Target | str | None = None,
    firmware: StrPath | None = None,
    start: int = 0,
) -> Replay:
    """As `replay`, for rows of the six arguments of `Watch.step`, with -1 for a missing value."""
    rows = checked_samples(samples)
    _stop_row("samples", len(rows), start, None)
    blank = np.zeros(len(rows))
    times = rows[:, sample.IN_MINUTES].astype("datetime64[m]")
    clock = Trace("samples", times, blank, blank, blank, blank, blank.astype(bool))
    with opened(target, firmware) as machine:
        return replay_on(Rig(machine, model), clock, rows, start)


def summarise(replays: Sequence[Replay]) -> dict[str, Any]:
    """The figures of `pumpwatch replay --json`, over all of `replays`."""
    step_us = np.concatenate([each.step_us for each in replays])
    return {
        "samples": len(step_us),
        "mismatches": sum(each.mismatches for each in replays),
        "heap_locked": all(each.heap_locked for each in replays),
        "step_us_median": int(np.median(step_us)),
        "step_us_max": int(step_us.max()),
        "ram_bytes": max(each.ram_bytes for each in replays),
        "alarms": sum(len(each.alarms) for each in replays),
    }


def replay_on(rig: Rig, trace: Trace, samples: Words, start: int) -> Replay:
    """Replay `samples`, whose rows take their name and times from `trace`."""
    rig.begin(samples[:start])
    step_us, mismatched = [], []
    alarms: list[Alarm] = []
    first_mismatch = None
    heap_locked = True
    row, rows = start, FIRST_CHUNK_ROWS
    logged_s = time.monotonic()
    while row < len(samples):
        began_s = time.monotonic()
        steps = rig.feed(samples[row : row + rows])
        step_us.append(steps.step_us.copy())
        mismatched.append(steps.mismatched)
        alarms += read_alarms(rig.model, trace, steps.outputs, row)
        first_mismatch = first_mismatch or steps.first_mismatch
        heap_locked &= steps.heap_locked
        row += len(steps.step_us)
        # Long chunks suit the host's engine, but a slow target should still show progress.
        if time.monotonic() - began_s < 1:
            rows = min(2 * rows, LARGEST_CHUNK_ROWS)
        if time.monotonic() - logged_s > PROGRESS_EVERY_S:
            logged_s = time.monotonic()
            log.info("%s: %d of %d samples", trace.name, row - start, len(samples) - start)
    return Replay(
        trace.name,
        rig.target.name,
        rig.model.detectors,
        start,
        np.concatenate(step_us),
        np.concatenate(mismatched),
        first_mismatch,
        tuple(alarms),
        heap_locked,
        rig.ram_bytes,
    )


def _stop_row(name: str, rows: int, start: int, samples: int | None) -> int:
    if not 0 <= start < rows:
        raise PumpwatchError(f"{name} has {rows} rows, counted from 0, and no row {start}. Start earlier.")
    if samples is not None and samples < 1:
        raise PumpwatchError(f"{samples} samples would check nothing. Ask for 1 or more.")
    return rows if samples is None else min(rows, start + samples)
