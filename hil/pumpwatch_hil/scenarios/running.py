"""Runs scenarios on a board."""

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_hil.bench import Bench
from pumpwatch_hil.black_box.board import BlackBox
from pumpwatch_hil.connecting import AnyTarget, Connection
from pumpwatch_hil.errors import BoardError
from pumpwatch_hil.rig import Rig
from pumpwatch_hil.scenarios.closed_loop import HeedingPerson, minutes_above_range
from pumpwatch_hil.scenarios.events import altered
from pumpwatch_hil.scenarios.judging import Verdict
from pumpwatch_hil.scenarios.players import AgentPlayer, FirmwarePlayer, Player
from pumpwatch_hil.scenarios.scenario import Scenario
from pumpwatch_hil.scenarios.tables import ClosedLoopTable
from pumpwatch_host.detection import Alarm
from pumpwatch_host.engine import Words, to_samples
from pumpwatch_host.traces import Trace

log = logging.getLogger("pumpwatch")


@dataclass(frozen=True)
class Outcome:
    scenario: str
    failures: tuple[str, ...] = ()
    error: str | None = None
    """Why the board could not finish it."""
    notes: tuple[str, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    samples: int = 0
    seconds: float = 0.0
    above_range_min: int | None = None
    """In closed loop: the time that true glucose spent above 180 mg/dL, with alarms heeded."""
    saved_min: int | None = None
    """In closed loop: how much longer that would have been with them ignored."""
    resets: int = 0
    """How often the board reset or was lost, without the scenario's asking."""
    skipped: str | None = None
    """What of a shipped scenario the bench cannot carry out. For any other scenario that is an `error`."""
    restart_error: str | None = None
    """On a run's last outcome, which it fails: why the board's own program did not start again."""

    @property
    def passed(self) -> bool:
        return not self.failed and self.skipped is None

    @property
    def failed(self) -> bool:
        return bool(self.failures) or self.error is not None

    def __str__(self) -> str:
        word = (
            "ERROR" if self.error else "FAILED" if self.failures else "SKIPPED" if self.skipped else "passed"
        )
        details = filter(None, [self.error, self.skipped, *self.failures, *self.notes])
        return f"{word:<6} {self.scenario}: {'; '.join(details) or f'{len(self.alarms)} alarms'}"


def run_scenario(rig: Rig | BlackBox, scenario: Scenario, *, closed_loop: bool = False) -> Outcome:
    """Run one scenario. `closed_loop` makes a simulated person heed alarms, whatever the file says."""
    began_s, resets_before = time.monotonic(), len(rig.resets)
    trace, start, verdict = scenario.trace, scenario.warm_up_rows, Verdict()
    player = AgentPlayer(rig, trace, verdict) if isinstance(rig, Rig) else FirmwarePlayer(rig, trace, verdict)
    if lacks := [reason for event in scenario.events if (reason := player.cannot(event.name))]:
        return _not_carried_out(Outcome(scenario.name), scenario, lacks)

    if absent := [name for name in rig.model.signals if name not in trace.signals]:
        verdict.notes.append(f"the record has no {' or '.join(absent)}, so the board got none")
    loop = scenario.closed_loop or (ClosedLoopTable() if closed_loop else None)
    person = HeedingPerson(scenario.cohort, start, loop.respond_min) if loop and scenario.cohort else None
    _play(rig, player, scenario, person)

    if failure := rig.resets.failure_since(resets_before):
        verdict.failures.append(failure)
    elif len(rig.resets) > resets_before:
        verdict.notes.append(f"resets that were allowed: {len(rig.resets) - resets_before}")
    player.finish()
    verdict.check_judged_share(scenario, player.answers)
    verdict.check_intact(scenario, player.answers)
    verdict.check_alarms(scenario, player.alarms)
    for state in scenario.states:
        verdict.check_state(scenario, state, player.answers)
    above_range_min = saved_min = None
    if loop and person:
        above_range_min = minutes_above_range(person.life.trace(), start)
        saved_min = minutes_above_range(trace, start) - above_range_min
        verdict.check_saving(saved_min, above_range_min + saved_min, loop.least_saved_min)
    outcome = Outcome(
        scenario.name,
        failures=tuple(verdict.failures),
        notes=tuple(verdict.notes),
        alarms=tuple(player.alarms),
        samples=len(player.answers),
        seconds=time.monotonic() - began_s,
        above_range_min=above_range_min,
        saved_min=saved_min,
        resets=len(rig.resets) - resets_before,
    )
    return _not_carried_out(outcome, scenario, verdict.unchecked) if verdict.unchecked else outcome


def run_scenarios(
    scenarios: Iterable[Scenario],
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    *,
    target: AnyTarget = None,
    firmware: StrPath | None = None,
    flash_image: StrPath | None = None,
    installed: bool = False,
    closed_loop: bool = False,
    bench: Bench | None = None,
    guard: bool = False,
) -> list[Outcome]:
    """Return an outcome for each scenario. If the board is lost for good, all that are left are errors."""
    model, pending = assemble(bundle, detectors, guard), list(scenarios)
    if not pending:
        raise PumpwatchError("there are no scenarios to run. `load_scenarios()` gives the shipped suite.")
    outcomes: list[Outcome] = []
    connection, board = Connection(target, bench, firmware, flash_image, installed), None
    try:
        with connection.board(model) as board:
            for number, scenario in enumerate(pending, 1):
                log.info("[%d/%d] %s on %s", number, len(pending), scenario.name, board.name)
                outcomes.append(run_scenario(board, scenario, closed_loop=closed_loop))
    except BoardError as error:
        if len(outcomes) == len(pending):
            raise
        resets = len(board.resets) - sum(outcome.resets for outcome in outcomes) if board else 0
        outcomes.append(Outcome(pending[len(outcomes)].name, error=str(error), resets=resets))
        outcomes += [Outcome(scenario.name, error="not run") for scenario in pending[len(outcomes) :]]
    if connection.restart_error:
        last, cause = outcomes[-1], str(connection.restart_error)
        outcomes[-1] = replace(last, failures=(*last.failures, cause), skipped=None, restart_error=cause)
    return outcomes


def _play(rig: Rig | BlackBox, player: Player, scenario: Scenario, person: HeedingPerson | None) -> None:
    events, samples, row = scenario.events, _samples(scenario.trace, rig.model), scenario.warm_up_rows
    rig.begin(samples[:row])
    while row < len(samples):
        if person or any(event.start <= row < event.stop for event in events):
            stop = row + 1
        else:
            stop = min([len(samples), *(event.start for event in events if event.start > row)])
        batch = _samples(person.life.step(), rig.model) if person else samples[row:stop]
        heard = len(player.alarms)
        player.play(altered(batch, row, events), row, events)
        if person:
            person.hear(row, any(alarm.fault == "infusion" for alarm in player.alarms[heard:]))
        row = stop


def _samples(trace: Trace, model: Model) -> Words:
    """A simulated person has no extra signals, and a board must cope without them."""
    signals = {name: trace.signals.get(name, np.full(len(trace), np.nan)) for name in model.signals}
    return to_samples(replace(trace, signals=signals), model.signals)


def _not_carried_out(outcome: Outcome, scenario: Scenario, reasons: Iterable[str]) -> Outcome:
    text = "; ".join(dict.fromkeys(reasons))
    if outcome.failures:
        return replace(outcome, notes=(*outcome.notes, text))
    return replace(outcome, skipped=text) if scenario.is_shipped else replace(outcome, error=text)
