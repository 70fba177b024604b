"""Searches for the samples that make a build's step slowest.

An emulator is too slow to search with. So the build's C library runs on this machine, compiled to count the
basic blocks that each step passes through, and only the winners are timed. The slowest of them is timed again
with the state damaged.
"""

import ctypes
import struct
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from workloads import FIRST_TIMED_ROW, STOP_ROW, histories, usual_stretch

from pumpwatch import codes, frame
from pumpwatch.detectors.report import OUT_STATUS
from pumpwatch.inputs.clock import LONGEST_BRIDGED_MIN, SHORTEST_TICK_MIN, TICK_MIN
from pumpwatch.inputs.sample import IN_GLUCOSE_MGDL, IN_MINUTES, TICKS_PER_DAY, UNKNOWN
from pumpwatch_codegen.c.compilers import host_compiler
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.model import Model
from pumpwatch_hil.rig import Rig, Steps
from pumpwatch_host.engine import Engine, Words

ROUNDS = 120
GAPS_MIN = (SHORTEST_TICK_MIN, TICK_MIN, 10, 15, 20, 25, 25, LONGEST_BRIDGED_MIN, 3 * 24 * 60)
RESTART = 0
# How many of the state's first words have a bit flipped. The search for a flip reaches the first word last,
# and three flips look like one until that search has failed.
FLIPS = {codes.STATE_REPAIRED: 1, codes.STATE_LOST: 3}

COUNTER = """
#include "pumpwatch.h"
static int32_t blocks;
#ifdef __clang__
__attribute__((no_sanitize("coverage")))
#else
__attribute__((no_sanitize_coverage))
#endif
void __sanitizer_cov_trace_pc(void) { blocks++; }

/* With `is_history`, it starts afresh and keeps the state; else it goes on from a copy of that. */
void count_blocks(int is_history, int rows, const int32_t (*samples)[6], int32_t *counts)
{
    static pumpwatch_watch kept, watch;
    if (is_history) pumpwatch_init(&kept);
    watch = kept;
    for (int row = 0; row < rows; row++) {
        const int32_t *in = samples[row];
        blocks = 0;
        pumpwatch_step(&watch, in[0], in[1], in[2], in[3], in[4], in[5]);
        counts[row] = blocks;
    }
    if (is_history) kept = watch;
}
"""


@dataclass(frozen=True, eq=False)
class Candidate:
    history: str
    samples: Words
    """The last is the slow one."""
    blocks: int

    def __str__(self) -> str:
        gaps = np.diff(self.samples[-3:, IN_MINUTES])
        return f"{self.history}, then samples {gaps[0]} and {gaps[1]} min apart"


class BlockCounter:
    def __init__(self, model: Model) -> None:
        sources = library_sources(model) | {"counter.c": COUNTER}
        library = host_compiler().link(sources, "-shared", "-fPIC", "-O1", "-fsanitize-coverage=trace-pc")
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "counter.so")).write_bytes(library)
            self._count = ctypes.CDLL(str(path)).count_blocks

    def count(self, samples: Words, is_history: bool = False) -> Words:
        rows, counts = np.ascontiguousarray(samples, np.int32), np.zeros(len(samples), np.int32)
        self._count(is_history, len(rows), rows.ctypes, counts.ctypes)
        return counts


def slow_steps(model: Model) -> list[Candidate]:
    """Each history's step with the most blocks, and the heaviest restart, which runs other code."""
    counter = BlockCounter(model)
    best = [_climb(counter, name, samples) for name, samples in histories().items()]
    restarts = [by_gap.pop(RESTART) for by_gap in best]
    return [max(steps, key=lambda step: step.blocks) for steps in (*map(dict.values, best), restarts)]


