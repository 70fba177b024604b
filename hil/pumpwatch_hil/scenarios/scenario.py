"""Reads a scenario file into its samples, its events and what it expects."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_hil.scenarios.events import AT_AN_INSTANT, Event
from pumpwatch_hil.scenarios.tables import SCENARIO_FORMAT, ClosedLoopTable, EventTable, ExpectTable, TopTable
from pumpwatch_host.settings import from_table, validated, whole
from pumpwatch_host.simulation import Cohort, FaultPlan, inject, simulate_person
from pumpwatch_host.toml_files import read_toml
from pumpwatch_host.traces import ReadOptions, Trace, read_trace
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, STEP_MIN

SHIPPED = Path(__file__).parents[1] / "suite"
SUITES = {"detection": SHIPPED, "firmware": SHIPPED / "firmware"}


@dataclass(frozen=True)
class Expectation:
    alarm: str
    start: int
    """The row from which the delay counts."""
    within_min: float
    stop: int
    """Up to this row, more alarms of the name belong to the same fault."""
    reason: str | None = None


@dataclass(frozen=True)
class ExpectedState:
    """What the board must say of each sample that it gets from row `start` up to `stop`."""

    start: int
    stop: int
    status: str | None
    unacknowledged: str | None
    acknowledged: str | None


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    description: str
    trace: Trace
    """From the start of the warm-up to the end, with the faults, and with nobody reacting to alarms."""
    warm_up_rows: int
    expectations: tuple[Expectation, ...]
    allowed: tuple[str, ...]
    least_judged_share: float
    cohort: Cohort | None
    """Its first person is the scenario's; None for a recorded trace."""
    closed_loop: ClosedLoopTable | None
    events: tuple[Event, ...] = ()
    states: tuple[ExpectedState, ...] = ()
    is_shipped: bool = False
    """Nobody chose it for their bench, so it is skipped where it cannot be carried out."""


def load_scenarios(paths: Iterable[StrPath] | StrPath = (), *, suite: str | None = None) -> list[Scenario]:
    """Read scenario files, and folders of them.

    `suite` adds one that ships in the package: `firmware`, or `detection`, the default without paths.
    """
    named = [Path(path) for path in paths] if not isinstance(paths, str | PathLike) else [Path(paths)]
    if suite is not None and suite not in SUITES:
        raise PumpwatchError(f"there is no suite {suite!r}. Choose {' or '.join(SUITES)}.")
    shipped = [SUITES[suite or "detection"]] if suite or not named else []
    return [_load(path, True) for path in _files(shipped)] + [_load(path, False) for path in _files(named)]


def _files(paths: Iterable[Path]) -> list[Path]:
    files = []
    for path in paths:
        found = sorted(path.glob("[!.]*.toml")) if path.is_dir() else [path]
        if not found:
            raise PumpwatchError(f"{path} holds no .toml files. Give scenario files, or a folder of them.")
        files += found
    return files


def _load(path: Path, is_shipped: bool) -> Scenario:
    table = read_toml(path)
    try:
        return replace(_scenario(path, _top_table(table)), is_shipped=is_shipped)
    except PumpwatchError as error:
        raise PumpwatchError(f"{path}: {error}") from error


def _top_table(table: Mapping[str, Any]) -> TopTable:
    # Before the keys, since a newer format may have others.
    version = table.get("format")
    if type(version) is not int or version < 1:
        raise PumpwatchError(f"it names no scenario format. Begin it with: format = {SCENARIO_FORMAT}")
    if version > SCENARIO_FORMAT:
        raise PumpwatchError(
            f"it has scenario format {version}, and this pumpwatch reads up to {SCENARIO_FORMAT}. "
            "Upgrade pumpwatch."
        )
    return from_table(TopTable, table, "scenario")


