"""Reads a scenario file into its samples and the stretches in which alarms are due."""

import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_hil.scenarios.tables import SCENARIO_FORMAT, ClosedLoopTable, ExpectTable, TopTable
from pumpwatch_host.settings import known_keys
from pumpwatch_host.simulation import Cohort, FaultPlan, inject, simulate_person
from pumpwatch_host.traces import ReadOptions, Trace, read_trace
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, STEP_MIN

SHIPPED_SUITE = Path(__file__).parents[1] / "suite"
MAX_FILE_BYTES = 2**20


@dataclass(frozen=True)
class Expectation:
    alarm: str
    start: int
    """The row from which the delay counts."""
    within_min: float
    stop: int
    """Up to this row, more alarms of the name belong to the same fault."""


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    description: str
    trace: Trace
    """From the start of the warm-up to the end, with the faults, and with nobody heeding alarms."""
    warm_up_rows: int
    expectations: tuple[Expectation, ...]
    allowed: tuple[str, ...]
    least_judged_share: float
    cohort: Cohort | None
    """Its first person is the scenario's; None for a recorded trace."""
    closed_loop: ClosedLoopTable | None


def load_scenarios(paths: Iterable[StrPath] | StrPath = ()) -> list[Scenario]:
    """Read scenario files, and folders of them. With no paths, read the suite that ships in the package."""
    named = [Path(path) for path in paths] if not isinstance(paths, str | PathLike) else [Path(paths)]
    files = []
    for path in named or [SHIPPED_SUITE]:
        found = sorted(path.glob("[!.]*.toml")) if path.is_dir() else [path]
        if not found:
            raise PumpwatchError(f"{path} holds no .toml files. Give scenario files, or a folder of them.")
        files += found
    return [_load(path) for path in files]


def _load(path: Path) -> Scenario:
    try:
        return _scenario(path, _read_top_table(path))
    except PumpwatchError as error:
        raise PumpwatchError(f"{path}: {error}") from error


def _read_top_table(path: Path) -> TopTable:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES:
            raise PumpwatchError("it is over 1 MiB, too large for a scenario. Give a scenario's TOML file.")
        table = tomllib.loads(content.decode("utf-8-sig"))
    except OSError as error:
        raise PumpwatchError(f"it cannot be read: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise PumpwatchError(f"it is not TOML in UTF-8 ({error}). Mend it there.") from error
    # Before the keys, since a newer format may have others.
    version = table.get("format")
    if type(version) is not int or version < 1:
        raise PumpwatchError(f"it names no scenario format. Begin it with: format = {SCENARIO_FORMAT}")
    if version > SCENARIO_FORMAT:
        raise PumpwatchError(
            f"it has scenario format {version}, and this pumpwatch reads up to {SCENARIO_FORMAT}. "
            "Upgrade pumpwatch."
        )
    return TopTable(**known_keys(table, TopTable, "scenario"))


def _scenario(path: Path, top: TopTable) -> Scenario:
    warm_up_rows = _rows(top.warm_up_hours)
    plans = tuple(map(FaultPlan.from_table, top.faults))
    cohort = None
    if top.recorded is not None:
        trace = _read_recorded(path.parent, top.recorded)
        rows = len(trace) if top.hours is None else warm_up_rows + _rows(top.hours)
        if not warm_up_rows < rows <= len(trace):
            raise PumpwatchError(
                f"the record has only {len(trace) / ROWS_PER_HOUR:g} hours. Lower warm_up_hours or hours."
            )
        _check_plans(plans, rows)
        if plans:
            trace = inject(trace, plans, top.recorded.get("seed", 0))
    else:
        rows = warm_up_rows + _rows(top.hours or 0)
        _check_plans(plans, rows)
        cohort = _cohort(top.person or {}, rows, top.faults)
        trace = simulate_person(cohort, 0)
    trace = trace.rows(0, rows)

    closed_loop = None
    if top.closed_loop is not None:
        closed_loop = ClosedLoopTable(**known_keys(top.closed_loop, ClosedLoopTable, "closed_loop"))
    expected = [ExpectTable(**known_keys(table, ExpectTable, "expect")) for table in top.expect]
    return Scenario(
        path.stem,
        top.description,
        trace,
        warm_up_rows,
        _expectations(expected, trace, warm_up_rows),
        top.allow,
        top.least_judged_share,
        cohort,
        closed_loop,
    )


def _rows(hours: float) -> int:
    return round(hours * ROWS_PER_HOUR)


def _check_plans(plans: Iterable[FaultPlan], rows: int) -> None:
    for plan in plans:
        if plan.at_hours is None or _rows(plan.at_hours) >= rows:
            raise PumpwatchError(
                f"fault {plan.name!r} needs a time. Give at_hours, counted from the start of the warm-up, "
                f"and below the scenario's end at {rows / ROWS_PER_HOUR:g}."
            )


def _cohort(person: Mapping[str, Any], rows: int, faults: Iterable[Mapping[str, Any]]) -> Cohort:
    fixed = {"people": 1, "days": -(-rows // ROWS_PER_DAY), "faults": list(faults)}
    for key in fixed:
        if key in person:
            raise PumpwatchError(f"person: the scenario itself decides {key}. Leave it out of [person].")
    return Cohort.from_table({**person, **fixed})


def _read_recorded(folder: Path, recorded: Mapping[str, Any]) -> Trace:
    options = {key: value for key, value in recorded.items() if key not in ("path", "seed")}
    path, seed = recorded.get("path"), recorded.get("seed", 0)
    if not isinstance(path, str) or not path or "\0" in path:
        raise PumpwatchError('recorded: it names no record. Give path = "FILE", relative to the scenario.')
    if type(seed) is not int or seed < 0:
        raise PumpwatchError(f"recorded: seed is {seed!r:.80}. Give a whole number of 0 or more.")
    for key, value in known_keys(options, ReadOptions, "recorded").items():
        texts = value.values() if key == "columns" and isinstance(value, dict) else [value]
        if not all(isinstance(text, str) for text in texts) or (key == "columns" and isinstance(value, str)):
            wanted = "a table of headings by role" if key == "columns" else "text in quotes"
            raise PumpwatchError(f"recorded: {key} is {value!r:.80}. Give {wanted}.")
    return read_trace(folder / path, ReadOptions(**options))


def _expectations(expected: Iterable[ExpectTable], trace: Trace, first_row: int) -> tuple[Expectation, ...]:
    """Unless it gives its own time, the nth expectation of a name goes with the nth fault of that name."""
    expectations = []
    taken: Counter[str] = Counter()
    for table in expected:
        if table.after_hours is not None:
            start = stop = _rows(table.after_hours)
            if not first_row <= start < len(trace):
                raise PumpwatchError(
                    f"expect: after_hours is {table.after_hours:g}. Give a time in the judged stretch, from "
                    f"{first_row / ROWS_PER_HOUR:g} up to {len(trace) / ROWS_PER_HOUR:g}."
                )
        else:
            faults = [fault for fault in trace.faults if fault.name == table.alarm and fault.stop > first_row]
            if taken[table.alarm] >= len(faults):
                raise PumpwatchError(
                    f"expect: there is no {table.alarm!r} fault after the warm-up to count within_min from. "
                    "Add one under [[faults]], or give after_hours."
                )
            start, stop = faults[taken[table.alarm]].start, faults[taken[table.alarm]].stop
            taken[table.alarm] += 1
        within_min = table.within_min or 0
        stop = max(stop, start + int(within_min // STEP_MIN) + 1)
        expectations.append(Expectation(table.alarm, start, within_min, stop))
    return tuple(expectations)
