"""Rerun the papers' own experiments through the device code, and print our figures beside theirs."""

import argparse
import json
from dataclasses import asdict

from pumpwatch_cli import options
from pumpwatch_cli.tables import print_table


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
        choices=("full", "selected"),
        help="all patients, or only those whose glucose rises at the published speed when insulin stops "
        "(default: both; zheng has only the full cohort)",
    )
    parser.add_argument("--quick", action="store_true", help="tiny cohorts, only to see that it runs")
    options.add_workers(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_host.evaluation.protocols import PAPERS, PAPERS_WITH_SELECTION, SELECTED, reproduce
    from pumpwatch_host.workers import workers

    def number(value: float | None) -> str:
        return "-" if value is None else f"{value:.3g}"

    possible = PAPERS_WITH_SELECTION if arguments.cohort == SELECTED else PAPERS
    # A wrong name goes first, to be refused before the long runs.
    papers = sorted(arguments.papers or possible, key=lambda paper: paper in possible)
    with workers(arguments.jobs, arguments.dask):
        findings = [
            found
            for paper in papers
            for found in reproduce(paper, arguments.seed, arguments.quick, arguments.cohort)
        ]
    if arguments.json:
        print(json.dumps([asdict(found) for found in findings]))
    else:
        print_table(
            ["paper", "detector", "measure", "published", "ours", "our data"],
            [[f.paper, f.detector, f.measure, number(f.published), number(f.ours), f.data] for f in findings],
        )
    return 0
