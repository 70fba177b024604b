"""Each paper's own experiment, through the device code: one module a paper, with `run(seed, quick)`.

`quick` shrinks the cohort to a check that the protocol runs; its figures mean little.
"""

import importlib
from dataclasses import dataclass

from pumpwatch_codegen.errors import PumpwatchError

PAPERS = ("idi", "meneghetti", "trondheim", "cescon", "zheng")


@dataclass(frozen=True)
class Finding:
    """One figure of ours beside the paper's. None is a figure that is not given, or not measurable."""

    paper: str
    detector: str
    measure: str
    published: float | None
    ours: float | None
    data: str = "simulated"


def reproduce(paper: str, seed: int = 0, quick: bool = False) -> list[Finding]:
    """Rerun `paper`'s scenario, split and scoring rule."""
    if paper not in PAPERS:
        raise PumpwatchError(f"there is no protocol {paper!r}. Choose from: {', '.join(PAPERS)}.")
    findings: list[Finding] = importlib.import_module(f"{__name__}.{paper}").run(seed, quick)
    return findings
