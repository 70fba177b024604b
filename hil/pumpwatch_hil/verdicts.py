"""What fails a board whatever its alarms: a difference from the host, and a reset that nobody asked for."""

import logging
from dataclasses import dataclass, field

log = logging.getLogger("pumpwatch")


@dataclass(frozen=True)
class Mismatch:
    """The first word, in running order, in which the board differs from the host."""

    row: int
    word: str
    host: int
    board: int

    def __str__(self) -> str:
        return f"row {self.row}: {self.word} is {self.board} on the board and {self.host} on the host"


@dataclass
class Resets:
    """Each time that a board reset or was lost unasked. The allowance is for a whole run."""

    allowed: int = 0
    causes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.causes)

    def add(self, cause: str) -> None:
        self.causes.append(cause)
        log.warning("%s", cause)

    def failure_since(self, count: int) -> str | None:
        """What is wrong, if those after the first `count` take the run past its allowance."""
        if len(self) <= max(count, self.allowed):
            return None
        new = len(self) - count
        times = "once" if new == 1 else f"{new} times"
        allowance = f", {len(self)} in all with {self.allowed} allowed" if self.allowed else ""
        return f"the board reset or was lost {times}{allowance}: {self.causes[count]}"
