"""Who is simulated, how they live, and what goes wrong."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.settings import (
    from_table,
    list_of,
    number,
    one_of,
    validate,
    whole,
)
from pumpwatch_host.simulation.faults.plan import MAX_DAYS, FaultPlan, usual
from pumpwatch_host.simulation.responsiveness import is_responsive_patient

MAX_PEOPLE = 100_000
PATIENT_GROUPS = {
    group: tuple(f"{group}#{index:03}" for index in range(1, 11))
    for group in ("adult", "adolescent", "child")
}


@dataclass(frozen=True)
class Cohort:
    """Everything that decides a simulation. Equal cohorts give equal traces."""

    physiology: Annotated[str, one_of("hovorka", "padova")] = "hovorka"
    """`hovorka`, or `padova` (UVA/Padova, from the extra of that name)."""
    people: Annotated[int, whole(1, MAX_PEOPLE)] = 10
    days: Annotated[int, whole(1, MAX_DAYS)] = 14
    seed: Annotated[int, whole(0, 2**64 - 1)] = 0
    therapy: Annotated[str, one_of("open", "closed", "mixed")] = "closed"
    """`open` (basal-bolus), `closed` (a predictive loop), or `mixed` (people alternate)."""
    sensor: Annotated[str, one_of("g6", "simglucose", "ideal")] = "g6"
    """`g6`, `simglucose` (noisier; needs the `padova` extra), or `ideal`."""
    patients: Annotated[tuple[str, ...], list_of(str, "names")] = ()
    """For `padova`: names such as `adult#001`, or `adult`, `adolescent`, `child`. Empty means the adults."""
    faults: Annotated[tuple[FaultPlan, ...], list_of(FaultPlan, "fault plans ([[faults]] in TOML)")] = ()

    meals: Annotated[str, one_of("idi", "thesis", "zheng", "none")] = "idi"
    """`idi`, `thesis`, `zheng` or `none`."""
    snacks_per_day: Annotated[float | None, number(0, 10)] = None
    """None takes the meal plan's own."""
    carb_error: Annotated[float | None, number(0, 1)] = None
    """Relative spread of carb counts. None takes the meal plan's own."""
    logged_share: Annotated[float, number(0, 1)] = 1.0
    """The share of snacks and rescue carbs that reach the log."""
    sensitivity_variation: Annotated[float, number(0, 2)] = 1.0
    """Scales how insulin sensitivity varies by hour and day; 0 keeps it constant."""
    absorption_variation: Annotated[float, number(0, 2)] = 1.0
    """Scales how the speed of digestion varies from meal to meal; 0 keeps it constant."""
    corrections: bool = True
    rescue_carbs: bool = True
    set_wear_days: Annotated[int, whole(0, 30)] = 3
    """0 means no routine set changes."""
    set_failure_share: Annotated[float, number(0, 1)] = 0.0
    """The share of sets that decay or fail if worn for all of `set_wear_days`."""
    replace_failed_sets: bool = False
    """Whether people change the set when a correction fails above 250 mg/dL."""
    dropouts_per_day: Annotated[float, number(0, 24)] = 0.5
    """0 also removes the gap while a new sensor warms up."""
    responsive: bool = False
    """Whether to take only people who reach 300 mg/dL at the published speed once insulin stops."""

    def __post_init__(self) -> None:
        validate(self, "cohort")
        if self.patients and self.physiology != "padova":
            raise PumpwatchError(
                "cohort: only the 'padova' physiology has named patients. Choose it, or leave them out."
            )
        base_patients(self)
        if self.set_failure_share and not self.set_wear_days:
            raise PumpwatchError(
                "cohort: set_failure_share needs a wear time. Set set_wear_days, such as to 7."
            )
        if self.replace_failed_sets and not self.corrections:
            raise PumpwatchError(
                "cohort: replace_failed_sets waits for a failed correction. Turn corrections on."
            )
        for plan in self.faults:
            self._check_fits(plan)

    def _check_fits(self, plan: FaultPlan) -> None:
        fault = f"fault {plan.name!r}"
        if plan.name == "infusion" and self.set_failure_share:
            raise PumpwatchError(
                f"cohort: {fault} would overlap the failures of set_failure_share. Keep one of them."
            )
        if plan.at_hours is not None:
            if plan.at_hours >= self.days * 24:
                raise PumpwatchError(
                    f"cohort: {fault} has at_hours {plan.at_hours:g}, but the record ends at "
                    f"{self.days * 24}. Add days, or start it earlier."
                )
            return
        if plan.name == "meal" and self.meals == "none":
            raise PumpwatchError(
                f"cohort: {fault} has no meal to miss. Choose a meal plan, or give at_hours."
            )
        shortest_min = (plan.duration_min or usual(plan).duration_min)[0]
        if shortest_min > (self.days - plan.first_day) * 24 * 60:
            raise PumpwatchError(
                f"cohort: {fault} lasts {shortest_min:g} min or more, which does not fit in {self.days} "
                f"day(s) with first_day {plan.first_day}. Add days, or lower first_day."
            )

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "Cohort":
        """Make a cohort from a TOML table whose keys are the fields, with `faults` a list of tables."""
        return from_table(cls, table, "cohort")


def base_patients(cohort: Cohort) -> list[str]:
    """Return the UVA/Padova patients that the cohort cycles through, each once."""
    names: list[str] = []
    for entry in cohort.patients or ("adult",):
        if entry in PATIENT_GROUPS:
            names += PATIENT_GROUPS[entry]
        elif any(entry in group for group in PATIENT_GROUPS.values()):
            names.append(entry)
        else:
            raise PumpwatchError(
                f"cohort: patients has {entry!r:.80}. Give 'adult', 'adolescent' or 'child', "
                "alone or with a number from #001 to #010."
            )
    if cohort.responsive and cohort.physiology == "padova":
        names = list(filter(is_responsive_patient, names))
        if not names:
            raise PumpwatchError(
                "cohort: none of these patients is responsive. Add others, such as 'adult#003', "
                "or leave responsive out."
            )
    return list(dict.fromkeys(names))
