"""Each paper's own experiment, through the device code: one module a paper.

Each module has `DETECTORS` and `run(seed, quick, cohorts, bundle)`. `quick` makes the cohorts tiny, to check
that the protocol runs; its figures mean little. Figures "as shipped" are those of the bundle's own detector.
"""

import importlib
from dataclasses import dataclass

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.errors import PumpwatchError

PAPERS = ("idi", "meneghetti", "trondheim", "cescon", "zheng")
RESPONSIVE, FULL, SELECTED = COHORTS = ("responsive", "full", "selected")
"""Distinct Hovorka people who respond to a stop; all of a protocol's patients; or those of them who do."""


@dataclass(frozen=True)
class Finding:
    """One figure of ours beside the paper's. A figure is None if it is not published, or not measurable."""

    paper: str
    detector: str
    measure: str
    published: float | None
    ours: float | None
    data: str = "simulated"


def cohorts_of(paper: str) -> tuple[str, ...]:
    """Zheng's fault is a missed meal, for which the response to a stop does not matter."""
    return (FULL,) if paper == "zheng" else COHORTS


def check_protocol(paper: str, cohort: str | None, bundle: Bundle) -> None:
    if paper not in PAPERS:
        raise PumpwatchError(f"there is no protocol {paper!r}. Choose from: {', '.join(PAPERS)}.")
    if cohort not in (None, *cohorts_of(paper)):
        raise PumpwatchError(
            f"{paper} has no cohort {cohort!r}. Choose from: {', '.join(cohorts_of(paper))}."
        )
    bundle.choose(importlib.import_module(f"{__name__}.{paper}").DETECTORS)


def reproduce(
    paper: str, seed: int = 0, quick: bool = False, cohort: str | None = None, bundle: Bundle | None = None
) -> list[Finding]:
    """Rerun `paper`'s scenario, split and scoring rule on one of `COHORTS` (None: each)."""
    bundle = bundle or load_bundle()
    check_protocol(paper, cohort, bundle)
    cohorts = (cohort,) if cohort else cohorts_of(paper)
    findings: list[Finding] = importlib.import_module(f"{__name__}.{paper}").run(seed, quick, cohorts, bundle)
    return findings
