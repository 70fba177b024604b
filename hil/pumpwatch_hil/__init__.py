"""Runs builds, in MicroPython or C, over a serial line: replay, flashing and the test rig."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pumpwatch_hil.bench import Bench
    from pumpwatch_hil.black_box.adapter import Adapter, Reply
    from pumpwatch_hil.black_box.board import BlackBox
    from pumpwatch_hil.errors import BoardError
    from pumpwatch_hil.flashing import Flashed, flash
    from pumpwatch_hil.replaying import Replay, replay, replay_samples, replay_traces
    from pumpwatch_hil.rig import Rig, Steps
    from pumpwatch_hil.samples import Sample
    from pumpwatch_hil.scenarios import (
        Outcome,
        Scenario,
        load_scenarios,
        run_scenario,
        run_scenarios,
        write_junit,
    )
    from pumpwatch_hil.targets import Target, open_target
    from pumpwatch_hil.verdicts import Mismatch

__all__ = [
    "Adapter",
    "Bench",
    "BlackBox",
    "BoardError",
    "Flashed",
    "Mismatch",
    "Outcome",
    "Replay",
    "Reply",
    "Rig",
    "Sample",
    "Scenario",
    "Steps",
    "Target",
    "flash",
    "load_scenarios",
    "open_target",
    "replay",
    "replay_samples",
    "replay_traces",
    "run_scenario",
    "run_scenarios",
    "write_junit",
]

_MODULES = ("errors", "targets", "rig", "black_box.board", "replaying", "flashing", "scenarios")


def __getattr__(name: str) -> Any:
    # Imported on demand, since every run of pytest loads this package for its plugin.
    if name in __all__:
        for module in _MODULES:
            found = vars(importlib.import_module(f"{__name__}.{module}"))
            if name in found:
                return found[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
