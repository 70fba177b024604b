"""Simulate a week with faults, replay it on MicroPython or what this host has, and write a report."""

import argparse
import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from pumpwatch_cli import options
from pumpwatch_cli.tables import print_table

if TYPE_CHECKING:
    from pumpwatch_host.reports.episodes import Episode


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--train", action="store_true", help="first train a small bundle (needs the train extra)"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("pumpwatch-demo"),
        metavar="DIR",
        help="the folder to write into (default: pumpwatch-demo)",
    )
    options.add_show_unit(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_hil.demo import SEED_NOTE, run_demo
    from pumpwatch_hil.targets import PlainPython, runs_micropython
    from pumpwatch_host.reports.episodes import find_episodes
    from pumpwatch_host.workers import workers

    with workers():
        demo = run_demo(arguments.output, arguments.train, show_unit=arguments.show_unit)
    trace, replay = demo.trace, demo.replay
    episodes = find_episodes(trace, replay.alarms)
    events = sorted(event for episode in episodes for event in _events(episode))
    print_table(
        ["time", "event", "name", "outcome"], [[trace.iso_time(row), *cells] for row, _, *cells in events]
    )
    verdicts = Counter(episode.verdict for episode in episodes)
    caught, missed, false = verdicts["caught"], verdicts["missed"], verdicts["false"]
    print(f"\nFaults caught: {caught}. Missed: {missed}. False alarms: {false}.")
    print(textwrap.fill(SEED_NOTE, 80))
    heap = (
        f", heap {'locked' if replay.heap_locked else 'NOT locked'}"
        if runs_micropython(replay.target)
        else ""
    )
    print(
        f"\nReplayed {replay.samples} samples of {', '.join(replay.detectors)} on {replay.target}: "
        f"{replay.mismatches} mismatches{heap}."
    )
    if replay.target == PlainPython.name:
        print(f"That is {PlainPython.LIMITS}.")
    for failure in replay.board_failures:
        print(f"It failed: {failure}")
    if replay.first_mismatch:
        print(f"The first difference is at {replay.first_mismatch}")
    print(f"Pico build: {arguments.output / 'build'} ({demo.build.ram_bytes // 1024} KiB of RAM, predicted)")
    print(f"Report:     {demo.report}")
    return 0 if replay.passed else 1


def _events(episode: "Episode") -> Iterator[tuple[int, int, str, str, str]]:
    """Each event's row, its place among those of that row, and its cells."""
    from pumpwatch_host.traces.trace import STEP_MIN

    known = episode.known
    if known:
        yield (
            known.start,
            0,
            "FAULT",
            known.name,
            f"begins (simulated){'' if episode.hits else ', and is MISSED'}",
        )
    for alarm in episode.alarms:
        if known and alarm in episode.hits:
            first = next(hit for hit in episode.hits if hit.detector == alarm.detector)
            outcome = (
                f"caught after {(alarm.row - known.start) * STEP_MIN} min" if alarm is first else "again"
            )
        else:
            outcome = "after the fault ended" if known else "FALSE ALARM"
        source = f"{alarm.detector}'s guard" if alarm.by_guard else alarm.detector
        event = "reminder" if alarm.reminder else "alarm"
        yield alarm.row, 1, event, alarm.fault, f"{outcome}; {source}: {alarm.advice}"
