"""One detector's share of a bundle. Its contents come from a file, so every read is checked."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch_codegen.errors import PumpwatchError

SMALL_INT_MAX = 2**30 - 1

FORMAT = 3

Ints = NDArray[np.int64]


def malformed(problem: str) -> PumpwatchError:
    return PumpwatchError(f"the bundle is malformed: {problem}. Export it again with `pumpwatch train`.")


@dataclass(frozen=True, eq=False)
class Section:
    settings: Mapping[str, Any] = field(default_factory=dict)
    """JSON values that decide what the device computes: thresholds, sizes, scales."""
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    files: Mapping[str, bytes] = field(default_factory=dict)
    figures: Mapping[str, Any] = field(default_factory=dict)
    """What training measured, each with a `data` label that says on what."""
    origin: Mapping[str, Any] = field(default_factory=dict)
    """Recipe, seed, library versions and data credits."""
    format: int = FORMAT
    """The bundle format that it was trained in, whose stages it keeps."""

    @property
    def is_users_model(self) -> bool:
        """It has a `kind`, which says how it runs. A built-in detector is known by its name."""
        return "kind" in self.settings

    @property
    def keeps_guard(self) -> bool:
        """It was trained or fitted with `guard=True`, and never runs without the alarm system."""
        return self.settings.get("keeps_guard") is True

    def with_guard(self) -> "Section":
        """In the newest format, since an older release would build it without its guard."""
        return replace(self.with_settings(keeps_guard=True), format=FORMAT)

    def with_settings(self, **settings: Any) -> "Section":
        return replace(self, settings={**self.settings, **settings})

    def integer(self, name: str, low: int = -SMALL_INT_MAX, high: int = SMALL_INT_MAX) -> int:
        value = self.settings.get(name)
        if type(value) is not int or not low <= value <= high:
            raise malformed(f"the setting {name} must be a whole number from {low} to {high}")
        return value

    def number(self, name: str) -> float:
        value: Any = self.settings.get(name)
        is_number = type(value) is float or (type(value) is int and abs(value) < 2**63)
        if not is_number or not math.isfinite(value):
            raise malformed(f"the setting {name} must be a finite number")
        return float(value)

    def choice(self, name: str, allowed: Collection[str]) -> str:
        value = self.settings.get(name)
        if not isinstance(value, str) or value not in allowed:
            raise malformed(f"the setting {name} must be one of {', '.join(allowed)}")
        return value

    def names(self, name: str) -> list[str]:
        values = self.settings.get(name)
        if not isinstance(values, list) or not values or not all(isinstance(each, str) for each in values):
            raise malformed(f"the setting {name} must be a list of names")
        return values

    def integers(
        self, name: str, shape: tuple[int | None, ...], low: int = -SMALL_INT_MAX, high: int = SMALL_INT_MAX
    ) -> Ints:
        """Return an integer array of `shape`, where None stands for any size above 0."""
        array = self._shaped(name, shape)
        if array.dtype.kind not in "iub" or int(array.min()) < low or int(array.max()) > high:
            raise malformed(f"the array {name} must hold whole numbers from {low} to {high}")
        return array.astype(np.int64)

    def floats(self, name: str, shape: tuple[int | None, ...]) -> NDArray[np.float64]:
        array = self._shaped(name, shape).astype(np.float64)
        if not np.isfinite(array).all():
            raise malformed(f"the array {name} must hold finite numbers")
        return array

    def file(self, name: str) -> bytes:
        if name not in self.files:
            raise malformed(f"{name} is missing")
        return self.files[name]

    def _shaped(self, name: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
        if name not in self.arrays:
            raise malformed(f"the array {name} is missing")
        array = np.asarray(self.arrays[name])
        fits = array.ndim == len(shape) and all(
            wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
        )
        if not fits or array.size == 0:
            raise malformed(f"the array {name} has the shape {array.shape}, not {shape}")
        return array
