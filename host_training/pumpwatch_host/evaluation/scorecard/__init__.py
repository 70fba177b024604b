"""`fused` against its targets and the other detectors, on people that it has never seen."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detectors.fused.training import PATIENTS, fingerprint
from pumpwatch_host.evaluation.scorecard.cases import REAL, plan_trials
from pumpwatch_host.evaluation.scorecard.scoring import Result, run_trial
from pumpwatch_host.scoring.events import Figures, Tally, summarise
from pumpwatch_host.traces import Trace
from pumpwatch_host.workers import map_in_order

log = logging.getLogger("pumpwatch")

ALL_SIMULATED = "simulated"


@dataclass(frozen=True)
class Line:
    """One detector on one case: its recall there, and its alarm rate on the same people without the fault."""

    data: str
    case: str
    detector: str
    fault: str
    with_fault: Figures
    without_fault: Figures
    curve: tuple[tuple[float, float], ...]
    """For `fused`: (alarms a day, recall) as its threshold moves."""


@dataclass(frozen=True)
class Scorecard:
    lines: tuple[Line, ...]
    counts: dict[str, dict[str, dict[str, int]]]
    """By data and case: the first name that `fused` gave each fault, and what it made of lows."""


def scorecard(
    records: Sequence[Trace] = (), bundle: Bundle | None = None, repeats: int = 4, seed: int = 0
) -> Scorecard:
    """Score `bundle` on the `records` and UVA/Padova patients that `fused` did not learn from."""
    bundle = bundle or load_bundle()
    assemble(bundle, "fused")
    seen = bundle.sections["fused"].origin.get("learned_from", ())
    unseen = [record for record in records if fingerprint(record) not in seen]
    if len(unseen) < len(records):
        log.info(
            "%d of the %d records are left out: fused learned from them.",
            len(records) - len(unseen),
            len(records),
        )
    trials = plan_trials(unseen, [name for name in PATIENTS if name not in seen], repeats, seed)

    grouped: dict[tuple[str, str], list[Result]] = defaultdict(list)
    for result in map_in_order(partial(run_trial, bundle), trials, "scorecard"):
        for data in (REAL,) if result.data == REAL else (ALL_SIMULATED, result.data):
            grouped[data, result.case].append(result)
    cases = {trial.case.name: trial.case for trial in trials}
    untouched = {case.without: name for name, case in cases.items() if case.plan is None}

    lines = []
    counts: dict[str, dict[str, dict[str, int]]] = defaultdict(dict)
    for (data, name), results in grouped.items():
        counts[data][name] = dict(sum((result.counts for result in results), Counter()))
        if cases[name].plan is None:
            continue
        quiet = grouped[data, untouched[cases[name].without]]
        for detector, fault in sorted(results[0].tallies, key=lambda key: (key[0] != "fused", key)):
            figures = [summarise(each.tallies[detector, fault] for each in side) for side in (results, quiet)]
            curve = _curve(results, quiet, fault) if detector == "fused" and results[0].swept else ()
            lines.append(Line(data, name, detector, fault, figures[0], figures[1], curve))
    return Scorecard(tuple(lines), dict(counts))


def _curve(results: list[Result], quiet: list[Result], fault: str) -> tuple[tuple[float, float], ...]:
    def by_shift(side: list[Result]) -> list[tuple[Tally, ...]]:
        return list(zip(*(each.swept[fault] for each in side), strict=True))

    return tuple(
        (
            round(sum(each.false_alarms for each in without) / sum(each.days for each in without), 4),
            round(
                sum(len(each.delays_min) for each in faulty) / max(sum(each.faults for each in faulty), 1), 4
            ),
        )
        for faulty, without in zip(by_shift(results), by_shift(quiet), strict=True)
    )
