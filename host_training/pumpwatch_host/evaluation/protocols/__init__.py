"""Each paper's own experiment, through the device code: one module a paper.

Each module has `run(seed, quick, cohorts)`. `quick` makes the cohorts tiny, to check that the protocol runs;
its figures mean little.
"""

import importlib
from dataclasses import dataclass

from pumpwatch_codegen.errors import PumpwatchError

PAPERS = ("idi", "meneghetti", "trondheim", "cescon", "zheng")
FULL, SELECTED = COHORTS = ("full", "selected")
"""All of a protocol's patients, or only those whom the rule in `selection.py` keeps."""
# Zheng's people are Hovorka's, and the rule selects UVA/Padova patients.
PAPERS_WITH_SELECTION = tuple(paper for paper in PAPERS if paper != "zheng")


@dataclass(frozen=True)
class Finding:
    """One figure of ours beside the paper's. A figure is None if it is not published, or not measurable."""

    paper: str
    detector: str
    measure: str
    published: float | None
    ours: float | None
    data: str = "simulated"


def reproduce(paper: str, seed: int = 0, quick: bool = False, cohort: str | None = None) -> list[Finding]:
    """Rerun `paper`'s scenario, split and scoring rule on the `full` or `selected` cohort (None: both)."""
    if paper not in PAPERS:
        raise PumpwatchError(f"there is no protocol {paper!r}. Choose from: {', '.join(PAPERS)}.")
    cohorts = COHORTS if paper in PAPERS_WITH_SELECTION else (FULL,)
    if cohort is not None:
        if cohort not in cohorts:
            raise PumpwatchError(f"{paper} has no cohort {cohort!r}. Choose from: {', '.join(cohorts)}.")
        cohorts = (cohort,)
    findings: list[Finding] = importlib.import_module(f"{__name__}.{paper}").run(seed, quick, cohorts)
    return findings
