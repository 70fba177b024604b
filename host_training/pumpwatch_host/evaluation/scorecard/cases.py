"""The faults and the people of the scorecard."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from pumpwatch_codegen.faults import SENSOR_FAULTS
from pumpwatch_host.scoring.events import faulty_rows
from pumpwatch_host.simulation import Cohort, FaultPlan
from pumpwatch_host.simulation.faults.injection import REACTING_SHARE, inject_where_room
from pumpwatch_host.simulation.logs import every_15_minutes, with_estimated_basal, without_insulin
from pumpwatch_host.simulation.person import simulate_where_room
from pumpwatch_host.traces import Trace

REAL = "real"
SENSOR_ONLY = "real, sensor only"
SIMULATED = tuple(
    f"{therapy} loop, {sensor}" for sensor, therapy in product(("g6", "simglucose"), ("open", "closed"))
)
SIMULATED_DAYS = 36
CLEAN_DAYS = 7
LOW_MGDL = 70
# A record of this length gets as many copies as there are repeats, and a longer one fewer.
USUAL_RECORD_DAYS = 28
# Far from any seed that training uses.
FIRST_SEED = 2**40

View = Callable[[Trace, Trace], Trace]
"""What the detectors get to see of a trace, given it and its untouched twin."""
VIEWS: dict[str, View] = {
    "": lambda trace, _: trace,
    "15-minute readings": lambda trace, _: every_15_minutes(trace),
    "estimated basal": with_estimated_basal,
    "no carb entries": lambda trace, _: replace(trace, carbs_g=np.zeros(len(trace))),
    "CGM alone": lambda trace, _: without_insulin(trace),
}

_plan = partial(FaultPlan, first_day=CLEAN_DAYS, every_days=2)
LASTING_STOP = _plan("infusion", "lasting", duration_min=(485, 485))
NIGHT_STOP = _plan("infusion", start_hours=(22, 2), every_days=3)
DAY_STOP = _plan("infusion", start_hours=(8, 16), every_days=3)
COMPRESSION = _plan("compression")
SHALLOW_COMPRESSION = replace(COMPRESSION, size=(10, 48), duration_min=(30, 70))


@dataclass(frozen=True)
class Case:
    name: str
    plan: FaultPlan
    view: str = ""
    reacting_share: float = REACTING_SHARE
    is_compared: bool = False
    """Whether the published detectors run on it too."""
    only_lows: bool = False
    """Whether to keep only the faults in which a reading is under 70 mg/dL."""
    is_recurring: bool = False
    """Whether the detector lives through all the faults of a copy, and not through each alone."""
    is_labelled: bool = False
    """Whether the faults are the record's own, of the plan's name."""


def _rising(mgdl_per_hour: int) -> Case:
    plan = replace(LASTING_STOP, rise_mgdl_per_hour=(mgdl_per_hour, mgdl_per_hour))
    return Case(f"stop at {mgdl_per_hour} mg/dL an hour", plan)


PUBLISHED_RISE = Case("lasting stop", LASTING_STOP, is_compared=True)
SLOW_RISE = _rising(22)
# With one seed, these draw the same starts and the same responses.
STEEPER_CASES = tuple(map(_rising, (37, 60, 90, 120)))
FAST_STOP = Case("fast stop", _plan("infusion", "fast", duration_min=(365, 365)))
SENSOR_CASES = (
    Case("lagged compression at night", _plan("compression", "lagged", start_hours=(23, 6))),
    Case("spike", _plan("spike"), is_compared=True),
    Case("switching signal", _plan("jump", "switching")),
)
RECURRING_CASES = tuple(
    Case(f"{case.name}, recurring", replace(case.plan, first_day=1), is_recurring=True)
    for case in SENSOR_CASES
)
HEADLINE_CASES = (PUBLISHED_RISE, SLOW_RISE, *STEEPER_CASES, FAST_STOP, *SENSOR_CASES, *RECURRING_CASES)

REAL_CASES = (
    *HEADLINE_CASES,
    Case("fast stop at a meal bolus", replace(FAST_STOP.plan, at_meal_share=1)),
    Case("slow stop", _plan("infusion", duration_min=(365, 365))),
    Case("night stop", NIGHT_STOP, is_compared=True),
    Case("day stop", DAY_STOP, is_compared=True),
    Case("compression", COMPRESSION, is_compared=True),
    Case("amplitude loss", _plan("amplitude_loss", every_days=8), is_compared=True),
    Case("jumping signal", _plan("jump", every_days=3), is_compared=True),
    Case("stuck sensor", _plan("stuck", every_days=4, duration_min=(95, 95))),
    Case("shallow compression", SHALLOW_COMPRESSION),
    Case("shallow compression under 70", replace(SHALLOW_COMPRESSION, every_days=0.5), only_lows=True),
    Case("missed meal", _plan("meal"), is_compared=True),
    Case("lasting stop, nobody reacts", LASTING_STOP, reacting_share=0),
    Case("lasting stop, everybody reacts", LASTING_STOP, reacting_share=1),
    *(Case(f"lasting stop, {view}", LASTING_STOP, view) for view in list(VIEWS)[1:4]),
    Case("compression, CGM alone", COMPRESSION, "CGM alone"),
)
SENSOR_ONLY_CASES = tuple(
    replace(case, is_compared=False)
    for case in REAL_CASES
    if case.plan.name in SENSOR_FAULTS and not case.view
)
SIMULATED_STOPS = (
    Case("night stop", NIGHT_STOP, is_compared=True),
    Case("day stop", DAY_STOP, is_compared=True),
    Case("half delivery", _plan("infusion", "partial", every_days=3), is_compared=True),
)
SIMULATED_CASES = (
    *SIMULATED_STOPS,
    Case("fast stop", replace(FAST_STOP.plan, every_days=3)),
    Case("missed meal", _plan("meal", every_days=3), is_compared=True),
)


@dataclass(frozen=True, eq=False)
class Trial:
    """One person, seen one way, and the cases to try on them."""

    data: str
    person: Trace | str
    """A real record, or a UVA/Padova patient."""
    view: str
    cases: tuple[Case, ...]
    seeds: range

    def untouched(self) -> Trace:
        trace = self._life((), REACTING_SHARE, self.seeds[0])
        return VIEWS[self.view](trace, trace)

    def with_faults(self, case: Case, untouched: Trace) -> list[Trace]:
        """Copies of the untouched trace, each with faults of its own."""
        if case.is_labelled:
            return [
                replace(
                    untouched, faults=tuple(each for each in untouched.faults if each.name == case.plan.name)
                )
            ]
        lives = (self._life((case.plan,), case.reacting_share, seed) for seed in self.seeds)
        is_faulty = faulty_rows(untouched)
        traces = [
            VIEWS[self.view](
                replace(life, faults=tuple(each for each in life.faults if not is_faulty[each.start])),
                untouched,
            )
            for life in lives
        ]
        return list(map(_only_lows, traces)) if case.only_lows else traces

    def _life(self, plans: tuple[FaultPlan, ...], reacting_share: float, seed: int) -> Trace:
        if isinstance(self.person, Trace):
            return inject_where_room(self.person, plans, seed, reacting_share)[0] if plans else self.person
        therapy, sensor = self.data.split(" loop, ")
        cohort = Cohort("padova", 1, SIMULATED_DAYS, seed, therapy, sensor, (self.person,), plans)
        # Person 0 would be the base patient; later ones are perturbed copies.
        return simulate_where_room(cohort, 1)[0]


def _only_lows(trace: Trace) -> Trace:
    is_low = trace.glucose_mgdl < LOW_MGDL
    return replace(
        trace, faults=tuple(fault for fault in trace.faults if is_low[fault.start : fault.stop].any())
    )


def plan_trials(records: Sequence[Trace], patients: Sequence[str], repeats: int, seed: int) -> list[Trial]:
    first = FIRST_SEED * (seed + 1)
    trials = []
    for index, record in enumerate(records):
        data, cases = (REAL, REAL_CASES) if record.basal_u.any() else (SENSOR_ONLY, SENSOR_ONLY_CASES)
        cases += tuple(
            Case(f"labelled {name}", FaultPlan(name), is_compared=True, is_recurring=True, is_labelled=True)
            for name in sorted({fault.name for fault in record.faults})
        )
        copies = max(round(repeats * min(USUAL_RECORD_DAYS / record.days, 1)), 1)
        seeds = range(first + 1000 * index, first + 1000 * index + copies)
        for view in dict.fromkeys(case.view for case in cases):
            trials.append(
                Trial(data, record, view, tuple(case for case in cases if case.view == view), seeds)
            )
    people = product(range(-(-repeats // 2)), SIMULATED, patients)
    return trials + [
        Trial(data, patient, "", SIMULATED_CASES, range(first + index, first + index + 1))
        for index, (_, data, patient) in enumerate(people)
    ]
