"""NOR flash, kept outside the board's process so that power can be cut at any point of any write."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Write(NamedTuple):
    """Erasing sets a stretch's bits. Programming can only clear bits."""

    at: int
    size: int
    data: bytes | None = None
    """None erases."""

    def apply(self, flash: bytearray, share: float = 1.0) -> None:
        size = int(self.size * share)
        stretch = np.frombuffer(flash, np.uint8)[self.at : self.at + size]
        if self.data is None:
            stretch[:] = 0xFF
        else:
            stretch &= np.frombuffer(self.data, np.uint8)[:size]


def cut_short(before: bytes, writes: Sequence[Write], share: float) -> bytearray:
    """The flash after `share` of `writes`, the last of them done in part."""
    flash = bytearray(before)
    whole = int(share * len(writes))
    for write in writes[:whole]:
        write.apply(flash)
    if whole < len(writes):
        writes[whole].apply(flash, share * len(writes) - whole)
    return flash
