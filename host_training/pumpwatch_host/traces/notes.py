"""What a reader tells the user: its assumptions, what it dropped, and its refusals."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError


@dataclass
class Notes:
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    glucose_units: Counter[str] = field(default_factory=Counter)
    """How many readings were written in each unit."""

    def assume(self, text: str) -> None:
        if text not in self.assumed:
            self.assumed.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def add(self, other: "Notes") -> None:
        self.assumed = list(dict.fromkeys(self.assumed + other.assumed))
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))
        self.dropped += other.dropped

    def drop(self, count: int | np.integer, what: str) -> None:
        if count:
            self.dropped[what] += int(count)


class Unrecognised(PumpwatchError):
    """The file is sound, but holds nothing that pumpwatch knows."""


class FileError(PumpwatchError):
    """A refusal that already says which file it is about."""


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name before any refusal raised inside."""
    try:
        yield
    except FileError:
        raise
    except PumpwatchError as error:
        raise FileError(f"{path}: {error}") from error
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}. Check the path.") from error


def shown(cell: str) -> str:
    """Quote a cell in a message, unless it could be a name or a serial number."""
    private = len(cell) > 32 or re.search(r"[^\W\d]{2}|\d{6}", cell)
    return "the value" if private else repr(cell)
