"""One folder a detector. Its `training` module has `Settings` and `train(settings, context) -> Section`.

A personal method also has `FIT_DAYS` and `fit(section, trace, seed) -> Section`. The three site detectors
share one folder, with a module each.
"""

import importlib
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from pumpwatch_codegen.detectors import DETECTOR_NAMES
from pumpwatch_host.traces import Trace


@dataclass(frozen=True)
class TrainingContext:
    seed: int
    records: tuple[Trace, ...] = ()
    """Real records. A detector that learns from them says so with `origin={"uses_records": True}`.

    If it leaves some out, `origin["unused_records"]` lists their indices. A personal method gets them with
    no readings in their known faults.
    """
    parts: Path | None = None
    """A folder for the finished parts of a long training, which a second run takes up."""


def trainer(name: str) -> ModuleType:
    family, _, score = name.partition("_")
    module = f"site.{score}" if family == "site" else f"{name}.training"
    return importlib.import_module(f"{__name__}.{module}")


def is_personal(name: str) -> bool:
    return name in DETECTOR_NAMES and hasattr(trainer(name), "fit")
