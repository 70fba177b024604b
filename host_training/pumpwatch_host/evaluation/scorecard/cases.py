"""The faults and the people of the scorecard."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from pumpwatch_host.simulation import Cohort, FaultPlan
from pumpwatch_host.simulation.faults.injection import REACTING_SHARE, inject_where_room
from pumpwatch_host.simulation.person import simulate_where_room
from pumpwatch_host.traces import Trace

REAL = "real"
SIMULATED = tuple(
    f"{therapy} loop, {sensor}" for sensor, therapy in product(("g6", "simglucose"), ("open", "closed"))
)
SIMULATED_DAYS = 30
# Far from any seed that training uses.
FIRST_SEED = 2**40

_plan = partial(FaultPlan, first_day=2, every_days=3)
NIGHT_STOP = _plan("infusion", start_hours=(22, 2))
DAY_STOP = _plan("infusion", start_hours=(8, 16))
COMPRESSION = _plan("compression", every_days=2)


@dataclass(frozen=True)
class Case:
    """`plan` None is the untouched record. `without` names the columns that the detectors do not get."""

    name: str
    plan: FaultPlan | None
    reacting_share: float = REACTING_SHARE
    without: tuple[str, ...] = ()
    is_compared: bool = True
    """Whether the other detectors run on it too."""


NO_CARBS = ("carbs_g",)
CGM_ALONE = ("basal_u", "bolus_u", "carbs_g")
UNTOUCHED = Case("untouched", None)
REAL_CASES = (
    UNTOUCHED,
    Case("night stop", NIGHT_STOP),
    Case("day stop", DAY_STOP),
    Case("compression", COMPRESSION),
    Case("amplitude loss", _plan("amplitude_loss", every_days=8)),
    Case("spike", _plan("spike", every_days=2)),
    Case("jumping signal", _plan("jump")),
    Case("shallow compression", replace(COMPRESSION, size=(10, 48), duration_min=(30, 70))),
    Case("missed meal", _plan("meal")),
    Case("night stop, nobody reacts", NIGHT_STOP, reacting_share=0, is_compared=False),
    Case("night stop, everybody reacts", NIGHT_STOP, reacting_share=1, is_compared=False),
    Case("untouched, no carb entries", None, without=NO_CARBS, is_compared=False),
    Case("night stop, no carb entries", NIGHT_STOP, without=NO_CARBS, is_compared=False),
    Case("untouched, CGM alone", None, without=CGM_ALONE, is_compared=False),
    Case("compression, CGM alone", COMPRESSION, without=CGM_ALONE, is_compared=False),
)
SIMULATED_CASES = (
    UNTOUCHED,
    Case("night stop", NIGHT_STOP),
    Case("day stop", DAY_STOP),
    Case("half delivery", _plan("infusion", "partial")),
    Case("missed meal", _plan("meal")),
)


@dataclass(frozen=True, eq=False)
class Trial:
    """One trace to make and score: a real record, or a copy of a UVA/Padova patient."""

    data: str
    case: Case
    person: Trace | str
    seed: int

    def trace(self) -> Trace:
        plans = (self.case.plan,) if self.case.plan else ()
        if isinstance(self.person, Trace):
            trace, _ = inject_where_room(self.person, plans, self.seed, self.case.reacting_share)
            blanks: dict[str, Any] = dict.fromkeys(self.case.without, np.zeros(len(trace)))
            return replace(trace, **blanks)
        therapy, sensor = self.data.split(" loop, ")
        cohort = Cohort("padova", 1, SIMULATED_DAYS, self.seed, therapy, sensor, (self.person,), plans)
        # Person 0 would be the base patient; later ones are perturbed copies.
        return simulate_where_room(cohort, 1)[0]


def plan_trials(records: Sequence[Trace], patients: Sequence[str], repeats: int, seed: int) -> list[Trial]:
    """Each record gets each fault `2 * repeats` times over, and each patient `repeats` copies a setting."""
    first = FIRST_SEED * (seed + 1)
    real = [
        Trial(REAL, case, record, first + 1000 * index + repeat)
        for case in REAL_CASES
        for index, record in enumerate(records)
        for repeat in range(2 * repeats if case.plan else 1)
    ]
    people = list(product(SIMULATED, patients, range(repeats)))
    return real + [
        Trial(data, case, patient, first + index)
        for case in SIMULATED_CASES
        for index, (data, patient, _) in enumerate(people)
    ]
