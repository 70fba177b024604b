"""Which fault to cause, when, and how badly."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.settings import (
    Range,
    known_keys,
    number,
    number_range,
    one_of,
    validate,
    validate_field,
    whole,
)
from pumpwatch_host.traces.trace import FAULT_NAMES, STEP_MIN

MAX_DAYS = 3660
MAX_FAULT_MIN = 14 * 24 * 60
KINDS = {
    "infusion": ("stop", "lasting", "fast", "partial", "decay"),
    "compression": ("lagged",),
    "jump": ("switching",),
}
RISING_KINDS = ("lasting", "fast")


class Usual(NamedTuple):
    """What a plan gets where it is silent."""

    every_days: float
    duration_min: Range
    size: Range
    largest_size: float
    recovery_min: int
    """No other planned fault starts this soon after."""
    at_meal_share: float = 0


USUAL = {
    "stop": Usual(30, (360, 360), (1, 1), 1, 720),
    "lasting": Usual(30, (720, 720), (1, 1), 1, 720),
    "fast": Usual(30, (360, 360), (1, 1), 1, 720, at_meal_share=0.5),
    "partial": Usual(30, (720, 720), (0.5, 0.5), 1, 720),
    "decay": Usual(30, (1440, 2880), (0.5, 0.9), 1, 720),
    "meal": Usual(7, (180, 180), (50, 90), 300, 180),
    "compression": Usual(7, (15, 105), (54, 90), 360, 120),
    "lagged": Usual(7, (15, 105), (54, 90), 360, 120),
    "spike": Usual(7, (STEP_MIN, STEP_MIN), (18, 54), 360, 60),
    "jump": Usual(7, (120, 480), (18, 90), 360, 120),
    "switching": Usual(7, (180, 180), (18, 90), 360, 120),
    "amplitude_loss": Usual(30, (1200, 1560), (0.9, 1), 1, 720),
    "stuck": Usual(30, (180, 480), (0, 0), 400, 120),
}


@dataclass(frozen=True)
class FaultPlan:
    """A fault that each person of a cohort meets. None stands for the fault's usual value.

    At most one of `every_days`, `at_hours` and `share` says how often. A range is drawn from uniformly.
    """

    name: str
    kind: str = ""
    """One of `KINDS`. Without one, `infusion` is a `stop`, and a sensor fault takes any of its shapes."""
    every_days: Annotated[float | None, number(0.05, MAX_DAYS)] = None
    """One fault in each stretch of about this many days, and at least one."""
    at_hours: Annotated[float | None, number(0, MAX_DAYS * 24)] = None
    """One fault, exactly this long after the record's start, which is a midnight."""
    share: Annotated[float | None, number(0, 1)] = None
    """For `meal`: the chance that any one main meal goes unannounced."""
    start_hours: Annotated[Range | None, number_range(0, 24, wraps=True)] = None
    """The hours of the day in which it may start. (22, 2) wraps midnight; (0, 0) is midnight sharp."""
    first_day: Annotated[int, whole(0, MAX_DAYS)] = 1
    """Whole days left free at the start. `at_hours` ignores this."""
    duration_min: Annotated[Range | None, number_range(STEP_MIN, MAX_FAULT_MIN)] = None
    size: Range | None = None
    """Share of insulin or signal lost, grams eaten, mg/dL of sensor error, or the frozen reading."""
    rise_mgdl_per_hour: Annotated[Range | None, number_range(1, 300)] = None
    """For a `lasting` or a `fast` stop: the climb after its onset, without that from lost boluses."""
    at_meal_share: Annotated[float | None, number(0, 1)] = None
    """For `infusion`: the chance that it begins with a main meal, whose bolus is then the first dose lost."""

    def __post_init__(self) -> None:
        validate_field(self, "fault", "name", one_of(*FAULT_NAMES))
        label = f"fault {self.name!r}"
        if self.name == "infusion" and self.kind == "":
            object.__setattr__(self, "kind", "stop")
        if self.kind != "":
            if self.name not in KINDS:
                raise PumpwatchError(f"{label}: only {', '.join(KINDS)} have kinds. Leave kind out.")
            validate_field(self, label, "kind", one_of(*KINDS[self.name]))
        if self.size is not None:
            validate_field(self, label, "size", number_range(0.01, usual(self).largest_size))
        validate(self, label)

        timings = [key for key in ("every_days", "at_hours", "share") if getattr(self, key) is not None]
        if len(timings) > 1:
            raise PumpwatchError(f"{label}: {' and '.join(timings)} each say how often it happens. Keep one.")
        if self.at_hours is not None and self.start_hours is not None:
            raise PumpwatchError(f"{label}: at_hours already fixes the time. Leave start_hours out.")
        if self.share is not None and self.name != "meal":
            raise PumpwatchError(f"{label}: share is a share of meals. Use every_days or at_hours.")
        if self.rise_mgdl_per_hour is not None and self.kind not in RISING_KINDS:
            raise PumpwatchError(f"{label}: rise_mgdl_per_hour needs an infusion kind 'lasting' or 'fast'.")
        if self.at_meal_share is not None and (self.name != "infusion" or self.at_hours is not None):
            raise PumpwatchError(f"{label}: at_meal_share is for 'infusion' without at_hours. Leave it out.")
        if self.kind in ("stop", *RISING_KINDS) and self.size not in (None, (1, 1)):
            raise PumpwatchError(f"{label}: a stop loses all insulin. Leave size out, or use kind 'partial'.")
        if self.name == "spike" and self.duration_min not in (None, (STEP_MIN, STEP_MIN)):
            raise PumpwatchError(f"{label}: a spike is one reading. Leave duration_min out, or use 'jump'.")

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "FaultPlan":
        """Make a plan from a TOML table whose keys are the fields. One number may stand for a range."""
        settings = known_keys(table, cls, "fault")
        if "name" not in settings:
            raise PumpwatchError(f"fault: name is missing. Give one of {', '.join(FAULT_NAMES)}.")
        return cls(**settings)


def usual(plan: FaultPlan) -> Usual:
    return USUAL[plan.kind or plan.name]
