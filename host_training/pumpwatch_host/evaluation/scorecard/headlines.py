"""The few figures that a user decides by, each beside the last release's on the same people and faults."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pumpwatch_host.evaluation.scorecard import cases
from pumpwatch_host.evaluation.scorecard.figures import (
    ANY_SENSOR_FAULT,
    Line,
    case_lines,
    later_when_steeper,
    rates,
)
from pumpwatch_host.evaluation.scorecard.scoring import EVERY_RING, Result
from pumpwatch_host.simulation.responsiveness import is_responsive_patient

Values = tuple[float | None, ...]


@dataclass(frozen=True)
class Headline:
    figure: str
    now: Values
    last_release: Values


def headline_trials(trials: Sequence[cases.Trial]) -> list[cases.Trial]:
    """Those that the headlines rest on, with only the cases that they need."""
    real = [replace(each, cases=cases.HEADLINE_CASES) for each in trials if _is_real(each)]
    responsive = [each for each in trials if _is_responsive(each)] if real else []
    return real + [replace(each, cases=cases.SIMULATED_STOPS) for each in responsive]


def _is_real(each: cases.Trial | Result) -> bool:
    return (each.data, each.view) == (cases.REAL, "")


def _is_responsive(each: cases.Trial | Result) -> bool:
    return each.data in cases.SIMULATED and is_responsive_patient(str(each.person))


def headlines(now: Sequence[Result], last_release: Sequence[Result]) -> tuple[Headline, ...]:
    """There are none without a real pump record."""
    if not any(map(_is_real, now)):
        return ()
    return tuple(
        Headline(figure, values, earlier)
        for (figure, values), (_, earlier) in zip(_figures(now), _figures(last_release), strict=True)
    )


def _figures(results: Sequence[Result]) -> Iterator[tuple[str, Values]]:
    yield from _real_figures(list(filter(_is_real, results)))
    if responsive := list(filter(_is_responsive, results)):
        lines = [next(case_lines("", case, responsive)) for case in cases.SIMULATED_STOPS]
        yield (
            "Simulated, responsive: night / day / half delivery",
            tuple(line.with_fault.recall for line in lines),
        )
        yield "Their infusion episodes a day", (lines[0].without_fault.false_alarms_a_day,)


def _real_figures(results: Sequence[Result]) -> Iterator[tuple[str, Values]]:
    def line(case: cases.Case) -> Line | None:
        return next(case_lines(cases.REAL, case, results), None)

    def within(case: cases.Case, *hours: int) -> Values:
        found = line(case)
        return tuple(found.within_hours[each] if found else None for each in hours)

    def recalls(chosen: Sequence[cases.Case]) -> Values:
        return tuple(found.with_fault.recall if found else None for found in map(line, chosen))

    steepest = [line(case) for case in cases.STEEPER_CASES[-2:]]
    yield (
        "Rings before 400, at 90 / 120 mg/dL an hour",
        tuple(each.before_top if each else None for each in steepest),
    )
    yield "Published rise, within 4 / 6 / 8 h", within(cases.PUBLISHED_RISE, 4, 6, 8)
    yield "Slow rise, within 6 h", within(cases.SLOW_RISE, 6)
    yield "Fast stop, within 4 h", within(cases.FAST_STOP, 4)
    yield "Rings later for the steeper of two rises", (later_when_steeper(results),)
    yield "Compression / spike / jump, each alone", recalls(cases.SENSOR_CASES)
    yield "The same, recurring every second day", recalls(cases.RECURRING_CASES)
    by_name = {rate.fault: (rate.all_people, rate.worst_person) for rate in rates(cases.REAL, results)}
    yield "infusion episodes a day: all / worst person", by_name["infusion"]
    yield "Sensor episodes a day: all / worst person", by_name[ANY_SENSOR_FAULT]
    yield "Every ring a day, reminders included: all / worst", by_name[EVERY_RING]
