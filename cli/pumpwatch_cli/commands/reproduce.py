"""Rerun the papers' own experiments through the device code, and print our figures beside theirs.

It prints the headlines on one screen. --all and --json give every figure, on every cohort.
"""

import argparse
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import TYPE_CHECKING

from pumpwatch_cli import options
from pumpwatch_cli.tables import print_table

if TYPE_CHECKING:
    from pumpwatch_host.evaluation.protocols import Finding

LABEL_WIDTH = 37
CELL_WIDTH = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "papers",
        nargs="*",
        metavar="PAPER",
        help="idi, meneghetti, trondheim, cescon or zheng (default: all)",
    )
    parser.add_argument(
        "--seed", type=options.seed, default=0, help="for the cohorts and models (default: 0)"
    )
    parser.add_argument(
        "--cohort",
        choices=("responsive", "full", "selected"),
        help="distinct people whose glucose rises at the published speed when insulin stops, all UVA/Padova "
        "patients, or those of them who rise at that speed (zheng has only the full cohort)",
    )
    parser.add_argument("--all", action="store_true", help="print every figure, and not only the headlines")
    options.add_bundle(parser)
    parser.add_argument("--quick", action="store_true", help="tiny cohorts, only to see that it runs")
    options.add_workers(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_host.evaluation import protocols
    from pumpwatch_host.workers import workers

    bundle = load_bundle(arguments.bundle)
    papers = dict.fromkeys(arguments.papers) or [
        paper for paper in protocols.PAPERS if arguments.cohort in (None, *protocols.cohorts_of(paper))
    ]
    for paper in papers:
        protocols.check_protocol(paper, arguments.cohort, bundle)
    shown = [arguments.cohort] if arguments.cohort else [protocols.RESPONSIVE, protocols.FULL]
    cohorts: Sequence[str | None] = [arguments.cohort] if arguments.all or arguments.json else shown
    with workers(arguments.jobs, arguments.dask):
        findings = {
            paper: [
                found
                for cohort in cohorts
                if cohort in (None, *protocols.cohorts_of(paper))
                for found in protocols.reproduce(paper, arguments.seed, arguments.quick, cohort, bundle)
            ]
            for paper in papers
        }
    if arguments.json:
        print(json.dumps([asdict(found) for each in findings.values() for found in each]))
    elif arguments.all:
        _print_all(findings)
    else:
        _print_headlines(findings, shown, arguments)
    return 0


def _print_headlines(
    findings: Mapping[str, Sequence["Finding"]], cohorts: Sequence[str], arguments: argparse.Namespace
) -> None:
    from pumpwatch_host.evaluation.protocols.headlines import SUMMARIES, headline_rows

    def print_row(label: str, *cells: str) -> None:
        print(f"  {label:{LABEL_WIDTH}}{''.join(cell.ljust(CELL_WIDTH) for cell in cells)}".rstrip())

    print_row("", "published", *(f"{cohort} cohort" for cohort in cohorts))
    for paper, found in findings.items():
        print(SUMMARIES[paper].title)
        for row in headline_rows(paper, found, cohorts):
            print_row(*row)
    size = " on tiny cohorts, and mean little" if arguments.quick else ""
    print(f"Our figures are simulated{size}. --all prints the rest.")
    if arguments.bundle:
        print('"As shipped" is the detector in the bundle that you gave.')


def _print_all(findings: Mapping[str, Sequence["Finding"]]) -> None:
    def number(value: float | None) -> str:
        return "-" if value is None else f"{value:.3g}"

    for paper, each in findings.items():
        for data, group in groupby(each, lambda found: found.data):
            print(f"{paper} ({data})")
            rows = [[number(f.published), number(f.ours), f.detector, f.measure] for f in group]
            print_table(["published", "ours", "detector", "measure"], rows)
            print()