def _climb(counter: BlockCounter, name: str, samples: Words) -> dict[int, Candidate]:
    """Vary the times and dropouts of the day after a history. Keep the worst step for each length of gap."""
    rng = np.random.default_rng(0)
    history, day = samples[:STOP_ROW], samples[STOP_ROW : STOP_ROW + TICKS_PER_DAY]
    counter.count(history, is_history=True)
    best: dict[int, Candidate] = {}

    def attempt(tail: Words, gaps_min: Words) -> None:
        tail[:, IN_MINUTES] = history[-1, IN_MINUTES] + gaps_min.cumsum()
        counts = counter.count(tail)
        kinds = np.where(gaps_min > LONGEST_BRIDGED_MIN, RESTART, (gaps_min + TICK_MIN // 2) // TICK_MIN)
        # A jump is believed, and paid for, on the sample after it.
        kinds[1:][kinds[:-1] == RESTART] = RESTART
        for kind in set(kinds.tolist()):
            row = int(np.argmax(counts * (kinds == kind)))
            if kind not in best or counts[row] > best[kind].blocks:
                best[kind] = Candidate(name, np.vstack([history, tail[: row + 1]]), int(counts[row]))

    for gap_min in set(GAPS_MIN):
        attempt(day.copy(), np.where(np.arange(len(day)) % 5, TICK_MIN, gap_min))
        attempt(day.copy(), np.full(len(day), gap_min))
    for _ in range(ROUNDS):
        parent = best[int(rng.choice(list(best)))].samples[STOP_ROW - 1 :]
        tail, gaps_min = day.copy(), np.full(len(day), TICK_MIN)
        tail[: len(parent) - 1], gaps_min[: len(parent) - 1] = parent[1:], np.diff(parent[:, IN_MINUTES])
        for changed in _stretches(rng, len(day)):
            gaps_min[changed] = rng.choice(GAPS_MIN)
        if rng.random() < 0.3:
            tail[next(_stretches(rng, len(day))), IN_GLUCOSE_MGDL] = UNKNOWN
        attempt(tail, gaps_min)
    return best


def _stretches(rng: np.random.Generator, rows: int) -> Iterator[slice]:
    for start in rng.integers(rows, size=rng.integers(1, 12)):
        yield slice(start, start + rng.choice([1, 1, 2, 5, 40]))


@dataclass(frozen=True)
class Timing:
    median_us: int
    worst_us: int
    worst: Candidate
    damaged_us: int
    """That step again, with the state damaged in the way that takes longest."""
    ram_bytes: int
    passed: bool
    """No step differed from the host's or could allocate, and each damage was reported."""

    @property
    def longest_us(self) -> int:
        return max(self.worst_us, self.damaged_us)

    def __str__(self) -> str:
        return (
            f"step median {self.median_us / 1000:.2f} ms, worst {self.worst_us / 1000:.2f} ms "
            f"({self.worst}), {self.damaged_us / 1000:.2f} ms with damaged state"
        )


def time_steps(rig: Rig, candidates: list[Candidate]) -> Timing:
    def steps_from(samples: Words, start: int, flips: int = 0) -> Steps:
        rig.begin(samples[:start])
        if flips:
            _flip_first_words(rig, samples[:start], flips)
        return rig.feed(samples[start:])

    usual = steps_from(usual_stretch(), FIRST_TIMED_ROW)
    slow = {candidate: steps_from(candidate.samples, -1) for candidate in candidates}
    worst = max(slow, key=lambda candidate: slow[candidate].step_us[0])
    damaged = {status: steps_from(worst.samples, -1, flips) for status, flips in FLIPS.items()}
    status_at = rig.model.layout["REPORTS"][0] + OUT_STATUS
    return Timing(
        int(np.median(usual.step_us)),
        int(slow[worst].step_us[0]),
        worst,
        max(int(steps.step_us[0]) for steps in damaged.values()),
        rig.ram_bytes,
        all(steps.heap_locked and not steps.mismatched.any() for steps in (usual, *slow.values()))
        and all(steps.heap_locked and steps.outputs[0, status_at] == due for due, steps in damaged.items()),
    )


def _flip_first_words(rig: Rig, history: Words, words: int) -> None:
    """The agent writes a snapshot's part straight into the state, and seals that only after the last."""
    engine = Engine(rig.model)
    engine.feed(history)
    rig._request(frame.RESTORE_PART, struct.pack(f"<I{words}i", 0, *engine.arena[:words] ^ 1))
