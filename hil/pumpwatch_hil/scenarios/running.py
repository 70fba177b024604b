"""Runs scenarios on a board."""

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.model import assemble
from pumpwatch_hil.errors import BoardError
from pumpwatch_hil.rig import Rig
from pumpwatch_hil.scenarios.closed_loop import live, minutes_above_range
from pumpwatch_hil.scenarios.judging import Verdict
from pumpwatch_hil.scenarios.scenario import Scenario
from pumpwatch_hil.scenarios.tables import ClosedLoopTable
from pumpwatch_hil.targets import Target, opened
from pumpwatch_host.detection import Alarm, read_alarms
from pumpwatch_host.engine import to_samples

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

    @property
    def passed(self) -> bool:
        return not self.failures and self.error is None

    def __str__(self) -> str:
        word = "passed" if self.passed else "FAILED" if self.error is None else "ERROR"
        details = [self.error] if self.error else [*self.failures, *self.notes]
        return f"{word:<7}{self.scenario}: {'; '.join(details) or f'{len(self.alarms)} alarms'}"


def run_scenario(rig: Rig, scenario: Scenario, *, closed_loop: bool = False) -> Outcome:
    """Run one scenario. `closed_loop` makes a simulated person heed alarms, whatever the file says."""
    began_s = time.monotonic()
    trace, start = scenario.trace, scenario.warm_up_rows
    samples = to_samples(trace)
    rig.begin(samples[:start])
    loop = scenario.closed_loop or (ClosedLoopTable() if closed_loop else None)
    above_range_min = saved_min = None
    if loop and scenario.cohort:
        trace, steps = live(rig, scenario.cohort, start, len(trace), loop.respond_min)
        above_range_min = minutes_above_range(trace, start)
        saved_min = minutes_above_range(scenario.trace, start) - above_range_min
    else:
        steps = [rig.feed(samples[start:])]

    alarms = read_alarms(rig.model, trace, np.concatenate([each.outputs for each in steps]), start)
    verdict = Verdict()
    verdict.check_steps(scenario, rig.model, steps)
    verdict.check_alarms(scenario, alarms)
    if loop and above_range_min is not None and saved_min is not None:
        verdict.check_saving(saved_min, above_range_min + saved_min, loop.least_saved_min)
    return Outcome(
        scenario.name,
        failures=tuple(verdict.failures),
        notes=tuple(verdict.notes),
        alarms=tuple(alarms),
        samples=len(trace) - start,
        seconds=time.monotonic() - began_s,
        above_range_min=above_range_min,
        saved_min=saved_min,
    )


def run_scenarios(
    scenarios: Iterable[Scenario],
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    *,
    target: Target | str | None = None,
    firmware: StrPath | None = None,
    flash_image: StrPath | None = None,
    installed: bool = False,
    closed_loop: bool = False,
) -> list[Outcome]:
    """Return an outcome for each scenario. If the board is lost for good, all that are left are errors."""
    model, pending = assemble(bundle, detectors), list(scenarios)
    if not pending:
        raise PumpwatchError("there are no scenarios to run. `load_scenarios()` gives the shipped suite.")
    outcomes: list[Outcome] = []
    try:
        with opened(target, firmware, flash_image) as machine:
            rig = Rig(machine, model, installed=installed)
            for number, scenario in enumerate(pending, 1):
                log.info("[%d/%d] %s on %s", number, len(pending), scenario.name, machine.name)
                outcomes.append(run_scenario(rig, scenario, closed_loop=closed_loop))
    except BoardError as error:
        for number, scenario in enumerate(pending[len(outcomes) :]):
            outcomes.append(Outcome(scenario.name, error="not run" if number else str(error)))
    return outcomes
