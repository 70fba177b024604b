"""What a shift of the time of day does to `fused`'s `meal` alarms, and how soon it is found unaided.

Takes 40 simulated people who announce their meals, or the records that are named. The shift comes after two
weeks, and the alarms are counted for two more.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pumpwatch.codes import MEAL
from pumpwatch.features.time_of_day import USUAL
from pumpwatch.inputs import settings
from pumpwatch.inputs.sample import IN_MINUTES, TICK_MIN, TICKS_PER_DAY, TICKS_PER_HOUR
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_host.engine import Engine, Words, to_samples
from pumpwatch_host.simulation import Cohort, simulate
from pumpwatch_host.traces import read_traces

DAYS = 14
SHIFT_ROW = DAYS * TICKS_PER_DAY


def cases(model: Model, samples: Words, hours: int) -> Iterator[tuple[str, Engine, Words]]:
    """Each case's name, its engine as the shift comes, and the samples from then on."""
    engine, after, rows = Engine(model), samples[SHIFT_ROW : 2 * SHIFT_ROW], hours * TICKS_PER_HOUR
    engine.feed(samples[:SHIFT_ROW])

    def with_clock_from(minutes: int, rest: Words) -> Words:
        return np.c_[minutes + TICK_MIN * np.arange(len(rest)), rest[:, IN_MINUTES + 1 :]]

    now = after[0, IN_MINUTES]
    told = engine.copy()
    told.configure(settings.DAY_SHIFT, 0, 60 * hours)
    yield "unshifted", engine, after
    yield "the device is off as long", engine, after[rows:]
    yield "the clock jumps, told", told, with_clock_from(now + 60 * hours, after)
    yield "the clock jumps, untold", engine, with_clock_from(now + 60 * hours, after)
    yield "off, then the clock restarts", engine, with_clock_from(now % 1440 + 120 * hours, after[rows:])
    # The night is longer: its first hours are lived forwards and backwards, so that glucose makes no step.
    longer = np.vstack([after[: rows // 2], after[: rows // 2][::-1], after[:-rows]])
    yield "the day comes later, untold", engine, with_clock_from(now, longer)


def daily_meal_alarms(engine: Engine, samples: Words) -> Words:
    alarms = engine.copy().feed(samples)[:, engine.model.output_names.index("fused.alarm")]
    return np.bincount(np.flatnonzero(alarms & MEAL) // TICKS_PER_DAY, minlength=DAYS)


def days_until_turned(engine: Engine, samples: Words) -> float:
    """The copy of the profiles that a test keeps is cleared when they are turned."""
    engine = engine.copy()
    kept = engine.arena[engine.model.regions["summary", "clock"].span][USUAL:]
    for row in range(0, len(samples), TICKS_PER_HOUR):
        engine.feed(samples[row : row + TICKS_PER_HOUR])
        if not kept.any():
            return row / TICKS_PER_DAY if row else np.inf
    return np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="*", type=Path)
    parser.add_argument("--hours", type=int, default=6, choices=range(1, 24), metavar="1..23")
    arguments = parser.parse_args()
    cohort = Cohort(people=40, days=2 * DAYS)
    people = map(to_samples, read_traces(arguments.records) if arguments.records else simulate(cohort))
    model, alarms, turned = assemble(), defaultdict(list), defaultdict(list)
    for samples in people:
        if len(samples) < SHIFT_ROW + TICKS_PER_DAY:
            parser.error(f"each record must be over {DAYS + 1} days long")
        for case, engine, after in cases(model, samples, arguments.hours):
            alarms[case].append(daily_meal_alarms(engine, after))
            turned[case].append(days_until_turned(engine, after))
    for case, counts in alarms.items():
        days = [each for each in turned[case] if np.isfinite(each)]
        print(
            f"{case}: {np.sum(counts)} meal alarms, by day {np.sum(counts, axis=0)}; "
            f"profiles turned in {len(days)} of {len(counts)} people"
            + (f", after a median of {np.median(days):.1f} days" if days else "")
        )


if __name__ == "__main__":
    main()
