"""Who is simulated, how they live, and what goes wrong."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.settings import Checks, known_keys
from pumpwatch_host.simulation.faults.plan import MAX_DAYS, FaultPlan, usual

MAX_PEOPLE = 100_000
PATIENT_GROUPS = {
    group: tuple(f"{group}#{number:03}" for number in range(1, 11))
    for group in ("adult", "adolescent", "child")
}


@dataclass(frozen=True)
class Cohort:
    """Everything that decides a simulation. Equal cohorts give equal traces."""

    physiology: str = "hovorka"
    """`hovorka`, or `padova` (UVA/Padova, from the extra of that name)."""
    people: int = 10
    days: int = 14
    seed: int = 0
    therapy: str = "closed"
    """`open` (basal-bolus), `closed` (a predictive loop), or `mixed` (people alternate)."""
    sensor: str = "g6"
    """`g6`, `simglucose` (noisier; needs the `padova` extra), or `ideal`."""
    patients: tuple[str, ...] = ()
    """For `padova`: names such as `adult#001`, or `adult`, `adolescent`, `child`. Empty means the adults."""
    faults: tuple[FaultPlan, ...] = ()

    meals: str = "idi"
    """`idi`, `thesis`, `zheng` or `none`."""
    snacks_per_day: float | None = None
    """None takes the meal plan's own."""
    carb_error: float | None = None
    """Relative spread of carb counts. None takes the meal plan's own."""
    logged_share: float = 1.0
    """The share of snacks and rescue carbs that reach the log."""
    sensitivity_variation: float = 1.0
    """Scales how insulin sensitivity varies by hour and day; 0 holds it still."""
    absorption_variation: float = 1.0
    """Scales how the speed of digestion varies from meal to meal; 0 holds it still."""
    corrections: bool = True
    rescue_carbs: bool = True
    set_wear_days: int = 3
    """0 means no routine set changes."""
    set_failure_share: float = 0.0
    """The share of sets that decay or fail if worn for all of `set_wear_days`."""
    replace_failed_sets: bool = False
    """Whether people change the set when a correction fails above 250 mg/dL."""
    dropouts_per_day: float = 0.5
    """0 also removes the gap while a new sensor warms up."""

    def __post_init__(self) -> None:
        check = Checks(self, "cohort")
        check.choice("physiology", ("hovorka", "padova"))
        check.whole("people", 1, MAX_PEOPLE)
        check.whole("days", 1, MAX_DAYS)
        check.whole("seed", 0, 2**64 - 1)
        check.choice("therapy", ("open", "closed", "mixed"))
        check.choice("sensor", ("g6", "simglucose", "ideal"))
        check.items("patients", str, "names")
        check.items("faults", FaultPlan, "fault plans")
        check.choice("meals", ("idi", "thesis", "zheng", "none"))
        check.number("snacks_per_day", 0, 10, optional=True)
        check.number("carb_error", 0, 1, optional=True)
        check.number("logged_share", 0, 1)
        check.number("sensitivity_variation", 0, 2)
        check.number("absorption_variation", 0, 2)
        check.switch("corrections")
        check.switch("rescue_carbs")
        check.whole("set_wear_days", 0, 30)
        check.number("set_failure_share", 0, 1)
        check.switch("replace_failed_sets")
        check.number("dropouts_per_day", 0, 24)

        if self.patients and self.physiology != "padova":
            raise check.error(
                "only the 'padova' physiology has named patients. Choose it, or leave them out."
            )
        base_patients(self)
        if self.set_failure_share and not self.set_wear_days:
            raise check.error("set_failure_share needs a wear time. Set set_wear_days, such as to 7.")
        if self.replace_failed_sets and not self.corrections:
            raise check.error("replace_failed_sets waits for a failed correction. Turn corrections on.")
        for plan in self.faults:
            self._check_fits(plan, check)

    def _check_fits(self, plan: FaultPlan, check: Checks) -> None:
        fault = f"fault {plan.name!r}"
        if plan.name == "infusion" and self.set_failure_share:
            raise check.error(f"{fault} would overlap the failures of set_failure_share. Keep one of them.")
        if plan.at_hours is not None:
            if plan.at_hours >= self.days * 24:
                raise check.error(
                    f"{fault} has at_hours {plan.at_hours:g}, but the record ends at {self.days * 24}. "
                    "Add days, or start it earlier."
                )
            return
        if plan.name == "meal" and self.meals == "none":
            raise check.error(f"{fault} finds no meal to miss. Choose a meal plan, or give at_hours.")
        shortest_min = (plan.duration_min or usual(plan).duration_min)[0]
        if shortest_min > (self.days - plan.first_day) * 24 * 60:
            raise check.error(
                f"{fault} lasts {shortest_min:g} min or more, which does not fit in {self.days} day(s) with "
                f"first_day {plan.first_day}. Add days, or lower first_day."
            )

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "Cohort":
        """Make a cohort from a TOML table whose keys are the fields, with `faults` a list of tables."""
        settings = known_keys(table, cls, "cohort")
        faults = settings.get("faults", ())
        if not isinstance(faults, list | tuple):
            raise PumpwatchError("cohort: faults is not a list. Start each fault with [[faults]].")
        settings["faults"] = tuple(FaultPlan.from_table(fault) for fault in faults)
        return cls(**settings)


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
    return list(dict.fromkeys(names))
