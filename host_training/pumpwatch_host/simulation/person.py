"""Runs one person, whole or a row at a time, and a cohort of them."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.simulation.cohort import Cohort
from pumpwatch_host.simulation.faults.schedule import warn_of_left_out
from pumpwatch_host.simulation.life.infusion_set import NO_FAULT, SET_STATE, kind_of
from pumpwatch_host.simulation.life.therapy import fresh_memory
from pumpwatch_host.simulation.script import draw_person
from pumpwatch_host.simulation.stepping import LOG, run_rows
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN, Fault, Trace
from pumpwatch_host.workers import map_in_order

FIRST_MIDNIGHT = np.datetime64("2025-01-06T00:00:00")
# About 2 GB of traces.
MAX_PERSON_DAYS = 100_000
TRUTH_DECIMALS = {"true_glucose_mgdl": 2, "delivered_u": 4, "eaten_g": 0}


def simulate(cohort: Cohort) -> list[Trace]:
    """Return a trace for each person, computed on the current `workers`."""
    if cohort.people * cohort.days > MAX_PERSON_DAYS:
        raise PumpwatchError(
            f"{cohort.people} people x {cohort.days} days is more than the {MAX_PERSON_DAYS} days that are "
            "held in memory at once. Split the cohort over several seeds, or call simulate_person for each."
        )
    results = map_in_order(partial(simulate_where_room, cohort), range(cohort.people), "simulating")
    # Warned here, since a worker's log reaches nobody.
    warn_of_left_out(sum(left_out for _, left_out in results))
    return [trace for trace, _ in results]


def simulate_person(cohort: Cohort, index: int) -> Trace:
    """Return the trace of person `index`, counted from 0. It does not depend on `cohort.people`."""
    trace, left_out = simulate_where_room(cohort, index)
    warn_of_left_out(left_out)
    return trace


class LivePerson:
    """A person who lives one row at a time. Left alone, they give the trace of `simulate_person`."""

    def __init__(self, cohort: Cohort, index: int = 0) -> None:
        self._run = _Run(cohort, index)
        warn_of_left_out(self._run.person.faults_left_out)

    @property
    def finished(self) -> bool:
        return self._run.rows_done == len(self._run.log)

    def step(self) -> Trace:
        """Live five more minutes, and return that row as a trace of length 1, without `faults`."""
        if self.finished:
            raise PumpwatchError(
                "this person has lived all of the cohort's days. Stop once `finished` is true."
            )
        self._run.advance(1)
        return self._run.rows_from(self._run.rows_done - 1)

    def change_set(self) -> None:
        """Insert a new set now. The next row logs it, and any infusion fault under way is over."""
        self._run.set_state["is_wanted_now"] = True

    def trace(self) -> Trace:
        """Return the rows so far, with their faults."""
        return self._run.trace()


def simulate_where_room(cohort: Cohort, index: int) -> tuple[Trace, int]:
    """As `simulate_person`, but return the number of faults that found no room, in place of a warning."""
    run = _Run(cohort, index)
    run.advance(len(run.log))
    return run.trace(), run.person.faults_left_out


class _Run:
    def __init__(self, cohort: Cohort, index: int) -> None:
        if isinstance(index, bool) or not isinstance(index, int | np.integer) or index < 0:
            raise PumpwatchError(f"there is no person {index!r}. Give a whole number of 0 or more.")
        self.name = f"{cohort.physiology}-{cohort.seed}-{index:03}"
        self.person = draw_person(cohort, int(index))
        self.memory = fresh_memory()
        self.set_state = np.zeros(1, dtype=SET_STATE)
        self.log = np.zeros(cohort.days * ROWS_PER_DAY, dtype=LOG)
        self.rows_done = 0

    def advance(self, rows: int) -> None:
        person, start = self.person, self.rows_done
        run_rows(
            person.body,
            person.therapy,
            person.script,
            self.memory,
            self.set_state,
            self.log,
            start,
            start + rows,
        )
        self.rows_done += rows

    def rows_from(self, start: int) -> Trace:
        log = self.log[start : self.rows_done]
        is_new_sensor = self.person.script.is_new_sensor[start : self.rows_done]
        return Trace(
            name=self.name,
            time=FIRST_MIDNIGHT + np.arange(start, self.rows_done) * np.timedelta64(STEP_MIN, "m"),
            glucose_mgdl=log["glucose_mgdl"].copy(),
            basal_u=log["basal_u"].copy(),
            bolus_u=log["bolus_u"].copy(),
            carbs_g=log["carbs_g"].copy(),
            set_change=log["set_change"].copy(),
            truth={name: log[name].round(decimals) for name, decimals in TRUTH_DECIMALS.items()},
            person=self.person.identity,
            new_sensor=is_new_sensor.copy() if is_new_sensor.any() else None,
        )

    def trace(self) -> Trace:
        faults = self._infusion_faults() + [
            replace(fault, stop=min(fault.stop, self.rows_done))
            for fault in self.person.faults
            if fault.name != "infusion" and fault.start < self.rows_done
        ]
        return replace(self.rows_from(0), faults=tuple(sorted(faults, key=lambda fault: fault.start)))

    def _infusion_faults(self) -> list[Fault]:
        """Read these from the log, since a set change may have ended one early."""
        indices = self.log["loss_index"][: self.rows_done]
        edges = np.flatnonzero(np.diff(indices, prepend=NO_FAULT, append=NO_FAULT)).tolist()
        faults = []
        for start, stop in pairwise(edges):
            if indices[start] != NO_FAULT:
                loss = self.person.script.sets.losses[indices[start]]
                faults.append(Fault("infusion", start, stop, kind_of(loss), float(loss["share"])))
        return faults
