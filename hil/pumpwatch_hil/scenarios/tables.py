"""The tables of a scenario file, and what each key accepts."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any

from pumpwatch.inputs.sample import INPUT_MAX
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil.scenarios.events import AT_AN_INSTANT, LASTING
from pumpwatch_host.detection import REASON_NAMES, STATUS_CODES
from pumpwatch_host.settings import list_of, number, one_of, validate, whole
from pumpwatch_host.simulation.faults.plan import MAX_DAYS, FaultPlan
from pumpwatch_host.traces.trace import FAULT_NAMES, STEP_MIN

SCENARIO_FORMAT = 1
MAX_HOURS = 24 * MAX_DAYS
MAX_MIN = 60 * MAX_HOURS
ALARM_NAMES = list_of(one_of(*FAULT_NAMES), "alarm names")
ALARM_KEYS = {"alarm", "within_min", "after_hours", "reason"}
STATE_KEYS = {"status", "unacknowledged", "acknowledged"}


@dataclass(frozen=True)
class ExpectTable:
    """Either an alarm that must come, or what the board must say at some time."""

    alarm: Annotated[str | None, one_of(*FAULT_NAMES)] = None
    within_min: Annotated[float | None, number(0, MAX_MIN)] = None
    after_hours: Annotated[float | None, number(0, MAX_HOURS)] = None
    reason: Annotated[str | None, one_of(*REASON_NAMES.values())] = None
    status: Annotated[str | None, one_of(*STATUS_CODES)] = None
    unacknowledged: Annotated[str | None, one_of(*FAULT_NAMES)] = None
    acknowledged: Annotated[str | None, one_of(*FAULT_NAMES)] = None
    at_hours: Annotated[float | None, number(0, MAX_HOURS)] = None
    duration_min: Annotated[float | None, number(STEP_MIN, MAX_MIN)] = None

    def __post_init__(self) -> None:
        given = {each.name for each in fields(self) if getattr(self, each.name) is not None}
        if given & ALARM_KEYS and given - ALARM_KEYS:
            raise PumpwatchError(
                f"expect: {min(given - ALARM_KEYS)} does not go with {min(given & ALARM_KEYS)}. Give an "
                "alarm with within_min, and the rest in another [[expect]], with at_hours."
            )
        for key in ("at_hours",) if given & STATE_KEYS else ("alarm", "within_min"):
            if key not in given:
                raise PumpwatchError(f"expect: {key} is missing. Add it.")


@dataclass(frozen=True)
class EventTable:
    name: Annotated[str, one_of(*LASTING, *AT_AN_INSTANT)]
    at_hours: Annotated[float, number(0, MAX_HOURS)]
    duration_min: Annotated[float | None, number(STEP_MIN, MAX_MIN)] = None
    shift_min: Annotated[int | None, whole(-MAX_MIN, MAX_MIN)] = None
    basal_mu: Annotated[int | None, whole(0, INPUT_MAX)] = None

    def __post_init__(self) -> None:
        if self.duration_min is not None and self.name in AT_AN_INSTANT:
            raise PumpwatchError(f"events: a {self.name} takes no time. Leave duration_min out.")
        for name, key in (("clock_jump", "shift_min"), ("temp_basal", "basal_mu")):
            if (getattr(self, key) is not None) != (self.name == name):
                raise PumpwatchError(
                    f"events: a {name} needs {key}, and no other event has it. Correct that."
                )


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
    allow: Annotated[tuple[str, ...], ALARM_NAMES] = ()
    least_judged_share: Annotated[float, number(0, 1)] = 0.5
    person: Mapping[str, Any] | None = None
    recorded: Mapping[str, Any] | None = None
    closed_loop: ClosedLoopTable | None = None
    faults: Annotated[tuple[FaultPlan, ...], list_of(FaultPlan, "tables, each under [[faults]]")] = ()
    events: Annotated[tuple[EventTable, ...], list_of(EventTable, "tables, each under [[events]]")] = ()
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
