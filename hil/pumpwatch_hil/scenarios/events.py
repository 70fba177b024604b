"""What a scenario does to the board and to its samples."""

from collections.abc import Iterable
from dataclasses import dataclass

from pumpwatch import codes
from pumpwatch.inputs import sample
from pumpwatch_host.engine import Words

AT_AN_INSTANT = ("reset", "button", "clock_jump")
LASTING = (
    "power_cut",
    "power_cut_in_save",
    "lost_samples",
    "repeated_samples",
    "damaged_samples",
    "lost_readings",
    "suspend",
    "temp_basal",
)


@dataclass(frozen=True)
class Event:
    name: str
    start: int
    """It begins just before this row's sample."""
    stop: int
    """It lasts up to this row, which is `start` for one that takes no time."""
    shift_min: int = 0
    basal_mu: int = 0

    def share_at(self, row: int) -> float:
        """How far it has got: 1 on its last row, unless that is its only one."""
        return (row - self.start + 1) / max(self.stop - self.start, 2)


def altered(samples: Words, row: int, events: Iterable[Event]) -> Words:
    """Return `samples`, which begin at `row` and in which no event begins or ends, as `events` leave them."""
    samples = samples.copy()
    for event in events:
        if event.name == "clock_jump" and row >= event.start:
            samples[:, sample.IN_MINUTES] += event.shift_min
            samples[:, sample.IN_MINUTES] &= sample.MINUTES_MASK
        elif event.name == "lost_readings" and event.start <= row < event.stop:
            samples[:, sample.IN_GLUCOSE_MGDL] = sample.UNKNOWN
        elif event.name == "temp_basal" and event.start <= row < event.stop:
            samples[:, sample.IN_BASAL_MU] = event.basal_mu
        elif event.name == "suspend" and event.start <= row < event.stop:
            samples[:, [sample.IN_BASAL_MU, sample.IN_BOLUS_MU]] = 0
            samples[:, sample.IN_FLAGS] |= codes.SUSPENDED
    return samples
