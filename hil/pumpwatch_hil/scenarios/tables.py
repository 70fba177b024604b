"""The tables of a scenario file, and what each key accepts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.settings import list_of, number, one_of, validate
from pumpwatch_host.simulation.faults.plan import MAX_DAYS, FaultPlan
from pumpwatch_host.traces.trace import FAULT_NAMES, STEP_MIN

SCENARIO_FORMAT = 1
MAX_HOURS = 24 * MAX_DAYS
MAX_MIN = 60 * MAX_HOURS


@dataclass(frozen=True)
class ExpectTable:
    alarm: Annotated[str, one_of(*FAULT_NAMES)]
    within_min: Annotated[float, number(0, MAX_MIN)]
    after_hours: Annotated[float | None, number(0, MAX_HOURS)] = None


@dataclass(frozen=True)
class ClosedLoopTable:
    respond_min: Annotated[float, number(0, MAX_MIN)] = 15
    """From an `infusion` alarm to the new set."""
    least_saved_min: Annotated[float | None, number(0, MAX_MIN)] = None

    def __post_init__(self) -> None:
        validate(self, "closed_loop")


@dataclass(frozen=True)
class TopTable:
    format: int = 0
    description: str = ""
    warm_up_hours: Annotated[float, number(0, MAX_HOURS)] = 0
    hours: Annotated[float | None, number(STEP_MIN / 60, MAX_HOURS)] = None
    allow: Annotated[tuple[str, ...], list_of(one_of(*FAULT_NAMES), "alarm names")] = ()
    least_judged_share: Annotated[float, number(0, 1)] = 0.5
    person: Mapping[str, Any] | None = None
    recorded: Mapping[str, Any] | None = None
    closed_loop: ClosedLoopTable | None = None
    faults: Annotated[tuple[FaultPlan, ...], list_of(FaultPlan, "tables, each under [[faults]]")] = ()
    expect: Annotated[tuple[ExpectTable, ...], list_of(ExpectTable, "tables, each under [[expect]]")] = ()

    def __post_init__(self) -> None:
        validate(self, "scenario")
        if (self.person is None) == (self.recorded is None):
            raise PumpwatchError(
                "a scenario needs one source of samples. Give either [person] or [recorded]."
            )
        if self.person is not None and self.hours is None:
            raise PumpwatchError("hours is missing. Say how long to judge the person after the warm-up.")
        if self.closed_loop is not None and self.person is None:
            raise PumpwatchError("a recorded trace cannot react. Leave [closed_loop] out, or give [person].")
