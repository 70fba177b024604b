"""Sums trials' results up over people: a line for each detector and case, and the alarm rates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pumpwatch.inputs.sample import GLUCOSE_MAX_MGDL
from pumpwatch_codegen.faults import FAULT_NAMES, SENSOR_FAULTS
from pumpwatch_host.evaluation.scorecard.cases import STEEPER_CASES, Case
from pumpwatch_host.evaluation.scorecard.high_alarms import COMMON_ALARM, HIGH_ALARMS
from pumpwatch_host.evaluation.scorecard.scoring import EVERY_RING, GUARD_ALONE, MISSED, SHIFTS, Judge, Result
from pumpwatch_host.scoring.events import Figures, Tally, summarise
from pumpwatch_host.traces.trace import STEP_MIN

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
    before_top: float | None = None
    """Of the infusion faults that reach 400 mg/dL, the share in which it rang before that."""
    median_reading_mgdl: float | None = None
    """At the alarm, for an infusion fault."""


@dataclass(frozen=True)
class Rate:
    """`fused`'s episodes a day on untouched traces, or under `EVERY_RING` its rings."""

    data: str
    fault: str
    all_people: float
    worst_person: float


def _alarms_a_day(results: Sequence[Result], judge: Judge, faults: Sequence[str]) -> float:
    episodes = sum(result.episodes[judge, fault] for result in results for fault in faults)
    return round(episodes / sum(result.days for result in results), 4)


def rates(data: str, results: Sequence[Result]) -> Iterator[Rate]:
    people = [
        [each for each in results if each.person == person] for person in {each.person for each in results}
    ]
    for name, faults in [
        *((name, [name]) for name in (EVERY_RING, GUARD_ALONE, *FAULT_NAMES)),
        (ANY_SENSOR_FAULT, list(SENSOR_FAULTS)),
    ]:
        worst = max(_alarms_a_day(own, "fused", faults) for own in people)
        yield Rate(data, name, _alarms_a_day(results, "fused", faults), worst)


def case_lines(data: str, case: Case, results: Sequence[Result]) -> Iterator[Line]:
    fault = case.plan.name
    judges = {judge for result in results for tried, judge in result.delays_min if tried == case}
    if not judges:
        return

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
        figures = summarise(faulty), summarise(quiet)
        at_alarm = _at_the_alarm(case, judge, results) if fault == "infusion" else ()
        return Line(data, case.name, str(judge), fault, *figures, curve, within, is_matched, *at_alarm)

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


def _at_the_alarm(case: Case, judge: Judge, results: Sequence[Result]) -> tuple[float | None, float | None]:
    """`Line.before_top` and `Line.median_reading_mgdl`."""
    is_before, at_alarm_mgdl = [], []
    for result in results:
        for readings, delay in zip(result.readings[case], result.delays_min[case, judge], strict=True):
            seen = readings if delay == MISSED else readings[: delay // STEP_MIN + 1]
            if (readings >= GLUCOSE_MAX_MGDL).any():
                is_before.append(not (seen >= GLUCOSE_MAX_MGDL).any())
            if delay != MISSED and np.isfinite(seen[-1]):
                at_alarm_mgdl.append(seen[-1])
    return _share(is_before), float(np.median(at_alarm_mgdl)) if at_alarm_mgdl else None


def later_when_steeper(results: Sequence[Result]) -> float | None:
    """Of pairs of stops that differ only in their rise, the share in which the steeper rings later."""
    return _share(
        [
            gentle != MISSED and (steep == MISSED or steep > gentle)
            for result in results
            for pair in pairwise(STEEPER_CASES)
            for gentle, steep in zip(
                *(result.delays_min.get((case, "fused"), ()) for case in pair), strict=True
            )
        ]
    )


def _share(outcomes: Sequence[bool]) -> float | None:
    return round(sum(outcomes) / len(outcomes), 4) if outcomes else None
