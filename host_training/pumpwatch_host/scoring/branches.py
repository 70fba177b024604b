"""Runs each of a record's faults as if it were the only one.

Real faults are rare. If a detector met one every other day, it would learn that they are normal. So each
fault branches off from the state that the detector has in the untouched record.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pumpwatch_codegen.model import Model
from pumpwatch_host.engine import Engine, Words
from pumpwatch_host.simulation.faults.injection import MEAL_BOLUS_ROWS
from pumpwatch_host.traces import Fault

Branch = tuple[int, Words]
"""The row at which it leaves the untouched record, and its samples from there on."""


def run_branches(model: Model, samples: Words, branches: Sequence[Branch]) -> Iterator[tuple[int, Words]]:
    """Yield each branch's index and outputs. The untouched record's outputs come last, under -1."""
    engine = Engine(model)
    trunk, row = [], 0
    for index in sorted(range(len(branches)), key=lambda index: branches[index][0]):
        start, changed = branches[index]
        trunk.append(engine.feed(samples[row:start]))
        row = start
        yield index, engine.copy().feed(changed)
    yield -1, np.concatenate([*trunk, engine.feed(samples[row:])])


def fault_branch(faulty_samples: Words, fault: Fault, rows_after: int = 0) -> Branch:
    start = max(fault.start - MEAL_BOLUS_ROWS, 0) if fault.name == "meal" else fault.start
    return start, faulty_samples[start : fault.stop + rows_after]
