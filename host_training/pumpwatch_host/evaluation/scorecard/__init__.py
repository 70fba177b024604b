"""`fused` against the other detectors and plain high alarms, cross-validated by person."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.faults import FAULT_NAMES, SENSOR_FAULTS
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detectors.fused.folds import held_out_model
from pumpwatch_host.detectors.fused.training import PATIENTS
from pumpwatch_host.evaluation.scorecard.cases import REAL, SENSOR_ONLY, Case, plan_trials
from pumpwatch_host.evaluation.scorecard.high_alarms import COMMON_ALARM, HIGH_ALARMS
from pumpwatch_host.evaluation.scorecard.real_failures import FailureFigures, score_real_failures
from pumpwatch_host.evaluation.scorecard.scoring import GUARD_ALONE, MISSED, SHIFTS, Judge, Result, run_trial
from pumpwatch_host.scoring.events import Figures, Tally, summarise
from pumpwatch_host.traces import Trace
from pumpwatch_host.workers import map_in_order

log = logging.getLogger("pumpwatch")

ALL_SIMULATED = "simulated"
ANY_SENSOR_FAULT = "any sensor fault"
DEADLINES_HOURS = (4, 6, 8)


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
    within_hours: dict[int, float] = field(default_factory=dict)
    """For an infusion fault that lasts so long: the share caught within 4, 6 and 8 h."""
    is_matched: bool = False
    """Whether this is the best plain high alarm among those that ring no more often than `fused`."""


@dataclass(frozen=True)
class Rate:
    """`fused`'s episodes a day on untouched traces."""

    data: str
    fault: str
    all_people: float
    worst_person: float


@dataclass(frozen=True)
class Scorecard:
    lines: tuple[Line, ...]
    counts: dict[str, dict[str, dict[str, int]]]
    """By data and case: the first name that `fused` gave each fault, and what it made of lows."""
    rates: tuple[Rate, ...] = ()
    real_failures: tuple[FailureFigures, ...] = ()


def scorecard(
    records: Sequence[Trace] = (),
    bundle: Bundle | None = None,
    repeats: int = 4,
    seed: int = 0,
    real_failures: StrPath | None = None,
) -> Scorecard:
    """Score `bundle` on `records` and the UVA/Padova patients, each with a model that never saw them.

    `real_failures` is a folder with a record and the times of its set failures.
    """
    bundle = bundle or load_bundle()
    assemble(bundle, "fused")
    failures = score_real_failures(real_failures, bundle) if real_failures else ()
    people: list[Trace | str] = [*records, *PATIENTS]
    sections = {person: held_out_model(bundle.sections["fused"], person) for person in people}
    if known := sum(sections[record] is None for record in records):
        log.info("%d of the %d records are left out: fused learned from them.", known, len(records))
    jobs = [
        (bundle.with_section("fused", section), trial)
        for trial in plan_trials(records, PATIENTS, repeats, seed)
        if (section := sections[trial.person])
    ]
    grouped: dict[tuple[str, str], list[Result]] = defaultdict(list)
    for result in map_in_order(run_trial, jobs, "scorecard"):
        for data in (result.data,) if result.data in (REAL, SENSOR_ONLY) else (ALL_SIMULATED, result.data):
            grouped[data, result.view].append(result)

    cases = dict.fromkeys(case for _, trial in jobs for case in trial.cases)
    lines: list[Line] = []
    rates: list[Rate] = []
    counts: dict[str, dict[str, dict[str, int]]] = defaultdict(dict)
    for (data, view), results in grouped.items():
        tried = {case for result in results for case, _ in result.delays_min}
        for case in (case for case in cases if case in tried):
            lines += _lines(data, case, results)
        for name in dict.fromkeys(name for result in results for name in result.counts):
            total: Counter[str] = sum((result.counts[name] for result in results), Counter())
            counts[data][name or ", ".join(filter(None, ("untouched", view)))] = dict(total)
        if not view:
            rates += _rates(data, results)
    return Scorecard(tuple(lines), dict(counts), tuple(rates), failures)


def _alarms_a_day(results: Sequence[Result], judge: Judge, faults: Sequence[str]) -> float:
    episodes = sum(result.episodes[judge, fault] for result in results for fault in faults)
    return round(episodes / sum(result.days for result in results), 4)


def _rates(data: str, results: Sequence[Result]) -> Iterator[Rate]:
    people = [
        [each for each in results if each.person == person] for person in {each.person for each in results}
    ]
    for name, faults in [
        *((name, [name]) for name in (GUARD_ALONE, *FAULT_NAMES)),
        (ANY_SENSOR_FAULT, list(SENSOR_FAULTS)),
    ]:
        worst = max(_alarms_a_day(own, "fused", faults) for own in people)
        yield Rate(data, name, _alarms_a_day(results, "fused", faults), worst)


def _lines(data: str, case: Case, results: Sequence[Result]) -> Iterator[Line]:
    fault = case.plan.name
    judges = {judge for result in results for tried, judge in result.delays_min if tried == case}

    def caught(judge: Judge, within_min: float = float("inf")) -> float:
        delays = [delay for result in results for delay in result.delays_min[case, judge]]
        return round(sum(MISSED < delay <= within_min for delay in delays) / len(delays), 4)

    def line(judge: Judge, is_matched: bool = False) -> Line:
        faulty, quiet = [], []
        for result in results:
            delays = result.delays_min[case, judge]
            hits = tuple(delay for delay in delays if delay != MISSED)
            quiet.append(Tally(result.person, result.days, 0, (), result.episodes[judge, fault]))
            faulty.append(Tally(result.person, result.days, len(delays), hits, quiet[-1].false_alarms))
        shifts = [shift for shift in SHIFTS if judge == "fused" and shift in judges]
        curve = tuple((_alarms_a_day(results, shift, [fault]), caught(shift)) for shift in shifts)
        within = {hours: caught(judge, 60 * hours) for hours in deadlines}
        return Line(
            data, case.name, str(judge), fault, summarise(faulty), summarise(quiet), curve, within, is_matched
        )

    lasts_min = case.plan.duration_min[0] if case.plan.duration_min else 0
    deadlines = [hours for hours in DEADLINES_HOURS if fault == "infusion" and 60 * hours < lasts_min]
    yield line("fused")
    yield from map(line, sorted(judge for judge in judges if isinstance(judge, str) and judge != "fused"))
    if COMMON_ALARM in judges:
        # Chosen on these very people, which favours it.
        most = _alarms_a_day(results, "fused", [fault])
        as_quiet = [alarm for alarm in HIGH_ALARMS if _alarms_a_day(results, alarm, [fault]) <= most]
        if as_quiet:
            yield line(
                max(
                    as_quiet,
                    key=lambda alarm: caught(alarm) + sum(caught(alarm, 60 * hours) for hours in deadlines),
                ),
                True,
            )
        if case.is_compared:
            yield line(COMMON_ALARM)
