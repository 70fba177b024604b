"""The tables of a scenario file, each checked as it is made."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pumpwatch_host.settings import Checks
from pumpwatch_host.simulation.faults.plan import MAX_DAYS
from pumpwatch_host.traces.trace import FAULT_NAMES, STEP_MIN

SCENARIO_FORMAT = 1
MAX_HOURS = 24 * MAX_DAYS
MAX_MIN = 60 * MAX_HOURS


@dataclass(frozen=True)
class TopTable:
    format: int = 0
    description: str = ""
    warm_up_hours: float = 0
    hours: float | None = None
    allow: tuple[str, ...] = ()
    least_judged_share: float = 0.5
    person: Mapping[str, Any] | None = None
    recorded: Mapping[str, Any] | None = None
    closed_loop: Mapping[str, Any] | None = None
    faults: tuple[Mapping[str, Any], ...] = ()
    expect: tuple[Mapping[str, Any], ...] = ()

    def __post_init__(self) -> None:
        check = Checks(self, "scenario")
        if not isinstance(self.description, str):
            raise check.error("description is not text. Put it in quotes.")
        check.number("warm_up_hours", 0, MAX_HOURS)
        check.number("hours", STEP_MIN / 60, MAX_HOURS, optional=True)
        check.number("least_judged_share", 0, 1)
        check.items("allow", str, "alarm names")
        check.items("faults", dict, "tables, each begun with [[faults]]")
        check.items("expect", dict, "tables, each begun with [[expect]]")
        for name in self.allow:
            if name not in FAULT_NAMES:
                raise check.error(f"allow has {name!r:.80}. Choose from: {', '.join(FAULT_NAMES)}.")
        for key in ("person", "recorded", "closed_loop"):
            if not isinstance(getattr(self, key), dict | None):
                raise check.error(f"{key} is not a table. Begin it with [{key}].")
        if (self.person is None) == (self.recorded is None):
            raise check.error("it needs one source of samples. Give either [person] or [recorded].")
        if self.person is not None and self.hours is None:
            raise check.error("hours is missing. Say how long to judge the person after the warm-up.")
        if self.closed_loop is not None and self.person is None:
            raise check.error("a recorded trace cannot react. Leave [closed_loop] out, or give [person].")


@dataclass(frozen=True)
class ExpectTable:
    alarm: str = ""
    within_min: float | None = None
    after_hours: float | None = None

    def __post_init__(self) -> None:
        check = Checks(self, "expect")
        check.choice("alarm", FAULT_NAMES)
        check.number("within_min", 0, MAX_MIN)
        check.number("after_hours", 0, MAX_HOURS, optional=True)


@dataclass(frozen=True)
class ClosedLoopTable:
    respond_min: float = 15
    """From an `infusion` alarm to the new set."""
    least_saved_min: float | None = None

    def __post_init__(self) -> None:
        check = Checks(self, "closed_loop")
        check.number("respond_min", 0, MAX_MIN)
        check.number("least_saved_min", 0, MAX_MIN, optional=True)
