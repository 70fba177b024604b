"""One module a detector, each with a `Settings` dataclass and `train(settings, context) -> Section`.

A personal method also has `FIT_DAYS` and `fit(section, trace, seed) -> Section`.
"""

import importlib
from dataclasses import dataclass
from types import ModuleType

from pumpwatch_host.traces import Trace


@dataclass(frozen=True)
class TrainingContext:
    seed: int
    records: tuple[Trace, ...] = ()
    """Real records. A detector that learns from them says so with `origin={"uses_records": True}`."""


def trainer(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")
