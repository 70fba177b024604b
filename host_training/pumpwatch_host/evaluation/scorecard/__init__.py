"""`fused` against its last release, the other detectors and plain high alarms, cross-validated by person."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.model import assemble
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.fused.folds import fold_of_record, held_out_model
from pumpwatch_host.detectors.fused.training import PATIENTS
from pumpwatch_host.evaluation.held_out import model_for
from pumpwatch_host.evaluation.scorecard.cases import REAL, SENSOR_ONLY, Trial, plan_trials
from pumpwatch_host.evaluation.scorecard.figures import Line, Rate, case_lines, rates
from pumpwatch_host.evaluation.scorecard.headlines import Headline, headline_trials, headlines
from pumpwatch_host.evaluation.scorecard.real_failures import FailureFigures, score_real_failures
from pumpwatch_host.evaluation.scorecard.scoring import Result, run_trial
from pumpwatch_host.traces import Trace
from pumpwatch_host.workers import map_in_order

log = logging.getLogger("pumpwatch")

ALL_SIMULATED = "simulated"
LAST_RELEASE = Path(__file__).with_name("last_release.pwb")
"""The `fused` that the last release shipped, with its folds."""


@dataclass(frozen=True)
class Scorecard:
    lines: tuple[Line, ...]
    counts: dict[str, dict[str, dict[str, int]]]
    """By data and case: the first name that `fused` gave each fault, and what it made of lows."""
    rates: tuple[Rate, ...] = ()
    real_failures: tuple[FailureFigures, ...] = ()
    headlines: tuple[Headline, ...] = ()
    pump_records: int = 0
    """How many the headlines rest on."""
    scored_by_folds: tuple[int, int] = (0, 0)
    """How many of those this model and the last release's learned from, so that a fold stands in for it."""


def scorecard(
    records: Sequence[Trace] = (),
    bundle: Bundle | None = None,
    repeats: int = 4,
    seed: int = 0,
    real_failures: StrPath | Sequence[StrPath] | None = None,
) -> Scorecard:
    """Score `bundle` on `records` and the UVA/Padova patients, each with a model that never saw them.

    A record's own faults are scored apart, and count neither as alarms nor as days. `real_failures` is one
    folder or several, each with a record and the times of its set failures.
    """
    bundle, last_release = bundle or load_bundle(), load_bundle(LAST_RELEASE)
    assemble(bundle, "fused")
    folders = [real_failures] if isinstance(real_failures, str | PathLike) else real_failures or ()
    failures = score_real_failures(folders, bundle, last_release) if folders else ()
    jobs = _held_out_jobs(bundle, plan_trials(records, PATIENTS, repeats, seed))
    if known := len(set(records) - {trial.person for _, trial in jobs}):
        log.warning(
            "%d of the %d records are left out: fused learned from them, or was calibrated on them.",
            known,
            len(records),
        )
    grouped: dict[tuple[str, str], list[Result]] = defaultdict(list)
    results = map_in_order(run_trial, jobs, "scorecard")
    for result in results:
        for data in (result.data,) if result.data in (REAL, SENSOR_ONLY) else (ALL_SIMULATED, result.data):
            grouped[data, result.view].append(result)

    again = headline_trials([trial for _, trial in jobs])
    earlier = map_in_order(run_trial, _held_out_jobs(last_release, again), "last release")
    pump_records = [trial.person for trial in again if isinstance(trial.person, Trace)]
    own_seen, earlier_seen = (
        sum(fold_of_record(each.sections["fused"], record) is not None for record in pump_records)
        for each in (bundle, last_release)
    )
    cases = dict.fromkeys(case for _, trial in jobs for case in trial.cases)
    return Scorecard(
        lines=tuple(
            line
            for (data, _), each in grouped.items()
            for case in cases
            for line in case_lines(data, case, each)
        ),
        counts=_counts(grouped),
        rates=tuple(rate for (data, view), each in grouped.items() if not view for rate in rates(data, each)),
        real_failures=failures,
        headlines=headlines(results, earlier),
        pump_records=len(pump_records),
        scored_by_folds=(own_seen, earlier_seen),
    )


def _held_out_jobs(bundle: Bundle, trials: Sequence[Trial]) -> list[tuple[Bundle, Trial]]:
    people = {trial.person for trial in trials}
    sections = {person: _unseen_by(bundle.sections["fused"], person) for person in people}
    return [
        (bundle.with_section("fused", section), trial)
        for trial in trials
        if (section := sections[trial.person])
    ]


def _unseen_by(section: Section, person: Trace | str) -> Section | None:
    """The model that scores the person, or None if the section has learned from them and holds no other."""
    if isinstance(person, str):
        return held_out_model(section, person)
    model, standing = model_for("fused", section, person)
    return None if standing == "learned_from" else model


def _counts(grouped: dict[tuple[str, str], list[Result]]) -> dict[str, dict[str, dict[str, int]]]:
    counts: dict[str, dict[str, dict[str, int]]] = defaultdict(dict)
    for (data, view), results in grouped.items():
        for name in dict.fromkeys(name for result in results for name in result.counts):
            total: Counter[str] = sum((result.counts[name] for result in results), Counter())
            counts[data][name or ", ".join(filter(None, ("untouched", view)))] = dict(total)
    return dict(counts)