def _scenario(path: Path, top: TopTable) -> Scenario:
    warm_up_rows = _rows(top.warm_up_hours)
    cohort = None
    if top.recorded is not None:
        seed = validated(top.recorded.get("seed", 0), whole(0), "recorded.seed")
        trace = _read_recorded(path.parent, top.recorded)
        rows = len(trace) if top.hours is None else warm_up_rows + _rows(top.hours)
        if not warm_up_rows < rows <= len(trace):
            raise PumpwatchError(
                f"the record has only {len(trace) / ROWS_PER_HOUR:g} hours. Lower warm_up_hours or hours."
            )
        _check_plans(top.faults, rows)
        if top.faults:
            trace = inject(trace, top.faults, seed)
    else:
        rows = warm_up_rows + _rows(top.hours or 0)
        _check_plans(top.faults, rows)
        cohort = _cohort(top.person or {}, rows, top.faults)
        trace = simulate_person(cohort, 0)
    trace, judged = trace.rows(0, rows), range(warm_up_rows, rows)
    return Scenario(
        path.stem,
        top.description,
        trace,
        warm_up_rows,
        _expectations(top.expect, trace, judged),
        top.allow,
        top.least_judged_share,
        cohort,
        top.closed_loop,
        tuple(_event(table, judged) for table in top.events),
        tuple(_state(table, judged) for table in top.expect if table.alarm is None),
    )


def _rows(hours: float) -> int:
    return round(hours * ROWS_PER_HOUR)


def _judged_row(hours: float, judged: range, key: str) -> int:
    if _rows(hours) not in judged:
        raise PumpwatchError(
            f"{key} is {hours:g}. Give a time in the judged stretch, from "
            f"{judged.start / ROWS_PER_HOUR:g} up to {judged.stop / ROWS_PER_HOUR:g}."
        )
    return _rows(hours)


def _event(table: EventTable, judged: range) -> Event:
    start = _judged_row(table.at_hours, judged, f"events: at_hours of {table.name}")
    usual_min = 0 if table.name in (*AT_AN_INSTANT, "power_cut") else STEP_MIN
    stop = min(start + _rows((table.duration_min or usual_min) / 60), judged.stop)
    return Event(table.name, start, stop, table.shift_min or 0, table.basal_mu or 0)


def _state(table: ExpectTable, judged: range) -> ExpectedState:
    start = _judged_row(table.at_hours or 0, judged, "expect: at_hours")
    stop = start + _rows((table.duration_min or STEP_MIN) / 60)
    if stop > judged.stop:
        raise PumpwatchError(
            "expect: duration_min reaches past the scenario's end. Shorten it, or raise hours."
        )
    return ExpectedState(start, stop, table.status, table.unacknowledged, table.acknowledged)


def _check_plans(plans: Iterable[FaultPlan], rows: int) -> None:
    for plan in plans:
        if plan.at_hours is None or _rows(plan.at_hours) >= rows:
            raise PumpwatchError(
                f"fault {plan.name!r} needs a time. Give at_hours, counted from the start of the warm-up, "
                f"and below the scenario's end at {rows / ROWS_PER_HOUR:g}."
            )


def _cohort(person: Mapping[str, Any], rows: int, faults: Iterable[FaultPlan]) -> Cohort:
    fixed = {"people": 1, "days": -(-rows // ROWS_PER_DAY), "faults": list(faults)}
    for key in fixed:
        if key in person:
            raise PumpwatchError(f"person: the scenario itself decides {key}. Leave it out of [person].")
    return Cohort.from_table({**person, **fixed})


def _read_recorded(folder: Path, recorded: Mapping[str, Any]) -> Trace:
    options = {key: value for key, value in recorded.items() if key not in ("path", "seed")}
    path = recorded.get("path")
    if not isinstance(path, str) or not path or "\0" in path:
        raise PumpwatchError('recorded: it names no record. Give path = "FILE", relative to the scenario.')
    return read_trace(folder / path, from_table(ReadOptions, options, "recorded"))


def _expectations(expected: Iterable[ExpectTable], trace: Trace, judged: range) -> tuple[Expectation, ...]:
    """Unless it gives its own time, the nth expectation of a name goes with the nth fault of that name."""
    expectations = []
    taken: Counter[str] = Counter()
    for table in expected:
        if table.alarm is None or table.within_min is None:
            continue
        if table.after_hours is not None:
            start = stop = _judged_row(table.after_hours, judged, "expect: after_hours")
        else:
            faults = [
                fault for fault in trace.faults if fault.name == table.alarm and fault.stop > judged.start
            ]
            if taken[table.alarm] >= len(faults):
                raise PumpwatchError(
                    f"expect: there is no {table.alarm!r} fault after the warm-up to count within_min from. "
                    "Add one under [[faults]], or give after_hours."
                )
            start, stop = faults[taken[table.alarm]].start, faults[taken[table.alarm]].stop
            taken[table.alarm] += 1
        stop = max(stop, start + int(table.within_min // STEP_MIN) + 1)
        expectations.append(Expectation(table.alarm, start, table.within_min, stop, table.reason))
    return tuple(expectations)
