"""Checks on settings, which may come from Python or from a TOML table."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

from pumpwatch_codegen.errors import PumpwatchError

Range = tuple[float, float]


class Checks:
    """Checks the fields of a frozen dataclass, and stores each in its plain Python type."""

    def __init__(self, settings: object, label: str) -> None:
        self._settings = settings
        self._label = label

    def error(self, message: str) -> PumpwatchError:
        return PumpwatchError(f"{self._label}: {message}")

    def choice(self, key: str, choices: Collection[str]) -> None:
        value = getattr(self._settings, key)
        if not isinstance(value, str) or value not in choices:
            raise self._refusal(key, "one of " + ", ".join(map(repr, choices)))

    def switch(self, key: str) -> None:
        if not isinstance(getattr(self._settings, key), bool):
            raise self._refusal(key, "true or false")

    def whole(self, key: str, least: int, most: int) -> None:
        value = getattr(self._settings, key)
        if not isinstance(value, Integral) or not _within(value, least, most):
            raise self._refusal(key, f"a whole number from {least} to {most}")
        self._store(key, int(value))

    def number(self, key: str, least: float, most: float, *, optional: bool = False) -> None:
        value = getattr(self._settings, key)
        if value is None and optional:
            return
        if not _within(value, least, most):
            raise self._refusal(key, f"a number from {least:g} to {most:g}")
        self._store(key, float(value))

    def range(self, key: str, least: float, most: float, *, wraps: bool = False) -> None:
        """Accept None, a pair, or one number that stands for both ends."""
        value = getattr(self._settings, key)
        if value is None:
            return
        ends = value if isinstance(value, list | tuple) else (value, value)
        if len(ends) != 2 or not all(_within(end, least, most) for end in ends):
            raise self._refusal(key, f"a number or a pair of numbers from {least:g} to {most:g}")
        if ends[0] > ends[1] and not wraps:
            raise self._refusal(key, "the smaller number first")
        self._store(key, (float(ends[0]), float(ends[1])))

    def items(self, key: str, kind: type, described: str) -> None:
        value = getattr(self._settings, key)
        if not isinstance(value, list | tuple) or not all(isinstance(item, kind) for item in value):
            raise self._refusal(key, f"a list of {described}")
        self._store(key, tuple(value))

    def _store(self, key: str, value: object) -> None:
        object.__setattr__(self._settings, key, value)

    def _refusal(self, key: str, wanted: str) -> PumpwatchError:
        return self.error(f"{key} is {getattr(self._settings, key)!r:.80}. Give {wanted}.")


def known_keys(table: object, settings: Any, label: str) -> dict[str, Any]:
    """Return a copy of `table`, all of whose keys must be fields of the dataclass `settings`."""
    if not isinstance(table, Mapping):
        raise PumpwatchError(f"{label}: {table!r:.80} is not a table. Give a table of keys and values.")
    names = [field.name for field in fields(settings)]
    for key in table:
        if key not in names:
            near = difflib.get_close_matches(str(key), names, n=1)
            mend = f"Did you mean {near[0]!r}?" if near else f"The keys are {', '.join(names)}."
            raise PumpwatchError(f"{label}: unknown key {key!r:.80}. {mend}")
    return dict(table)


def _within(value: Any, least: float, most: float) -> bool:
    return not isinstance(value, bool) and isinstance(value, Real) and least <= value <= most  # type: ignore[operator]
